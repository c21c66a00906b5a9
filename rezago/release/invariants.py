"""What is true of every release. Checked before one is published, and by `rezago verify`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS, REALIZATIONS, TOTAL
from rezago.release.protection import min_cell_of
from rezago.release.protection.checks import unprotected
from rezago.release.realizations import Realizations, each_series, in_batches
from rezago.release.release import Release
from rezago.release.schema import (
    FALLBACK,
    PARQUET_ONLY,
    QUANTILE_COLUMNS,
    TABLES,
    WITHHELD,
    Definition,
)
from rezago_models.arrays import Ints
from rezago_models.periods import PERIODS

_ROUNDING = 1e-6
_SERIES = ["level", "territory", "method"]
_IS_WITHHELD = pl.col("status").str.starts_with(WITHHELD)


def broken_invariants(release: Release) -> list[str]:
    """One sentence for each fault. Later checks rely on earlier ones, so run only if those pass."""
    stages = [_wrong_columns, _wrong_values]
    if "nowcast" in release.tables:
        stages += [_gaps, _wrong_ledger]
    if "realizations" in release.tables:
        stages.append(_wrong_realizations)
    if "forecast_realizations" in release.tables:
        stages.append(_wrong_forecast)
    if "transmission_realizations" in release.tables:
        stages.append(_wrong_transmission)
    if "strata_realizations" in release.tables:
        stages.append(_wrong_strata)
    if "share_realizations" in release.tables:
        stages.append(_wrong_share)
    if min_cell_of(release):
        stages.insert(2, unprotected)
    for stage in stages:
        if faults := list(stage(release)):
            return faults
    return []


def _wrong_columns(release: Release) -> Iterator[str]:
    for name in release.tables:
        found = release.scan(name).collect_schema()
        needed = _as_released(name, found.names()).schema
        if list(found.items()) != list(needed.items()):
            yield f"{name}: the columns are {dict(found)}, not {dict(needed)}"


def _as_released(name: str, found: list[str]) -> Definition:
    """An earlier version's table lacks the columns that were added since."""
    table = TABLES[name]
    return replace(table, values=tuple(c for c in table.values if not c.added or c.name in found))


def _wrong_values(release: Release) -> Iterator[str]:
    for name in release.tables:
        if name in PARQUET_ONLY:
            continue
        frame = release.table(name)
        table = _as_released(name, frame.columns)
        rules = dict(_row_rules(table))
        # One query for all the rules: each costs more to start than to run.
        broken = frame.select(rows.any().alias(fault) for fault, rows in rules.items())
        for fault, rows in rules.items():
            if broken[fault].item():
                bad = frame.filter(rows)
                first = ", ".join(map(str, bad.row(0)[: len(table.key) or 2]))
                yield f"{name}: {fault} in {bad.height} of its rows, first at {first}"


def _row_rules(table: Definition) -> Iterator[tuple[str, pl.Expr]]:
    """Each fault that a row can have, and the rows that have it."""
    if table.key:
        yield "a repeated key", ~pl.struct(column.name for column in table.key).is_first_distinct()
    for column in table.columns:
        values = pl.col(column.name)
        if column.type == "number":
            yield f"{column.name} is NaN or infinite", ~values.is_finite()
        if column.blank == "never":
            yield f"{column.name} is blank", values.is_null()
        if column.blank == "withheld":
            yield f"{column.name} is blank but not withheld", values.is_null() & ~_IS_WITHHELD
            yield f"{column.name} is withheld but not blank", values.is_not_null() & _IS_WITHHELD
    if any(column.blank == "withheld" for column in table.columns):
        yield "an unknown status", ~pl.col("status").str.contains(f"^(ok$|{WITHHELD}|{FALLBACK})")
    for suffix in ("", "_per_100k"):
        quantiles = [name + suffix for name in QUANTILE_COLUMNS if name + suffix in table.schema]
        for low, high in pairwise(quantiles):
            yield f"{low} is above {high}", pl.col(low) > pl.col(high) + _ROUNDING


