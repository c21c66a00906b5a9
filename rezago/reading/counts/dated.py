"""Give each count of a table, long or wide, its event date and its report date."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from rezago.config.reading import DateOrder, ReadOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading import limits
from rezago.reading.counts.fallbacks import first_usable
from rezago.reading.counts.periods import (
    Periods,
    refuse_long_periods,
    settle_months,
    settle_weeks,
    unit_of_dates,
)
from rezago.reading.limits import check_limit
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.table import Table
from rezago.reading.tables.vocabulary import says_total
from rezago.reading.values.dates import (
    DateColumn,
    OrderError,
    read_date_columns,
    year_after,
    year_before,
    years_of,
)
from rezago.reading.values.numbers import read_numbers
from rezago.reading.values.place import Place
from rezago.reading.values.text import convert, quote, where_true

# Unreadable values with digits are dates in a form that was not understood, so few are allowed.
_MOST_UNREADABLE = 0.5
_MOST_MISREAD = 0.2


@dataclass(frozen=True, eq=False)
class Cases:
    """A table's columns, one row for each count, with these added.

    `event` and `report` are dates; `cases` is null for a blank count; `unreadable` marks an event
    date that is text of no known meaning; `summary` marks a total in place of a date; `fallback`,
    if there are such columns, marks an event date from one. `Periods` has the other attributes.
    """

    frame: pl.DataFrame
    weekly: bool
    lead: int
    monthly: bool


def read_cases(
    table: Table, layout: Layout, frame: pl.DataFrame, options: ReadOptions, dated: date | None
) -> Cases:
    """`dated` is the day of the file, if anything tells it."""
    frame = _with_counts(table, layout, frame, options)
    columns = _date_columns(table, layout, frame, options, dated)
    event, report = columns["event"], columns.get("report")
    events, reports = _dates(table, layout, frame, columns, options, dated)
    summary = pl.repeat(False, len(frame), eager=True)
    for column in columns.values() if layout.counts else ():
        summary |= where_true(column.cells, says_total)
    unreadable = _check_readable(event, events, summary)
    monthly = event.monthly or unit_of_dates(events) == "month"
    if layout.across in ("event", "snapshot"):
        _check_headers(table, layout, frame, events if layout.across == "event" else reports)
    if layout.across == "delay":
        reports = _after_delay(table, layout, frame, events, event.weekly, monthly)
    elif report and reports is not None:
        _check_readable(report, reports, summary)
        if reports.null_count() == len(reports):
            raise InputError(f"{report.place} holds no dates. Name the column that does.")
        if report.weekly and not _is_weekly(events, event.weekly):
            reports += timedelta(6)
        elif report.monthly:
            reports = reports.dt.month_end()
    else:
        reports = pl.Series([dated], dtype=pl.Date).new_from_index(0, len(frame))
    for column in columns.values():
        if column.order:
            title, where = column.place.column, Message("the_header")
            if isinstance(title, str):
                where = Message("column", column=quote(title))
            table.note(Message("date_order_in", where=where, order=Message(column.order)))
            table.orders.add(column.order)
    refuse_long_periods(table.name, events, months=True)
    frame = frame.with_columns(event=events, report=reports, unreadable=unreadable, summary=summary)
    if monthly:
        periods = settle_months(table, events, labelled=event.monthly)
    elif event.weekly:
        periods = Periods(events, True)
    else:
        periods = settle_weeks(table, layout, frame, options)
    frame = frame.with_columns(event=periods.events)
    if layout.fallbacks:
        others = [columns[f"fallback {key}"] for key in layout.fallbacks]
        frame = _with_fallbacks(frame, others, periods)
    return Cases(frame, periods.weekly, periods.lead, monthly)


def _with_fallbacks(
    frame: pl.DataFrame, columns: list[DateColumn], periods: Periods
) -> pl.DataFrame:
    candidates = [column.dates(year_before(frame["report"])) for column in columns]
    for column, dates in zip(columns, candidates, strict=True):
        _check_readable(column, dates, frame["summary"])
    events, taken = first_usable(candidates, frame["report"], periods)
    return frame.with_columns(
        event=events, fallback=taken, unreadable=pl.col("unreadable") & events.is_null()
    )


def _with_counts(
    table: Table, layout: Layout, frame: pl.DataFrame, options: ReadOptions
) -> pl.DataFrame:
    """Add `cases`. A wide table is turned long, with the key of each count's column in `key`."""
    if not layout.counts:
        return frame.with_columns(cases=pl.lit(1, pl.Int8))
    if layout.count:
        cells, place = frame[layout.count], table.place(layout.count, frame)
    else:
        cells_in_all = len(frame) * len(layout.counts)
        check_limit(table.name, cells_in_all, limits.ROWS, "counts", "Split it into several files.")
        kept = [key for key in frame.columns if key not in layout.counts]
        frame = frame.unpivot(layout.counts, index=kept, variable_name="key", value_name="cell")
        frame = frame.with_columns(pl.col("key").cast(pl.Enum(layout.counts)))
        titles = pl.Series(list(map(table.title, layout.counts)), dtype=pl.Categorical)
        cells = frame["cell"]
        place = Place(table.name, titles.gather(frame["key"].to_physical()), frame["row"])
    usual = table.grid.decimal_mark
    counts = read_numbers(cells, place, options.decimal_mark, usual=usual, whole=True)
    if counts.null_count() == len(counts):
        raise InputError(f"{place} holds no counts. Check the file, and the name given to --count.")
    if layout.across in (None, "event"):
        # In a printed table a dash is a zero; in a triangle it is a cell not yet observable.
        counts = counts.set(cells.is_in(["-"]).fill_null(False), 0)
    if counts.has_nulls() and layout.across in (None, "event"):
        row = frame["row"].filter(counts.is_null()).min()
        table.warn(Message("blank_counts", n=counts.null_count(), row=row))
    return frame.with_columns(cases=counts.round().cast(pl.Int64))


