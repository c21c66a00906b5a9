"""Lay reports on a grid of event periods and delays."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from rezago.errors import InputError
from rezago.estimation.report_days import ReportDays
from rezago.replay.known import Facts
from rezago.replay.units import days_between
from rezago_models.arrays import Flags
from rezago_models.periods import DAYS_IN, Unit, first_day_of_week, period_dates


@dataclass(frozen=True)
class Calendar:
    """The periods of a day's triangles, each named by its first day.

    Weekly report periods are the seven-day blocks that end on `anchor`, so a running week is
    compared with past weeks at the same weekday. A calendar week then spans two blocks, and the
    triangle needs one more column than the maximum delay.

    Attributes:
        last: the as-of period.
        anchor: the last day of the last report period.
        unfinished: whether the as-of period is a week that is still running.
        max_delay: the last column of the triangles.
        opened: the first report period; None if nothing stood in the way of earlier reports.
        closed: the later report periods without reporting.
        backlog: the report periods of a backlog, by territory.
    """

    unit: Unit
    last: date
    anchor: date
    unfinished: bool
    max_delay: int
    opened: date | None
    closed: tuple[date, ...]
    backlog: dict[int, tuple[date, ...]]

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

    def backlog_from(self, start: date, territory: int) -> Flags:
        flags = np.zeros((self.last - start).days // self.days + 1, dtype=np.bool_)
        dumps = [day for day in self.backlog.get(territory, ()) if day >= start]
        flags[[(day - start).days // self.days for day in dumps]] = True
        return flags


def calendar_of(facts: Facts, reporting: ReportDays) -> Calendar:
    open_days = [
        d for d, closed in zip(reporting.days, reporting.closed, strict=True) if not closed
    ]
    if (facts.as_of - open_days[-1]).days > facts.max_delay * DAYS_IN[facts.unit]:
        raise InputError(
            f"The latest report is of {open_days[-1]}, too long before {facts.as_of} to nowcast "
            f"that day. Give --as-of {open_days[-1]}, or bring the source up to date."
        )
    last = anchor = facts.as_of
    max_delay, unfinished = facts.max_delay, False
    if facts.unit == "week":
        anchor = reporting.days[-1]
        last = first_day_of_week(anchor, facts.week_start)
        # A report dated by the first day of its week, as all the others are, names that week.
        labelled = reporting.step == 7 and anchor == last
        unfinished = anchor < last + timedelta(days=6) and not labelled
        if reporting.step == 7:
            anchor = last + timedelta(days=6)
        max_delay += anchor != last + timedelta(days=6)

    def period(day: date) -> date:
        days = DAYS_IN[facts.unit]
        return last - timedelta(days=(anchor - day).days // days * days)

    open_periods = set(map(period, open_days))
    backlog: dict[int, tuple[date, ...]] = {}
    for day, territory in np.argwhere(reporting.backlog).tolist():
        backlog[territory] = (*backlog.get(territory, ()), period(reporting.days[day]))
    return Calendar(
        unit=facts.unit,
        last=last,
        anchor=anchor,
        unfinished=unfinished,
        max_delay=max_delay,
        opened=period(facts.snapshots[0]) if facts.snapshots else None,
        closed=tuple(sorted(set(map(period, reporting.days)) - open_periods)),
        backlog=backlog,
    )