def _gaps(release: Release) -> Iterator[str]:
    """The nowcast has every territory and date, with every method of its level."""
    keys = release.scan("nowcast").select(*_SERIES, "date").collect()
    territories = release.table("territories").select("level", "territory")
    named = {level["name"]: level.get("methods") for level in release.provenance["levels"]}
    needed = pl.DataFrame(
        [
            (level, territory, method)
            for level, territory in territories.iter_rows()
            for method in named.get(level) or release.provenance["methods"]
        ],
        dict.fromkeys(_SERIES, pl.String),
        orient="row",
    )
    dates, period = keys["date"].unique().sort(), PERIODS[release.provenance["unit"]]
    if dates.is_empty() or dates.to_list() != period.dates(dates[0], dates.len()):
        yield "nowcast: the dates are not consecutive"
    counts = needed.join(keys.group_by(_SERIES).len(), _SERIES, how="full", coalesce=True)
    partial = counts.filter(pl.col("len").ne_missing(dates.len()))
    if not partial.is_empty():
        yield f"nowcast: dates are missing for {', '.join(partial.row(0)[:3])}"
    if counts.height > needed.height:
        yield "nowcast: it has territories or methods that the release does not list"


def _wrong_ledger(release: Release) -> Iterator[str]:
    ledger = dict(release.table("ledger").select("reason", "cases").iter_rows())
    columns = {"used": "reported", "imputed": "imputed", "late": "late"}
    whole = release.scan("nowcast").filter(level=TOTAL)
    totals = whole.group_by("method").agg(pl.col(*columns.values()).sum()).collect()
    for reason, column in columns.items():
        for total in set(totals[column].round(1)) - {ledger.get(reason, 0)}:
            yield f"ledger: {ledger.get(reason, 0)} cases are {reason}, but the nowcast has {total}"


def _wrong_realizations(release: Release) -> Iterator[str]:
    floor = pl.col("reported")
    if release.provenance.get("revised_down"):
        # In weekly data, one more period than the maximum delay may be pending.
        back = pl.col("date").rank("dense", descending=True)
        floor = pl.when(back > release.provenance["max_delay"] + 1).then(floor).otherwise(0)
    nowcast = release.scan("nowcast").select(*_SERIES, "date", "mean", floor).collect()
    return _wrong_draws(release, "realizations", "nowcast", nowcast)


def _wrong_forecast(release: Release) -> Iterator[str]:
    forecast, days = release.table("forecast"), PERIODS[release.provenance["unit"]].days
    last = release.scan("nowcast").select(pl.max("date")).collect().item()
    if forecast.filter(pl.col("date") != last + pl.duration(days=days * pl.col("horizon"))).height:
        yield "forecast: the dates do not follow from the horizons"
    if forecast.height != release.table("territories").height * forecast["date"].n_unique():
        yield "forecast: dates are missing for some territory"
    given = forecast.drop_nulls("mean").with_columns(reported=0)
    yield from _wrong_draws(release, "forecast_realizations", "forecast", given)


def _wrong_transmission(release: Release) -> Iterator[str]:
    name, keys = "transmission_realizations", [*_SERIES, "date"]
    given = release.table("transmission").filter(method=release.provenance["headline"]).drop_nulls()
    rows = release.scan(name).select(pl.len()).collect().item()
    if rows != given.height * REALIZATIONS:
        yield f"{name}: {rows} rows, not {REALIZATIONS} for each of the headline's"
        return
    for batch in in_batches(release.scan(name), dates=1):
        means = batch["rt"].to_numpy().reshape(-1, REALIZATIONS).mean(axis=1)
        own, given = given[: len(means)], given[len(means) :]
        in_turn = batch.gather_every(REALIZATIONS)[keys].equals(own[keys])
        if not (in_turn and np.allclose(means, own["mean"], _ROUNDING, _ROUNDING)):
            yield f"{name}: their means are not those of the table transmission"
            return


def _wrong_strata(release: Release) -> Iterator[str]:
    strata = release.table("strata")
    sums = strata.group_by(*_SERIES, "date", "stratum").agg(parts=pl.sum("mean"))
    both = sums.join(release.table("nowcast"), on=[*_SERIES, "date"])
    apart = (pl.col("parts") - pl.col("mean")).abs() > _ROUNDING * (1 + pl.col("mean"))
    if both.filter(apart).height and not min_cell_of(release):
        yield "strata: the groups do not add up to the nowcast"
    # A case may yet move from one group to another, so none has a floor.
    yield from _wrong_draws(
        release, "strata_realizations", "strata", strata.with_columns(reported=0)
    )


