"""Days, weeks or months: which the data are in, and their arithmetic on columns of dates."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

import polars as pl

from rezago.config.nowcast import CaseOptions
from rezago.errors import InputError
from rezago.reading.counts.periods import unit_of_dates
from rezago.reading.results import says_months
from rezago.warehouse.recall import Recalled
from rezago_models.periods import PERIODS, WEEKDAY, Unit, WeekStart

DEFAULT_MAX_DELAY: dict[Unit, int] = {"day": 30, "week": 10, "month": 12}
_ENOUGH_MIXED_WEEKS = 8


def with_weeks_alike(recalled: Recalled) -> Recalled:
    """Date each week by its Monday, where only some files showed that their Sundays end weeks."""
    cells = recalled.cells
    weekdays = cells["event_date"].drop_nulls().unique().dt.weekday()
    if set(weekdays) != {1, 7} or len(weekdays) < _ENOUGH_MIXED_WEEKS:
        return recalled

    def monday(day: date | None) -> date | None:
        return day and day - timedelta(day.weekday())

    return replace(
        recalled,
        cells=cells.with_columns(period_of("event_date", "week", "monday")),
        snapshots={day: monday(first) for day, first in recalled.snapshots.items()},
    )


def unit_of(
    cells: pl.DataFrame, recalled: Recalled, options: CaseOptions
) -> tuple[Unit, WeekStart]:
    """The unit and the first day of the week: as set, or else as the event dates show."""
    dates = cells["event_date"].drop_nulls().unique()
    # Only the last day of a running week is left after its report by the reader.
    weekly = recalled.weekly or bool((cells["event_date"] > cells["report_date"]).any())
    stated: Unit | None = "month" if says_months(recalled.notes) else "week" if weekly else None
    shown = stated or unit_of_dates(dates)
    unit = options.unit or shown or "day"
    # Weeks do not add up to months, even where only their dates show them to be weeks.
    if unit != shown and (stated or (shown, unit) == ("week", "month")):
        raise InputError(f"The event dates are {shown}s, and --unit is {unit}; use --unit {shown}.")
    mondays = set(dates.dt.weekday() - 1) == {WEEKDAY["monday"]}
    return unit, options.week_start or ("monday" if mondays else "sunday")


def with_late(
    cells: pl.DataFrame, unit: Unit, max_delay: int, snapshots: Sequence[date]
) -> pl.DataFrame:
    """A case in the first snapshot was reported at some unknown time before, so it is not late."""
    timed = pl.col("report_date") != snapshots[0] if snapshots else pl.lit(True)
    delay = periods_between(pl.col("event_date"), pl.col("report_date"), unit)
    return cells.with_columns(late=((delay > max_delay) & timed).fill_null(False))


def period_of(column: str, unit: Unit, week_start: WeekStart) -> pl.Expr:
    """`Period.start` for a column."""
    day = pl.col(column)
    if unit == "day":
        return day
    if unit == "month":
        return day.dt.month_start()
    into_week = (day.dt.weekday().cast(pl.Int32) - 1 - WEEKDAY[week_start]) % 7
    return (day.cast(pl.Int32) - into_week).cast(pl.Date).alias(column)


def periods_between(earlier: pl.Expr, later: pl.Expr, unit: Unit) -> pl.Expr:
    """`Period.between` for columns."""
    if unit != "month":
        return days_between(earlier, later) // PERIODS[unit].days
    months = 12 * (later.dt.year() - earlier.dt.year()) + later.dt.month() - earlier.dt.month()
    return months - ((earlier.dt.day() > later.dt.day()) & (later != later.dt.month_end()))


def periods_after(day: pl.Expr, periods: pl.Expr, unit: Unit) -> pl.Expr:
    """`Period.after` for columns."""
    if unit != "month":
        return (day.cast(pl.Int32) + periods * PERIODS[unit].days).cast(pl.Date)
    moved = day.dt.offset_by(pl.format("{}mo", periods))
    return pl.when(day == day.dt.month_end()).then(moved.dt.month_end()).otherwise(moved)


def days_in(column: str, unit: Unit) -> pl.Expr:
    """`Period.length` for a column."""
    return days_between(pl.col(column), periods_after(pl.col(column), pl.lit(1), unit))


def days_between(earlier: pl.Expr, later: pl.Expr) -> pl.Expr:
    return later.cast(pl.Int32) - earlier.cast(pl.Int32)
