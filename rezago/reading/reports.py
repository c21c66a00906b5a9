"""Read one file of case reports, of any shape."""

from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from rezago.errors import InputError
from rezago.options.reading import ReadOptions
from rezago.reading import cumulative
from rezago.reading.cases import read_cases
from rezago.reading.layout import Layout, find_layout, wanted_columns
from rezago.reading.margins import data_rows
from rezago.reading.results import CELLS, SNAPSHOTS, Reading
from rezago.reading.screening import impossible, screen
from rezago.reading.tables import Table, open_table
from rezago.reading.territories import filled_down, list_territories
from rezago.reading.totals import without_totals
from rezago.reading.values.text import quote

CELL_KEYS = ("territory_id", "event_date", "report_date", "case_id")

_NO_ID = ("", "-", "NA", "N/A", "NaN", "nan", "NULL", "null", "None")
_CASES = pl.col("cases")


def read_reports(
    path: Path,
    options: ReadOptions,
    *,
    name: str | None = None,
    delivered_on: date | None = None,
    keep_ids: bool = False,
) -> Reading:
    """Read a line list, counts, snapshots, a triangle or a plain series.

    Args:
        name: the file's original name, for messages and for the date that it may hold.
        delivered_on: the date of a snapshot that has none in a column or in its name.
        keep_ids: whether each case id stays in the cells, to find repeats across files.
    """
    with open_table(path, options, name, wanted_columns(options)) as table:
        layout = find_layout(table, options)
        frame = table.read(layout.keys, dates=layout.dates, extra=_ids(layout, keep_ids))
        frame = data_rows(table, frame, layout.dates + layout.counts, line_list=not layout.counts)
    if layout.counts:
        frame = filled_down(table, layout, frame)
    layout = _as_declared(layout, options)
    cases = read_cases(table, layout, frame, options, table.dated or delivered_on)
    frame, weekly = cases.frame, cases.weekly
    del cases
    if _is_one_snapshot(layout):
        _check_one_snapshot(table, layout, frame)
        frame = _dated(table, frame, delivered_on, weekly)
    if layout.counts:
        frame = without_totals(table, layout, frame, options)
    rows = frame["row"].n_unique() if layout.across else len(frame)
    frame, territories = list_territories(table, layout, frame, options)
    if layout.counts and layout.snapshots:
        _warn_of_repeated_rows(table, layout, frame)
    frame, entries = screen(table, layout, frame.drop(layout.keys, strict=False))
    frame = frame.rename({"event": "event_date", "report": "report_date"})
    snapshots = _snapshots(frame) if layout.snapshots else SNAPSHOTS.to_frame()
    cells, origins = _cells(table, frame)
    del frame
    cells = _as_new_or_known(table, layout, cells, snapshots, options)
    return Reading(
        shape="snapshots" if layout.snapshots else "reports",
        cells=cells,
        territories=territories,
        snapshots=snapshots,
        entries=tuple(entries),
        notes=(table.notes[0], _shape_note(table, layout, rows), *table.notes[1:]),
        rows=rows,
        weekly=weekly,
        origins=origins,
    )


def _ids(layout: Layout, keep: bool) -> dict[str, pl.Expr]:
    if not layout.case_id:
        return {}
    text = pl.col(layout.case_id).str.strip_chars().str.strip_suffix(".0")
    known = pl.when(~text.is_in(_NO_ID))
    return {"id": known.then(text.hash())} | ({"case_id": known.then(text)} if keep else {})


def _is_one_snapshot(layout: Layout) -> bool:
    return not layout.report and layout.across in (None, "event")


def _as_declared(layout: Layout, options: ReadOptions) -> Layout:
    """Counts by report date that are declared cumulative are snapshots, and the reverse."""
    if options.counts and not _is_one_snapshot(layout) and layout.across != "delay":
        return replace(layout, snapshots=options.counts == "cumulative")
    return layout


def _check_one_snapshot(table: Table, layout: Layout, frame: pl.DataFrame) -> None:
    """Counts must not be summed over a second column of dates, which may hold many snapshots."""
    for key in filter(table.holds_dates, layout.labels):
        if frame.select(pl.col(key).drop_nulls().n_unique().over("event").max()).item() > 1:
            title = quote(table.title(key))
            raise InputError(
                f"{table.name}: an event date has counts for several dates in column {title}. Give "
                f"--report-date {title} if they are the cases reported on each, or "
                f"--snapshot-date {title} if they are all those known by then."
            )


def _dated(
    table: Table, frame: pl.DataFrame, delivered_on: date | None, weekly: bool
) -> pl.DataFrame:
    """Say what dates a lone snapshot, which is its last event date if nothing else does."""
    if table.dated or delivered_on:
        source = "the file's name" if table.dated else "the day of its delivery"
        table.note(f"The snapshot is of {table.dated or delivered_on}, from {source}.")
        return frame
    events = frame.filter(~impossible(frame, "event"), _CASES.is_not_null())["event"]
    days = events.unique().drop_nulls().sort().to_list()
    if not days:
        raise InputError(f"{table.name} has no usable event date. Check --event-date.")
    mistyped = len(days) > 10 and days[-1] - days[-2] > max(timedelta(300), days[-2] - days[0])
    last = days[-2 if mistyped else -1] + timedelta(6 * weekly)
    table.note(f"Nothing dates the snapshot, so it is taken as of its last event date, {last}.")
    return frame.with_columns(report=last)


