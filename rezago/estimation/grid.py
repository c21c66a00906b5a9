"""The known cases by event period, report period and territory."""

from datetime import date
from functools import partial
from itertools import pairwise

import numpy as np
import polars as pl

from rezago.estimation.calendar import Calendar
from rezago.estimation.report_days import report_days_of
from rezago.replay.hierarchy import Hierarchy
from rezago.replay.known import Known
from rezago.replay.units import days_between, periods_between
from rezago_models.arrays import Floats
from rezago_models.lumps import delay_shares


def on_grid(known: Known, calendar: Calendar, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The dated cases that are not late, with `report` period and `delay`; and the undated."""
    cells = known.cells.filter(~pl.col("late")).with_columns(report=calendar.report_period())
    dated = cells.drop_nulls("event_date")
    if (
        calendar.unit != "day"
        and (reporting := report_days_of(known)).step == 1
        and reporting.open_days
    ):
        dated = _split_between_blocks(dated, reporting.open_days, calendar, seed)
    # Only cases of the first snapshot can lie beyond the last column.
    dated = dated.with_columns(delay=delay_of(calendar).clip(0, calendar.max_delay))
    return dated, cells.filter(pl.col("event_date").is_null())


def delay_of(calendar: Calendar) -> pl.Expr:
    return periods_between(pl.col("event_date"), pl.col("report"), calendar.unit)


def _split_between_blocks(
    dated: pl.DataFrame, deliveries: list[date], calendar: Calendar, seed: int
) -> pl.DataFrame:
    """Move to the block of the previous delivery the cases that had probably come in by its end.

    A delivery holds all that came in since the one before. Crediting it all to the delivery's own
    block would make past weeks look less complete than the running one, and so overcorrect.
    """
    pairs = [(later, earlier) for earlier, later in pairwise(deliveries)]
    previous = pl.DataFrame(pairs, {"report_date": pl.Date, "previous": pl.Date}, orient="row")
    dated = dated.join(previous, on="report_date", how="left", maintain_order="left")
    dated = dated.with_columns(block=calendar.report_period("previous"))
    block_end = calendar.report_period_end("previous")
    # In days from the start of the event period: the first and last that a delivery covers, the
    # first of the next block, and the last that any delivery has covered.
    age = partial(days_between, pl.col("event_date"))
    longest = (calendar.period.end(calendar.last) - calendar.before_last(calendar.max_delay)).days
    timed = dated.select(
        first=(age(pl.col("previous")) + 1).clip(0, longest).fill_null(0),
        split=(age(block_end) + 1).clip(0, longest + 1).fill_null(0),
        last=age(pl.col("report_date")).clip(0, longest),
        seen=age(pl.lit(deliveries[-1])).clip(0, longest),
        cases="cases",
    )
    first, split, last, _, cases = timed.to_numpy().T
    splits = (first < split) & (split <= last)
    if not splits.any():
        return dated
    due = _due_by_day(timed, longest)
    shares = np.where(splits, due[split] - due[first], 0) / (due[last + 1] - due[first])
    moved = pl.Series(np.random.default_rng(seed).binomial(cases, shares))
    stay = dated.with_columns(cases=pl.col("cases") - moved)
    return pl.concat([stay, dated.with_columns(cases=moved, report="block")]).filter(
        pl.col("cases") > 0
    )


def _due_by_day(timed: pl.DataFrame, longest: int) -> Floats:
    """The share of a period's cases that are due before each day, counted from its first."""
    days = np.arange(longest + 1)
    (first, last, lumps), (seen, reported) = (
        timed.group_by(keys).agg(pl.sum("cases")).sort(keys).to_numpy().T
        for keys in (["first", "last"], ["seen"])
    )
    spans = (first[:, None] <= days) & (days <= last[:, None])
    return np.pad(delay_shares(lumps, spans, reported, days <= seen[:, None]).cumsum(), (1, 0))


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
