"""Read a plain series: one row for each date."""

from collections.abc import Collection, Mapping
from pathlib import Path

import polars as pl

from rezago.config.reading import CountOptions, FileOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.counts.periods import refuse_long_periods
from rezago.reading.counts.roles import check_not_running
from rezago.reading.counts.screen import check_span
from rezago.reading.counts.sense import check_neighbours
from rezago.reading.results import SeriesReading
from rezago.reading.tables import vocabulary
from rezago.reading.tables.columns import list_columns
from rezago.reading.tables.date_guesses import day_or_week_keys
from rezago.reading.tables.margins import data_rows
from rezago.reading.tables.selection import find_filters, kept_rows
from rezago.reading.tables.table import Table, open_table
from rezago.reading.values.date_forms import WeekLabel, date_form, unmarked_week
from rezago.reading.values.dates import OrderError, read_date_columns, year_before, years_of
from rezago.reading.values.numbers import is_number, read_numbers, read_people
from rezago.reading.values.text import quote, where_true

_LONGEST_GAP_DAYS = 3653


def read_series(
    path: Path,
    date_column: str | None,
    columns: Mapping[str, str],
    options: FileOptions,
    *,
    name: str | None = None,
    incidence: Collection[str] = (),
) -> SeriesReading:
    """Read the dates, and a column of numbers for each role in `columns`.

    Args:
        date_column: None for the file's only column of dates.
        incidence: the roles that count new cases, and so must not be running totals.
    """
    wanted = [text for text in (date_column, *columns.values()) if text]
    wanted += [condition.column for condition in options.conditions]
    with open_table(path, options, name, wanted) as table:
        day = table.find(date_column) if date_column else _only_dates(table)
        keys = {role: table.find(column) for role, column in columns.items()}
        years = (
            [] if table.holds_full_dates(day) else vocabulary.named(table.header, vocabulary.YEAR)
        )
        filters = find_filters(table, options.conditions)
        others = [*years, *(key for key, _ in filters), table.keys[0]]
        cells = table.read([day, *keys.values(), *others], dates=[day])
        cells = data_rows(table, cells, [day, *keys.values()])
    cells = _without_totals(table, cells.filter(kept_rows(table, cells, filters)), day)
    frame = cells.select("row", date=_dates(table, cells, day, years, options))
    refuse_long_periods(table.name, frame["date"])
    usual = table.grid.decimal_mark
    for role, key in keys.items():
        place = table.place(key, cells)
        read = read_people if role in incidence else read_numbers
        numbers = read(cells[key], place, options.decimal_mark, usual=usual)
        if numbers.null_count() == len(numbers):
            raise InputError(f"{place} holds no numbers. Name the column that does.")
        frame = frame.with_columns(numbers.alias(role))
    frame = _one_row_a_date(table, _with_weeks_whole(frame, cells[day], incidence), day)
    for role in incidence:
        frame = frame.with_columns(_new_cases(table, frame[role], keys[role], options))
        check_neighbours(table, frame.select(event="date", cases=role).drop_nulls())
    return SeriesReading(frame, tuple(table.notes))


def _only_dates(table: Table) -> str:
    if table.sample.is_empty():
        raise table.no_rows()
    keys = list(filter(table.holds_dates, table.keys)) or day_or_week_keys(table)
    if len(keys) != 1:
        raise InputError(
            f"{table.name} has {len(keys) or 'no'} columns of dates; name one with --date. "
            + list_columns(table.header)
        )
    return keys[0]


def _without_totals(table: Table, cells: pl.DataFrame, day: str) -> pl.DataFrame:
    labelled = where_true(cells[table.keys[0]], vocabulary.says_total)
    no_date = cells[day].is_null() | where_true(cells[day], is_number)
    totals = where_true(cells[day], vocabulary.says_total) | (labelled & no_date)
    if totals.any():
        table.note(Message("totals_left_out", row=cells["row"].filter(totals)[0]))
    if totals.all():
        raise table.no_rows()
    return cells.filter(~totals)


def _dates(
    table: Table, cells: pl.DataFrame, day: str, years: list[str], options: FileOptions
) -> pl.Series:
    written = [(cells[day], table.place(day, cells))]
    try:
        (column,) = read_date_columns(written, options)
    except OrderError:
        (column,) = read_date_columns(written, options, table.date_order)
    if column.order:
        table.note(Message("date_order", order=Message(column.order)))
    near = options.year or (table.dated and year_before(table.dated))
    return column.all_dates(years_of(cells[years[0]]) if years else near)


def _with_weeks_whole(
    frame: pl.DataFrame, labels: pl.Series, incidence: Collection[str]
) -> pl.DataFrame:
    """Add the cases of a week 0 to the old year's last week, of which it is the rest."""

    def is_week_zero(text: str) -> bool:
        label = date_form(text) or unmarked_week(text)
        return isinstance(label, WeekLabel) and label.week == 0

    zero = where_true(labels, is_week_zero)
    rest = zero & frame["date"].is_in(frame["date"].filter(~zero).implode()).fill_null(False)
    if not (incidence and rest.any()):
        return frame
    split = pl.col("date").is_in(frame["date"].filter(rest).implode())
    whole = (pl.when(split).then(pl.sum(role).over("date")).otherwise(role) for role in incidence)
    return frame.with_columns(whole).filter(~rest)


def _one_row_a_date(table: Table, frame: pl.DataFrame, day: str) -> pl.DataFrame:
    """Sort the rows, and refuse any whose value could belong to no date, or to another's."""
    title = quote(table.title(day))
    valued = pl.any_horizontal(pl.exclude("row", "date").is_not_null())
    if len(undated := frame.filter(pl.col("date").is_null() & valued)):
        raise InputError(
            f"{table.name}, row {undated['row'][0]}: there are values but no date in column "
            f"{title}. Add the date, or delete the row."
        )
    frame = frame.drop_nulls("date").sort("date", "row")
    twice = frame.filter(pl.col("date").is_duplicated())
    if len(twice):
        raise InputError(
            f"{table.name}, rows {twice['row'][0]} and {twice['row'][1]}: both are of "
            f"{twice['date'][0]}. A series has one row for each date: keep one territory with "
            "--where, or sum the rows."
        )
    gaps = (frame["date"].diff().dt.total_days() > _LONGEST_GAP_DAYS).arg_true()
    if len(gaps):
        # The stray date is on the side of the gap that has fewer rows.
        row, stray = frame.row(gaps[0] - 1 if gaps[0] <= len(frame) / 2 else gaps[0])[:2]
        raise InputError(
            f"{table.name}, row {row}, column {title}: {stray} is over ten years from the other "
            "dates. Correct it."
        )
    check_span(table.name, frame["date"])
    return frame.drop("row")


def _new_cases(table: Table, values: pl.Series, key: str, options: FileOptions) -> pl.Series:
    title = quote(table.title(key))
    declared = options.counts if isinstance(options, CountOptions) else None
    if declared is None:
        check_not_running(table, values.drop_nulls().to_list(), title)
    if declared != "cumulative":
        return values
    table.note(Message("differences", column=title))
    return values - values.forward_fill().shift().fill_null(0)
