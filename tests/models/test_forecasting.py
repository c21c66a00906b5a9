from datetime import date, timedelta

import numpy as np
import pytest

from rezago_models.curve.posterior import fit_curve
from rezago_models.forecasting import course, weeks_ahead
from rezago_models.forecasting.flat_line import flat_line
from rezago_models.scoring import QUANTILES, weighted_interval_score

pytestmark = pytest.mark.filterwarnings("error")

FIRST = date(2018, 1, 1)


def weekly(history, weeks=4, spread=0.0, seed=1):
    history = np.atleast_2d(history).astype(float)
    starts = history[:, -1:, None] * np.exp(spread * np.linspace(-1, 1, 200))
    last = FIRST + timedelta(weeks=history.shape[1] - 1)
    return weeks_ahead(history, starts.astype(int), last, "week", weeks, seed=seed)


def published(counts, unit, seed=1):
    """Four weeks ahead of some territories' complete counts, by territory, period and draw."""
    history, step = np.atleast_2d(counts).astype(float), 7 if unit == "week" else 1
    last, off = FIRST + timedelta(step * (history.shape[1] - 1)), np.zeros((2, 999))
    weeks = weeks_ahead(history, history[:, -7:, None].repeat(200, 2), last, unit, 4, seed=seed)
    pairs = zip(weeks, history, strict=True)
    return np.array([course(own, fit_curve(past, unit), past, off, seed) for own, past in pairs])


def waves(rng, weeks=220):
    """Four territories and their total, whose waves keep no period and ebb over the years."""
    knots = np.arange(0, weeks + 20, 20)
    length = np.interp(np.arange(weeks), knots, rng.lognormal(np.log(28), 0.35, len(knots)))
    shared = 0.5 * np.sin(np.cumsum(2 * np.pi / length)) - 0.01 * np.arange(weeks)
    own = rng.normal(0, 0.04, (4, weeks)).cumsum(axis=1)
    cases = rng.poisson(np.array([[9000], [3000], [1000], [300]]) * np.exp(shared + own))
    return np.vstack([cases.sum(axis=0), cases])


def wis(draws, truth):
    return weighted_interval_score(np.quantile(draws, QUANTILES, axis=-1).T, truth).sum()


@pytest.mark.ci
@pytest.mark.parametrize("seed", range(4))
def test_waves_of_no_fixed_period_are_forecast_better_than_by_no_change(seed):
    cases, ours, flat, unchanged = waves(np.random.default_rng(seed)), 0, 0, 0
    for week in range(110, 216, 7):
        past, truth = cases[0, :week], cases[0, week : week + 4]
        ours += wis(published(cases[:, :week], "week")[0], truth)
        flat += wis(flat_line(past, "week", 4, 200), truth)
        unchanged += np.abs(truth - past[-1]).sum()
    assert ours < min(flat, unchanged)


def test_where_nothing_foretells_a_change_it_does_as_well_as_the_flat_line():
    rng, ours, flat = np.random.default_rng(1), 0, 0
    for _ in range(4):
        cases = rng.poisson(2000 * np.exp(rng.normal(0, 0.08, 200).cumsum()))
        for week in range(100, 196, 6):
            ours += wis(published(cases[:week], "week")[0], cases[week : week + 4])
            flat += wis(flat_line(cases[:week], "week", 4, 200), cases[week : week + 4])
    assert ours < 1.05 * flat


def test_the_flat_line_repeats_the_last_week_and_widens():
    days = np.random.default_rng(1).poisson(np.tile([400, 300, 300, 300, 300, 100, 100], 9))[3:]
    drawn = flat_line(days, "day", 14, 200)
    assert np.median(drawn, axis=1).tolist() == 2 * days[-7:].tolist()
    assert drawn[7:].std(axis=1).mean() > 1.2 * drawn[:7].std(axis=1).mean()


