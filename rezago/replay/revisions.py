"""Turn signed changes into cases: duplicates, rolling windows and downward revisions."""

from datetime import date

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


def within_windows(cells: pl.DataFrame, snapshots: dict[date, date | None]) -> pl.DataFrame:
    """Ignore a snapshot's silence about dates before its window: they have not dropped to zero.

    Such a change waits for the next snapshot that covers the date again, whose own change it then
    offsets. If there is none, the last count stands.
    """
    days = list(snapshots)
    starts = [start or date.min for start in snapshots.values()]
    windows = pl.DataFrame(
        {"report_date": days, "start": starts}, [("report_date", pl.Date), ("start", pl.Date)]
    )
    outside = (pl.col("event_date") < pl.col("start")).fill_null(False)
    joined = cells.join(windows, on="report_date")
    silent = joined.filter(outside)
    moves = [
        (reported, event, covering)
        for reported, event in silent["report_date", "event_date"].unique().iter_rows()
        if (covering := _next_covering(days, starts, reported, event))
    ]
    schema = dict.fromkeys(("report_date", "event_date", "covering"), pl.Date)
    moved = silent.join(pl.DataFrame(moves, schema, orient="row"), on=["report_date", "event_date"])
    moved = moved.with_columns(report_date="covering")
    return pl.concat([joined.filter(~outside).select(cells.columns), moved.select(cells.columns)])


def _next_covering(days: list[date], starts: list[date], after: date, event: date) -> date | None:
    pairs = zip(days, starts, strict=True)
    return next((day for day, start in pairs if day > after and start <= event), None)


def summed(cells: pl.DataFrame) -> pl.DataFrame:
    return cells.group_by(CELL).agg(pl.sum("cases")).filter(pl.col("cases") != 0).sort(CELL)


def fold_withdrawals(cells: pl.DataFrame) -> tuple[pl.DataFrame, list[Entry]]:
    """Take each downward revision from the most recent reports of its territory and event date.

    The count kept for a report date is the lowest that the running total reaches from then on, so
    no cell is negative and the total is the latest one. The cells must be `summed`.
    """
    if cells.filter(pl.col("cases") < 0).is_empty():
        return cells, []
    series = CELL[:2]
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
