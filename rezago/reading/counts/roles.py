"""Hold counts to what their columns' roles say they are: new cases, or running totals."""

from collections.abc import Sequence

import polars as pl

from rezago.config.reading import ReadOptions
from rezago.errors import InputError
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
    table: Table, values: Sequence[float], title: str, *, refuse: bool = True
) -> None:
    """Stop at, or warn of, a series of new cases that looks like a running total."""
    finding = grows_with_events(values, title)
    found = f"{title} hardly ever falls from one date to the next, as if it were cumulative"
    advice = (
        "Give --counts cumulative to take its differences, or --counts new to read it as it is."
    )
    if finding == "yes" and refuse:
        raise CountsError(f"{table.name}: {found}. {advice}")
    if finding != "no":
        table.warn(
            f"{found[0].upper()}{found[1:]}. {advice if refuse else 'It is read as new cases.'}"
        )


def running_totals_along(
    table: Table, layout: Layout, cells: pl.DataFrame, snapshots: pl.DataFrame, options: ReadOptions
) -> str | None:
    """Check that counts are what the columns' roles say. Returns the dates of any running total."""
    title = f"column {quote(table.title(layout.count))}" if layout.count else "the count"
    if layout.counts and not layout.case_id:
        if layout.across == "delay":
            return "report_date" if _runs_over_delays(table, cells, options) else None
        if layout.lone_snapshot and options.counts == "cumulative":
            table.note("Counts are running totals over event dates; their differences are used.")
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
        table.warn(
            "No count falls with the delay. If they are cumulative, give --counts cumulative."
        )
    if running := finding == "yes" or options.counts == "cumulative":
        tell = table.note if options.counts else table.warn
        tell("Counts are cumulative over delays, so their differences are used; see --counts.")
    return running


def _check_reports(table: Table, layout: Layout, cells: pl.DataFrame, title: str) -> None:
    finding = grows_with_reports(cells, title)
    advice = (
        f"If each holds all the cases known by its date, give --snapshot-date "
        f"{quote(table.title(layout.report or '0'))} in place of --report-date; if they are new "
        "cases, give --counts new."
    )
    found = "hardly ever fall from one report date to the next, as if they were cumulative"
    if finding == "yes":
        raise CountsError(f"{table.name}: the counts of an event date {found}. {advice}")
    if finding == "perhaps":
        table.warn(f"The counts of an event date {found}. {advice}")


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
