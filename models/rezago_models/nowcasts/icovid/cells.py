"""The sums of a triangle on which the likelihood depends. A cell is a report week and a delay."""

from dataclasses import dataclass

import numpy as np

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.periods import first_day_of_week
from rezago_models.triangle import Triangle

# With a delay distribution for each weekly report, every count would have a parameter of its own.
_WEEKLY_REPORTS_SHARING = 4


@dataclass(frozen=True, eq=False)
class Cells:
    """Cases by event period and by cell. Arrays of cells have shape (weeks, delays).

    Attributes:
        period_cases: by event period.
        cases: by cell.
        first: the first event period that a cell observes.
        end: one past its last; equal to `first` where it observes none.
        live: the cells whose delay has a case in that week or a later one.
        delays: the delay of each column. They are ordered so that each week's live cells lead.
    """

    period_cases: Ints
    cases: Ints
    first: Ints
    end: Ints
    live: Flags
    delays: Ints

    @property
    def members(self) -> Floats:
        """1 where a cell observes an event period, of shape (weeks, delays, periods)."""
        periods = np.arange(self.period_cases.size)
        inside = (self.first[..., None] <= periods) & (periods < self.end[..., None])
        return inside.astype(np.float64)


def report_weeks(triangle: Triangle) -> Ints:
    """For each report period, past or to come, the number of its delay distribution, from 0.

    Daily reports share one from Sunday to Saturday. Weekly reports share one in blocks, the latest
    of which ends at the as-of date; the model treats such a block as a week.
    """
    periods = np.arange(triangle.periods + triangle.max_delay)
    if triangle.unit == "day":
        return (periods + (triangle.start - first_day_of_week(triangle.start)).days) // 7
    return (periods + -triangle.periods % _WEEKLY_REPORTS_SHARING) // _WEEKLY_REPORTS_SHARING


def cells_of(triangle: Triangle) -> Cells:
    """Sum a triangle whose reporting is regular up to its last open period."""
    weeks = report_weeks(triangle)[: np.count_nonzero(triangle.known_delay >= 0)]
    bounds = np.searchsorted(weeks, np.arange(weeks[-1] + 2))
    delays = np.arange(triangle.max_delay + 1)
    edges = np.maximum(bounds[:, None] - delays, 0)
    running = np.vstack([np.zeros_like(delays), triangle.counts.cumsum(axis=0)])
    cases = np.diff(running[edges, delays], axis=0)
    live = np.logical_or.accumulate(cases[::-1] > 0)[::-1]
    order = np.argsort(-live.sum(axis=0), kind="stable")
    first, end = edges[:-1, order], edges[1:, order]
    return Cells(triangle.reported, cases[:, order], first, end, live[:, order], order)
