import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import betabinom

from rezago_models.groups.imputation import impute_groups, match_delays
from rezago_models.groups.likelihood import BetaBinomialReports, beta_shapes, sizes_of
from rezago_models.groups.margins import adding_up


@given(st.integers(0, 10**6), st.sampled_from([0.1, 3, 10**5]), st.integers(1, 6))
def test_both_margins_are_exact_and_no_known_case_is_moved(seed, size, parts):
    rng = np.random.default_rng(seed)
    known = rng.poisson(size, (parts, 2, 1, 4)).repeat(10, axis=2)
    drawn = known + rng.poisson(size * rng.gamma(0.5, size=(parts, 1, 1, 4)), known.shape)
    new = rng.multinomial((drawn - known).sum(axis=(0, -1)), rng.dirichlet(np.ones(4)))
    parent = known.sum(axis=0) + new
    moved = adding_up(parent, drawn, known, rng)
    assert (moved.sum(axis=0) == parent).all()
    assert (moved.sum(axis=-1) == drawn.sum(axis=-1)).all()
    assert (moved >= known).all()


def test_parts_that_do_not_add_up_to_their_parent_are_left_alone():
    rng = np.random.default_rng(1)
    parts = rng.poisson(5, (3, 2, 10, 4))
    assert (adding_up(parts.sum(axis=0) + 1, parts, 0 * parts, rng) == parts).all()


def test_the_slower_group_takes_the_longer_delays():
    imputed, undated = np.array([[50, 0, 50], [0, 3, 0]]), np.array([[50, 50], [1, 2]])
    delays = np.array([[0.9, 0.1, 0], [0, 0.1, 0.9]])
    batch, group, delay, cases = match_delays(imputed, undated, delays, np.random.default_rng(1))
    table = np.zeros((2, 2, 3), int)
    np.add.at(table, (batch, group, delay), cases)
    assert (table.sum(axis=1) == imputed).all()
    assert (table.sum(axis=2) == undated).all()
    assert table[0, 1, 2] >= 43


def test_a_missing_group_follows_the_mix_of_its_own_time():
    known = np.zeros((1, 60, 2), int)
    known[0, :30, 0] = known[0, 30:, 1] = 100
    completed = impute_groups(known, np.full((1, 60), 150), 7, np.random.default_rng(1))
    assert (completed.sum(axis=-1) == 150).all()
    assert min(completed[0, :20, 0].mean(), completed[0, 40:, 1].mean()) > 149


def test_the_likelihood_is_beta_binomial_and_its_slopes_are_right():
    cases, others = np.array([[0, 3, 40, 7]]), np.array([[5, 0, 900, 7]])
    contests, odds, noise = (
        BetaBinomialReports.between(cases, others),
        np.array([0.2, 4, 0.05, 1]),
        0.3,
    )

    def at(odds, noise):
        return odds * sizes_of(others[0]), noise + contests.known_dispersion

    def exact(odds, noise):
        return betabinom.logpmf(cases[0], (cases + others)[0], *beta_shapes(odds, noise))

    gain = contests.log_likelihood(*at(2 * odds, 0.1)) - contests.log_likelihood(*at(odds, noise))
    assert gain == pytest.approx((exact(2 * odds, 0.1) - exact(odds, noise)).sum())
    step, here = 1e-6, exact(odds, noise)
    by_odds, by_noise = exact(odds * np.exp(step), noise), exact(odds, noise + step)
    assert contests.slope(*at(odds, noise)) == pytest.approx((by_odds - here) / step, abs=1e-4)
    slopes = contests.dispersion_slope(*at(odds, noise))
    assert slopes == pytest.approx((by_noise - here) / step, abs=1e-4)
