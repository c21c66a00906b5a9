"""Lay reports on a grid of event periods and delays."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from rezago.estimation.report_days import report_days_of
from rezago.replay.known import Known
from rezago.replay.units import periods_after, periods_between
from rezago_models.arrays import Flags
from rezago_models.periods import PERIODS, Period, Unit


@dataclass(frozen=True)
class Calendar:
    """The periods of a day's triangles, each named by its first day.

    Weekly report periods are the seven-day blocks that end on the weekday of the last delivery, so
    a running week is compared with past weeks at the same weekday. A calendar week then spans two
    blocks, and the triangle needs one more column than the maximum delay. Monthly ones
    likewise end on its day of the month. With one delivery a period, they are the calendar's own.

    Attributes:
        last: the as-of period.
        anchor: the last day of the last report period.
        unfinished: whether the as-of period is a week or a month that is still running.
        max_delay: the last column of the triangles.
        opened: the first report period; None if nothing stood in the way of earlier reports.
        closed: the later report periods for which nothing was delivered.
    """

    unit: Unit
    last: date
    anchor: date
    unfinished: bool
    max_delay: int
    opened: date | None
    closed: tuple[date, ...]

    @property
    def period(self) -> Period:
        return PERIODS[self.unit]

    @property
    def days(self) -> int:
        return self.period.days

    def before_last(self, periods: int) -> date:
        return self.period.after(self.last, -periods)

    def periods_from(self, start: date) -> int:
        return self.period.between(start, self.last) + 1

    def dates_from(self, start: date) -> list[date]:
        return self.period.dates(start, self.periods_from(start))

    def index(self, column: str, start: date) -> pl.Expr:
        """The place of a period among those from `start`."""
        return periods_between(pl.lit(start), pl.col(column), self.unit)

    def report_period(self, column: str = "report_date") -> pl.Expr:
        return self._as_far_back(self.last, column)

    def report_period_end(self, column: str) -> pl.Expr:
        return self._as_far_back(self.anchor, column)

    def _as_far_back(self, day: date, column: str) -> pl.Expr:
        back = periods_between(pl.col(column), pl.lit(self.anchor), self.unit)
        return periods_after(pl.lit(day), -back, self.unit)

    def closed_from(self, start: date) -> Flags:
        closed, opened = set(self.closed), self.opened or date.min
        return np.array([day in closed or day < opened for day in self.dates_from(start)])

    def period_of(self, day: date) -> date:
        """The report period that holds a day."""
        return self.before_last(self.period.between(day, self.anchor))

    def days_of(self, period: date) -> tuple[date, date]:
        """The first and last day of a report period."""
        after, back = self.period.after, self.period.between(period, self.last)
        return after(self.anchor, -back - 1) + timedelta(1), after(self.anchor, -back)


def calendar_of(known: Known) -> Calendar:
    facts, reporting, period = known.facts, report_days_of(known), known.facts.period
    last = anchor = facts.as_of
    max_delay, unfinished = facts.max_delay, False
    if facts.unit != "day":
        latest = reporting.days[-1]
        last = period.start(latest, facts.week_start)
        anchor = period.end(last)
        unfinished = latest < anchor and not reporting.labelled
        if reporting.step == 1:
            delivered = max(reporting.open_days, default=latest)
            behind = period.between(period.start(delivered, facts.week_start), last)
            anchor = period.after(delivered, behind)
        if anchor != period.end(last):
            max_delay += 1

    opened = facts.snapshots[0] if facts.snapshots else None
    calendar = Calendar(facts.unit, last, anchor, unfinished, max_delay, None, ())
    periods = set(calendar.dates_from(calendar.period_of(reporting.days[0])))
    return replace(
        calendar,
        opened=opened and calendar.period_of(opened),
        closed=tuple(sorted(periods - set(map(calendar.period_of, reporting.open_days)))),
    )
