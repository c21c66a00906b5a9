"""Turn signed changes into cases: duplicates and downward revisions."""

import polars as pl

from rezago.reading.ledger import Entry

CELL = ("leaf", "event_date", "report_date")


def without_duplicates(cells: pl.DataFrame) -> tuple[pl.DataFrame, Entry]:
    """Keep the first report of an id that several deliveries hold."""
    if cells["case_id"].null_count() == cells.height:
        return cells, Entry("duplicate_id")
    named = cells.filter(pl.col("case_id").is_not_null())
    ordered = named.sort("report_date", "event_date", "leaf", nulls_last=True)
    first = ordered.unique("case_id", keep="first").with_columns(pl.col("cases").clip(None, 1))
    repeated = int(named["cases"].sum()) - int(first["cases"].sum())
    kept = pl.concat([cells.filter(pl.col("case_id").is_null()), first])
    return kept, Entry("duplicate_id", cases=repeated)


def summed(cells: pl.DataFrame) -> pl.DataFrame:
    return cells.group_by(CELL).agg(pl.sum("cases")).filter(pl.col("cases") != 0).sort(CELL)


def as_cases(changes: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame, list[Entry]]:
    """The cells and the revisions of a `Known`, and their ledger, from `summed` changes."""
    cells, withdrawn = fold_withdrawals(changes)
    undone = cells.with_columns(-pl.col("cases"))
    return cells, summed(pl.concat([changes, undone])) if withdrawn else changes.clear(), withdrawn


def fold_withdrawals(cells: pl.DataFrame, *apart: str) -> tuple[pl.DataFrame, list[Entry]]:
    """Take each downward revision from the most recent reports of its territory and event date.

    The count kept for a report date is the lowest that the running total reaches from then on, so
    no cell is negative and the total is the latest one. The cells must be `summed`, within
    any further columns that keep them `apart`.
    """
    if cells.filter(pl.col("cases") < 0).is_empty():
        return cells, []
    series = (*apart, *CELL[:2])
    folded = (
        cells.with_columns(running=pl.col("cases").cum_sum().over(series))
        .with_columns(kept=pl.col("running").cum_min(reverse=True).over(series).clip(0))
        .with_columns(cases=pl.col("kept") - pl.col("kept").shift(fill_value=0).over(series))
        .filter(pl.col("cases") > 0)
        .select(cells.columns)
    )
    received, kept = int(cells["cases"].clip(0).sum()), int(folded["cases"].sum())
    return folded, [
        Entry("withdrawn", cases=received - kept),
        Entry("correction_below_zero", flagged_cases=kept - int(cells["cases"].sum())),
    ]
