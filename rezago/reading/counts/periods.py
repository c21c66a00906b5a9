"""Tell from event dates what period each stands for, and which day of it they name."""

import re
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise
from math import gcd
from statistics import median
from typing import Literal

import polars as pl
from epiweeks import Week

from rezago.config.reading import ReadOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.table import Table
from rezago.reading.values.date_forms import WeekLabel, date_form, unmarked_week
from rezago.reading.values.leniency import refuse_if_new
from rezago.reading.values.text import fold, words
from rezago_models.periods import Unit

WeekDate = Literal["first", "last"]

ENOUGH_WEEKS = 5
_SATURDAY, _SUNDAY = 6, 7
_WEEK = re.compile("week|semana|semaine|woche")
_ENDS = {"end", "ending", "ended", "ends", "fin", "fim", "ende", "termino", "hasta", "bis"}
_STARTS = re.compile("start|begin|commenc|inicio|debut")
_FEWEST_MONTHS, _FEWEST_SCATTERED_MONTHS, _FEWEST_FORTNIGHTS = 4, 8, 10


@dataclass(frozen=True, eq=False)
class Periods:
    """
    Attributes:
        events: the dates, each the first day of its period unless `lead` says otherwise.
        weekly: whether the file says that they are weeks.
        lead: 6 where weeks keep the Saturday that ends them. Files of few weeks cannot show that
            they end there, and this way all the files of a feed give a week one date.
        monthly: whether they are months.
    """

    events: pl.Series
    weekly: bool
    lead: int = 0
    monthly: bool = False


def unit_of_dates(dates: pl.Series) -> Unit | None:
    """The unit that some event dates show by their spacing; None if they are too few to tell."""
    days = dates.drop_nulls().unique().sort()
    if gaps := _months_apart(days):
        # A few dates may fall on one day of the month by chance, but hardly in a run of months.
        in_a_run = len(days) >= _FEWEST_MONTHS and median(gaps) == 1
        return "month" if in_a_run or len(days) >= _FEWEST_SCATTERED_MONTHS else None
    if days.dt.weekday().n_unique() > 1:
        return "day"
    return "week" if len(days) >= ENOUGH_WEEKS else None


def _months_apart(days: pl.Series) -> list[int]:
    """The gaps between some sorted days, if all are the same day of their months."""
    if days.dt.day().n_unique() > 1 and (days.dt.month_end() != days).any():
        return []
    return (12 * days.dt.year() + days.dt.month()).diff().drop_nulls().to_list()


def refuse_long_periods(where: str, events: pl.Series, *, months: bool = False) -> None:
    """With `months`, monthly dates are let through."""
    days = events.drop_nulls().unique().sort()
    gaps = [later - earlier for earlier, later in pairwise(days.cast(pl.Int32))]
    apart = _months_apart(days) if len(days) >= _FEWEST_MONTHS else []
    if apart and not (months and gcd(*apart) == 1):
        spacing = "monthly" if min(apart) == 1 else "more than a month apart"
    elif len(days) >= _FEWEST_FORTNIGHTS and all(gap % 14 == 0 for gap in gaps):
        spacing = f"{min(gaps) // 7} weeks apart"
    else:
        return
    needs = "daily or weekly data: a longer period hides the generations of cases"
    refuse_if_new(
        f"{where}: the dates are {spacing} ({days[0]}, {days[1]}, {days[2]}, ...). Rezago needs "
        f"{'daily, weekly or monthly data' if months else needs}."
    )


def settle_months(table: Table, events: pl.Series, *, labelled: bool) -> Periods:
    """Date each month by its first day. Dates that are so already may still be read as days."""
    if labelled or (events.dt.day() != 1).any():
        table.note(Message("monthly"))
    return Periods(events.dt.month_start(), weekly=False, monthly=True)


