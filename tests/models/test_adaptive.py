from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from rezago_models.errors import EstimationError
from rezago_models.nowcasts.adaptive import adaptive, borrowing
from rezago_models.simulation import simulate
from rezago_models.triangle import Triangle

pytestmark = pytest.mark.filterwarnings("error")

START = date(2021, 3, 1)
DELAYS = np.array([0.1, 0.25, 0.25, 0.15, 0.1, 0.07, 0.05, 0.03])
DAYS = 42
REPORT_DAY = np.add.outer(np.arange(DAYS), np.arange(len(DELAYS)))


def cells(level=300, delays=DELAYS, seed=1):
    return np.random.default_rng(seed).poisson(np.broadcast_to(level, DAYS)[:, None] * delays)


def seen(counts, **flags):
    return Triangle(counts * (np.indices(counts.shape).sum(axis=0) < len(counts)), START, **flags)


def on(*days):
    return np.isin(np.arange(DAYS), days)


def held_back(counts, days):
    """The cases of those report days come a day later."""
    counts = counts.copy()
    for delay in range(counts.shape[1]):
        waiting = counts[:, delay] * np.isin(REPORT_DAY[:, delay], days)
        counts[:, delay] -= waiting
        counts[:, delay + 1 : delay + 2] += waiting[:, None]
    return counts


def missing(counts):
    return counts.sum() - seen(counts).counts.sum()


def interval(estimate):
    return np.quantile(estimate.unreported.sum(axis=0), [0.025, 0.5, 0.975])


def assert_finds(estimate, truth, within):
    low, median, high = interval(estimate)
    assert estimate.diagnostics.converged
    assert low <= truth <= high
    assert median == pytest.approx(truth, rel=within)


def test_recovers_the_delays_and_a_growing_epidemic():
    counts = cells(100 * 1.06 ** np.arange(DAYS))
    estimate = adaptive(seen(counts))
    assert estimate.unreported.shape == (7, 200)
    assert estimate.status == ("ok",) * 7
    assert estimate.delays == pytest.approx(DELAYS, abs=0.015)
    assert_finds(estimate, missing(counts), 0.08)


def test_a_peak_is_not_overshot_where_reporting_speeds_up_at_once():
    day = np.arange(DAYS)
    level = 1500 * np.exp(np.where(day < 32, 0.2, -0.05) * (day - 32))
    slow = np.array([0.02, 0.08, 0.15, 0.2, 0.2, 0.15, 0.12, 0.08])
    counts = cells(level, np.where(day[:, None] < 28, slow, DELAYS))
    assert_finds(adaptive(seen(counts)), missing(counts), 0.3)


def test_the_median_follows_delays_that_are_shorter_once_a_backlog_is_cleared():
    counts = cells(2000, np.array([0.05, 0.1, 0.15, 0.2, 0.2, 0.15, 0.1, 0.05]))
    cases, day = counts.sum(axis=1), DAYS - 3
    counts[day:] = cells(2000, np.array([0.5, 0.35, 0.1, 0.03, 0.01, 0.005, 0.003, 0.002]))[day:]
    for row in range(day - 7, day):
        counts[row, day - row :] = 0
        counts[row, day - row] = cases[row] - counts[row].sum()
    _, median, _ = interval(adaptive(seen(counts, backlog=on(day))))
    assert median == pytest.approx(missing(counts), rel=0.25)


def test_lumps_at_the_longest_delays_do_not_blur_the_bulk():
    counts = cells(5000)
    lumpy = counts.copy()
    lumpy[:, -2:] *= 3 * (np.random.default_rng(2).random((DAYS, 2)) < 1 / 3)
    smooth, rough = (adaptive(seen(each)).unreported[-1].std() for each in (counts, lumpy))
    assert rough < 3 * smooth


