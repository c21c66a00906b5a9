"""The days on which a report could come, and those of them for which nothing was delivered."""

from dataclasses import dataclass
from datetime import date
from itertools import compress, pairwise
from statistics import median

import numpy as np
import polars as pl

from rezago.messages import Message
from rezago.replay.known import Known
from rezago_models.arrays import Flags, Ints
from rezago_models.periods import DAY, MONTH, WEEK
from rezago_models.reporting.rhythm import closures

_USUAL_DELIVERIES, _FEWEST_BEFORE, _BY_CHANCE = 14, 4, 10
# A monthly feed may now and then be sent twice, and its day moves with weekends and holidays.
_MOST_DELIVERIES_A_MONTH, _MONTHLY_WAIT_DAYS = 1.2, 31 + 7


@dataclass(frozen=True, eq=False)
class ReportDays:
    """
    Attributes:
        days: from the first report on.
        step: days between them: those of a period if weekly data always come on one weekday, or
            monthly data once a month; otherwise 1.
        labelled: whether each is the first day of its period, and stands for the whole of it.
        cases: those that each brought.
        closed: by day, those that were excluded or had no delivery. Where weeks or months are
            reported on any day, also those that the rhythm leaves out, which a sum would hide.
    """

    days: list[date]
    step: int
    labelled: bool
    cases: Ints
    closed: Flags

    @property
    def open_days(self) -> list[date]:
        return list(compress(self.days, ~self.closed))

    @property
    def outsized(self) -> Flags:
        """The days covered by a delivery that had far more cases a day than any lately."""
        flags, came = np.zeros_like(self.closed), np.flatnonzero(~self.closed & (self.cases > 0))
        # The first delivery may hold all history, and so says nothing of the usual.
        rates = self.cases[came[1:]] / np.diff(came)
        for place in range(_FEWEST_BEFORE, len(rates)):
            most = rates[max(place - _USUAL_DELIVERIES, 0) : place].max()
            flags[came[place] + 1 : came[place + 1] + 1] = rates[place] > 2 * most + _BY_CHANCE
        return flags


def report_days_of(known: Known) -> ReportDays:
    facts = known.facts
    brought = dict(known.cells.group_by("report_date").agg(pl.sum("cases")).iter_rows())
    seen = {*brought, *facts.snapshots}
    first, last = min(seen), facts.as_of if facts.unit == "day" else facts.heard_until
    labelled = all(day == facts.period.start(day, facts.week_start) for day in seen)
    if facts.unit == "month" and (days := _once_a_month(seen)):
        # A delivery that was really made on the 1st has no cases of that month yet.
        labelled &= bool((known.cells["event_date"] == known.cells["report_date"]).any())
        step = MONTH.days
    else:
        weekly = facts.unit == "week" and len({day.weekday() for day in seen}) == 1
        between = WEEK if weekly else DAY
        days, step = between.dates(first, between.between(first, last) + 1), between.days
    cases, dates = np.array([brought.get(day, 0) for day in days]), np.array(days, "datetime64[D]")
    if facts.snapshots:
        closed = ~np.isin(dates, np.array(facts.snapshots, dates.dtype))
    else:
        closed = np.array([d > facts.heard_until or d in facts.excluded_days for d in days])
    if step < facts.period.days:
        closed = closures(cases, dates, closed, holidays=np.zeros_like(closed)).closed
    return ReportDays(days, step, labelled, cases, closed)


def _once_a_month(seen: set[date]) -> list[date]:
    """The report days, and the end of each month without one. None if they are more frequent."""
    months = set(map(MONTH.start, seen))
    if len(seen) > _MOST_DELIVERIES_A_MONTH * len(months):
        return []
    every = MONTH.dates(min(months), MONTH.between(min(months), max(months)))
    return sorted(seen | {MONTH.end(month) for month in every if month not in months})


def last_report(known: Known) -> date:
    day: date = known.cells["report_date"].sort()[-1]
    return day


def is_stale(known: Known, day: date) -> bool:
    """Whether a day is more than the maximum delay before the as-of date."""
    return known.facts.as_of > known.facts.period.after(day, known.facts.max_delay)


def is_overdue(known: Known) -> bool:
    """Whether a delivery should have come since the last one, by the usual time between them."""
    facts = known.facts
    gaps = [(later - earlier).days for earlier, later in pairwise(facts.snapshots[-9:])]
    usual = median(gaps or [report_days_of(known).step])
    wait = max(usual, _MONTHLY_WAIT_DAYS) if facts.unit == "month" else usual
    return (facts.as_of - facts.heard_until).days >= wait


def silence_warnings(known: Known) -> list[str]:
    facts = known.facts
    if is_overdue(known) if facts.unit == "month" else facts.heard_until < facts.as_of:
        return [Message("no_delivery", date=facts.heard_until)]
    if is_stale(known, last := last_report(known)):
        return [Message("no_reports", date=last)]
    return []
