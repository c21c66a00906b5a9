"""Enter in the ledger the cases that are left out by design."""

from collections.abc import Sequence

import polars as pl

from rezago.config.reading import ReadOptions
from rezago.messages import Message
from rezago.reading.ledger import EARLIER, FILTERED, SAMPLE_SIZE, Entry
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.table import Table
from rezago.reading.values.numbers import LARGEST_COUNT, as_number
from rezago.reading.values.text import convert, distinct, quote


def filtered_cases(
    table: Table,
    layout: Layout,
    rows: pl.DataFrame,
    kept: pl.DataFrame | None,
    options: ReadOptions,
) -> list[Entry]:
    """The cases of the rows that `where` left out. `kept` are the others, with their dates."""
    keys = layout.counts
    running = layout.lone_snapshot and options.counts == "cumulative"
    if kept is not None and (running or (layout.snapshots and not layout.lone_snapshot)):
        # Each count holds the ones before it, so only the last are entered.
        role, key = ("event", layout.event) if running else ("report", layout.report)
        last = kept.filter(pl.col(role) == pl.max(role))
        if key:
            rows = rows.filter(pl.col(key).is_in(distinct(last[key])))
        else:
            keys = distinct(last["key"])
    return _entered(table, FILTERED, rows, keys, options)


def earlier_cases(
    table: Table, layout: Layout, frame: pl.DataFrame, options: ReadOptions
) -> list[Entry]:
    """The cases of a wide table's column such as "Up to 1 March", which belong to no one date."""
    if not layout.earlier:
        return []
    title = quote(table.title(layout.earlier))
    table.note(Message("earlier_column", column=title))
    rows = frame.filter(pl.col("report") == pl.max("report")).unique("row", maintain_order=True)
    return _entered(table, EARLIER, rows, [layout.earlier], options)


def _entered(
    table: Table, reason: str, rows: pl.DataFrame, keys: Sequence[str], options: ReadOptions
) -> list[Entry]:
    """These values are not judged: one that is no count, such as a rate, holds no cases."""

    def count(text: str) -> int:
        value = as_number(text, options.decimal_mark or table.grid.decimal_mark) or 0.0
        return int(value) if value.is_integer() and abs(value) <= LARGEST_COUNT else 0

    def counts(texts: pl.Series) -> pl.Series:
        return pl.Series(list(map(count, texts)), dtype=pl.Int64)

    cases = sum(int(convert(rows[key], counts).sum()) for key in keys) if keys else len(rows)
    samples = tuple(f"{table.name}:{row}" for row in rows["row"].head(SAMPLE_SIZE))
    return [Entry(reason, cases, 0, samples)] if cases else []