def test_follows_delays_that_have_changed():
    slow = np.array([0.03, 0.1, 0.17, 0.2, 0.2, 0.14, 0.1, 0.06])
    change = np.clip((np.arange(DAYS)[:, None] - 12) / 14, 0, 1)
    counts = cells(1000, (1 - change) * DELAYS + change * slow)
    estimate = adaptive(seen(counts))
    assert estimate.delays == pytest.approx(slow, abs=0.03)
    assert_finds(estimate, missing(counts), 0.15)


def test_a_quiet_weekend_is_not_a_fall():
    counts = cells(delays=DELAYS * np.where(REPORT_DAY % 7 >= 5, 0.2, 1.3))
    assert_finds(adaptive(seen(counts)), missing(counts), 0.1)


def test_learns_what_a_holiday_does_to_cases():
    holidays = [9, 24, DAYS - 3]
    counts = cells(np.where(on(*holidays), 100, 300), delays=np.roll(DELAYS, 3) * (DELAYS < 0.2))
    dates = [START + timedelta(days=day) for day in holidays]
    truth = counts[-3].sum() - seen(counts).reported[-3]
    told, untold = (adaptive(seen(counts), holidays=days).unreported[-3] for days in (dates, ()))
    assert np.abs(told - truth).mean() < 0.7 * np.abs(untold - truth).mean()


@pytest.mark.parametrize(
    "closed",
    [range(DAYS - 3, DAYS), range(DAYS - 6), [day for day in range(DAYS) if day % 3 != 2]],
    ids=["no file lately", "before the first snapshot", "a file every third day"],
)
def test_closed_days_are_not_days_without_cases(closed):
    counts = held_back(cells(), closed)
    assert_finds(adaptive(seen(counts, closed=on(*closed))), missing(counts), 0.15)


def test_a_file_that_begins_in_mid_epidemic_does_not_show_a_surge():
    counts = cells(100, DELAYS[::-1]) * (REPORT_DAY >= DAYS - 12)
    estimate = adaptive(seen(counts))
    assert_finds(estimate, missing(counts), 0.15)
    assert estimate.unreported.sum(axis=0).std() < 0.25 * missing(counts)


@pytest.mark.parametrize("flagged", [True, False])
def test_a_backlog_is_not_a_surge(flagged):
    counts = cells() + 400 * (REPORT_DAY == DAYS - 1) * (np.arange(len(DELAYS)) > 1)
    estimate = adaptive(seen(counts, backlog=on(DAYS - 1) & flagged))
    assert_finds(estimate, missing(counts), 0.15)
    assert estimate.unreported.sum(axis=0).std() < 0.25 * missing(counts)


def test_a_parent_shows_a_small_territory_its_trend():
    level = np.exp(0.15 * np.maximum(np.arange(DAYS) - 33, 0))
    parent, truth = seen(cells(2000 * level)), 2 * level[-1] * (1 - DELAYS[0])
    children = [seen(cells(2 * level, seed=seed)) for seed in range(2, 8)]
    helped, alone = (
        np.mean(
            [abs(adaptive(child, parent=p).unreported[-1].mean() - truth) for child in children]
        )
        for p in (parent, None)
    )
    assert helped < 0.5 * alone


@pytest.mark.parametrize("backlog", [(), (30,)])
def test_a_tiny_territory_gets_from_a_few_effects_what_it_would_from_all(backlog, monkeypatch):
    weekends = np.where(REPORT_DAY % 7 >= 5, 0.3, 1)
    parent = seen(cells(500, DELAYS * weekends), backlog=on(*backlog))
    child = seen(cells(1.2, DELAYS * weekends, seed=2), backlog=on(*backlog))
    assert borrowing.is_tiny(child)
    few = adaptive(child, parent=parent, draws=2000)
    monkeypatch.setattr(borrowing, "_TINY_CASES", 0)
    whole = adaptive(child, parent=parent, draws=2000)
    assert not np.array_equal(few.unreported, whole.unreported)
    for figure in (np.mean, np.std):
        assert figure(few.unreported.sum(0)) == pytest.approx(figure(whole.unreported.sum(0)), 0.1)
    assert few.delays == pytest.approx(whole.delays, abs=0.01)