def _wrong_share(release: Release) -> Iterator[str]:
    if release.table("share").filter((pl.col("q025") < 0) | (pl.col("q975") > 1)).height:
        yield "share: a share is not between 0 and 1"
    outside = release.scan("share_realizations").filter(
        ~pl.col("cases").is_between(0, "denominator")
    )
    if outside.select(pl.len()).collect().item():
        yield "share_realizations: the cases are not between 0 and their denominator"


def _wrong_draws(release: Release, name: str, of: str, summarized: pl.DataFrame) -> Iterator[str]:
    """`summarized` are the rows of the table `of` that the table `name` has realizations for."""
    keys = [column.name for column in TABLES[name].key if column.type == "string"]
    summaries = summarized.sort("date").partition_by(keys, as_dict=True)
    realizations = release.scan(name)
    rows = realizations.select(pl.len()).collect().item()
    if rows != summarized.height * REALIZATIONS:
        yield f"{name}: {rows} rows, not {REALIZATIONS} for each of the {of}'s"
        return
    # For each group, if there are any.
    sums = defaultdict[tuple[str, ...], _Sums](lambda: _Sums(release.table("territories")))
    # A protected release rounds each mean, and each total apart from its parts.
    headline, base = release.provenance["headline"], min_cell_of(release) or 0
    for series in each_series(realizations, summarized["date"].n_unique()) if rows else ():
        summary = summaries.pop(series.key, None)
        if summary is None or not _in_order(series, summary):
            yield f"{name}: not {REALIZATIONS} for each date in turn, at {_named(series)}"
            return
        cases, mean = series.by_date("cases"), summary["mean"].to_numpy()
        if (cases.min(axis=1) < summary["reported"].to_numpy()).any():
            yield f"{name}: fewer cases than reported, at {_named(series)}"
        elif (np.abs(cases.mean(axis=1) - mean) > _ROUNDING * (1 + mean) + base / 2).any():
            yield f"{name}: their mean is not the {of}'s, at {_named(series)}"
        if series.key[-1] == headline and not base:
            sums[series.key[2:]].add(series, withheld=np.flatnonzero(np.isnan(mean)))
    yield from (f"{name}: {fault}" for each in sums.values() for fault in each.faults())


def _named(series: Realizations) -> str:
    return ", ".join(map(str, series.key))


def _in_order(series: Realizations, summary: pl.DataFrame) -> bool:
    numbers = np.arange(REALIZATIONS)
    sets = numbers // (REALIZATIONS // IMPUTATIONS) + 1
    dates = summary["date"].to_physical().to_numpy()
    return bool(
        not any(series.rows.null_count().row(0))
        and all((texts == texts[0]).all() for texts in series.rows.select(pl.col(pl.String)))
        and (series.by_date("date") == dates[:, None]).all()
        and (series.by_date("realization") == numbers + 1).all()
        and ("imputation" not in series.rows or (series.by_date("imputation") == sets).all())
    )


class _Sums:
    """Each parent's realizations less those of its children, for each level that nests in it."""

    def __init__(self, territories: pl.DataFrame) -> None:
        self._terms: dict[tuple[str, str], dict[tuple[str, str, str], int]] = defaultdict(dict)
        nested = territories.drop_nulls("parent").select(
            "level", "territory", "parent_level", "parent"
        )
        for level, territory, parent_level, parent in nested.iter_rows():
            family = (parent_level, parent, level)
            self._terms[level, territory][family] = -1
            self._terms[parent_level, parent][family] = 1
        self._balances: dict[tuple[str, str, str], Ints] = {}
        self._withheld: dict[tuple[str, str, str], set[int]] = defaultdict(set)

    def add(self, series: Realizations, withheld: Ints) -> None:
        for family, sign in self._terms.pop((series.key[0], series.key[1]), {}).items():
            self._balances[family] = self._balances.get(family, 0) + sign * series.by_date("cases")
            self._withheld[family].update(withheld)

    def faults(self) -> Iterator[str]:
        """A family with a member that was never added is not judged."""
        lacking = {family for families in self._terms.values() for family in families}
        for family, balance in self._balances.items():
            off = set(np.flatnonzero(balance.any(axis=1))) - self._withheld[family]
            if off and family not in lacking:
                yield "{}, {} is not the sum of level {}".format(*family)
