"""The ways in which one date is written."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from pathlib import PurePath

import polars as pl
from epiweeks import Week

from rezago.config.reading import DateOrder
from rezago.reading.values.text import words

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
)
_MONTHS = {
    spelling: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for spelling in (name, name[:3])
    if spelling != "jui"
} | {"sept": 9, "setiembre": 9, "mrz": 3, "janv": 1, "fevr": 2, "juil": 7}
_FILLER = re.compile(
    r"de|del|er|of|the|o|st|nd|rd|th|feira|(mon|tue|wed|thu|fri|sat|sun|lun|mie|jue|vie|sab|dom"
    r"|seg|ter|qua|qui|sex)[a-z]*|martes"
)
_TIME = (
    r"(?i)(?:,? (?:at |a las |às )?|[T_:])\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.? ?m\.?)?"
    r"(?: ?(?:Z|UTC|GMT|h|hrs?|Uhr|[A-Z]{1,3}T)\b)?(?: ?[+-]\d\d(?::?\d\d)?\b)?"
)
_THREE_PARTS = re.compile(r"(\d{1,4}) ?[-/._ ] ?(\d{1,2}) ?[-/._ ] ?(\d{1,4})\.?", re.ASCII)
# As in Japanese, Chinese and Korean, perhaps with the weekday in brackets.
_WITH_SIGNS = re.compile(
    r"(?:(?P<era>令和|平成)?(?P<year>[0-9]{1,4}|元) ?[年년] ?)?(?P<month>[0-9]{1,2}) ?[月월] ?"
    r"(?P<day>[0-9]{1,2}) ?[日일](?: ?\(\w{1,3}\))?"
)
_YEAR_BEFORE_ERA = {"令和": 2018, "平成": 1988}
_DIGITS = re.compile(r"(\d{1,19})(?:[.,]\d*)?", re.ASCII)
_WEEK_WORD = (
    r"(?P<word>w|wk|week|kw|s|se|sem|semana|semaine|ew|(?:epi|mmwr|iso) ?week"
    r"|sem(?:ana)? ?epi[a-z]*)"
)
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_WEEKS = [
    re.compile(rf"(?:{_YEAR} ?)?{_WEEK_WORD} ?(?P<week>\d\d?)"),
    re.compile(rf"{_WEEK_WORD} ?(?P<week>\d\d?) (?:de |del |of )?{_YEAR}"),
    re.compile(rf"{_WEEK_WORD} ?{_YEAR} ?(?P<week>\d\d)"),
]
_UNMARKED_WEEKS = [
    re.compile(rf"{_YEAR}(?: |(?=\d\d))(?P<week>\d\d?)(?: 0)?"),
    re.compile(rf"(?P<week>\d\d?) {_YEAR}"),
    re.compile(r"(?P<week>\d\d?)(?: 0)?"),
]
_MONTH = r"(?P<month>0?[1-9]|1[0-2]|[a-z]{3,10})"
_MONTH_SHAPES = [
    re.compile(rf"{_YEAR}(?: ?[m年년] ?| |(?=[0-9]{{2}}|[a-z])){_MONTH}(?: ?[月월]| 0)?"),
    re.compile(rf"{_MONTH}(?: |(?<=[a-z])){_YEAR}"),
    re.compile(r"(?P<month>[a-z]{3,10})(?: ?(?P<year>[0-9]{2}))?"),
]
_MOST_SHORT_MONTHS = 240
_SERIAL_ORIGIN = date(1899, 12, 30)
_SERIALS = range(25_569, 73_051)  # 1970 to 2099; smaller numbers count days from another origin.
_EPOCH_SCALES = {9: 1, 10: 1, 12: 10**3, 13: 10**3, 15: 10**6, 16: 10**6, 18: 10**9, 19: 10**9}

Orders = dict[DateOrder, date]


@dataclass(frozen=True)
class WeekLabel:
    """A numbered week. `iso` is set for labels such as 2020-W07, whose weeks start on Monday.

    Week 0 is the days of January before week 1, in a year that has some.
    """

    week: int
    year: int | None
    iso: bool

    def in_year(self, year: int, week_start: str | None) -> date | None:
        monday = week_start == "monday" if week_start else self.iso
        try:
            first: date = Week(year, self.week or 1, "iso" if monday else "cdc").startdate()
        except ValueError:
            return None
        if self.week:
            return first
        return first - timedelta(7) if first > date(year, 1, 1) else None


@dataclass(frozen=True)
class DayLabel:
    """A day and month with no year, as in "13-mar"."""

    month: int
    day: int
    year: None = None

    def in_year(self, year: int, week_start: str | None) -> date | None:
        return _date(year, self.month, self.day)


@dataclass(frozen=True)
class MonthLabel:
    """A calendar month, as in "2023-04" or "April". `short` marks a year of two digits."""

    month: int
    year: int | None
    short: bool = False

    def in_year(self, year: int, week_start: str | None) -> date | None:
        return _date(year, self.month, 1)


Label = WeekLabel | DayLabel | MonthLabel
Form = date | Orders | Label


def without_time(cells: pl.Series) -> pl.Series:
    """Keep the date of each timestamp as it is written, whatever its time zone."""
    return cells.str.replace(_TIME, "").replace("", None)


@lru_cache(maxsize=2**16)
def date_form(text: str) -> Form | None:
    """What a text can mean: one date, a date for each order that fits, a label, or nothing."""
    text = re.sub(_TIME, "", unicodedata.normalize("NFKC", text))
    if len(text) > 60:
        return None
    if match := _THREE_PARTS.fullmatch(text):
        return _from_parts(*match.groups())
    if match := _DIGITS.fullmatch(text):
        return _from_digits(match[1])
    if match := _WITH_SIGNS.fullmatch(text):
        return _from_signs(*match.groups())
    if match := re.fullmatch(r"(\d{4})-?W(\d\d)-?([1-7])", text, re.ASCII):
        monday = WeekLabel(int(match[2]), None, iso=True).in_year(int(match[1]), None)
        return monday and monday + timedelta(int(match[3]) - 1)
    return _week_label(text, _WEEKS) or _from_month_name(text)


def is_date(text: str) -> bool:
    return date_form(text) is not None


def is_written_date(text: str) -> bool:
    """Whether a text is a date that could not be taken for a count or a code."""
    return is_date(text) and not _DIGITS.fullmatch(text)


def month_labels(texts: Iterable[str], *, numbered: bool = False) -> dict[str, MonthLabel]:
    """Those texts that can be months: 2020-03, 202003, March 2020, March, or if `numbered`, 3."""
    found = {text: label for text in texts if (label := _month_label(text, numbered))}
    # Mar-20 may be the 20th of March. Days that are read as years leave most months empty.
    short = {12 * m.year + m.month for m in found.values() if m.short and m.year}
    if short and max(short) - min(short) >= min(2 * len(short), _MOST_SHORT_MONTHS):
        return {text: label for text, label in found.items() if not label.short}
    return found


def _month_label(text: str, numbered: bool) -> MonthLabel | None:
    plain = " ".join(word for word in words(text) if word not in ("de", "del", "of"))
    if re.fullmatch(r"\d{4}[.,]1", text):
        return None  # A spreadsheet writes October so, and some people January.
    if numbered and re.fullmatch(r"(0?[1-9]|1[0-2])( 0)?", plain):
        return MonthLabel(int(plain.split()[0]), None)
    for shape in _MONTH_SHAPES:
        if match := shape.fullmatch(plain):
            name, year = match["month"], match.groupdict().get("year")
            if month := int(name) if name.isdigit() else _MONTHS.get(name):
                return MonthLabel(month, _year(year) if year else None, len(year or "") == 2)
    return None


def unmarked_week(text: str) -> WeekLabel | None:
    """Read 202007, 2020-07 or 7 as a week, for a column that is known to hold weeks."""
    return _week_label(text, _UNMARKED_WEEKS)


def date_in_name(name: str) -> date | None:
    """The last date in a file's name, if it can be read in one way only."""
    stem = PurePath(name).name
    shapes = (
        r"(?<!\d)((?:19|20)\d\d[-_. ]\d\d?[-_. ]\d\d?)(?!\d)",
        r"(?<!\d)(\d\d?[-_. ]\d\d?[-_. ](?:19|20)\d\d)(?!\d)",
        r"(?<!\d)(\d{8})(?:\d{4}|\d{6})?(?!\d)",
        r"(?<!\d)(\d\d?[-_. ]?(?:de[-_ ])?[A-Za-zç]{3,10}[-_. ]?(?:de[-_ ])?(?:19|20)\d\d)(?!\d)",
    )
    for shape in shapes:
        for text in reversed(re.findall(shape, stem)):
            form = date_form(text)
            days = set(form.values()) if isinstance(form, dict) else {form}
            if len(days) == 1 and isinstance(day := days.pop(), date):
                return day
    return None


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 69 else 1900)


