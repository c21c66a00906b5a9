"""Read a column of dates, with one order of day and month for the whole column."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TypeVar

import polars as pl

from rezago.config.reading import DateOrder, FileOptions
from rezago.errors import InputError
from rezago.reading.values.date_forms import (
    Form,
    Label,
    MonthLabel,
    Orders,
    WeekLabel,
    date_form,
    is_midnight_in_europe,
    month_labels,
    unmarked_week,
)
from rezago.reading.values.place import Place
from rezago.reading.values.text import convert, distinct, is_placeholder, quote, words

WEEK_HEADER = re.compile(r".*(week|semana|semaine|woche).*|se|sem|ew|kw|wk")
MONTH_HEADER = re.compile(r".*(month|monat).*|mes|mois")
# One value in another form among this many is a typing error, not a second convention. A lone
# one needs fewer.
_SLIP, _LONE_SLIP = 20, 6
_HALF_YEAR_LESS_SLACK = timedelta(weeks=22)

Day = TypeVar("Day", date, pl.Series)


class OrderError(InputError):
    """The columns that were read do not settle whether the day or the month comes first."""


@dataclass(frozen=True, eq=False)
class DateColumn:
    """A column of dates whose order is settled, though some of its labels may lack a year."""

    cells: pl.Series
    place: Place
    forms: dict[str, date | Label | None]
    order: DateOrder | None
    week_start: str | None

    @property
    def weekly(self) -> bool:
        return any(isinstance(form, WeekLabel) for form in self.forms.values())

    @property
    def monthly(self) -> bool:
        return any(isinstance(form, MonthLabel) for form in self.forms.values())

    @property
    def yearless(self) -> list[str]:
        return [text for text, form in self.forms.items() if form and form.year is None]

    def day(self, text: str, near: date | int | None) -> date | None:
        """The date of one value.

        A label with no year is of the year `near`, or if that is a date, of the one that puts it
        nearest.
        """
        form = self.forms[text]
        if form is None or isinstance(form, date):
            return form
        if form.year is not None:
            return form.in_year(form.year, self.week_start)
        if near is None or not 1900 <= (near if isinstance(near, int) else near.year) <= 2099:
            return None
        if isinstance(near, int):
            # Beside a calendar year, the first days of January may be in week 53 of the last.
            spills = isinstance(form, WeekLabel) and form.week == 53
            day = form.in_year(near, self.week_start)
            return day or (form.in_year(near - 1, self.week_start) if spills else None)
        days = [form.in_year(near.year + step, self.week_start) for step in (-1, 0, 1)]
        nearest = min(filter(None, days), key=lambda day: abs(day - near), default=None)
        return nearest if nearest and abs(nearest - near).days <= 186 else None

    def dates(self, near: pl.Series | date | int | None = None) -> pl.Series:
        """A date or null for each cell; `near` is as in `day`, for all cells or for each."""
        if self.yearless and near is None:
            text = self.yearless[0]
            raise InputError(
                f"{self.place.of(self.cells, text)}: {quote(text)} has no year. Give it with "
                "--year, or put the file's date in its name, as in cases-2020-05-25.csv."
            )
        if not isinstance(near, pl.Series) or not self.yearless:
            one = None if isinstance(near, pl.Series) else near
            return convert(
                self.cells,
                lambda texts: pl.Series([self.day(t, one) for t in texts], dtype=pl.Date),
            )
        # Polars holds dates, such as those of the year 0, that Python cannot.
        near = near.clip(date.min, date.max) if near.dtype == pl.Date else near
        pairs = pl.DataFrame({"text": self.cells, "near": near})
        known = pairs.drop_nulls("text").unique()
        days = pl.Series([self.day(*pair) for pair in known.iter_rows()], dtype=pl.Date)
        found = known.with_columns(day=days)
        return pairs.join(
            found, on=["text", "near"], how="left", nulls_equal=True, maintain_order="left"
        )["day"]

    def unreadable(self, dates: pl.Series) -> pl.Series:
        """Which cells hold something that is neither a date nor a way of saying there is none."""
        texts = distinct(self.cells.filter(dates.is_null()))
        wrong = [text for text in texts if self.forms[text] or not is_placeholder(text)]
        return dates.is_null() & self.cells.is_in(wrong).fill_null(False)

    def refuse(self, cells: pl.Series, how_many: str = "") -> InputError:
        """The error for the marked cells, which are not dates."""
        text = self.cells.filter(cells)[0]
        if month_labels([text]) and not self.monthly:
            return InputError(
                f"{self.place.of(self.cells, text)}: {quote(text)} is not a date but seems to be "
                "a month. Only case reports can be monthly, and then in the whole column. If it is "
                "a week, put the word week in the column's name."
            )
        kind = f"{self.order} date" if self.order else "date"
        return InputError(
            f"{self.place.of(self.cells, text)}: {quote(text)} is not a {kind}{how_many}. Check "
            "the column's name and --date-order, or write dates as 2020-05-25."
        )

    def all_dates(self, near: pl.Series | date | int | None = None) -> pl.Series:
        """As `dates`, but refuse any cell that cannot be read."""
        dates = self.dates(near)
        if (unreadable := self.unreadable(dates)).any():
            raise self.refuse(unreadable)
        return dates


def years_of(cells: pl.Series) -> pl.Series:
    """The year that each cell names."""
    return convert(cells, lambda texts: texts.str.extract(r"^([0-9]{4})(?:\.0)?$").cast(pl.Int32))


def year_before(day: Day) -> Day:
    """The date nearest to which a label falls in the 12 months that end 4 weeks after `day`."""
    return day - _HALF_YEAR_LESS_SLACK


def year_after(day: Day) -> Day:
    """The date nearest to which a label falls in the 12 months that start 4 weeks before `day`."""
    return day + _HALF_YEAR_LESS_SLACK


def read_date_columns(
    columns: Sequence[tuple[pl.Series, Place]],
    options: FileOptions,
    otherwise: DateOrder | None = None,
    *,
    months: bool = False,
) -> list[DateColumn]:
    """Settle each column's order. One that cannot follows the others, or else `otherwise`.

    Only with `months` may a column hold months.
    """
    forms = [_forms(cells, place, beside=None) for cells, place in columns]
    week = next((f for found in forms for f in found.values() if isinstance(f, WeekLabel)), None)
    if week:
        forms = [_forms(cells, place, beside=week) for cells, place in columns]
    if months:
        forms = [
            _with_months(found, place) for found, (_, place) in zip(forms, columns, strict=True)
        ]
    orders = [
        options.date_order or _evident_order(found, *column)
        for found, column in zip(forms, columns, strict=True)
    ]
    evident = set(filter(None, orders))
    shared = evident.pop() if len(evident) == 1 else otherwise
    return [
        _settled(found, *column, order or shared, options)
        for found, column, order in zip(forms, columns, orders, strict=True)
    ]


def _forms(cells: pl.Series, place: Place, *, beside: WeekLabel | None) -> dict[str, Form | None]:
    """What each value can mean. `beside` is a week label from elsewhere in the file."""
    forms = {text: date_form(text) for text in distinct(cells)}
    known = {text: form for text, form in forms.items() if isinstance(form, date)}
    if all(map(is_midnight_in_europe, known)):
        forms |= {text: day + timedelta(1) for text, day in known.items()}
    weeks = {text: week for text in forms if not forms[text] and (week := unmarked_week(text))}
    header = words(place.column) if isinstance(place.column, str) else []
    # 2020-07 may be a month, and 7 anything: the header or a 13th week must show they are weeks.
    named = any(map(WEEK_HEADER.fullmatch, header))
    shown = any(week.year and (beside or week.week > 12) for week in weeks.values())
    if (named or shown) and len(weeks) > sum(form is not None for form in forms.values()):
        iso = any(word.startswith("iso") or word == "kw" for word in header)
        iso = iso or bool(beside and beside.iso)
        forms |= {text: WeekLabel(week.week, week.year, iso) for text, week in weeks.items()}
    return forms


def _with_months(forms: dict[str, Form | None], place: Place) -> dict[str, Form | None]:
    header = words(place.column) if isinstance(place.column, str) else []
    unread = [text for text, form in forms.items() if form is None]
    months = month_labels(unread, numbered=any(map(MONTH_HEADER.fullmatch, header)))
    # Among full dates, a month is a date that lacks its day.
    return forms | months if len(months) > len(forms) - len(unread) else forms


def _evident_order(
    forms: dict[str, Form | None], cells: pl.Series, place: Place
) -> DateOrder | None:
    written = {text: form for text, form in forms.items() if isinstance(form, dict)}
    if _is_year_first(list(written.values())):
        return "year-first"
    by_day = [t for t, form in written.items() if "day-first" in form and "month-first" not in form]
    by_month = [
        t for t, form in written.items() if "month-first" in form and "day-first" not in form
    ]
    fewer, more = sorted((by_day, by_month), key=len)
    if not _are_slips(len(fewer), len(more)):
        raise InputError(
            f"{place.of(cells, fewer[0])}: the column has {quote(by_day[0])}, day first, and "
            f"{quote(by_month[0])}, month first. Write it one way; or give --date-order, and the "
            "dates that do not fit it count as unreadable."
        )
    if not more:
        return None
    return "day-first" if more is by_day else "month-first"


def _are_slips(few: int, others: int) -> bool:
    return few * _SLIP <= others or (few == 1 and others >= _LONE_SLIP)


def _is_year_first(written: list[Orders]) -> bool:
    """Whether dates such as 20-03-15 lie close together only if the year comes first."""
    if len(written) < 2 or sum("year-first" in form for form in written) < 0.95 * len(written):
        return False
    years = len({form["year-first"].year for form in written if "year-first" in form})
    return 2 * years < len({form["day-first"].year for form in written if "day-first" in form})


def _span(days: Iterable[date]) -> timedelta:
    ordered = sorted(days)
    return ordered[-1] - ordered[0]


def _settled(
    forms: dict[str, Form | None],
    cells: pl.Series,
    place: Place,
    order: DateOrder | None,
    options: FileOptions,
) -> DateColumn:
    settled: dict[str, date | Label | None] = {}
    written, plain = False, sum(isinstance(form, date) for form in forms.values())
    slips = _are_slips(sum(isinstance(form, dict) for form in forms.values()), plain)
    for text, form in forms.items():
        if not isinstance(form, dict):
            settled[text] = form
            continue
        written = True
        if order is None and form.get("day-first") != form.get("month-first"):
            if slips:
                settled[text] = None
                continue
            raise OrderError(
                f"{place.of(cells, text)}: {quote(text)} may be day first or month first, and no "
                "date in the file settles it. Give --date-order day-first or month-first."
            )
        settled[text] = form.get(order or "day-first")
    if written:
        _check_not_half_converted(forms, settled, cells, place)
    return DateColumn(cells, place, settled, order if written else None, options.week_start)


def _check_not_half_converted(
    forms: dict[str, Form | None],
    settled: dict[str, date | Label | None],
    cells: pl.Series,
    place: Place,
) -> None:
    """A spreadsheet set to the other order swaps the days up to 12 and leaves the rest as text."""
    converted = {text: form for text, form in forms.items() if isinstance(form, date)}
    left = [d for t, d in settled.items() if isinstance(d, date) and t not in converted]
    if len(converted) < 3 or not left or any(day.day > 12 for day in converted.values()):
        return
    swapped = [date(day.year, day.day, day.month) for day in converted.values()]
    closer = _span(left + swapped) < _span([*left, *converted.values()])
    if closer and all(day.day > 12 for day in left):
        text = next(text for text, day in converted.items() if day.day != day.month)
        raise InputError(
            f"{place.of(cells, text)}: {quote(text)} seems to have its day and month swapped, as "
            "when a spreadsheet converts only the days up to 12. Export the dates again as text."
        )
