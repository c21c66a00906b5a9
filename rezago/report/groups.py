"""Each territory's groups and its share of a denominator, over the days of the summary."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS, REALIZATIONS
from rezago.release.protection import min_cell_of, to_nearest
from rezago.release.release import Release
from rezago.release.schema import WITHHELD
from rezago.release.tables.groups import NO_DENOMINATOR, share_quantiles
from rezago.report.situation import TERRITORY, WEEK, Interval, period_in
from rezago.report.wording import Wording
from rezago_models.pooling import summarize

Place = tuple[str, str]
_GROUP = [*TERRITORY, "stratum", "group"]
_STANDS = ~pl.col("status").str.starts_with(WITHHELD).any()


@dataclass(frozen=True)
class Group:
    """`cases` are None where they are withheld, and `per_100k` is their daily rate."""

    stratum: str
    name: str
    known: float
    cases: Interval | None
    per_100k: float | None

    def in_words(self, say: Wording) -> str:
        if self.cases is None:
            return say("trend.withheld")
        rate = "" if self.per_100k is None else say("groups.rate", n=say.number(self.per_100k, 1))
        return f"{say('groups.cases', **self.cases.in_words(say))} {rate}".strip()


def _summed(release: Release, table: str, on: date, keys: list[str], *columns: str) -> pl.DataFrame:
    """By series and realization, in the table's order."""
    recent = release.scan(table).filter(_in_week_to(on))
    return (
        recent.group_by(*keys, "realization", maintain_order=True).agg(pl.sum(*columns)).collect()
    )


def _in_week_to(on: date) -> pl.Expr:
    return pl.col("date").is_between(on - timedelta(WEEK - 1), on)


def groups_of(release: Release, on: date) -> dict[Place, list[Group]]:
    found = defaultdict[Place, list[Group]](list)
    if "strata_realizations" not in release.tables:
        return found
    per_case = (pl.sum("mean_per_100k") / pl.sum("mean")).fill_nan(0)
    rows = (
        release.scan("strata")
        .filter(_in_week_to(on))
        .group_by(_GROUP, maintain_order=True)
        .agg(
            known=(pl.col("reported") + pl.col("imputed")).sum(),
            lowest=pl.min_horizontal("reported", "q025").sum(),
            per_case=pl.when(pl.col("mean_per_100k").is_not_null().all()).then(per_case),
            stands=_STANDS,
        )
        .collect()
    )
    cases = _summed(release, "strata_realizations", on, _GROUP, "cases")["cases"].to_numpy()
    _, quantiles = summarize(
        cases.reshape(-1, REALIZATIONS),
        IMPUTATIONS,
        lower=rows["lowest"],
        levels=(0.5, 0.025, 0.975),
    )
    quantiles = to_nearest(quantiles, min_cell_of(release))
    days = max(period_in(release).length(on), WEEK)
    for row, figures in zip(rows.iter_rows(named=True), quantiles.tolist(), strict=True):
        interval = Interval(*figures) if row["stands"] else None
        peopled = interval and row["per_case"] is not None
        rate = row["per_case"] * figures[0] / days if peopled else None
        group = Group(row["stratum"], row["group"], row["known"], interval, rate)
        found[row["level"], row["territory"]].append(group)
    return found


def share_sentences(release: Release, on: date, say: Wording) -> dict[Place, str]:
    """None is given for a territory whose nowcast of the denominator is withheld."""
    if "share_realizations" not in release.tables:
        return {}
    summed = _summed(release, "share_realizations", on, TERRITORY, "cases", "denominator")
    both = summed.select("cases", pl.col("denominator") - pl.col("cases")).to_numpy()
    quantiles = share_quantiles(both.reshape(-1, REALIZATIONS, 2))
    rows = release.scan("share").filter(_in_week_to(on), pl.col("status") != NO_DENOMINATOR)
    standing = rows.group_by(TERRITORY).agg(stands=_STANDS).filter("stands").collect()
    stands, config = set(standing[TERRITORY].rows()), release.provenance["config"]
    places = summed[TERRITORY].gather_every(REALIZATIONS).rows()
    return {
        place: say(
            "groups.share",
            end=period_in(release).end(on),
            part=config["count"],
            whole=config["denominator"],
            **{
                name: say.share(figures[at])
                for name, at in (("low", 0), ("median", 3), ("high", 6))
            },
        )
        for place, figures in zip(places, quantiles, strict=True)
        if place in stands and not np.isnan(figures).any()
    }