def _date_columns(
    table: Table, layout: Layout, frame: pl.DataFrame, options: ReadOptions, dated: date | None
) -> dict[str, DateColumn]:
    """The event dates and any report dates, whether they stand in a column or in the header."""
    roles = {"event": layout.event, "report": layout.report}
    roles |= {f"fallback {key}": key for key in layout.fallbacks}
    found = {role: (frame[key], table.place(key, frame)) for role, key in roles.items() if key}
    if layout.across in ("event", "snapshot"):
        labels = pl.Series([layout.spread.get(key) for key in layout.counts], dtype=pl.String)
        cells = labels.gather(frame["key"].to_physical())
        found["event" if layout.across == "event" else "report"] = (
            cells,
            Place(f"{table.name}, the header"),
        )

    def read(order: DateOrder | None) -> dict[str, DateColumn]:
        columns = read_date_columns(list(found.values()), options, order, months=True)
        return dict(zip(found, columns, strict=True))

    try:
        return read(None)
    except OrderError:
        if order := table.date_order or _chronological(read, dated):
            return read(order)
        raise


def _chronological(
    read: Callable[[DateOrder], dict[str, DateColumn]], dated: date | None
) -> DateOrder | None:
    """The order in which events precede their reports, if in the other many would not."""
    early: dict[DateOrder, int] = {}
    for order in ("day-first", "month-first"):
        columns = read(order)
        if any(column.yearless for column in columns.values()):
            return None
        events = columns["event"].dates()
        reports = columns["report"].dates() if "report" in columns else dated
        if reports is None:
            return None
        early[order] = int((events - timedelta(6) > reports).sum())
    right, wrong = sorted(early, key=early.__getitem__)
    clear = early[wrong] >= max(3, 0.1 * len(events), 20 * early[right])
    return right if clear else None


def _dates(
    table: Table,
    layout: Layout,
    frame: pl.DataFrame,
    columns: dict[str, DateColumn],
    options: ReadOptions,
    dated: date | None,
) -> tuple[pl.Series, pl.Series | None]:
    """Event and report dates. Where one lacks its year, it takes it from the other if it can."""
    event, report = columns["event"], columns.get("report")
    for column in columns.values():
        # Delays by month may pass a year, so the other date does not tell the year.
        has_year = column is event and (layout.year or options.year)
        if column.monthly and column.yearless and not has_year:
            text = column.yearless[0]
            raise InputError(
                f"{column.place.of(column.cells, text)}: {quote(text)} is a month with no year. "
                "Write months as 2023-04; event months may instead have a column named year."
            )
    if not event.yearless:
        events = event.dates()
        if report is None or not report.yearless:
            return events, report.dates() if report else None
        if layout.across != "snapshot":
            return events, report.dates(year_after(events))
        return events, _in_sequence(report, frame, options.year, dated or _latest(events))
    reports = report.dates() if report and not report.yearless else None
    if layout.year:
        events = event.dates(years_of(frame[layout.year]))
    elif layout.across == "event":
        latest = dated if reports is None else _latest(reports)
        events = _in_sequence(event, frame, options.year, latest)
    elif options.year or reports is None:
        events = event.dates(options.year or (dated and year_before(dated)))
    else:
        events = event.dates(year_before(reports))
    table.note(Message("yearless", first=events.min(), last=events.max()))
    if report and reports is None:
        reports = report.dates(year_after(events))
    return events, reports


