"""The headline method in the layout of the releases of Chile's Ministry of Science."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from rezago.config.nowcast import REALIZATIONS, TOTAL
from rezago.release.exports.spreadsheet import spreadsheet_safe
from rezago.release.realizations import in_batches
from rezago.release.release import Release
from rezago.release.schema import Column, Definition
from rezago.replay.units import days_in

_DATE = Column("fecha", pl.Date, "Event date; the first day of a week or a month.")
_REGION = (
    Column("Region", pl.String, "Name of the region.", "allowed"),
    Column("Codigo region", pl.String, "Code of the region.", "allowed"),
)
_PROVINCE = (
    Column("Provincia", pl.String, "Name of the province."),
    Column("Codigo provincia", pl.String, "Code of the province.", "allowed"),
)
_SERVICE = (
    Column("region", pl.String, "Code of the region, or else its name.", "allowed"),
    Column("servicio.salud", pl.String, "Code of the health service, or else its name."),
)
_LEADING = {
    "nacional": (_DATE,),
    "regional": (*_REGION, _DATE),
    "provincial": (*_REGION, *_PROVINCE, _DATE),
    "ss": (_DATE, *_SERVICE),
}
_PLURAL = {"regional": "regionales", "provincial": "provinciales"}
_CASES = [f"confirmados.{number + 1}" for number in range(REALIZATIONS)]


@dataclass(frozen=True)
class _Product:
    """A product that repeats one of our tables; `values` maps its columns to ours."""

    path: str
    table: str
    values: dict[str, str]
    as_daily_rate: bool = False


_SUMMARIES = (
    _Product(
        "minciencia/producto54/r.{}.csv",
        "rt",
        {"r.estimado": "median", "r.liminf": "q025", "r.lisup": "q975"},
    ),
    _Product(
        "minciencia/producto69/carga.{}.ajustada.csv",
        "nowcast",
        {"carga.estimada": "median", "carga.liminf": "q025", "carga.lisup": "q975"},
        as_daily_rate=True,
    ),
)


def write_minciencia(release: Release) -> dict[str, Definition]:
    """Write the files of each role that a level plays. Returns their definitions by path."""
    levels = {level.get("minciencia"): level["name"] for level in release.provenance["levels"]}
    levels["nacional"] = TOTAL
    names = _names(release.table("territories"), levels.get("regional"))
    roles = {levels[role]: role for role in _LEADING if role in levels}
    written = _write_cases(release, roles, names)
    for level, role in roles.items():
        written.update(_write_summaries(release, role, names.filter(level=level)))
    return written


def _names(territories: pl.DataFrame, regional_level: str | None) -> pl.DataFrame:
    """Each territory with the leading columns of every role."""
    by_key = {(row["level"], row["territory"]): row for row in territories.iter_rows(named=True)}

    def region_of(key: tuple[str, str]) -> tuple[str | None, str | None]:
        if key not in by_key:
            return None, None
        row = by_key[key]
        if row["level"] == regional_level:
            return row["territory"], row["code"]
        return region_of((row["parent_level"], row["parent"]))

    schema = {column.name: column.dtype for column in _REGION}
    regions = pl.DataFrame([region_of(key) for key in by_key], schema, orient="row")
    return territories.hstack(regions).with_columns(
        pl.coalesce("Codigo region", "Region").alias("region"),
        pl.col("territory").alias("Provincia"),
        pl.col("code").alias("Codigo provincia"),
        pl.coalesce("code", "territory").alias("servicio.salud"),
    )


def _write_cases(
    release: Release, roles: dict[str, str], names: pl.DataFrame
) -> dict[str, Definition]:
    values = tuple(
        Column(name, pl.Int32, f"Cases in realization {number}.")
        for number, name in enumerate(_CASES, 1)
    )
    paths, tables = {}, {}
    for level, role in roles.items():
        path = paths[level] = f"minciencia/producto53/confirmados_{_PLURAL.get(role, role)}.csv"
        tables[path] = Definition(
            "`realizations` of the headline method.", (), _LEADING[role] + values
        )
        tables[path].schema.to_frame().write_csv(_created(release, path))
    dates = release.scan("nowcast").select(pl.col("date").n_unique()).collect().item()
    safe = spreadsheet_safe(names).with_columns(names["level"], names["territory"])
    for batch in in_batches(release.scan("realizations"), dates):
        cases = pl.from_numpy(
            batch["cases"].to_numpy().reshape(-1, REALIZATIONS), _CASES, orient="row"
        )
        rows = batch[::REALIZATIONS].select("level", "territory", "method", fecha="date")
        rows = rows.join(safe, ["level", "territory"], "left", maintain_order="left").hstack(cases)
        for level, path in paths.items():
            own = (pl.col("level") == level) & (pl.col("method") == release.provenance["headline"])
            if (wanted := rows.select(own).to_series()).any():
                with (release.path / path).open("ab") as file:
                    chosen = rows[tables[path].schema.names()]
                    chosen.filter(wanted).write_csv(file, include_header=False)
    return tables


def _write_summaries(
    release: Release, role: str, names: pl.DataFrame
) -> Iterator[tuple[str, Definition]]:
    for product in _SUMMARIES:
        rate = 100_000 / pl.col("population") / days_in("date", release.provenance["unit"])
        scale = pl.when(pl.col("population") > 0).then(rate) if product.as_daily_rate else pl.lit(1)
        per = ", a day and per 100,000" if product.as_daily_rate else ""
        values = tuple(
            Column(theirs, pl.Float64, f"`{ours}` of `{product.table}`{per}.", "allowed")
            for theirs, ours in product.values.items()
        )
        table = Definition(
            f"`{product.table}` of the headline method.", (), _LEADING[role] + values
        )
        rows = (
            release.scan(product.table)
            .filter(method=release.provenance["headline"])
            .join(names.lazy(), ["level", "territory"], maintain_order="left")
            .with_columns(
                fecha="date", **{k: pl.col(ours) * scale for k, ours in product.values.items()}
            )
            .select(table.schema.names())
        )
        path = product.path.format(role)
        spreadsheet_safe(rows.collect()).write_csv(_created(release, path))
        yield path, table


def _created(release: Release, path: str) -> Path:
    file = release.path / path
    file.parent.mkdir(parents=True, exist_ok=True)
    return file
