"""Days or weeks: which the data are in, and the period of a date."""

import polars as pl

from rezago.config.nowcast import CaseOptions
from rezago.errors import InputError
from rezago_models.periods import WEEKDAY, Unit, WeekStart

DEFAULT_MAX_DELAY: dict[Unit, int] = {"day": 30, "week": 10}
_ENOUGH_WEEKS = 5


def unit_of(event_dates: pl.Series, labelled: bool, options: CaseOptions) -> tuple[Unit, WeekStart]:
    """The unit and the first day of the week: as set, or else as the event dates show."""
    dates = event_dates.drop_nulls().unique()
    weekdays = set((dates.dt.weekday() - 1).to_list())
    weekly = labelled or (len(weekdays) == 1 and dates.len() >= _ENOUGH_WEEKS)
    if labelled and options.unit == "day":
        raise InputError("The event dates are weeks, and --unit is day; use --unit week.")
    unit = options.unit or ("week" if weekly else "day")
    return unit, options.week_start or ("monday" if weekdays == {WEEKDAY["monday"]} else "sunday")


def period_of(column: str, unit: Unit, week_start: WeekStart) -> pl.Expr:
    """The first day of the period that holds a date."""
    day = pl.col(column)
    if unit == "day":
        return day
    into_week = (day.dt.weekday().cast(pl.Int32) - 1 - WEEKDAY[week_start]) % 7
    return (day.cast(pl.Int32) - into_week).cast(pl.Date).alias(column)


def days_between(earlier: pl.Expr, later: pl.Expr) -> pl.Expr:
    return later.cast(pl.Int32) - earlier.cast(pl.Int32)
