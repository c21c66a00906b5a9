"""Find the report days that are not like the others: closed days and backlogs."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from rezago.replay.known import Facts, Known
from rezago.replay.units import days_between
from rezago_models.arrays import Flags, Floats
from rezago_models.periods import DAYS_IN

# At 8 cases a day, a day with none by chance comes once in 3,000.
_BUSY = 8
_USUAL_STEPS = 14
_BACKLOG_RATIO = 2.5
_BACKLOG_OLDER = 1.3
_BACKLOG_MORE_UNDATED = 0.3


@dataclass(frozen=True, eq=False)
class ReportDays:
    """The days on which a report could come, from the first report on.

    Attributes:
        step: days between them: 7 if weekly data always come on one weekday, otherwise 1.
        closed: by day, those without reporting.
        backlog: by day and territory, the dumps of held-back cases.
        cases: by day, the cases reported.
    """

    days: list[date]
    step: int
    closed: Flags
    backlog: Flags
    cases: Floats

    def table(self, excluded: set[date]) -> pl.DataFrame:
        """The `report_days` table of a release."""
        rows = [
            (day, "excluded" if day in excluded else "closed" if closed else "backlog", int(cases))
            for day, closed, backlog, cases in zip(
                self.days, self.closed, self.backlog.sum(axis=1), self.cases, strict=True
            )
            if closed or backlog
        ]
        schema = {"date": pl.Date, "status": pl.String, "cases": pl.Int64}
        return pl.DataFrame(rows, schema, orient="row")

    def warnings(self, facts: Facts) -> list[str]:
        """What a person should know about the report days that still bear on the nowcast."""
        since = facts.as_of - timedelta(days=facts.max_delay * DAYS_IN[facts.unit])
        found = [
            f"A backlog came in on {self.days[day]} in {_names(facts, self.backlog[day])}; its "
            "delays are not taken for the usual ones."
            for day in np.flatnonzero(self.backlog.any(axis=1))
            if self.days[day] >= since
        ]
        last = self.days[np.flatnonzero(self.cases)[-1]]
        if facts.heard_until < facts.as_of:
            found.append(f"No delivery has come since {facts.heard_until}; that is not no cases.")
        elif last < since:
            found.append(f"No case has been reported since {last}. Is the as-of date right?")
        return found


def _names(facts: Facts, flagged: Flags) -> str:
    if flagged[0]:
        return "the whole population"
    names = list({facts.hierarchy.territories[n].name: None for n in np.flatnonzero(flagged)})
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def classify_report_days(known: Known) -> ReportDays:
    facts = known.facts
    seen = {*known.cells["report_date"].unique(), *facts.snapshots}
    first = min(seen)
    step = 7 if facts.unit == "week" and len({day.weekday() for day in seen}) == 1 else 1
    last = facts.as_of if facts.unit == "day" else facts.heard_until
    days = [first + timedelta(days=n) for n in range(0, (last - first).days + 1, step)]
    cases, undated, delays = _by_day(known, first, step, len(days))
    closed = _closed(facts, days, cases[:, 0])
    return ReportDays(
        days, step, closed, _backlog(cases, undated, delays, closed, step), cases[:, 0]
    )


def _by_day(known: Known, first: date, step: int, steps: int) -> list[Floats]:
    """Cases, undated cases and summed delays, each by report day and territory."""
    facts = known.facts
    longest = (facts.max_delay + 1) * DAYS_IN[facts.unit]
    delay = days_between(pl.col("event_date"), pl.col("report_date")).clip(0, longest)
    sums = known.cells.group_by(
        "leaf", day=days_between(pl.lit(first), pl.col("report_date")) // step
    ).agg(
        pl.sum("cases"),
        undated=pl.col("cases").filter(pl.col("event_date").is_null()).sum(),
        delays=(delay * pl.col("cases")).sum(),
    )
    figures = pl.col("cases", "undated", "delays")
    sums = sums.join(facts.hierarchy.membership(), on="leaf")
    sums = sums.group_by("day", "territory").agg(figures.sum())
    table = np.zeros((3, steps, len(facts.hierarchy.territories)))
    table[:, sums["day"], sums["territory"]] = sums.select(figures).to_numpy().T
    return list(table)


def _closed(facts: Facts, days: list[date], cases: Floats) -> Flags:
    if facts.snapshots:
        return np.isin(days, facts.snapshots, invert=True)  # type: ignore[arg-type]
    excluded = facts.excluded_days
    closed = np.array([day > facts.heard_until or day in excluded for day in days])
    busy = False
    for index, count in enumerate(cases):
        if count > 0:
            busy = cases[max(index - 6, 0) : index + 1].sum() >= 7 * _BUSY
        elif busy:
            closed[index] = True
    return closed


def _backlog(cases: Floats, undated: Floats, delays: Floats, closed: Flags, step: int) -> Flags:
    """Days with far more cases than usual, which are also older than usual or lack a date.

    A true surge is made of fresh cases. Whatever follows closed days is allowed their share.
    """
    backlog = np.zeros(cases.shape, dtype=np.bool_)
    days = np.flatnonzero(~closed)
    gaps = np.diff(days, prepend=days[:1] - 1)
    # The wait for an open day is no sign of a backlog.
    delays = delays.copy()
    delays[days] -= (cases - undated)[days] * ((gaps - 1) * step / 2)[:, None]
    rates = np.zeros(cases.shape)
    rates[days] = cases[days] / gaps[:, None]
    for place in range(4, len(days)):
        # The first day may hold all history, and so says nothing of the usual.
        day, recent = days[place], days[max(place - _USUAL_STEPS, 1) : place]
        same_weekday = [d for d in (day - 7, day - 14, day - 21) if d > days[0] and step == 1]
        usual = np.maximum(rates[recent].mean(axis=0), rates[recent[-3:]].mean(axis=0))
        if same_weekday:
            usual = np.maximum(usual, np.median(rates[same_weekday], axis=0))
        expected = usual * gaps[place]
        large = cases[day] >= np.maximum(
            _BACKLOG_RATIO * expected, expected + 5 * expected**0.5 + 20
        )
        if large.any():
            total, blank, delay = (a[recent].sum(axis=0) for a in (cases, undated, delays))
            usual_delay = delay / np.maximum(total - blank, 1)
            mean_delay = delays[day] / np.maximum(cases[day] - undated[day], 1)
            older = mean_delay >= _BACKLOG_OLDER * usual_delay + 1
            blanker = undated[day] / np.maximum(cases[day], 1) - blank / np.maximum(total, 1)
            backlog[day] = large & (older | (blanker >= _BACKLOG_MORE_UNDATED)) & (total >= 20)
    return backlog
