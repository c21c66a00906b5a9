"""Hold counts to what their columns' roles say they are: new cases, or running totals."""

from collections.abc import Sequence

import polars as pl

from rezago.config.reading import ReadOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.counts.running_totals import (
    differenced,
    dwindles_with_snapshots,
    grows_with_events,
    grows_with_reports,
)
from rezago.reading.results import CELLS
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.table import Table
from rezago.reading.values.text import quote

_CASES = pl.col("cases")


class CountsError(InputError):
    """Running totals were given as new cases, or the reverse."""


def check_not_running(
    table: Table, values: Sequence[float], column: str, *, refuse: bool = True
) -> None:
    """Stop at, or warn of, a series of new cases that looks like a running total.

    `column` is the quoted title of its column, or empty if it has none.
    """
    finding = grows_with_events(values, column)
    if finding == "no":
        return
    advice = Message("give_counts") if refuse else Message("read_as_new")
    found = Message("rising_count", advice=advice)
    if column:
        found = Message("rising_column", column=column, advice=advice)
    _refuse_or_warn(table, found, refuse=refuse and finding == "yes")


def _refuse_or_warn(table: Table, found: Message, *, refuse: bool) -> None:
    if refuse:
        raise CountsError(f"{table.name}: {found[0].lower()}{found[1:]}")
    table.warn(found)


def running_totals_along(
    table: Table, layout: Layout, cells: pl.DataFrame, snapshots: pl.DataFrame, options: ReadOptions
) -> str | None:
    """Check that counts are what the columns' roles say. Returns the dates of any running total."""
    title = quote(table.title(layout.count)) if layout.count else ""
    if layout.counts and not layout.case_id:
        if layout.across == "delay":
            return "report_date" if _runs_over_delays(table, cells, options) else None
        if layout.lone_snapshot and options.counts == "cumulative":
            table.note(Message("running_totals"))
            return "event_date"
        if options.counts is None and layout.snapshots:
            _check_snapshots(table, layout, cells, snapshots, title)
        elif options.counts is None:
            _check_reports(table, layout, cells, title)
    elif layout.snapshots and layout.report and options.counts is None:
        _check_snapshots(table, layout, cells, snapshots, title)
    return None


def as_new_or_known(cells: pl.DataFrame, running_along: str | None) -> pl.DataFrame:
    """The cells of a reading, with any running totals undone."""
    cells = differenced(cells, running_along) if running_along else cells
    return cells.filter(_CASES != 0).select(CELLS.names()).cast(CELLS)


def _runs_over_delays(table: Table, cells: pl.DataFrame, options: ReadOptions) -> bool:
    finding = "no" if options.counts else grows_with_reports(cells, "")
    if finding == "perhaps":
        table.warn(Message("rising_delays"))
    if running := finding == "yes" or options.counts == "cumulative":
        tell = table.note if options.counts else table.warn
        tell(Message("cumulative_delays"))
    return running


def _check_reports(table: Table, layout: Layout, cells: pl.DataFrame, title: str) -> None:
    finding = grows_with_reports(cells, title)
    if finding != "no":
        found = Message("rising_reports", column=quote(table.title(layout.report or "0")))
        _refuse_or_warn(table, found, refuse=finding == "yes")


def _check_snapshots(
    table: Table, layout: Layout, cells: pl.DataFrame, snapshots: pl.DataFrame, title: str
) -> None:
    if dwindles_with_snapshots(cells, snapshots):
        instead = "--report-date in place of --snapshot-date" if layout.report else "--counts new"
        raise CountsError(
            f"{table.name}: counts fall steeply from most snapshots to the next, as if they were "
            f"new cases rather than cumulative. If so, give {instead}; if each snapshot does hold "
            "all the cases known by then, give --counts cumulative."
        )
    last = cells.filter(pl.col("report_date") == pl.max("report_date")).drop_nulls("event_date")
    series = last.group_by("event_date").agg(_CASES.sum()).sort("event_date")["cases"]
    check_not_running(table, series.to_list(), title, refuse=layout.lone_snapshot)
