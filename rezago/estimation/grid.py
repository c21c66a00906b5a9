"""The known cases by event period, report period and territory."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import polars as pl

from rezago.estimation.calendar import Calendar
from rezago.replay.hierarchy import Hierarchy
from rezago.replay.known import Known
from rezago.replay.units import days_between


def on_grid(known: Known, calendar: Calendar, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The dated cases that are not late, with `report` period and `delay`; and the undated."""
    cells = known.cells.filter(~pl.col("late")).with_columns(report=calendar.report_period())
    dated = cells.drop_nulls("event_date")
    if calendar.unit == "week" and known.facts.snapshots:
        dated = _split_between_blocks(dated, known.facts.snapshots, calendar, seed)
    # Only cases of the first snapshot can lie beyond the last column.
    dated = dated.with_columns(delay=delay_of(calendar).clip(0, calendar.max_delay))
    return dated, cells.filter(pl.col("event_date").is_null())


def delay_of(calendar: Calendar) -> pl.Expr:
    return days_between(pl.col("event_date"), pl.col("report")) // calendar.days


def _split_between_blocks(
    dated: pl.DataFrame, snapshots: tuple[date, ...], calendar: Calendar, seed: int
) -> pl.DataFrame:
    """Move to the previous report period the cases that had probably come in by its end.

    A snapshot holds all that came in since the one before. Crediting it all to the snapshot's own
    block would make past weeks look less complete than the running one, and so overcorrect.
    """
    pairs = [(later, earlier) for earlier, later in pairwise(snapshots)]
    previous = pl.DataFrame(pairs, {"report_date": pl.Date, "previous": pl.Date}, orient="row")
    dated = dated.join(previous, on="report_date", how="left", maintain_order="left")
    since = pl.max_horizontal(
        pl.col("previous").cast(pl.Int32), pl.col("event_date").cast(pl.Int32) - 1
    )
    block_before = pl.col("report").cast(pl.Int32) + (calendar.anchor - calendar.last).days - 7
    share = (block_before - since) / (pl.col("report_date").cast(pl.Int32) - since)
    adjacent = days_between(calendar.report_period("previous"), pl.col("report")) == 7
    shares = dated.select(pl.when(adjacent).then(share.clip(0, 1)).otherwise(0.0)).to_series()
    rng = np.random.default_rng(seed)
    moved = pl.Series(rng.binomial(dated["cases"].to_numpy(), shares.to_numpy()))
    stay = dated.with_columns(cases=pl.col("cases") - moved)
    move = dated.with_columns(cases=moved, report=pl.col("report") - timedelta(days=7))
    return pl.concat([stay, move]).filter(pl.col("cases") > 0)


def by_territory(cells: pl.DataFrame, hierarchy: Hierarchy, *keys: str | pl.Expr) -> pl.DataFrame:
    """Sum the cases of leaves into every territory that holds them, sorted by territory."""
    leaves = cells.lazy().group_by("leaf", *keys).agg(pl.sum("cases"))
    return (
        leaves.join(hierarchy.membership().lazy(), on="leaf")
        .group_by(pl.exclude("leaf", "cases"))
        .agg(pl.sum("cases"))
        .sort("territory")
        .collect()
        .rechunk()
    )


def rows_of(frame: pl.DataFrame, territory: int) -> pl.DataFrame:
    bounds = np.array([territory, territory + 1], np.int32)
    first, end = frame["territory"].to_numpy().searchsorted(bounds).tolist()
    return frame.slice(first, end - first)
