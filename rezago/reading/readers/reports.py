"""Read one file of case reports, of any shape."""

import re
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from rezago.config.reading import ReadOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.counts.cells import cells_of, snapshots_of
from rezago.reading.counts.dated import Cases, read_cases
from rezago.reading.counts.groups import (
    by_group,
    check_within_denominator,
    refuse_percentages,
    unknown_groups,
    with_groups,
)
from rezago.reading.counts.hidden_totals import without_hidden_totals
from rezago.reading.counts.left_out import earlier_cases, filtered_cases
from rezago.reading.counts.mixtures import point_out_mixtures, suspect_columns
from rezago.reading.counts.roles import as_new_or_known, running_totals_along
from rezago.reading.counts.screen import impossible, screen
from rezago.reading.counts.sense import check_not_after, check_sense
from rezago.reading.counts.swaps import check_not_swapped
from rezago.reading.counts.territories import filled_down, list_territories
from rezago.reading.counts.totals import without_totals
from rezago.reading.counts.versions import check_repeated_rows, with_unchanged_rows
from rezago.reading.ledger import Entry
from rezago.reading.results import CELLS, SNAPSHOTS, TERRITORIES, Reading
from rezago.reading.tables.layout import Layout, find_layout, wanted_columns
from rezago.reading.tables.margins import data_rows
from rezago.reading.tables.selection import find_filters, kept_rows, without_placeholder_dates
from rezago.reading.tables.table import Table, open_table
from rezago.reading.tables.vocabulary import ADMISSION, OUTCOME
from rezago.reading.values.text import fold, quote
from rezago_models.periods import MONTH

_NO_ID = ("", "-", "NA", "N/A", "NaN", "nan", "NULL", "null", "None")
_SOCRATA_PAGE = 1000
_CASES = pl.col("cases")


def read_reports(
    path: Path,
    options: ReadOptions,
    *,
    name: str | None = None,
    delivered_on: date | None = None,
    keep_ids: bool = False,
    is_part: bool = False,
) -> Reading:
    """Read a line list, counts, snapshots, a triangle or a plain series.

    Args:
        name: the file's original name, for messages and for the date that it may hold.
        delivered_on: the date of a snapshot that has none in a column or in its name.
        keep_ids: whether each case id stays in the cells, to find repeats across files.
        is_part: whether it adds to other files, so that `where` may leave none of its reports.
    """
    with open_table(path, options, name, wanted_columns(options)) as table:
        layout = _as_declared(find_layout(table, options), options)
        refuse_percentages(table, layout, options)
        cases, left_out, rows = _wanted_cases(
            table, layout, options, delivered_on, keep_ids, is_part
        )
    if cases is None:
        return _no_reports(table, left_out, rows)
    frame, weekly, lead = cases.frame, cases.weekly, cases.lead
    del cases  # so that each column is freed once it is dropped
    if layout.counts and layout.snapshots:
        check_repeated_rows(table, layout, frame)
        frame = with_unchanged_rows(table, layout, frame)
    if layout.report and not layout.snapshots:
        check_not_swapped(table, layout, frame)
    if layout.counts:
        frame = without_totals(table, layout, frame, options)
    left_out += earlier_cases(table, layout, frame, options)
    rows = frame["row"].n_unique() if layout.across else len(frame)
    frame, territories = list_territories(table, layout, frame, options)
    if layout.counts and layout.snapshots:
        _warn_of_negative_rows(table, frame)
    frame = with_groups(table, layout, frame, options)
    frame = frame.drop(set(table.keys) - {layout.event}, strict=False)
    frame, entries = screen(table, layout, frame, lead, weekly)
    if not delivered_on:  # a delivery is held to its day by `date_range`
        check_not_after(table, frame, table.dated or _last_written(path))
    if not is_part:
        check_within_denominator(table, layout, frame)
        check_sense(table, layout, frame, options, weekly)
    frame = frame.rename({"event": "event_date", "report": "report_date"})
    snapshots = snapshots_of(frame) if layout.snapshots else SNAPSHOTS.to_frame()
    cells, origins = cells_of(table, frame)
    running = running_totals_along(table, layout, cells, snapshots, options)
    reading = Reading(
        shape="snapshots" if layout.snapshots else "reports",
        cells=as_new_or_known(cells, running),
        territories=territories,
        snapshots=snapshots,
        entries=(*left_out, *entries, *unknown_groups(table, layout, frame, options)),
        notes=(table.notes[0], _shape_note(table, layout, rows), *table.notes[1:]),
        rows=rows,
        weekly=weekly,
        origins=origins,
        date_order=next(iter(table.orders)) if len(table.orders) == 1 else None,
        totals=tuple(dict.fromkeys(table.totals)),
    )
    if not (layout.strata or layout.denominator):
        return reading
    frame, territories = by_group(layout, frame, territories, options)
    cells, origins = cells_of(table, frame)
    cells = as_new_or_known(cells, running)
    finer = replace(reading, cells=cells, territories=territories, origins=origins)
    return replace(reading, by_group=finer)


