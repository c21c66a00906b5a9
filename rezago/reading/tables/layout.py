"""Work out the shape of a case report, and which of its columns hold what."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal

from rezago.config.reading import ReadOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.tables import vocabulary
from rezago.reading.tables.columns import list_columns, matching_headers
from rezago.reading.tables.table import Table
from rezago.reading.values.date_forms import (
    date_form,
    is_date,
    is_written_date,
    month_labels,
    unmarked_week,
)
from rezago.reading.values.dates import WEEK_HEADER
from rezago.reading.values.leniency import refuse_if_new
from rezago.reading.values.text import distinct, fold, is_placeholder, quote, words

Across = Literal["event", "snapshot", "delay"]

_DELAY = re.compile(
    r"(?P<stem>[^\d>]*?)[ _.]?(?P<over>>)?(?P<delay>(?:(?<=_)-|^-)?\d{1,3})(?P<plus>\+)? ?"
    r"(?P<unit>d|days?|d[ií]as?|w|weeks?|sem|semanas?|m|months?|mes|meses)?\+?",
    re.IGNORECASE,
)
_DELAY_STEM = re.compile(r"value|valor|d|w|x|.*(delay|lag|retraso|rezago|atraso).*")
_MOST_LABELS = 16
# Fewer headers such as May or Mar, with no year, may well mean something else.
_MONTHS = 6


@dataclass(frozen=True)
class Layout:
    """The keys of the columns with each meaning.

    Attributes:
        report: the column of report dates or, if `snapshots`, of snapshot dates.
        fallbacks: the columns of event dates for the cases that have none, in order.
        across: in a wide table, what the headers of the columns of counts stand for.
        spread: those columns, each with its date or label, or its delay ("3", "3w").
        undated: in a wide table, the column of the cases with no event date.
        earlier: in a wide table, the column of the cases before its first date.
        total: in a wide table, the column that sums the others.
        week: an unmapped column that numbers the weeks of the event dates.
        labels: in a table of counts, unmapped columns, in which a row may be marked as a total.
            Those of the `strata` are among them.
    """

    event: str | None = None
    fallbacks: tuple[str, ...] = ()
    report: str | None = None
    snapshots: bool = True
    count: str | None = None
    across: Across | None = None
    spread: dict[str, str] = field(default_factory=dict)
    undated: str | None = None
    earlier: str | None = None
    total: str | None = None
    week: str | None = None
    year: str | None = None
    case_id: str | None = None
    territories: tuple[str, ...] = ()
    codes: tuple[str | None, ...] = ()
    population: str | None = None
    labels: tuple[str, ...] = ()
    strata: tuple[str, ...] = ()
    denominator: str | None = None

    @property
    def lone_snapshot(self) -> bool:
        """Whether the table is one snapshot, with nothing in it to say of which day."""
        return not self.report and self.across in (None, "event")

    @property
    def dates(self) -> list[str]:
        return [key for key in (self.event, self.report, *self.fallbacks) if key]

    @property
    def counts(self) -> list[str]:
        """The columns of counts: none in a line list."""
        return [key for key in (self.count, *self.spread, self.undated) if key]

    @property
    def mapped(self) -> list[str]:
        """The columns with a meaning of their own, but for the case id."""
        sides = (self.earlier, self.total, self.year)
        others = (*sides, *self.territories, *self.codes, self.population, self.denominator)
        return [*self.dates, *self.counts, *filter(None, others)]

    @property
    def keys(self) -> list[str]:
        """Every column to read, but for the case id."""
        return list(
            dict.fromkeys([*self.mapped, *filter(None, [self.week]), *self.labels, *self.strata])
        )


def wanted_columns(options: ReadOptions) -> list[str]:
    names = (options.event_date, options.report_date, options.snapshot_date, options.count)
    others = (options.case_id, *options.territory, *options.territory_code, options.population)
    conditions = (*options.conditions, *options.undated_conditions)
    chosen = (*options.fallback_date, *(condition.column for condition in conditions))
    grouping = (options.denominator, *(stratum.column for stratum in options.strata))
    return list(dict.fromkeys(name for name in (*names, *others, *chosen, *grouping) if name))


def find_layout(table: Table, options: ReadOptions) -> Layout:
    def key(name: str | None) -> str | None:
        return table.find(name) if name else None

    padding = [""] * (len(options.territory) - len(options.territory_code))
    layout = Layout(
        event=key(options.event_date),
        fallbacks=tuple(dict.fromkeys(map(table.find, filter(None, options.fallback_date)))),
        report=key(options.report_date or options.snapshot_date),
        snapshots=not options.report_date,
        case_id=key(options.case_id),
        territories=tuple(map(table.find, options.territory)),
        codes=tuple(map(key, [*options.territory_code, *padding])),
        population=key(options.population),
        strata=tuple(table.find(stratum.column) for stratum in options.strata),
        denominator=key(options.denominator),
    )
    if not (options.count and matching_headers(table.header, options.count)):
        layout = _as_wide(table, layout, options.count)
    if not layout.across:
        layout = replace(layout, count=key(options.count))
        _check_long(table, layout, options)
    elif (layout.fallbacks or options.undated_where) and not layout.event:
        flag = "--fallback-date" if layout.fallbacks else "--undated-where"
        raise InputError(f"{table.name} has its event dates as headers. Drop {flag}.")
    elif layout.denominator:
        raise InputError(f"{table.name} is a wide table. --denominator needs a row for each date.")
    elif layout.case_id:
        raise InputError(f"{table.name} is a wide table of counts, not of cases. Drop --case-id.")
    return _with_evident_columns(table, layout, options)


def date_headers(table: Table) -> dict[str, dict[str, str]]:
    """The columns headed by a date, week or month, by the text that stands before it, if any."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    weeks = {}
    for key, header in zip(table.keys, table.header, strict=True):
        stemmed = re.fullmatch(r"(\D+?)[ _.]?((?:SE|W)? ?\d.*)", header)
        if vocabulary.UP_TO.fullmatch(fold(header)):
            continue
        if is_date(header):
            found[""][key] = header
        elif stemmed and is_written_date(stemmed[2]):
            found[fold(stemmed[1])][key] = stemmed[2]
        elif (week := unmarked_week(header)) and week.year:
            weeks[key] = week
    if any(week.week > 12 for week in weeks.values()):
        found[""] |= {key: table.title(key) for key in weeks}
    elif not found:
        months = month_labels(table.header)
        if sum(month.year is not None for month in months.values()) > 1 or len(months) >= _MONTHS:
            found[""] = {k: h for k, h in zip(table.keys, table.header, strict=True) if h in months}
    return dict(found)