def test_an_imputation_gets_from_the_curvature_of_the_first_what_it_would_from_its_own():
    dated = cells(25)
    first, second = (seen(dated + cells(5, seed=seed)) for seed in (2, 3))
    after = adaptive([first, second], draws=4000).unreported[:, 2000:].sum(axis=0)
    ahead = adaptive([second, first], draws=4000).unreported[:, :2000].sum(axis=0)
    levels = [0.025, 0.5, 0.975]
    assert np.quantile(after, levels) == pytest.approx(np.quantile(ahead, levels), rel=0.05)


def test_a_parent_with_other_dates_is_refused():
    triangle = seen(cells())
    with pytest.raises(EstimationError, match="same dates"):
        adaptive(triangle, parent=replace(triangle, start=date(2020, 1, 1)))


def test_weekly_counts():
    counts = cells(4000 * 0.95 ** np.arange(DAYS))
    assert_finds(adaptive(seen(counts, unit="week")), missing(counts), 0.2)


def test_each_imputation_has_its_block_of_draws():
    estimate = adaptive([seen(cells(level)) for level in (100, 200, 300, 400, 500)])
    by_block = estimate.unreported.sum(axis=0).reshape(5, 40).mean(axis=1)
    assert estimate.diagnostics.converged
    assert by_block == pytest.approx(missing(cells(300)) * np.arange(1, 6) / 3, rel=0.2)


def test_the_seed_fixes_the_draws_and_barely_moves_their_quantiles():
    first, again, other = (adaptive(seen(cells()), seed=seed).unreported for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.median(first, axis=1) == pytest.approx(np.median(other, axis=1), rel=0.02, abs=1)


@pytest.mark.parametrize("cell", [None, (DAYS - 1, 0), (10, 3)])
def test_one_case_or_none_leads_to_almost_none(cell):
    counts = np.zeros_like(REPORT_DAY)
    if cell:
        counts[cell] = 1
    estimate = adaptive(seen(counts))
    assert estimate.status == ("ok",) * 7
    assert interval(estimate)[1] == 0
    assert estimate.unreported.mean() < 0.2


def test_a_lone_spike_stays_bounded():
    counts = np.zeros_like(REPORT_DAY)
    counts[-3, 2] = 5000
    estimate = adaptive(seen(counts))
    assert estimate.diagnostics.converged
    assert interval(estimate)[1] < 5000
    assert estimate.unreported.max() < 101 * 5000


@pytest.mark.parametrize(
    "triangle", [seen(cells()[:2]), seen(cells(), closed=on(*range(DAYS - 1)))]
)
def test_two_days_or_one_snapshot_say_nothing_of_delays(triangle):
    estimate = adaptive(triangle)
    assert set(estimate.status) == {"withheld_short_history"}
    assert not estimate.unreported.any()


def test_a_triangle_shorter_than_its_delays_is_answered():
    counts = cells()[:5]
    assert_finds(adaptive(seen(counts)), missing(counts), 0.5)


def test_without_delays_nothing_is_pending():
    assert adaptive(seen(cells()[:, :1])).unreported.shape == (0, 200)


@pytest.mark.ci
@pytest.mark.parametrize("population", [5e4, 2e6, 3e8])
def test_intervals_of_days_and_of_weekly_sums_cover_simulated_epidemics(population):
    by_day, by_week = [], []
    for seed in range(40):
        epidemic = simulate([population], days=70 + seed, max_delay=14, seed=seed)
        triangle = epidemic.triangle()
        truth = (epidemic.cases[:, 0] - triangle.reported)[-7:]
        draws = adaptive(triangle).unreported[-7:]
        low, high = np.quantile(draws, [0.025, 0.975], axis=1)
        by_day += list((low <= truth) & (truth <= high))
        low, high = np.quantile(draws.sum(axis=0), [0.025, 0.975])
        by_week.append(low <= truth.sum() <= high)
    assert np.mean(by_day) >= 0.9
    assert np.mean(by_week) >= 0.85