def _wanted_cases(
    table: Table,
    layout: Layout,
    options: ReadOptions,
    delivered_on: date | None,
    keep_ids: bool,
    is_part: bool,
) -> tuple[Cases | None, list[Entry], int]:
    """The cases that `where` keeps, if any; the account of the others; and the rows in all."""
    filters = find_filters(table, options.conditions)
    undated = find_filters(table, options.undated_conditions)
    chosen = [key for key, _ in (*filters, *undated)]
    suspects = suspect_columns(table, layout, chosen)
    keys = [*layout.keys, *chosen, *suspects]
    rows = table.read(keys, dates=layout.dates, extra=_ids(layout, keep_ids))
    rows = data_rows(table, rows, layout.dates + layout.counts, line_list=not layout.counts)
    rows = filled_down(table, layout, rows) if layout.counts else rows
    if len(rows) == _SOCRATA_PAGE and re.match(r"[a-z0-9]{4}-[a-z0-9]{4}\b[^-]", table.name):
        table.warn(Message("socrata_page", n=_SOCRATA_PAGE))
    kept = kept_rows(table, rows, filters, may_be_none=is_part and not layout.snapshots)
    if undated and layout.event:
        rows = without_placeholder_dates(table, rows, layout.event, undated)
    if not kept.any():
        return None, filtered_cases(table, layout, rows, None, options), len(rows)
    cases = _dated_counts(table, layout, rows.filter(kept), suspects, options, delivered_on)
    left_out = filtered_cases(table, layout, rows.filter(~kept), cases.frame, options)
    if layout.counts:
        dated = table.dated or delivered_on
        frame = without_hidden_totals(table, layout, cases.frame, rows, filters, options, dated)
        cases = replace(cases, frame=frame)
    return cases, left_out, len(rows)


def _dated_counts(
    table: Table,
    layout: Layout,
    frame: pl.DataFrame,
    suspects: list[str],
    options: ReadOptions,
    delivered_on: date | None,
) -> Cases:
    """One row for each count, with its two dates."""
    mixtures = point_out_mixtures(table, layout, frame, suspects)
    try:
        cases = read_cases(table, layout, frame, options, table.dated or delivered_on)
    except InputError as error:
        raise type(error)(" ".join([str(error), *mixtures[:1]])) from None
    if not layout.lone_snapshot:
        return cases
    _check_one_snapshot(table, layout, cases.frame)
    return replace(cases, frame=_dated(table, cases, delivered_on))


def _no_reports(table: Table, left_out: list[Entry], rows: int) -> Reading:
    return Reading(
        shape="reports",
        cells=CELLS.to_frame(),
        territories=TERRITORIES.to_frame(),
        snapshots=SNAPSHOTS.to_frame(),
        entries=tuple(left_out),
        notes=tuple(table.notes),
        rows=rows,
    )


def _ids(layout: Layout, keep: bool) -> dict[str, pl.Expr]:
    if not layout.case_id:
        return {}
    text = pl.col(layout.case_id).str.strip_chars().str.strip_suffix(".0")
    known = pl.when(~text.is_in(_NO_ID))
    return {"id": known.then(text.hash())} | ({"case_id": known.then(text)} if keep else {})


def _as_declared(layout: Layout, options: ReadOptions) -> Layout:
    """Counts by report date that are declared cumulative are snapshots, and the reverse."""
    if options.counts and not layout.lone_snapshot and layout.across != "delay":
        return replace(layout, snapshots=options.counts == "cumulative")
    return layout


def _check_one_snapshot(table: Table, layout: Layout, frame: pl.DataFrame) -> None:
    """Counts must not be summed over a second column of dates, which may hold many snapshots."""
    for key in filter(table.holds_dates, layout.labels):
        # No count lacks its snapshot, though most cases lack a date of death.
        header = fold(table.title(key))
        if (
            OUTCOME.search(header)
            or ADMISSION.search(header)
            or frame[key].null_count() > 0.2 * len(frame)
        ):
            continue
        if frame.select(pl.col(key).drop_nulls().n_unique().over("event").max()).item() > 1:
            title = quote(table.title(key))
            raise InputError(
                f"{table.name}: an event date has counts for several dates in column {title}. Give "
                f"--report-date {title} if they are the cases reported on each, or "
                f"--snapshot-date {title} if they are all those known by then."
            )


def _dated(table: Table, cases: Cases, delivered_on: date | None) -> pl.DataFrame:
    """Say what dates a lone snapshot, which is its last event date if nothing else does."""
    frame = cases.frame
    if table.dated or delivered_on:
        source = Message("file_name") if table.dated else Message("delivery_day")
        table.note(Message("snapshot_dated", date=table.dated or delivered_on, source=source))
        return frame
    events = frame.filter(~impossible(frame, "event"), _CASES.is_not_null())["event"]
    days = events.unique().drop_nulls().sort().to_list()
    if not days:
        raise InputError(f"{table.name} has no usable event date. Check --event-date.")
    mistyped = len(days) > 10 and days[-1] - days[-2] > max(timedelta(300), days[-2] - days[0])
    last = days[-2 if mistyped else -1]
    if cases.weekly and not cases.lead:
        last += timedelta(days=6)
    last = MONTH.end(last) if cases.monthly else last
    table.note(Message("snapshot_undated", date=last))
    return frame.with_columns(report=last)


def _last_written(path: Path) -> date | None:
    """Some tools stamp every file with 1970 or 1980."""
    day = date.fromtimestamp(path.stat().st_mtime)
    return day if day.year >= 2000 else None


def _warn_of_negative_rows(table: Table, frame: pl.DataFrame) -> None:
    below = frame.filter(_CASES < 0)
    if len(below):
        taken = -below["cases"].sum()
        table.warn(Message("negative_counts", n=len(below), row=below["row"].min(), taken=taken))


def _shape_note(table: Table, layout: Layout, rows: int) -> str:
    shapes = {
        None: "counts" if layout.count else "line_list",
        "event": "across_events",
        "snapshot": "across_snapshots" if layout.snapshots else "across_reports",
        "delay": "across_delays",
    }
    roles = [
        ("event_column", layout.event),
        ("snapshot_column" if layout.snapshots else "report_column", layout.report),
        ("count_column", layout.count),
        *(("fallback_column", key) for key in layout.fallbacks),
    ]
    named = [Message(role, column=quote(table.title(key))) for role, key in roles if key]
    return Message("shape", n=rows, parts=[Message(shapes[layout.across]), *named])