def delay_headers(table: Table) -> dict[str, dict[str, str]]:
    """The runs of columns headed by consecutive delays, by their stem: `value` in `value_0d`."""
    found: dict[str, dict[str, tuple[int, str]]] = defaultdict(dict)
    for key, header in zip(table.keys, table.header, strict=True):
        if match := _DELAY.fullmatch(header):
            stem, unit = fold(match["stem"]), (match["unit"] or "")[:1].lower()
            if not unit and re.fullmatch(r"w|.*(week|semana).*", stem):
                unit = "w"
            delay = int(match["delay"])
            found[stem][key] = delay + 1 if match["over"] else delay, unit.replace("s", "w")
    runs = {}
    for stem, columns in found.items():
        delays = sorted(delay for delay, _ in columns.values())
        marked = _DELAY_STEM.fullmatch(stem) or all(unit for _, unit in columns.values())
        if len(delays) > 1 and delays[0] <= (1 if marked else 0) and delays[1] <= delays[0] + 1:
            runs[stem] = {key: f"{delay}{unit}" for key, (delay, unit) in columns.items()}
    return runs


def _as_wide(table: Table, layout: Layout, stem: str | None) -> Layout:
    """The layout with its counts spread over columns, if they are; `stem` chooses among sets."""
    if layout.event and layout.report:
        return layout
    dated, delayed = date_headers(table), delay_headers(table)
    dates = [key for key in table.keys if key not in layout.keys and table.holds_dates(key)]
    across: Across = "snapshot" if layout.event else "event"
    sets = dated
    if delayed and not layout.report and (layout.event or len(dates) == 1):
        size = max(map(len, delayed.values()))
        if size >= max(map(len, dated.values()), default=0):
            across, sets = "delay", delayed
    if stem:
        sets = {name: columns for name, columns in sets.items() if name == fold(stem)}
    if not sets:
        return layout
    if len(sets) > 1:
        firsts = ", ".join(quote(table.title(next(iter(columns)))) for columns in sets.values())
        raise InputError(
            f"{table.name} has several sets of columns, starting at {firsts}. Give --count the "
            "text that the headers of one set begin with, or leave only that set in the file."
        )
    (spread,) = sets.values()
    event = layout.event or (dates[0] if across == "delay" else None)
    layout = replace(layout, event=event, across=across, spread=spread)
    return _with_side_columns(
        table, replace(layout, snapshots=layout.snapshots and across != "delay")
    )


