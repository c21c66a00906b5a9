"""Make each version of an archive of snapshots whole, with one count for each of its cells."""

import numpy as np
import polars as pl

from rezago.messages import Message
from rezago.reading import limits
from rezago.reading.limits import check_limit
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.table import Table
from rezago.reading.values.leniency import refuse_if_new

_CASES, _NEXT = pl.col("cases"), pl.col("next_cases")
# Smaller counts repeat, and fall to nothing, by chance.
_TELLING = 3
# Revisions take little away. New cases by report date, given as versions by mistake, dwindle.
_MOST_LOST = 0.15


def check_repeated_rows(table: Table, layout: Layout, frame: pl.DataFrame) -> None:
    """Rows of one cell are its parts if most versions have such rows, and otherwise a conflict."""
    if any(map(table.holds_dates, layout.labels)):
        return  # with dates of death and the like, a row is a few cases, as in a line list
    # As written, since week 0 and the week that it completes are no repeat.
    written = filter(None, (*layout.territories, *layout.codes, layout.event, layout.year))
    cell = pl.struct("event", "report", *dict.fromkeys([*written, *layout.labels]))
    counts = frame.filter(_CASES != 0, pl.col("event").is_not_null())
    again = counts.filter(~cell.is_first_distinct()).sort("row")
    if again.is_empty():
        return
    if layout.report and 2 * again["report"].n_unique() < counts["report"].n_unique():
        twice = counts.filter(cell.is_duplicated()).sort(
            -_CASES.n_unique().over(cell).cast(int), "row"
        )
        one, other = twice.filter(cell == cell.first()).head(2).rows(named=True)
        refuse_if_new(
            f"{table.name}, rows {one['row']} and {other['row']}: the snapshot of {one['report']} "
            f"gives {one['event']} two counts, {one['cases']:,} and {other['cases']:,}. Keep one "
            "row for each date and territory in a snapshot."
        )
    table.warn(Message("repeated_rows", n=again["row"].n_unique(), row=again["row"][0]))


def with_unchanged_rows(table: Table, layout: Layout, frame: pl.DataFrame) -> pl.DataFrame:
    """Where versions hold only the rows that changed, repeat each row until its next change."""
    versions = frame["report"].drop_nulls().unique().sort()
    if not (layout.report and layout.count) or len(versions) < 2:
        return frame
    cell = [*_identity(layout, frame), "event"]
    rows = (
        frame.drop_nulls("report")
        .with_columns(version=pl.col("report").rank("dense").cast(pl.Int32) - 1)
        .sort(*cell, "version")
    )
    same = pl.all_horizontal(pl.col(key).eq_missing(pl.col(key).shift(-1)) for key in cell)
    rows = rows.with_columns(
        next_version=pl.when(same).then(pl.col("version").shift(-1)).fill_null(len(versions)),
        next_cases=pl.when(same).then(_CASES.shift(-1)),
    )
    if (rows["next_version"] == rows["version"]).any() or not _holds_changes_only(rows):
        return frame
    size = int((rows["next_version"] - rows["version"]).cast(pl.Int64).sum())
    check_limit(table.name, size, limits.ROWS, "counts", "Keep fewer versions or territories.")
    table.note(Message("changed_rows"))
    held = rows.with_columns(version=pl.int_ranges("version", "next_version")).explode("version")
    held = held.with_columns(report=versions.gather(held["version"])).select(frame.columns)
    return pl.concat([held, frame.filter(pl.col("report").is_null())]).sort("row", "report")


def _identity(layout: Layout, frame: pl.DataFrame) -> list[str]:
    """The columns that tell a version's rows apart. Others, such as a rate, change with a count."""
    keys: list[str] = []
    found = frame.n_unique(["event", "report"])
    for key in dict.fromkeys(filter(None, (*layout.territories, *layout.codes, *layout.labels))):
        finer = frame.n_unique([*keys, key, "event", "report"]) if found < len(frame) else found
        if finer > found or key in layout.territories:
            keys, found = [*keys, key], finer
    return keys


def _holds_changes_only(rows: pl.DataFrame) -> bool:
    """Whether versions pass over dates within their span far more often than they repeat a count.

    Whole snapshots repeat every count that has settled, and omit only one that was withdrawn.
    """
    starts = rows.group_by("version").agg(pl.min("event")).sort("version")["event"]
    telling = rows.filter(_CASES >= _TELLING, pl.col("event").is_not_null())
    restated = telling.filter(_NEXT.is_not_null())
    unchanged, lost, before = restated.select(
        unchanged=(_NEXT == _CASES).sum(), lost=(_CASES - _NEXT).clip(0).sum(), all=_CASES.sum()
    ).row(0)
    if restated.is_empty() or lost > _MOST_LOST * before:
        return False
    days = telling["event"].unique().sort()
    # For each date, how many of the versions before each one reach back to it.
    reach = np.pad((starts.to_numpy() <= days.to_numpy()[:, None]).cumsum(axis=1), ((0, 0), (1, 0)))
    day = days.search_sorted(telling["event"]).to_numpy()
    version, next_version = telling["version", "next_version"].to_numpy().T
    passed_over = (reach[day, next_version] - reach[day, version + 1]).sum()
    return bool(passed_over > 2 * (unchanged + 1))
