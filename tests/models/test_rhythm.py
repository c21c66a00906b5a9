import numpy as np
import pytest

from rezago_models.reporting.rhythm import closures, open_ahead

DAYS = np.arange("2023-03-01", "2023-09-01", dtype="datetime64[D]")
NUMBER, NONE = np.arange(len(DAYS)), np.zeros(len(DAYS), bool)
MONTH = DAYS.astype("datetime64[M]")
RHYTHMS = {
    "weekdays": np.is_busday(DAYS),
    "every third day": NUMBER % 3 == 0,
    "every 14 days": NUMBER % 14 == 0,
    "every 21 days": NUMBER % 21 == 0,
    "month's end": (DAYS + 1).astype("datetime64[M]") != MONTH,
    "first and third Monday": np.is_busday(DAYS, weekmask="Mon")
    & np.isin((DAYS - MONTH).astype(int) // 7, [0, 2]),
}


def flow_of(is_open, rate=20):
    due = np.random.default_rng(1).poisson(rate, len(DAYS)).cumsum()
    return np.diff(np.maximum.accumulate(due * is_open), prepend=0)


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_the_days_between_deliveries_are_closed_up_to_today(rhythm):
    is_open = RHYTHMS[rhythm]
    found = closures(flow_of(is_open)[:-4], DAYS[:-4], NONE[:-4], NONE[:-4])
    np.testing.assert_array_equal(found.closed[-60:], ~is_open[-64:-4])
    assert not found.unusual[-60:].any()


@pytest.mark.parametrize("rhythm", ["weekdays", "every third day", "every 14 days"])
def test_the_next_deliveries_are_foreseen(rhythm):
    is_open = RHYTHMS[rhythm]
    np.testing.assert_array_equal(open_ahead(~is_open[:-25], DAYS) > 0.5, is_open[-25:])


def test_days_that_are_empty_by_chance_are_open():
    flow = flow_of(~NONE, rate=0.7)
    assert closures(flow, DAYS, NONE, NONE).closed.sum() < 0.1 * (flow == 0).sum()


def test_only_an_old_silence_is_closed_without_the_model():
    old, recent, going_on = (np.isin(NUMBER, NUMBER[n:][:4]) for n in (-50, -12, -4))
    found = closures(flow_of(~(old | recent | going_on)), DAYS, NONE, NONE)
    np.testing.assert_array_equal(found.closed & ~recent & ~going_on, old)
    assert not found.closed[recent].all()
    assert not found.closed[going_on].all()
    assert found.unusual[recent].any()
    assert not found.unusual[going_on].any()
