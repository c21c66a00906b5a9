"""Complete the data: give every case an event period and a delay, once for each imputation."""

from datetime import date

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS
from rezago.estimation.calendar import Calendar
from rezago.estimation.disruptions import Disruptions
from rezago.estimation.grid import on_grid
from rezago.replay.hierarchy import Hierarchy
from rezago.replay.known import Known
from rezago_models.arrays import Flags, Ints
from rezago_models.imputation import impute

DATED = 0
# In a territory's own curve, that of all weighs as much as this many cases.
_BORROWED_CASES = 30
COMPLETED = pl.Schema(
    {
        "imputation": pl.Int8(),
        "leaf": pl.Int32(),
        "event_date": pl.Date(),
        "delay": pl.Int16(),
        "cases": pl.Int64(),
    }
)


def complete(known: Known, calendar: Calendar, disruptions: Disruptions, seed: int) -> pl.DataFrame:
    """The cases that are not late, by leaf, event period and delay.

    Those with a date of their own are imputation 0. Each other imputation holds all the rest.
    """
    dated, undated = on_grid(known, calendar, seed)
    parts = [dated.with_columns(imputation=DATED)]
    if known.facts.snapshots:
        first = pl.col("report_date") == known.facts.snapshots[0]
        if undated.filter(first).height and dated.filter(first).height:
            parts += _over_history(dated.filter(first), undated.filter(first), seed)
            undated = undated.filter(~first)
    if undated.height:
        parts += _imputed(dated, undated, known.facts.hierarchy, calendar, disruptions, seed)
    return pl.concat(part.select(COMPLETED.names()).cast(COMPLETED) for part in parts)


def _over_history(dated: pl.DataFrame, undated: pl.DataFrame, seed: int) -> list[pl.DataFrame]:
    """The first snapshot's undated cases may be of any age, so they lie as its dated ones do."""
    cells = dated["event_date", "delay"].unique().sort("event_date", "delay").with_row_index("cell")
    leaves = undated.group_by("leaf").agg(pl.sum("cases")).sort("leaf").with_row_index("row")
    placed = dated.join(cells, on=["event_date", "delay"])
    whole = np.bincount(placed["cell"], placed["cases"], cells.height)
    own = placed.join(leaves["leaf", "row"], on="leaf")
    weights = np.tile(_BORROWED_CASES * whole / whole.sum(), (leaves.height, 1))
    np.add.at(weights, tuple(own["row", "cell"].to_numpy().T), own["cases"].to_numpy())
    rng, frames = np.random.default_rng(seed), []
    for number in range(1, IMPUTATIONS + 1):
        shares = rng.standard_gamma(weights) + 1e-300
        drawn = rng.multinomial(leaves["cases"], shares / shares.sum(axis=1, keepdims=True))
        row, cell = np.nonzero(drawn)
        frames.append(
            cells[cell].with_columns(
                leaf=leaves["leaf"].gather(row), cases=drawn[row, cell], imputation=number
            )
        )
    return frames


def _imputed(
    dated: pl.DataFrame,
    undated: pl.DataFrame,
    hierarchy: Hierarchy,
    calendar: Calendar,
    disruptions: Disruptions,
    seed: int,
) -> list[pl.DataFrame]:
    start = pl.concat([dated["report"], undated["report"]]).sort()[0]
    periods = calendar.periods_from(start)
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
        backlog=_backlog_by_leaf(hierarchy, calendar, disruptions, start),
    )
    dates = calendar.dates_from(calendar.period.after(start, -calendar.max_delay))
    days, frames = np.array(dates, "datetime64[D]"), []
    for number, counts in enumerate(drawn, start=1):
        report, leaf, delay = np.nonzero(counts)
        event_date = days[calendar.max_delay + report - delay]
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


def _backlog_by_leaf(
    hierarchy: Hierarchy, calendar: Calendar, disruptions: Disruptions, start: date
) -> Flags:
    flags = np.zeros((calendar.periods_from(start), hierarchy.leaves), dtype=np.bool_)
    dumps = disruptions.periods.filter("dumps", pl.col("date") >= start)
    for territory, period in dumps.select("territory", calendar.index("date", start)).iter_rows():
        flags[period, list(hierarchy.territories[territory].leaves)] = True
    return flags
