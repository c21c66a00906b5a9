"""Backlogs in weekly data that are delivered more often, where a week's sum would dilute them."""

from collections import defaultdict
from datetime import date

import numpy as np
import polars as pl

from rezago.estimation.calendar import Calendar
from rezago.estimation.report_days import report_days_of
from rezago.replay.known import Known
from rezago.replay.units import days_between
from rezago_models.arrays import Floats
from rezago_models.disruptions.episodes import Episode, Kind

_USUAL_DELIVERIES = 14
_LARGER, _OLDER, _MORE_UNDATED = 2.5, 1.3, 0.3
_FEWEST_CASES = 20


def dumps_within_weeks(known: Known, calendar: Calendar, start: date) -> dict[int, list[Episode]]:
    """Deliveries with far more cases than usual, which are also older than usual or lack a date.

    They are given by territory, in report periods that count from `start`.
    """
    reporting = report_days_of(known)
    if known.facts.unit == "day" or reporting.step == 7:
        return {}
    cases, undated, ages = _by_day(known, reporting.days)
    days = np.flatnonzero(~reporting.closed & (cases[:, 0] > 0))
    gaps = np.diff(days, prepend=days[:1] - 1)
    rates = np.zeros(cases.shape)
    rates[days] = cases[days] / gaps[:, None]
    # The wait for a delivery is no sign of a backlog.
    ages[days] -= (cases - undated)[days] * ((gaps - 1) / 2)[:, None]
    found = defaultdict(list)
    for place in range(4, len(days)):
        # The first delivery may hold all history, and so says nothing of the usual.
        day, recent = days[place], days[max(place - _USUAL_DELIVERIES, 1) : place]
        weekdays = [earlier for earlier in (day - 7, day - 14, day - 21) if earlier > days[0]]
        usual = np.maximum(rates[recent].mean(axis=0), rates[recent[-3:]].mean(axis=0))
        if weekdays:
            usual = np.maximum(usual, np.median(rates[weekdays], axis=0))
        expected = usual * gaps[place]
        chance = expected + 5 * expected**0.5 + _FEWEST_CASES
        total, blank, age = (each[recent].sum(axis=0) for each in (cases, undated, ages))
        large = (cases[day] >= np.maximum(_LARGER * expected, chance)) & (total >= _FEWEST_CASES)
        older = ages[day] / np.maximum(cases[day] - undated[day], 1) >= 1 + _OLDER * age / (
            np.maximum(total - blank, 1)
        )
        blanker = undated[day] / np.maximum(cases[day], 1) - blank / np.maximum(total, 1)
        # Only a snapshot's cases are shared among the days since the one before.
        first, last = (
            (calendar.period_of(reporting.days[each]) - start).days // calendar.days
            for each in (days[place - 1] + 1 if known.facts.snapshots else day, day)
        )
        for territory in np.flatnonzero(large & (older | (blanker >= _MORE_UNDATED))):
            kind: Kind = "undated_backlog" if blanker[territory] >= _MORE_UNDATED else "backlog"
            found[int(territory)].append(Episode(kind, first, last, _LARGER, last))
    return found


def _by_day(known: Known, days: list[date]) -> list[Floats]:
    """Cases, undated cases and their summed ages in days, each by report day and territory."""
    facts = known.facts
    age = days_between(pl.col("event_date"), pl.col("report_date")).clip(0, 7 * facts.max_delay + 7)
    sums = known.cells.group_by(
        "leaf", day=days_between(pl.lit(days[0]), pl.col("report_date"))
    ).agg(
        pl.sum("cases"),
        undated=pl.col("cases").filter(pl.col("event_date").is_null()).sum(),
        ages=(age * pl.col("cases")).sum(),
    )
    figures = pl.col("cases", "undated", "ages")
    sums = sums.join(facts.hierarchy.membership(), on="leaf")
    sums = sums.group_by("day", "territory").agg(figures.sum())
    table = np.zeros((3, len(days), len(facts.hierarchy.territories)))
    table[:, sums["day"], sums["territory"]] = sums.select(figures).to_numpy().T
    return list(table)