def _latest(dates: pl.Series) -> date | None:
    return last if isinstance(last := dates.max(), date) else None


def _in_sequence(
    column: DateColumn, frame: pl.DataFrame, year: int | None, dated: date | None
) -> pl.Series:
    """Date headers with no year, each from its neighbour, so that they may span many years.

    The first is in `year`; with no year, the last that holds cases is in the 12 months to `dated`.
    """
    headers = (
        frame.select("key", "cases", label=column.cells)
        .drop_nulls("label")
        .group_by("key", "label")
        .agg(used=(pl.col("cases") != 0).any())
        .sort("key")
    )
    labels = headers["label"].to_list()
    used = headers["used"].arg_true().to_list() or [len(labels) - 1]
    near = year or (dated and year_before(dated))
    if near is None:
        return column.dates()

    def walk(anchor: int) -> dict[int, date | None]:
        days = {anchor: column.day(labels[anchor], near)}
        for i in [*range(anchor + 1, len(labels)), *range(anchor - 1, -1, -1)]:
            days[i] = column.day(labels[i], days[i - 1 if i > anchor else i + 1])
        return days

    days = walk(0 if year else used[-1])
    if not year and (days[used[0]] or date.min) > (days[used[-1]] or date.max):
        days = walk(used[0])
    by_key = {key: days[i] for i, key in enumerate(headers["key"])}
    return convert(frame["key"], lambda keys: pl.Series(list(map(by_key.get, keys)), dtype=pl.Date))


def _check_readable(column: DateColumn, dates: pl.Series, summary: pl.Series) -> pl.Series:
    """Which cells are unreadable. A few are slips; many mean a wrong column or an unknown form."""
    unreadable = column.unreadable(dates) & ~summary
    slips = int(unreadable.sum())
    if not slips:
        return unreadable
    written = slips + len(dates) - dates.null_count()
    misread = unreadable & where_true(column.cells, lambda text: any(map(str.isdigit, text)))
    how_many = f" (unreadable: {slips:,} of {written:,} values)"
    if slips > _MOST_UNREADABLE * written:
        raise column.refuse(unreadable, how_many)
    if misread.sum() > max(2, _MOST_MISREAD * written):
        raise column.refuse(misread, how_many)
    return unreadable


def _check_headers(
    table: Table, layout: Layout, frame: pl.DataFrame, dates: pl.Series | None
) -> None:
    """Each column that holds cases must have a date, and no other column the same one."""
    headers = (
        frame.select("key", day=dates)
        .filter(frame["cases"] != 0, pl.col("key").is_in(list(layout.spread)))
        .unique()
        .sort("key")
    )
    for key, day in headers.filter(pl.col("day").is_null() | pl.col("day").is_duplicated()).rows():
        fault = "is not a date or week of its year" if day is None else "is repeated"
        raise InputError(f"{table.name}: the header {quote(table.title(key))} {fault}. Correct it.")


def _is_weekly(events: pl.Series, labelled: bool) -> bool:
    days = events.unique().drop_nulls()
    return labelled or (len(days) > 1 and days.dt.weekday().n_unique() == 1)


def _after_delay(
    table: Table,
    layout: Layout,
    frame: pl.DataFrame,
    events: pl.Series,
    labelled: bool,
    monthly: bool,
) -> pl.Series:
    """The report dates of a wide triangle. A delay with no unit has that of the event dates."""
    unit, texts = {"w": 7, "d": 1}, layout.spread.values()
    usual = 7 if _is_weekly(events, labelled) and not monthly else 1
    days = [int(text.rstrip("wdm")) * unit.get(text[-1], usual) for text in texts]
    delays = pl.Series(days, dtype=pl.Int32).gather(frame["key"].to_physical())
    if min(days) < 0:
        # A hub counts from the first report after a week ends, so one made while it runs is at -1.
        table.note(Message("delays_below_zero"))
        delays -= min(days)
    if any(text.endswith("m") or (monthly and text[-1] not in unit) for text in texts):
        return events.dt.offset_by(delays.cast(pl.String) + "mo").dt.month_end()
    return (events.cast(pl.Int32) + delays).cast(pl.Date)
