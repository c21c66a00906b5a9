from datetime import date

import numpy as np
import pytest

from rezago_models import EstimationError, Triangle
from rezago_models.lumps import even_out

START = date(2021, 3, 1)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, 2], "shape"),
        ([[1, -1], [1, 0]], "whole numbers"),
        ([[1, 0.5], [1, 0]], "whole numbers"),
        ([[1, 1], [1, np.nan]], "whole numbers"),
        ([[1, 1], [1, 1]], "reported after its last period"),
    ],
)
def test_what_is_not_a_triangle_is_refused(counts, message):
    with pytest.raises(EstimationError, match=message):
        Triangle(counts, START)


def test_the_last_periods_keep_their_dates_and_flags():
    triangle = Triangle([[1, 2], [3, 0], [0, 0]], START, "week", closed=[False, False, True])
    recent = triangle.last(2)
    assert recent.dates == [date(2021, 3, 8), date(2021, 3, 15)]
    assert recent.observed.tolist() == [[True, False], [False, False]]


def test_reports_lumped_after_closed_days_get_their_delays_back():
    shares = np.array([0.1, 0.4, 0.3, 0.15, 0.05, 0, 0])
    closed = (np.arange(70) % 7 >= 5) | (np.arange(70) < 20)
    counts = np.zeros((70, 7), dtype=int)
    for event, delay in np.ndindex(70, 5):
        report = next((day for day in range(event + delay, 70) if not closed[day]), None)
        if report is not None:
            counts[event, min(report - event, 6)] += round(10_000 * shares[delay])
    lumpy = Triangle(counts, START, closed=closed)
    even = even_out(lumpy, np.random.default_rng(1))
    assert np.array_equal(even.reported, lumpy.reported)
    assert even.counts[:60].mean(axis=0) / 10_000 == pytest.approx(shares, abs=0.01)
    assert np.flatnonzero(even.closed).tolist() == [68, 69]
