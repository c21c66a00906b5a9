"""Take a case's event date from the first of several columns that has a usable one."""

from collections.abc import Sequence

import polars as pl

from rezago.reading.counts.periods import ENOUGH_WEEKS, Periods
from rezago.reading.counts.screen import impossible, long_before


def first_usable(
    others: Sequence[pl.Series], reports: pl.Series, first: Periods
) -> tuple[pl.Series, pl.Series]:
    """The event dates, and which are not the first column's.

    A case with no usable date keeps its first unusable one, so that the ledger can name the fault.
    """
    usable = [_usable(first.events, reports, first.lead)]
    usable += [_usable(dates, reports, 0) for dates in others]
    weekdays = first.events.drop_nulls().unique().dt.weekday()
    if first.monthly:
        usable = [dates.dt.month_start() for dates in usable]
    elif weekdays.n_unique() == 1 and (first.weekly or len(weekdays) >= ENOUGH_WEEKS):
        usable[1:] = [_date_of_week(dates, weekdays[0], first.lead) for dates in usable[1:]]
    chosen = pl.select(pl.coalesce(usable)).to_series()
    taken = usable[0].is_null() & chosen.is_not_null()
    return pl.select(pl.coalesce(chosen, first.events, *others)).to_series(), taken


def _usable(dates: pl.Series, reports: pl.Series, lead: int) -> pl.Series:
    frame = pl.DataFrame({"event": dates, "report": reports})
    ahead = pl.col("event").cast(pl.Int32) - pl.col("report").cast(pl.Int32)
    wrong = impossible(frame, "event") | long_before(frame) | (ahead > lead).fill_null(False)
    return frame.select(pl.when(~wrong).then("event")).to_series()


def _date_of_week(dates: pl.Series, weekday: int, lead: int) -> pl.Series:
    into_week = (dates.dt.weekday() - weekday + lead) % 7
    return (dates.cast(pl.Int32) - into_week + lead).cast(pl.Date)
