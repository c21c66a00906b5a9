"""The `track_record` table: how earlier releases fared on dates that have since settled."""

import logging
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from rezago.errors import InputError
from rezago.release import TABLES, Release, list_releases
from rezago.release.protection import min_cell_of
from rezago.release.schema import QUANTILE_COLUMNS
from rezago.release.tables import conform
from rezago.release.tables.scores import mean_scores, score_each
from rezago.replay.known import Facts
from rezago.replay.later_names import with_later_names
from rezago.replay.units import periods_between
from rezago_models.periods import PERIODS, Period, Unit

# Releases older than this many days, beyond the maximum delay, no longer count.
MEMORY_DAYS, MONTHLY_MEMORY_DAYS = 60, 365

log = logging.getLogger(__name__)

_KNOWN = pl.col("reported") + pl.col("imputed")


@dataclass(frozen=True, eq=False)
class Scoring:
    """The day on which earlier releases are scored. Only those with its `min_cell` count."""

    as_of: date
    unit: Unit
    max_delay: int
    heard_until: date
    territories: pl.DataFrame
    min_cell: int | None = None

    @property
    def period(self) -> Period:
        return PERIODS[self.unit]


def track_record(folder: Path, facts: Facts, nowcast: pl.DataFrame) -> pl.DataFrame:
    known = facts.as_of, facts.unit, facts.max_delay, facts.heard_until, facts.hierarchy.table()
    return scored_releases(folder, Scoring(*known), nowcast)


def scored_releases(folder: Path, facts: Scoring, nowcast: pl.DataFrame) -> pl.DataFrame:
    """Scores by level, method and horizon. Each day counts once, as it was first published.

    Forecasts have negative horizons.
    """
    settled = facts.period.after(facts.heard_until + timedelta(1), -facts.max_delay - 1)
    oldest = settled - timedelta(MONTHLY_MEMORY_DAYS if facts.unit == "month" else MEMORY_DAYS)
    earlier: dict[date, Release] = {}
    for release in sorted(list_releases(folder, oldest), key=lambda release: release.created):
        if release.as_of < facts.as_of and _comparable(release, facts):
            earlier.setdefault(release.as_of, release)
    nowcasts = []
    for day in sorted(earlier):
        try:
            nowcasts.append(_pending_then(earlier[day], facts))
        except InputError as error:
            log.warning("The track record leaves out a damaged release. %s", error)
    if not nowcasts:
        return TABLES["track_record"].schema.to_frame()
    past = pl.concat(nowcasts)
    truth = nowcast.filter(pl.col("date").is_between(past["date"].min() or settled, settled))
    keys = ["level", "later_name", "date"]
    truth = truth.select("level", "date", later_name="territory", truth=_KNOWN)
    scored = score_each(past.join(truth.unique(keys), on=keys, maintain_order="left"))
    keys = ["level", "method", "horizon"]
    return conform("track_record", mean_scores(scored, keys, pl.col("median").is_null()).sort(keys))


def _comparable(release: Release, facts: Scoring) -> bool:
    provenance = release.provenance
    then = provenance.get("unit"), provenance.get("max_delay"), min_cell_of(release)
    return then == (facts.unit, facts.max_delay, facts.min_cell)


def _pending_then(release: Release, facts: Scoring) -> pl.DataFrame:
    since = facts.period.after(release.as_of, -facts.max_delay)
    columns = ("level", "territory", "date", "method", *QUANTILE_COLUMNS)
    nowcast = release.scan("nowcast").filter(pl.col("median").is_not_null())
    horizon = periods_between(pl.col("date"), pl.lit(release.as_of), facts.unit).cast(pl.Int64)
    parts = [nowcast.filter(pl.col("date") > since).select(*columns, horizon=horizon, known=_KNOWN)]
    if "forecast" in release.tables:
        # A forecast has to beat the last week's estimates, repeated.
        weeks = -(-pl.col("horizon") // facts.period.week)
        keys = ["level", "territory", "method", "repeated"]
        parts.append(
            release.scan("forecast")
            .filter(pl.col("median").is_not_null())
            .with_columns(repeated=pl.col("date") - pl.duration(days=7 * weeks))
            .join(nowcast.select(*keys[:3], repeated="date", known="median"), keys)
            .select(*columns, -pl.col("horizon"), "known")
        )
    rows = pl.concat(parts).sort(columns[:4]).collect()
    return with_later_names(rows, release.table("territories"), facts.territories)