def _from_parts(first: str, middle: str, last: str) -> date | Orders | None:
    if len(first) == 4:
        return _date(int(first), int(middle), int(last))
    if len(first) == 3 or len(last) not in (2, 4):
        return None
    orders: dict[DateOrder, date | None] = {
        "day-first": _date(_year(last), int(middle), int(first)),
        "month-first": _date(_year(last), int(first), int(middle)),
    }
    if len(first) == len(last) == 2:
        orders["year-first"] = _date(_year(first), int(middle), int(last))
    return {order: day for order, day in orders.items() if day} or None


def _from_signs(era: str | None, year: str | None, month: str, day: str) -> date | DayLabel | None:
    if year is None:
        return DayLabel(int(month), int(day))
    if era:
        year = str(_YEAR_BEFORE_ERA[era] + int(year.replace("元", "1")))
    return _date(int(year), int(month), int(day)) if len(year) == 4 else None


def _from_digits(digits: str) -> date | Orders | None:
    """Spreadsheet serials, 20200313, 13032020 and times since 1970."""
    number = int(digits)
    if number in _SERIALS:
        return _SERIAL_ORIGIN + timedelta(number)
    compact = len(digits) in (8, 12, 14) and digits[:2] in ("19", "20")
    if compact and (day := _date(int(digits[:4]), int(digits[4:6]), int(digits[6:8]))):
        return day
    if len(digits) in (7, 8) and digits[-4:-2] in ("19", "20"):
        return _from_parts(digits[:-6], digits[-6:-4], digits[-4:])
    seconds = _epoch_seconds(digits)
    return None if seconds is None else date(1970, 1, 1) + timedelta(seconds // 86_400)


def _epoch_seconds(text: str) -> int | None:
    match = _DIGITS.fullmatch(text)
    scale = _EPOCH_SCALES.get(len(match[1])) if match else None
    return int(match[1]) // scale if match and scale else None


def is_midnight_in_europe(text: str) -> bool:
    """Whether a time since 1970 is 22:00 or 23:00 in UTC, and so falls on the day before."""
    return (_epoch_seconds(text) or 0) % 86_400 in (22 * 3600, 23 * 3600)


def _week_label(text: str, shapes: list[re.Pattern[str]]) -> WeekLabel | None:
    plain = " ".join(words(text))
    for shape in shapes:
        if (match := shape.fullmatch(plain)) and int(match["week"]) <= 53:
            found = match.groupdict()
            year = int(found["year"]) if found.get("year") else None
            word = found.get("word", "")
            iso = word == "kw" or word.startswith("iso") or (word == "w" and year is not None)
            return WeekLabel(int(match["week"]), year, iso)
    return None


def _from_month_name(text: str) -> date | DayLabel | None:
    tokens = re.findall(r"[0-9]+|[^\d\s]+", " ".join(words(text)))
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    # The last name is the month, since "mar" is also a Tuesday.
    months = [_MONTHS[token] for token in tokens if token in _MONTHS]
    rest = [token for token in tokens if token not in numbers and token not in _MONTHS]
    if not months or not all(map(_FILLER.fullmatch, rest)):
        return None
    if len(months) > (2 if months[0] == _MONTHS["mar"] else 1):
        return None
    if len(numbers) == 1 and tokens.index(numbers[0]) == 0 and len(numbers[0]) <= 2:
        return DayLabel(months[-1], int(numbers[0]))
    if len(numbers) != 2:
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return (
        _date(_year(year), months[-1], int(day)) if len(year) in (2, 4) and len(day) < 3 else None
    )
