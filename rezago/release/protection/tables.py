"""Every table of a protected release, from those of the exact one."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path

import polars as pl

from rezago.config.nowcast import TOTAL, UNKNOWN
from rezago.release.descriptor import Stored
from rezago.release.protection.rounding import Rounding
from rezago.release.protection.series import Rebuilder
from rezago.release.protection.support import FEWEST, KNOWN, POOLING, with_support
from rezago.release.protection.treatments import refuse_if_undeclared, treated, with_rounded_counts
from rezago.release.release import Release
from rezago.release.schema import PARQUET_ONLY, TABLES
from rezago.release.tables.realizations import Series, write_realizations
from rezago.release.tables.track_record import Scoring, scored_releases
from rezago_models.estimate import OK
from rezago_models.periods import PERIODS
from rezago_models.rt import RtEstimator

_PLACE = ["level", "territory"]
_SERIES = [*_PLACE, "method"]
_GROUP = ["stratum", "group"]
_ANY_CASE = KNOWN + pl.col("late") > 0
_IN_LEDGER = {"used": "reported", "imputed": "imputed", "late": "late"}


@dataclass(frozen=True, eq=False)
class Protection:
    """
    Attributes:
        rt: the estimator that made the exact `rt`.
        scratch: a private folder, in which the realizations wait to be published.
        earlier: the folder of the dataset's published releases, if it has one.
    """

    exact: Release
    rounding: Rounding
    rt: RtEstimator
    scratch: Path
    earlier: Path | None

    def tables(self) -> dict[str, Stored]:
        for name in self.exact.tables:
            refuse_if_undeclared(name)
        found = self._rebuilt()
        tables = {"territories": self._territories, "ledger": self._ledger()}
        for name in self.exact.tables:
            if name not in (*tables, *PARQUET_ONLY, "track_record"):
                rows = (
                    self._groups[TABLES[name].schema.names()]
                    if name == "strata"
                    else self._rounded(name)
                )
                own = found[name] if name in found else self._support(name, rows)
                tables[name] = treated(name, rows, own, self.rounding.base)
        tables["track_record"] = self._track_record(tables["nowcast"])
        self._write_transmission(tables["transmission"])
        drawn = (name for name in self.exact.tables if name in PARQUET_ONLY)
        return {**tables, **{name: self._file(name) for name in drawn}}

    def _rounded(self, name: str) -> pl.DataFrame:
        return self._listed(with_rounded_counts(name, self.exact.table(name), self.rounding))

    def _listed(self, rows: pl.DataFrame) -> pl.DataFrame:
        if "territory" not in rows:
            return rows
        return rows.join(self._territories, _PLACE, "semi", maintain_order="left")

    def _cells(self, name: str, series: list[str]) -> pl.DataFrame:
        exact = self.exact.table(name).with_columns(true_reported="reported")
        rounded = with_rounded_counts(name, exact, self.rounding)
        return with_support(rounded, series, self.exact, self.rounding.base)

    @cached_property
    def _everywhere(self) -> pl.DataFrame:
        return self._cells("nowcast", _SERIES)

    @cached_property
    def _territories(self) -> pl.DataFrame:
        """A name would show a first case, so it waits for a rounded count, its own or a part's."""
        territories = self.exact.table("territories")
        shown = {(TOTAL, TOTAL), *self._everywhere.filter(_ANY_CASE)[_PLACE].unique().rows()}
        config = self.exact.provenance["config"]
        if config.get("lookup") and not config.get("min_territory_cases"):
            # A lookup's territories are listed with or without cases.
            named = territories.remove(pl.col("territory").str.starts_with(UNKNOWN))
            shown |= set(named[_PLACE].rows())
        # Parents come before their parts.
        for row in territories.reverse().iter_rows(named=True):
            if (row["level"], row["territory"]) in shown:
                shown.add((row["parent_level"], row["parent"]))
        return territories.filter([place in shown for place in territories[_PLACE].rows()])

    @cached_property
    def _nowcast(self) -> pl.DataFrame:
        return self._listed(self._everywhere)

    @cached_property
    def _groups(self) -> pl.DataFrame:
        """The name of a group waits likewise."""
        cells = self._listed(self._cells("strata", [*_SERIES, *_GROUP]))
        whole = self._nowcast.select(*_SERIES, "date", whole="supported")
        cells = cells.join(whole, [*_SERIES, "date"], maintain_order="left")
        cells = cells.with_columns(pl.col("supported") & pl.col("whole"))
        return cells.filter(_ANY_CASE.any().over(_GROUP))

    @cached_property
    def _latest(self) -> pl.DataFrame:
        """Whether each series has enough cases of late."""
        return self._nowcast.filter(date=pl.max("date")).select(*_SERIES, supported="busy")

    def _rebuilt(self) -> dict[str, pl.DataFrame]:
        """Write the rounded realizations; returns what `treated` needs of the tables from them."""
        exact, builder = self.exact, Rebuilder(self.exact, self.rounding, self.rt)
        self._write("realizations", "nowcast", builder.nowcasts(self._nowcast))
        if "forecast_realizations" in exact.tables:
            given = exact.table("forecast").join(self._latest.filter("supported"), _SERIES, "semi")
            self._write("forecast_realizations", "forecast", builder.forecasts(given.sort("date")))
        if "strata" in exact.tables:
            self._write("strata_realizations", "strata", builder.strata(self._groups))
        if "share" in exact.tables:
            self._write("share_realizations", "share", builder.shares(self._parts()))
        found = {name: pl.concat(rows, rechunk=True) for name, rows in builder.rows.items()}
        people = self._territories.select(*_PLACE, pl.col("population").replace(0, None))
        found["burden"] = _with_rates(found["burden"], people)
        if "strata" in found:
            found["strata"] = _with_rates(found["strata"], _people_of_groups(self._groups))
        for name in ("forecast", "strata"):
            table = TABLES[name]
            columns = [*(column.name for column in table.key), *table.treated("summary", "derived")]
            found.setdefault(name, table.schema.to_frame()[columns].with_columns(supported=False))
        return found

    def _parts(self) -> pl.DataFrame:
        """The nowcast's cells on the dates of `share`, which may begin before the first case."""
        keys, counts = [*_SERIES, "date"], ("reported", "imputed", "true_reported")
        share = self._listed(self.exact.table("share")).select(*keys, true_share="reported")
        return share.join(self._nowcast, keys, "left", maintain_order="left").with_columns(
            pl.col(*counts, "true_share").fill_null(0),
            pl.col("supported", "pending").fill_null(False),
        )

    def _support(self, name: str, rows: pl.DataFrame) -> pl.DataFrame:
        """Which rows of a table have enough cases behind their figures from the true counts."""
        base, dated = self.rounding.base, [*_SERIES, "date"]
        latest = self._latest.filter(method=self.exact.provenance["headline"]).drop("method")
        if name == "exceedance":
            # To pass a small threshold, or not to, says much of a small count.
            week = KNOWN.rolling_sum(PERIODS[self.exact.provenance["unit"]].week).over(_SERIES)
            cells = self._nowcast.select(*dated, "supported", many=week >= 2 * base)
            telling = (pl.col("threshold") < base).fill_null(False) & ~pl.col("many")
            return rows.join(cells, dated).select(*dated, pl.col("supported") & ~telling)
        if name == "delay_trend":
            return rows.select(*_PLACE, "date", supported=pl.col("cases") >= FEWEST * base)
        if name == "delays":
            # Those of another method may be plain ratios of counts.
            fitted = self.exact.table("diagnostics").filter(
                pl.col("method").is_in(POOLING), status=OK
            )
            return self._latest.join(fitted, _SERIES, "semi")
        if all(column in rows for column in dated):
            return self._nowcast.select(*dated, "supported")
        if "method" in rows:
            return self._latest
        return latest if "territory" in rows else latest.filter(level=TOTAL).drop(_PLACE)

    def _ledger(self) -> pl.DataFrame:
        """What the nowcast holds is summed from it, since a second rounding would tell more."""
        whole = self._nowcast.filter(level=TOTAL, method=self.exact.provenance["headline"])
        sums = {reason: int(whole[column].sum()) for reason, column in _IN_LEDGER.items()}
        rows = self._rounded("ledger")
        rows = rows.with_columns(
            cases=pl.col("reason").replace_strict(sums, default=pl.col("cases"))
        )
        some = rows.select(
            "reason", supported=pl.any_horizontal(pl.col("cases", "flagged_cases") != 0)
        )
        return treated("ledger", rows, some, self.rounding.base)

    def _track_record(self, nowcast: pl.DataFrame) -> pl.DataFrame:
        """Published estimates against published counts. Exact scores would give the counts away."""
        if not self.earlier:
            return TABLES["track_record"].schema.to_frame()
        facts = self.exact.provenance
        day = self.exact.as_of, facts["unit"], facts["max_delay"]
        heard = date.fromisoformat(facts["heard_until"])
        return scored_releases(
            self.earlier, Scoring(*day, heard, self._territories, self.rounding.base), nowcast
        )

    def _write_transmission(self, table: pl.DataFrame) -> None:
        name, given = "transmission_realizations", table.drop_nulls("mean").lazy()
        draws = self.exact.scan(name).join(given, [*_SERIES, "date"], "semi", maintain_order="left")
        definition = TABLES[name]
        kept = [*(column.name for column in definition.key), *definition.treated("public", "model")]
        draws.select(kept).sink_parquet(self._file(name))

    def _write(self, name: str, of: str, series: Iterable[Series]) -> None:
        dates = self.exact.scan(of).select(pl.col("date").unique().sort()).collect()["date"]
        write_realizations(self._file(name), name, dates.to_list(), series)

    def _file(self, name: str) -> Path:
        return self.scratch / f"{name}.parquet"


def _people_of_groups(strata: pl.DataFrame) -> pl.DataFrame:
    """From the exact rates. A group with no case has a rate of 0 with any population."""
    rate = pl.col("mean_per_100k")
    people = (100_000 * pl.col("mean") / rate).filter(rate > 0).first().round(3)
    known = pl.when(rate.is_not_null().any()).then(1)
    return strata.group_by(*_PLACE, *_GROUP).agg(population=pl.coalesce(people, known))


def _with_rates(rows: pl.DataFrame, people: pl.DataFrame) -> pl.DataFrame:
    rates = pl.col("mean", "q025", "median", "q975") * (100_000 / pl.col("population"))
    rows = rows.join(people, people.columns[:-1], "left", maintain_order="left")
    return rows.with_columns(rates.name.suffix("_per_100k")).drop("population")