def test_a_steep_weekly_fall_goes_on():
    mean = 20_000 * np.exp(-np.arange(-50, 7).clip(0))
    drawn = published(np.random.default_rng(1).poisson(mean[:-3]), "week")[0]
    assert np.quantile(drawn[1], 0.025) <= mean[-2] <= np.quantile(drawn[1], 0.975)
    assert np.median(drawn[1]) < mean[-4] / 2


def test_no_draw_is_far_above_anything_seen():
    cases = np.random.default_rng(1).poisson([3, 900, 2, 40, 1000, 1, 600, 5, 1000])
    assert (
        published(cases, "week")[0].max(axis=1) <= 4 * np.arange(1, 5) * (cases.max() + 2)
    ).all()


def test_the_turn_of_a_season_is_foreseen():
    mean = 1000 * np.exp(1.5 * np.cos(2 * np.pi * np.arange(220) / 52.18))
    cases = np.random.default_rng(1).poisson(mean)
    # The history ends while cases still rise, two weeks before the fifth peak.
    drawn = weekly(cases[:208])[0]
    assert np.median(drawn, axis=1) == pytest.approx(mean[208:212], rel=0.05)
    assert np.median(drawn[3]) < np.median(drawn[1])


@pytest.mark.parametrize("size", [4, 2000])
@pytest.mark.parametrize("weeks", [8, 40])
def test_intervals_hold_what_they_say_of_a_wandering_series(size, weeks):
    rng, inside = np.random.default_rng(weeks), []
    for _ in range(60):
        cases = rng.poisson(size * np.exp(rng.normal(0, 0.15, weeks + 4).cumsum()))
        low, high = np.quantile(weekly(cases[:weeks])[0], [0.025, 0.975], axis=1)
        inside.append((low <= cases[weeks:]) & (cases[weeks:] <= high))
    assert 0.88 <= np.mean(inside) < 1


def test_each_draw_goes_on_from_its_own_realization():
    cases = np.random.default_rng(1).poisson(1000, 80)
    sure, unsure = (np.log(weekly(cases, 1, spread)[0, 0]) for spread in (0, 0.5))
    starts = 0.5 * np.linspace(-1, 1, 200)
    # Its own start gives a draw its rank, and every start with every error gives the values.
    ranks = (sure + starts).argsort().argsort()
    expected = np.quantile(np.add.outer(sure, starts), (ranks + 0.5) / 200)
    assert unsure == pytest.approx(expected, abs=0.03)


def test_the_limits_do_not_move_with_the_seed():
    cases = np.random.default_rng(1).poisson(1000, 80)
    one, other = (weekly(cases, spread=0.1, seed=seed) for seed in (1, 2))
    assert (one != other).any()
    assert np.sort(one) == pytest.approx(np.sort(other), abs=1)


def test_growth_goes_on_but_does_not_run_away():
    cases = 5 * 2.0 ** np.arange(8)
    medians = np.median(weekly(cases)[0], axis=1)
    assert (cases[-1] < medians).all()
    assert (medians < cases[-1] * 2.0 ** np.arange(1, 5)).all()


def test_unknown_weeks_are_not_taken_for_zeros_nor_zeros_for_an_error():
    cases = np.random.default_rng(1).poisson(1000, (2, 90)).astype(float)
    cases[0, 50:76], cases[1] = np.nan, 0
    gapped, empty = weekly(cases)
    assert np.quantile(gapped, [0.025, 0.975]) == pytest.approx([1000, 1000], rel=0.3)
    assert np.median(empty) == 0 <= empty.min()


def test_days_keep_their_weekdays():
    pattern = np.array([140, 120, 120, 120, 120, 50, 30])
    days = np.random.default_rng(1).poisson(np.tile(pattern, 20))[None]
    drawn = published(days, "day")[0, :10]
    assert np.median(drawn, axis=1) == pytest.approx(np.tile(pattern, 2)[:10], rel=0.15)