def _with_side_columns(table: Table, layout: Layout) -> Layout:
    """Account for the columns of numbers that stand among or beside a wide table's counts."""
    first, last = min(map(int, layout.spread)), max(map(int, layout.spread))
    for key in table.keys:
        header = table.header[int(key)]
        if key in layout.keys or not distinct(table.sample[key]) or not table.holds_numbers(key):
            continue
        if vocabulary.says_total(header):
            layout = replace(layout, total=layout.total or key)
        elif vocabulary.UP_TO.fullmatch(fold(header)) and layout.across == "event":
            layout = replace(layout, earlier=key)
        elif header and is_placeholder(header) and layout.across == "event" and not layout.undated:
            layout = replace(layout, undated=key)
        elif first < int(key) < last or (
            first - 1 <= int(key) <= last + 1 and _is_odd_date(header)
        ):
            raise InputError(
                f"{table.name}: the header {quote(table.title(key))} stands among columns of "
                f"counts, but cannot be read as their {layout.across}s are. Correct it."
            )
        elif not describes_row(header):
            table.note(Message("column_not_counted", column=quote(table.title(key))))
    return layout


def describes_row(header: str) -> bool:
    """Whether a column of numbers is a code, a population, a year or a week, and so no count."""
    meanings = (vocabulary.POPULATION, vocabulary.YEAR, WEEK_HEADER)
    return vocabulary.is_code(header) or any(vocabulary.named([header], m) for m in meanings)


def _is_odd_date(header: str) -> bool:
    return bool(re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", header))


def _check_long(table: Table, layout: Layout, options: ReadOptions) -> None:
    if not layout.event:
        raise InputError(
            f"{table.name} has no dates or weeks as headers, so it needs --event-date: the column "
            f"with the date of onset or other event. {list_columns(table.header)}"
        )
    if layout.count in layout.dates:
        raise InputError(f"{table.name}: --count names a column of dates. Name that of the counts.")
    if layout.count and layout.count == layout.denominator:
        raise InputError(f"{table.name}: --count and --denominator name the same column.")
    if options.count is None and not options.case_id and (key := evident_count(table, layout)):
        title = table.title(key)
        refuse_if_new(
            f"{table.name}: column {quote(title)} seems to hold counts. Give --count {quote(title)}"
            ", or --count '' if each row is one case."
        )


def evident_count(table: Table, layout: Layout) -> str | None:
    """A column that is named as counts are, and does not just number the rows."""
    for key in vocabulary.named(table.header, vocabulary.COUNT):
        values = [text.removesuffix(".0") for text in table.sample[key].drop_nulls()]
        numbers = sorted(int(text) for text in values if re.fullmatch(r"-?[0-9]{1,10}", text))
        if key in layout.keys or len(numbers) <= len(values) / 2 or set(numbers) <= {0, 1}:
            continue
        unique = len(set(numbers)) == len(values) > 2
        if not (unique and (len(values) > 100 or numbers[-1] - numbers[0] < len(values))):
            return key
    return None


def _holds_days(table: Table, key: str) -> bool:
    return any(isinstance(date_form(text), date | dict) for text in distinct(table.sample[key]))


def _with_evident_columns(table: Table, layout: Layout, options: ReadOptions) -> Layout:
    """Add the columns that were not mapped but can mean one thing only."""

    def only(keys: list[str]) -> str | None:
        free = [key for key in keys if key not in layout.keys and distinct(table.sample[key])]
        return free[0] if len(free) == 1 else None

    def code_of(territory: str) -> str | None:
        title = table.title(territory)
        return only([key for key in table.keys if vocabulary.is_code_of(table.title(key), title)])

    if layout.lone_snapshot:
        key = only(vocabulary.named(table.header, vocabulary.SNAPSHOT))
        if key and table.holds_dates(key):
            layout = replace(layout, report=key)
    if not options.territory_code:
        layout = replace(layout, codes=tuple(map(code_of, layout.territories)))
    if options.population is None:
        key = only(vocabulary.named(table.header, vocabulary.POPULATION))
        layout = replace(layout, population=key if key and table.holds_numbers(key) else None)
    if not all(map(table.holds_full_dates, layout.dates)) or layout.across == "event":
        layout = replace(layout, year=only(vocabulary.named(table.header, vocabulary.YEAR)))
    if layout.event:
        numbered = [k for k in table.keys if any(map(WEEK_HEADER.fullmatch, words(table.title(k))))]
        layout = replace(layout, week=only([k for k in numbered if not _holds_days(table, k)]))
    if layout.counts:
        taken = {*layout.mapped, layout.case_id}
        free = sorted((key for key in table.keys if key not in taken), key=table.holds_numbers)
        layout = replace(layout, labels=tuple(free[:_MOST_LABELS]))
    return layout
