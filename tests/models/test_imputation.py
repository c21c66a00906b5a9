import numpy as np
import pytest
from scipy import stats

from rezago_models.errors import EstimationError
from rezago_models.imputation import impute
from rezago_models.pooling import summarize
from rezago_models.simulation import simulate

pytestmark = pytest.mark.filterwarnings("error")


def by_event_date(cells):
    """Sum (..., report period, leaf, delay) to (..., event period)."""
    periods = cells.shape[-3]
    curve = np.zeros(cells.shape[:-2])
    for delay in range(cells.shape[-1]):
        curve[..., : periods - delay] += cells[..., delay:, :, delay].sum(axis=-1)
    return curve


def mean_delay(cells):
    counts = cells.reshape(-1, cells.shape[-1]).sum(axis=0)
    return counts @ np.arange(counts.size) / counts.sum()


def steady(periods=70, leaves=1, delay=2, cases=50):
    known = np.zeros((periods, leaves, 15), dtype=np.int64)
    known[:, :, delay] = cases
    return known, np.full((periods, leaves), 20)


@pytest.mark.parametrize("populations", [[5e5], [1e7], [3e5] * 8], ids=["small", "large", "many"])
@pytest.mark.parametrize(("r", "incidence"), [(1.25, 2), (0.85, 40)], ids=["rising", "falling"])
def test_with_40_percent_missing_the_curve_is_unbiased_and_covered(populations, r, incidence):
    covered, imputed, truth = [], 0, 0
    for seed in range(30):
        epidemic = simulate(
            populations,
            days=63,
            rt=np.full(63, r),
            incidence=incidence,
            missing_share=0.4,
            seed=seed,
        )
        known, missing = epidemic.reports()
        dated, complete = by_event_date(known), epidemic.triangle().reported
        curves = dated + by_event_date(impute(known, missing, seed=seed))
        mean, quantiles = summarize(curves.T, lower=dated)
        covered.append((quantiles[:, 0] <= complete) & (complete <= quantiles[:, -1]))
        imputed, truth = imputed + mean, truth + complete
    assert 0.93 <= np.mean(covered) <= 0.98
    by_three_weeks = imputed.reshape(3, 21).sum(axis=1) / truth.reshape(3, 21).sum(axis=1)
    assert by_three_weeks == pytest.approx(1, abs=0.01)
    assert imputed[-7:].sum() / truth[-7:].sum() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("unit", ["day", "week"])
def test_every_case_gets_one_delay_in_each_imputation(unit):
    known, missing = simulate([1e3, 1e5, 1e6, 3e4]).reports()
    settings = {"unit": unit, "groups": [np.array([0, 1, 0, 1]), np.array([7, 7, 3, 3])]}
    imputed = impute(known, missing, **settings)
    assert (imputed.sum(axis=3) == missing).all()
    assert np.array_equal(imputed, impute(known, missing, **settings))
    assert not np.array_equal(imputed[0], imputed[1])


def test_the_distribution_itself_is_redrawn():
    known, missing = np.array([[[10, 10]]]), np.array([[100_000]])
    shares = impute(known, missing, imputations=500)[:, 0, 0, 0] / 100_000
    assert shares.mean() == pytest.approx(0.5, abs=0.03)
    assert shares.std() == pytest.approx(stats.beta(10.5, 10.5).std(), rel=0.1)


def test_a_territory_without_dated_cases_borrows_from_its_group():
    known, missing = steady(leaves=4)
    known[:, 2:] = np.roll(known[:, 2:], 8, axis=2)
    known[:, 3] = 0
    imputed = impute(known, missing, groups=[np.array([0, 0, 1, 1])])
    assert mean_delay(imputed[:, :, 0]) == pytest.approx(2, abs=0.1)
    assert mean_delay(imputed[:, :, 3]) == pytest.approx(10, abs=0.1)


def test_a_long_stretch_without_dated_cases_borrows_from_other_times():
    known, missing = steady(periods=400)
    known[100:] = 0
    assert mean_delay(impute(known, missing)[:, 100:]) == pytest.approx(2, abs=0.1)


def test_a_weekday_keeps_its_own_delays():
    known, missing = steady(periods=84)
    known[6::7] = np.roll(known[6::7], 3, axis=2)
    known[-1] = 0
    imputed = impute(known, missing)
    assert mean_delay(imputed[:, -1]) == pytest.approx(5, abs=0.3)
    assert mean_delay(imputed[:, -2]) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("leaves", [1, 3])
def test_a_backlog_has_its_own_delays_and_keeps_them_to_itself(leaves):
    known, missing = steady(leaves=leaves)
    known[65, 0, 12], missing[65, 0], known[66] = 5000, 2000, 0
    backlog = np.zeros(missing.shape, dtype=bool)
    backlog[65, 0] = True
    imputed = impute(known, missing, backlog=backlog)
    assert mean_delay(imputed[:, 65, 0]) == pytest.approx(11.9, abs=0.2)
    assert mean_delay(imputed[:, 66]) == pytest.approx(2, abs=0.2)


def test_a_dump_of_undated_cases_is_spread_out_and_is_no_surge():
    known, missing = steady()
    missing[-1] = 13_000
    drawn = [impute(known, missing, backlog=np.arange(70) == 69, seed=seed) for seed in range(5)]
    even, *_, old = np.mean(drawn, axis=0)[:, -1, 0]
    assert 500 < even[2:].min() < even[2:].max() < 1600
    # Its age is unknown, so another imputation keeps it off the recent dates altogether.
    assert old[:6].sum() < 0.1 * even[:6].sum()


def test_nothing_missing_needs_no_dated_case():
    assert not impute(np.zeros((9, 2, 4), int), np.zeros((9, 2), int)).any()


def test_without_any_dated_case_there_is_one_clear_error():
    with pytest.raises(EstimationError, match="None of the 18 cases has an event date"):
        impute(np.zeros((9, 2, 4), int), np.ones((9, 2), int))
