"""Complete the data: give every case an event period and a delay, once for each imputation."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS
from rezago.estimation.calendar import Calendar
from rezago.replay.hierarchy import Hierarchy
from rezago.replay.known import Known
from rezago.replay.units import days_between
from rezago_models.arrays import Flags, Ints
from rezago_models.imputation import impute

DATED = 0
COMPLETED = pl.Schema(
    {
        "imputation": pl.Int8(),
        "leaf": pl.Int32(),
        "event_date": pl.Date(),
        "delay": pl.Int16(),
        "cases": pl.Int64(),
    }
)


def complete(known: Known, calendar: Calendar, seed: int) -> pl.DataFrame:
    """The cases that are not late, by leaf, event period and delay.

    Those with a date of their own are imputation 0. Each other imputation holds all the rest.
    """
    cells = known.cells.filter(~pl.col("late")).with_columns(report=calendar.report_period())
    dated = cells.drop_nulls("event_date")
    if calendar.unit == "week" and known.facts.snapshots:
        dated = _split_between_blocks(dated, known.facts.snapshots, calendar, seed)
    # Only cases of the first snapshot can lie beyond the last column.
    delay = days_between(pl.col("event_date"), pl.col("report")) // calendar.days
    dated = dated.with_columns(imputation=DATED, delay=delay.clip(0, calendar.max_delay))
    parts = [dated]
    undated = cells.filter(pl.col("event_date").is_null())
    if undated.height:
        parts += _imputed(dated, undated, known.facts.hierarchy, calendar, seed)
    return pl.concat(part.select(COMPLETED.names()).cast(COMPLETED) for part in parts)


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


def _imputed(
    dated: pl.DataFrame, undated: pl.DataFrame, hierarchy: Hierarchy, calendar: Calendar, seed: int
) -> list[pl.DataFrame]:
    start = pl.concat([dated["report"], undated["report"]]).sort()[0]
    periods = len(calendar.dates_from(start))
    known = np.zeros((periods, hierarchy.leaves, calendar.max_delay + 1), dtype=np.int64)
    missing = np.zeros(known.shape[:2], dtype=np.int64)
    for counts, cells, axes in ((known, dated, ["leaf", "delay"]), (missing, undated, ["leaf"])):
        places = cells.select(calendar.index("report", start).alias("period"), *axes)
        np.add.at(counts, tuple(places.to_numpy().T), cells["cases"].to_numpy())
    drawn = impute(
        known,
        missing,
        imputations=IMPUTATIONS,
        seed=seed,
        unit=calendar.unit,
        groups=_groups(hierarchy),
        backlog=_backlog_by_leaf(hierarchy, calendar, start),
    )
    frames = []
    for number, counts in enumerate(drawn, start=1):
        report, leaf, delay = np.nonzero(counts)
        event_date = np.datetime64(start) + (report - delay) * calendar.days
        columns = {"leaf": leaf, "event_date": event_date, "delay": delay}
        frame = pl.DataFrame({**columns, "cases": counts[report, leaf, delay]})
        frames.append(frame.with_columns(imputation=number))
    return frames


def _groups(hierarchy: Hierarchy) -> list[Ints]:
    """Each leaf's territory in every level that is coarser than the leaves."""
    groups = [
        hierarchy.membership(level.name).sort("leaf")["territory"].to_numpy().astype(np.int64)
        for level in hierarchy.levels
    ]
    return [group for group in groups if len(set(group)) < hierarchy.leaves]


def _backlog_by_leaf(hierarchy: Hierarchy, calendar: Calendar, start: date) -> Flags:
    flags = np.zeros((len(calendar.dates_from(start)), hierarchy.leaves), dtype=np.bool_)
    for territory in calendar.backlog:
        leaves = list(hierarchy.territories[territory].leaves)
        flags[:, leaves] |= calendar.backlog_from(start, territory)[:, None]
    return flags
