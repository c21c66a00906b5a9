from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rezago_models.nowcasts.donker import donker
from rezago_models.nowcasts.yan_chowell import yan_chowell
from rezago_models.simulation import simulate
from rezago_models.triangle import Triangle

pytestmark = pytest.mark.filterwarnings("error")
both = pytest.mark.parametrize("method", [yan_chowell, donker])
SUNDAY = date(2020, 3, 1)


def truncated(counts, unit="day", **flags):
    counts = np.array(counts)
    report = np.add.outer(*map(np.arange, counts.shape))
    return Triangle(np.where(report < len(counts), counts, 0), SUNDAY, unit, **flags)


def simulated_cells(unit, population, drift, seed):
    """Every case by event period and delay. Without drift, all periods share one distribution."""
    days = 140 + seed * 2 if unit == "day" else 7 * (20 + seed // 3)
    cells = simulate([population], days=days, drift=drift, missing_share=0, seed=seed).dated[:, 0]
    if unit == "day":
        return cells
    weeks = np.zeros((days // 7, 6), dtype=np.int64)
    day, delay = np.indices(cells.shape)
    np.add.at(weeks, (day // 7, (day + delay) // 7 - day // 7), cells)
    steady = np.random.default_rng(seed).multinomial(weeks.sum(1), weeks.sum(0) / weeks.sum())
    return weeks if drift else steady


def test_yan_chowell_matches_the_reference_delays(shared):
    cases = pl.read_csv(shared / "data/mpox/nyc.csv", try_parse_dates=True, null_values="NA")
    start, as_of = cases["dx_date"].min(), date(2022, 8, 27)
    cells = cases.filter(pl.col("dx_report_date") <= as_of).select(
        day=(pl.col("dx_date") - start).dt.total_days(),
        delay=(pl.col("dx_report_date") - pl.col("dx_date")).dt.total_days(),
    )
    counts = np.zeros(((as_of - start).days + 1, 15), dtype=np.int64)
    np.add.at(counts, tuple(cells.filter(pl.col("delay") <= 14).to_numpy().T), 1)
    expected = pl.read_csv(shared / "reference/delay-cdf-mpox.csv")["reported_share"].to_numpy()
    assert yan_chowell(Triangle(counts, start)).delays.cumsum() == pytest.approx(expected, abs=1e-8)


@both
@pytest.mark.parametrize("unit", ["day", "week"])
def test_a_known_delay_and_the_missing_cases_come_back(method, unit):
    estimate = method(truncated([[1000, 4000, 3000, 2000]] * 73, unit))
    assert estimate.delays == pytest.approx([0.1, 0.4, 0.3, 0.2])
    assert estimate.unreported.mean(axis=1) == pytest.approx([2000, 5000, 9000], rel=0.02)
    assert estimate.status == ("ok",) * 3


@pytest.mark.ci
@both
@pytest.mark.parametrize("unit", ["day", "week"])
@pytest.mark.parametrize("population", [2e5, 2e7])
@pytest.mark.parametrize("drift", [0, 0.25])
def test_intervals_cover_the_truth(method, unit, population, drift):
    covered, ratios = [], []
    for seed in range(60):
        cells = simulated_cells(unit, population, drift, seed)
        triangle = truncated(cells, unit)
        estimate, recent = method(triangle, seed=seed), slice(-14 if unit == "day" else -2, None)
        ok = np.array(estimate.status[recent]) == "ok"
        draws = (triangle.reported[recent, None] + estimate.unreported[recent])[ok]
        truth = cells.sum(axis=1)[recent][ok]
        low, high = np.quantile(draws, [0.025, 0.975], axis=1)
        covered += list((low <= truth) & (truth <= high))
        ratios.append(np.median(draws.sum(axis=0)) / truth.sum())
    assert 0.90 <= np.mean(covered) <= 0.99
    assert np.mean(ratios) == pytest.approx(1, abs=0.1 if drift else 0.03)


@pytest.mark.parametrize("week_start", ["sunday", "monday"])
@pytest.mark.parametrize("extra_days", range(7))
def test_donker_corrects_the_running_week_for_how_much_of_it_has_passed(week_start, extra_days):
    triangle = truncated([[500] * 10] * (71 + extra_days))
    passed = (extra_days - (week_start == "monday")) % 7 + 1
    draws = donker(triangle, week_start=week_start).unreported[-passed:].sum(axis=0)
    assert triangle.reported[-passed:].sum() + draws.mean() == pytest.approx(
        5000 * passed, rel=0.01
    )


def test_donker_divides_the_week_and_not_its_days():
    counts = np.array([[500] * 10] * 77)
    counts[-1, 0] = 4000
    week = truncated(counts).reported[-7:].sum()
    total = week + donker(truncated(counts)).unreported[-7:].sum(axis=0).mean()
    assert total == pytest.approx(week / 0.4, rel=0.01)


@both
def test_each_imputation_fills_its_own_block_of_draws(method):
    sets = [truncated([[100 * size] * 4] * 70) for size in (1, 2, 3, 4, 5)]
    draws = method(sets).unreported
    assert draws.dtype == np.int64
    blocks = draws[-1].reshape(5, 40).mean(axis=1)
    assert blocks == pytest.approx([300, 600, 900, 1200, 1500], rel=0.05)
    assert np.array_equal(draws, method(sets).unreported)
    assert not np.array_equal(draws, method(sets, seed=2).unreported)


@both
def test_delays_come_from_recent_weeks(method):
    triangle = truncated([[10, 10, 80]] * 200 + [[60, 30, 10]] * 70)
    assert method(triangle).delays == pytest.approx([0.6, 0.3, 0.1])


@both
def test_days_without_reporting_are_not_days_without_cases(method):
    counts = truncated([[200] * 5] * 70).counts
    counts[np.add.outer(np.arange(70), np.arange(5)) >= 68] = 0
    triangle = Triangle(counts, SUNDAY, closed=np.arange(70) >= 68)
    estimate = method(triangle)
    totals = triangle.reported[-4:] + estimate.unreported.mean(axis=1)
    assert totals[:2] == pytest.approx(1000, rel=0.1)
    if method is yan_chowell:
        assert estimate.status[2:] == ("withheld_too_little_reported",) * 2
    else:
        assert totals[2:] == pytest.approx(1000, rel=0.25)


@both
def test_a_backlog_does_not_spoil_the_delays(method):
    counts = np.array([[400, 300, 200, 100, 0, 0, 0, 0]] * 70)
    for day in range(40, 47):
        counts[day] = 1000 * (np.arange(8) == 47 - day)
    flagged = truncated(counts, backlog=np.arange(70) == 47)
    assert method(flagged).delays[:4] == pytest.approx([0.4, 0.3, 0.2, 0.1], abs=0.02)
    assert method(replace(flagged, backlog=np.zeros(70, bool))).delays[0] < 0.37


def test_a_day_with_nothing_reported_yet_is_not_a_certain_zero():
    counts = np.array([[1, 4, 5]] * 70)
    counts[-1, 0] = 0
    assert np.quantile(yan_chowell(truncated(counts)).unreported[-1], 0.975) >= 9


@both
@pytest.mark.parametrize(
    ("counts", "reason"),
    [
        ([[0, 0, 0, 0]] * 40, "no_cases"),
        ([[0, 1, 0, 0]] + [[0, 0, 0, 0]] * 40, "few_cases"),
        ([[9, 9, 9, 9]] * 2, "short_history"),
        ([[0, 0, 0, 0]] * 40 + [[9, 9, 9, 9]] * 3, "short_history"),
    ],
)
def test_what_cannot_be_estimated_is_withheld_with_its_reason(method, counts, reason):
    estimate = method(truncated(counts))
    assert set(estimate.status) == {f"withheld_{reason}"}
    assert not estimate.unreported.any()
    assert estimate.delays is None


@both
def test_no_reports_at_delay_0_withholds_only_the_last_period(method):
    estimate = method(truncated([[0, 50, 50]] * 30, "week"))
    assert estimate.status == ("ok", "withheld_too_little_reported")
    assert not estimate.unreported[-1].any()


@both
@settings(max_examples=150)
@given(
    st.tuples(st.integers(1, 60), st.integers(1, 12)),
    st.sampled_from([0.02, 1, 1e5]),
    st.sampled_from([0, 0.3, 1]),
    st.sampled_from(["day", "week"]),
    st.integers(0, 1000),
)
def test_any_triangle_gives_whole_draws_of_the_right_shape(method, shape, size, closed, unit, seed):
    rng = np.random.default_rng(seed)
    shut = rng.random(shape[0]) < closed
    counts = rng.poisson(size * rng.gamma(0.2, 5, shape))
    counts[shut[np.minimum(np.add.outer(*map(np.arange, shape)), shape[0] - 1)]] = 0
    triangle = truncated(counts, unit, closed=shut, backlog=rng.random(shape[0]) < 0.05)
    estimate = method([triangle] * 2, draws=10)
    assert estimate.unreported.shape == (triangle.pending, 10)
    assert len(estimate.status) == triangle.pending
    assert (estimate.unreported >= 0).all()
    assert estimate.delays is None or estimate.delays.sum() == pytest.approx(1)
