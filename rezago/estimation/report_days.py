"""The days on which a report could come, and those of them for which nothing was delivered."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from statistics import median

import numpy as np

from rezago.replay.known import Known
from rezago_models.arrays import Flags
from rezago_models.periods import DAYS_IN


@dataclass(frozen=True, eq=False)
class ReportDays:
    """
    Attributes:
        days: from the first report on.
        step: days between them: 7 if weekly data always come on one weekday, otherwise 1.
        closed: by day, those that were excluded or had no delivery.
    """

    days: list[date]
    step: int
    closed: Flags


def report_days_of(known: Known) -> ReportDays:
    facts = known.facts
    seen = {*known.cells["report_date"].unique(), *facts.snapshots}
    first = min(seen)
    step = 7 if facts.unit == "week" and len({day.weekday() for day in seen}) == 1 else 1
    last = facts.as_of if facts.unit == "day" else facts.heard_until
    days = [first + timedelta(days=n) for n in range(0, (last - first).days + 1, step)]
    snapshots, excluded = set(facts.snapshots), facts.excluded_days
    if snapshots:
        return ReportDays(days, step, np.array([day not in snapshots for day in days]))
    return ReportDays(days, step, np.array([d > facts.heard_until or d in excluded for d in days]))


def last_report(known: Known) -> date:
    day: date = known.cells["report_date"].sort()[-1]
    return day


def is_stale(known: Known, day: date) -> bool:
    """Whether a day is more than the maximum delay before the as-of date."""
    return (known.facts.as_of - day).days > known.facts.max_delay * DAYS_IN[known.facts.unit]


def is_overdue(known: Known) -> bool:
    """Whether a delivery should have come since the last one, by the usual time between them."""
    facts = known.facts
    gaps = [(later - earlier).days for earlier, later in pairwise(facts.snapshots[-9:])]
    return (facts.as_of - facts.heard_until).days >= median(gaps or [report_days_of(known).step])


def silence_warnings(known: Known) -> list[str]:
    facts = known.facts
    if facts.heard_until < facts.as_of:
        return [f"No delivery has come since {facts.heard_until}; that is not no cases."]
    if is_stale(known, last := last_report(known)):
        return [f"No case has been reported since {last}. Is the as-of date right?"]
    return []