def settle_weeks(
    table: Table, layout: Layout, frame: pl.DataFrame, options: ReadOptions
) -> Periods:
    """Find out whether the dates in `event` end their weeks. `frame` has `report` and `cases`."""
    events = frame["event"]
    weekdays = events.drop_nulls().unique().dt.weekday()
    if weekdays.is_empty():
        return Periods(events, weekly=False)
    weekday = weekdays.mode().sort()[0]
    if (weekdays == weekday).sum() < 0.9 * len(weekdays):
        if options.week_date == "last":
            raise InputError(
                f"{table.name}: --week-date is last, but the event dates fall on several days of "
                "the week. Leave it out; --unit week sums daily dates."
            )
        return Periods(events, weekly=False)
    found, source = _week_date(table, layout, frame, weekday, options)
    if found != "last":
        evident = found is None and len(weekdays) >= ENOUGH_WEEKS
        if evident and weekday == _SUNDAY:
            table.note(Message("weeks_from_sunday"))
        saturdays = evident and (weekdays == _SATURDAY).all()
        return Periods(events, bool(options.week_date), 6 if saturdays else 0)
    table.note(Message("weeks_by_last_day", source=source))
    # A week that ends on another day becomes the week from Sunday that holds most of it.
    middle = events - timedelta(3)
    # Polars numbers Monday 1 and Sunday 7. A week that ends on a Sunday began on a Monday.
    first_weekday = 1 if weekday == _SUNDAY else 7
    into_week = (middle.dt.weekday() - first_weekday + 7) % 7
    lead = 6 if weekday == _SATURDAY else 0
    return Periods((middle.cast(pl.Int32) - into_week + lead).cast(pl.Date), True, lead)


def _week_date(
    table: Table, layout: Layout, frame: pl.DataFrame, weekday: int, options: ReadOptions
) -> tuple[WeekDate | None, str]:
    """Which day of its week a date is, and what says so."""
    if options.week_date:
        return options.week_date, Message("by_week_date")
    if weekday == _SUNDAY and options.week_start:
        return "last" if options.week_start == "monday" else "first", Message("by_week_start")
    header, weeks = table.title(layout.event) if layout.event else "", frame["event"].n_unique()
    named = _WEEK.search(fold(header))
    if named and _STARTS.search(fold(header)):
        return "first", ""
    if re.search("weekend|wochenende", fold(header)) or (
        _ENDS & set(words(header)) and (named or weeks > 3)
    ):
        return "last", Message("by_header")
    if weekday == _SUNDAY and layout.week and (found := _by_number(table, layout.week, frame)):
        return found, Message("by_week_numbers")
    if weekday in (_SATURDAY, _SUNDAY) and weeks > 1 and _runs_past_report(frame, weekday):
        return "last", Message("by_early_report")
    return None, ""


def _by_number(table: Table, key: str, frame: pl.DataFrame) -> WeekDate | None:
    """A Sunday ends an ISO week and begins an epidemiological one, mostly of another number."""
    iso = epidemiological = 0
    pairs = frame.select(key, "event").drop_nulls().unique()
    for text, day in pairs.filter(pl.col("event").dt.year().is_between(1900, 2200)).rows():
        form = date_form(text)
        if label := form if isinstance(form, WeekLabel) else unmarked_week(text):
            iso += label.week == day.isocalendar().week
            epidemiological += label.week == Week.fromdate(day).week
    if max(iso, epidemiological) < 0.9 * len(pairs) or len(pairs) < 2:
        return None
    if iso == epidemiological:
        return "last" if re.search("iso|^kw$|woche", fold(table.title(key))) else None
    return "last" if iso > epidemiological else "first"


def _runs_past_report(frame: pl.DataFrame, weekday: int) -> bool:
    """A Sunday may begin its week, so there one mistyped case must not decide."""
    ahead = pl.col("event").cast(pl.Int32) - pl.col("report").cast(pl.Int32)
    early = frame.filter(ahead.is_between(1, 6), pl.col("cases") != 0)
    if weekday == _SATURDAY or early.is_empty():
        return not early.is_empty()
    running = frame.select(pl.max("event") > pl.max("report")).item()
    often = 2 * early["event"].n_unique() >= frame["event"].n_unique()
    return bool((running or often) and early["cases"].abs().sum() > 2)
