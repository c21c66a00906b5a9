"""Lay reports on a grid of event periods and delays."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from rezago.estimation.report_days import report_days_of
from rezago.replay.known import Known
from rezago.replay.units import days_between
from rezago_models.arrays import Flags
from rezago_models.periods import DAYS_IN, Unit, first_day_of_week, period_dates


@dataclass(frozen=True)
class Calendar:
    """The periods of a day's triangles, each named by its first day.

    Weekly report periods are the seven-day blocks that end on the weekday of the last delivery, so
    a running week is compared with past weeks at the same weekday. A calendar week then spans two
    blocks, and the triangle needs one more column than the maximum delay.

    Attributes:
        last: the as-of period.
        anchor: the last day of the last report period.
        unfinished: whether the as-of period is a week that is still running.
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
    def days(self) -> int:
        return DAYS_IN[self.unit]

    def before_last(self, periods: int) -> date:
        return self.last - timedelta(days=periods * self.days)

    def dates_from(self, start: date) -> list[date]:
        return period_dates(start, (self.last - start).days // self.days + 1, self.unit)

    def index(self, column: str, start: date) -> pl.Expr:
        """The place of a period among those from `start`."""
        return days_between(pl.lit(start), pl.col(column)) // self.days

    def report_period(self, column: str = "report_date") -> pl.Expr:
        back = days_between(pl.col(column), pl.lit(self.anchor)) // self.days * self.days
        return (pl.lit(self.last).cast(pl.Int32) - back).cast(pl.Date)

    def closed_from(self, start: date) -> Flags:
        closed, opened = set(self.closed), self.opened or date.min
        return np.array([day in closed or day < opened for day in self.dates_from(start)])

    def period_of(self, day: date) -> date:
        """The report period that holds a day."""
        return self.before_last((self.anchor - day).days // self.days)

    def days_of(self, period: date) -> tuple[date, date]:
        """The first and last day of a report period."""
        last = period + (self.anchor - self.last)
        return last - timedelta(days=self.days - 1), last


def calendar_of(known: Known) -> Calendar:
    facts, reporting = known.facts, report_days_of(known)
    last = anchor = facts.as_of
    max_delay, unfinished = facts.max_delay, False
    if facts.unit == "week":
        latest = reporting.days[-1]
        last = first_day_of_week(latest, facts.week_start)
        # A report dated by the first day of its week, as all the others are, names that week.
        labelled = reporting.step == 7 and latest == last
        unfinished = latest < last + timedelta(days=6) and not labelled
        delivered = max(reporting.open_days, default=latest)
        anchor = last + timedelta(days=6 if reporting.step == 7 else (delivered - last).days % 7)
        max_delay += anchor != last + timedelta(days=6)

    opened = facts.snapshots[0] if facts.snapshots else None
    calendar = Calendar(facts.unit, last, anchor, unfinished, max_delay, None, ())
    periods = set(calendar.dates_from(calendar.period_of(reporting.days[0])))
    return replace(
        calendar,
        opened=opened and calendar.period_of(opened),
        closed=tuple(sorted(periods - set(map(calendar.period_of, reporting.open_days)))),
    )