def _warn_of_repeated_rows(table: Table, layout: Layout, frame: pl.DataFrame) -> None:
    cell = frame.select("territory_id", "event", "report", *layout.labels)
    again = ~cell.select(pl.struct(pl.all()).is_first_distinct()).to_series()
    rows = frame["row"].filter(again & (frame["cases"] != 0) & frame["event"].is_not_null())
    if len(rows):
        table.warn(
            f"{rows.n_unique():,} rows, from row {rows.min()!s} on, have the same territory and "
            "dates as an earlier one. Their counts are added."
        )


def _snapshots(frame: pl.DataFrame) -> pl.DataFrame:
    first = pl.col("event_date").min()
    return frame.group_by("report_date").agg(first_event_date=first).sort("report_date")


def _cells(table: Table, frame: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """The summed cells, zeros included, and where each came from if they keep their ids."""
    if "case_id" not in frame:
        summed = frame.lazy().group_by(CELL_KEYS[:3]).agg(_CASES.sum()).collect(engine="streaming")
        return summed.sort(CELL_KEYS[:3]).with_columns(case_id=pl.lit(None, pl.String)), None
    cells = summed_with_origins(frame.with_columns(file=pl.lit(table.name, pl.Categorical)))
    return cells.drop("file", "row"), cells.select("file", "row")


def summed_with_origins(rows: pl.DataFrame) -> pl.DataFrame:
    """Sum the rows that have no id; those with one are cells already."""
    rows = rows.select(*CELL_KEYS, "cases", "file", "row")
    named = pl.col("case_id").is_not_null()
    rest = rows.filter(~named).group_by(CELL_KEYS).agg(_CASES.sum(), pl.first("file", "row"))
    return pl.concat([rows.filter(named), rest]).filter(_CASES != 0).sort(CELL_KEYS)


def _as_new_or_known(
    table: Table, layout: Layout, cells: pl.DataFrame, snapshots: pl.DataFrame, options: ReadOptions
) -> pl.DataFrame:
    """Check that counts are what the columns' roles say, and undo any running totals."""
    title = f"column {quote(table.title(layout.count))}" if layout.count else "the count"
    if layout.counts and not layout.case_id:
        if layout.across == "delay":
            cells = _triangle_as_new(table, cells, options)
        elif _is_one_snapshot(layout) and options.counts == "cumulative":
            table.note("Counts are running totals over event dates; their differences are used.")
            cells = cumulative.differenced(cells, "event_date")
        elif options.counts is None and layout.snapshots:
            _check_snapshots(table, layout, cells, snapshots, title)
        elif options.counts is None:
            _check_reports(table, layout, cells, title)
    elif layout.snapshots and layout.report and options.counts is None:
        _check_snapshots(table, layout, cells, snapshots, title)
    return cells.filter(_CASES != 0).select(CELLS.names()).cast(CELLS)


def _triangle_as_new(table: Table, cells: pl.DataFrame, options: ReadOptions) -> pl.DataFrame:
    verdict = "no" if options.counts else cumulative.grows_with_reports(cells, "")
    if verdict == "perhaps":
        table.warn(
            "No count falls with the delay. If they are cumulative, give --counts cumulative."
        )
    if verdict == "yes" or options.counts == "cumulative":
        table.note("Counts are cumulative over delays; their differences are used.")
        return cumulative.differenced(cells, "report_date")
    return cells


def _check_reports(table: Table, layout: Layout, cells: pl.DataFrame, title: str) -> None:
    verdict = cumulative.grows_with_reports(cells, title)
    advice = (
        f"If each holds all the cases known by its date, give --snapshot-date "
        f"{quote(table.title(layout.report or '0'))} in place of --report-date; if they are new "
        "cases, give --counts new."
    )
    found = "hardly ever fall from one report date to the next, as if they were cumulative"
    if verdict == "yes":
        raise InputError(f"{table.name}: the counts of an event date {found}. {advice}")
    if verdict == "perhaps":
        table.warn(f"The counts of an event date {found}. {advice}")


def _check_snapshots(
    table: Table, layout: Layout, cells: pl.DataFrame, snapshots: pl.DataFrame, title: str
) -> None:
    if cumulative.dwindles_with_snapshots(cells, snapshots):
        instead = "--report-date in place of --snapshot-date" if layout.report else "--counts new"
        raise InputError(
            f"{table.name}: counts fall steeply from most snapshots to the next, as if they were "
            f"new cases rather than cumulative. If so, give {instead}; if each snapshot does hold "
            "all the cases known by then, give --counts cumulative."
        )
    last = cells.filter(pl.col("report_date") == pl.max("report_date")).drop_nulls("event_date")
    series = last.group_by("event_date").agg(_CASES.sum()).sort("event_date")["cases"]
    cumulative.check_not_running(table, series.to_list(), title, refuse=_is_one_snapshot(layout))


def _shape_note(table: Table, layout: Layout, rows: int) -> str:
    shapes = {
        None: "counts" if layout.count else "one case each",
        "event": "counts with a column for each event date",
        "snapshot": "counts with a column for each "
        + ("snapshot" if layout.snapshots else "report date"),
        "delay": "counts with a column for each delay",
    }
    roles = {
        "event date": layout.event,
        "snapshot date" if layout.snapshots else "report date": layout.report,
        "count": layout.count,
    }
    named = "".join(f"; {role} {quote(table.title(key))}" for role, key in roles.items() if key)
    return f"{rows:,} rows of {shapes[layout.across]}{named}."
