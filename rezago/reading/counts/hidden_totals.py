"""Find a total that is no longer the sum of the rest, since `where` left some of its parts out."""

from dataclasses import replace
from datetime import date

import polars as pl

from rezago.config.reading import ReadOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.counts.dated import read_cases
from rezago.reading.counts.totals import without_totals
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.selection import Filters, as_condition, kept_rows
from rezago.reading.tables.table import Table
from rezago.reading.values.text import distinct, quote


def without_hidden_totals(
    table: Table,
    layout: Layout,
    frame: pl.DataFrame,
    everything: pl.DataFrame,
    filters: Filters,
    options: ReadOptions,
    dated: date | None,
) -> pl.DataFrame:
    """`frame` has the counts that were kept, and `everything` the file's rows as text."""
    quiet = replace(table, notes=[])
    for key in dict.fromkeys(key for key, _ in filters if key not in layout.dates + layout.counts):
        if frame[key].n_unique() < 2:
            continue
        others = [(column, condition) for column, condition in filters if column != key]
        wider = everything.filter(kept_rows(quiet, everything, others))
        try:
            counts = read_cases(quiet, layout, wider, options, dated).frame
            parts = without_totals(quiet, layout, counts, options)
        except InputError:
            continue  # its other rows are no counts of cases, and so no parts
        totals = set(distinct(frame[key])) - set(distinct(parts[key]))
        is_total = frame[key].is_in(list(totals)).fill_null(False)
        if totals and not is_total.all():
            label, alone = quote(min(totals)), as_condition(table.title(key), [min(totals)])
            table.warn(
                Message(
                    "total_hidden", label=label, column=quote(table.title(key)), condition=alone
                )
            )
            frame = frame.filter(~is_total)
    return frame
