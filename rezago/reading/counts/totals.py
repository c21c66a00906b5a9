"""Find the rows of a table of counts that sum other rows, and check them against their parts."""

import polars as pl

from rezago.config.reading import ReadOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.counts.aggregates import (
    CELL,
    check_parts,
    counted_once,
    sums,
    without_aggregates,
)
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.table import Table
from rezago.reading.tables.vocabulary import says_total
from rezago.reading.values.numbers import read_numbers
from rezago.reading.values.text import fold, quote, where_true

_CASES = pl.col("cases")


def without_totals(
    table: Table, layout: Layout, frame: pl.DataFrame, options: ReadOptions
) -> pl.DataFrame:
    """The rows that count each case once."""
    given = {fold(label) for label in options.total_label if label}
    columns = [key for key in (*layout.territories, *layout.labels) if not table.holds_dates(key)]

    def labelled(cells: pl.Series) -> pl.Series:
        return where_true(cells, lambda text: says_total(text) or fold(text) in given)

    if layout.total:
        _check_total_column(table, layout.total, layout.earlier, frame, options)
    undated = frame.select(
        pl.col("event").is_null() & (pl.col("report").is_null() | (not layout.report))
    )
    closing = frame["summary"]
    for key in columns if layout.event else ():
        closing |= undated.to_series() & labelled(frame[key])
    if layout.count and not closing.any() and _ends_in_sum(frame):
        closing = frame["row"] == frame["row"][-1]
    grand, frame = frame.filter(closing), frame.filter(~closing)
    stated = {}
    for key in columns:
        frame, stated[key] = _split_labelled(table, layout, frame, key, labelled(frame[key]))
    if not options.total_label:
        frame = without_aggregates(table, layout, frame, columns)
    for key, totals in stated.items():
        if len(totals):
            _check_labelled(table, layout, key, totals, frame)
    if len(grand):
        _check_grand_totals(table, grand, frame)
    if frame.is_empty():
        raise table.no_rows()
    _note_summed_labels(table, layout, frame)
    return frame


def _note_summed_labels(table: Table, layout: Layout, frame: pl.DataFrame) -> None:
    """A column such as `indicator` may set cases beside deaths, which only a person can see."""
    for key in (key for key in layout.labels if key not in layout.strata):
        kinds = pl.col(key).n_unique().over(*layout.territories, *CELL).max()
        if not table.holds_numbers(key) and frame.select(kinds).item() > 1:
            table.note(Message("summed_over", column=quote(table.title(key))))


def _ends_in_sum(frame: pl.DataFrame) -> bool:
    """Whether the last row has no label but the sum of the others, as spreadsheets add it."""
    last = frame.row(-1, named=True)
    return len(frame) > 3 and last["event"] is None and last["cases"] == frame["cases"][:-1].sum()


def _check_grand_totals(table: Table, totals: pl.DataFrame, parts: pl.DataFrame) -> None:
    stated, counted = totals["cases"].sum(), parts["cases"].sum()
    row = totals["row"].min()
    table.note(Message("grand_totals", row=row))
    # Subtotals beside a grand total state every case twice.
    if stated not in (0, counted, 2 * counted) and counted not in totals["cases"]:
        table.warn(Message("grand_totals_differ", row=row, n=stated, parts=counted))


def _check_total_column(
    table: Table, key: str, earlier: str | None, frame: pl.DataFrame, options: ReadOptions
) -> None:
    rows = frame.group_by("row", *filter(None, [key, earlier])).agg(_CASES.sum()).sort("row")
    title = quote(table.title(key))
    table.note(Message("total_column", column=title))

    def numbers(key: str) -> pl.Series:
        place = table.place(key, rows)
        return read_numbers(rows[key], place, options.decimal_mark, usual=table.grid.decimal_mark)

    try:
        stated = numbers(key) - (numbers(earlier).fill_null(0) if earlier else 0)
    except InputError:
        return
    if len(wrong := rows.filter(stated != rows["cases"])):
        table.warn(Message("total_column_differs", column=title, n=len(wrong), row=wrong["row"][0]))


def _coarser(layout: Layout, key: str) -> tuple[str, ...]:
    """The territory columns within which a total in a column sums."""
    levels = layout.territories
    return levels[: levels.index(key)] if key in levels else levels


def _split_labelled(
    table: Table, layout: Layout, frame: pl.DataFrame, key: str, marked: pl.Series
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The other rows, and those marked as totals. A total that has no parts is all there is."""
    if not marked.any():
        return frame, frame.clear()
    coarser = _coarser(layout, key)
    scope = [*coarser, *(["report"] if layout.snapshots else [])]
    has_parts = pl.lit(~marked).any()
    nameless = pl.any_horizontal(False, *(pl.col(name).is_null() for name in coarser))
    within = (~pl.col("marked")).any().over(scope) if scope else has_parts
    total = pl.col("marked") & (within | (nameless & has_parts))
    dropped = frame.with_columns(marked=marked).select(total).to_series()
    totals = frame.filter(dropped)
    if key in layout.territories and coarser:
        frame = frame.with_columns(pl.when(~marked).then(pl.col(key)).alias(key))
    frame = counted_once(table, layout, frame.with_columns(stated=dropped), key, pl.col("stated"))
    # Where totals are used, there is nothing left to hold them to.
    return frame.drop("stated"), totals.join(frame.filter("stated"), on=["event"], how="anti")


def _check_labelled(
    table: Table, layout: Layout, key: str, totals: pl.DataFrame, parts: pl.DataFrame
) -> None:
    label, title, coarser = totals[key][0], quote(table.title(key)), _coarser(layout, key)
    table.note(Message("total_rows", label=quote(label), column=title, n=totals["row"].n_unique()))
    if coarser:
        totals = totals.join(parts.select(coarser).unique(), on=coarser, how="semi")
    rows = pl.concat([totals.with_columns(total=True), parts.with_columns(total=False)])
    cells = sums(rows, pl.col("total"), coarser).drop_nulls("row")
    # Totals in a second column, or at a second level, state the same cases again.
    times = max(1, round(float(cells["own"].sum()) / max(float(cells["parts"].sum()), 1)))
    several = totals.select(pl.len().over(*coarser, *CELL).max()).item() or 1
    check_parts(table, label, cells.with_columns(pl.col("parts") * min(times, several)))
