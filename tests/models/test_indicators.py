import numpy as np
import pytest

from rezago_models.indicators import active_cases, burden
from rezago_models.nowcasts.donker import donker
from rezago_models.nowcasts.yan_chowell import yan_chowell
from rezago_models.simulation import simulate

pytestmark = pytest.mark.filterwarnings("error")
CASES = np.arange(1.0, 31)
SETTLED = np.tile(CASES[:, None], 5)


def test_burden_is_the_seven_day_mean_of_daily_cases():
    daily = burden(SETTLED)
    assert daily.status.tolist() == ["withheld_short_history"] * 6 + ["ok"] * 24
    assert np.isnan(daily.mean[:6]).all()
    assert daily.q025[6:] == pytest.approx(CASES[3:-3])
    assert daily.q975[6:] == pytest.approx(CASES[3:-3])
    assert burden(SETTLED, "week").median == pytest.approx(CASES / 7)


@pytest.mark.parametrize(
    ("unit", "days", "expected"),
    [("day", 14, 329), ("day", 90, 465), ("week", 14, 59), ("week", 10, 30 + 29 * 3 / 7)],
)
def test_active_cases_are_those_of_the_last_days(unit, days, expected):
    active = active_cases(SETTLED, CASES, unit, days=days)
    assert (active.reported[-1], active.mean[-1]) == pytest.approx((expected, expected))
    assert not active.unreported_share.any()


def test_the_unreported_share_compares_the_known_cases_with_the_estimate():
    realizations = np.zeros((20, 5))
    realizations[-1] = 40
    active = active_cases(realizations, realizations[:, 0] * 0.75)
    assert active.unreported_share.tolist() == [0] * 19 + [0.25]


def test_an_interval_stays_above_the_dated_cases():
    realizations = np.tile([10, 10, 10, 10, 60], (7, 1))
    assert burden(realizations, reported=np.full(7, 10)).q025[-1] == 10


def test_a_window_that_holds_a_withheld_nowcast_is_withheld():
    active = active_cases(SETTLED, CASES, days=3, unknown=np.arange(30) == 10)
    assert np.flatnonzero(active.status == "withheld_unknown_count").tolist() == [10, 11, 12]
    assert np.array_equal(np.isnan(active.unreported_share), active.status != "ok")
    assert not np.isnan(active.reported).any()


@pytest.mark.parametrize("method", [yan_chowell, donker])
def test_intervals_of_corrected_series_cover_the_truth(method):
    covered = []
    for seed in range(150):
        epidemic = simulate([1e6], days=120 + seed, seed=seed)
        triangle = epidemic.triangle()
        estimate, known, truth = (
            method(triangle, seed=seed),
            triangle.reported[-30:],
            epidemic.cases,
        )
        if set(estimate.status) == {"ok"}:
            realizations = known[:, None] + estimate.unreported
            active, mean = active_cases(realizations, known), burden(realizations)
            covered.append(
                [
                    active.q025[-1] <= truth[-14:].sum() <= active.q975[-1],
                    mean.q025[-1] <= truth[-7:].mean() <= mean.q975[-1],
                ]
            )
    assert len(covered) > 100
    assert np.mean(covered, axis=0) == pytest.approx(0.945, abs=0.045)
