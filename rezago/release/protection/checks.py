"""What anybody can check of a protected release, without the secret or the true counts."""

from collections.abc import Iterator

import polars as pl

from rezago.release.protection import min_cell_of
from rezago.release.protection.provenance import EMPTIED
from rezago.release.protection.support import FEWEST, with_support
from rezago.release.release import Release
from rezago.release.schema import TABLES, Treatment
from rezago.replay.units import days_in
from rezago_models.periods import PERIODS

_SERIES = ["level", "territory", "method"]
_ESTIMATES = ("mean", "q025", "median", "q975")
_ERROR = 1e-6


def unprotected(release: Release) -> Iterator[str]:
    base = min_cell_of(release) or 1
    for name in (*EMPTIED, "messages", "heard_until"):
        if release.provenance.get(name):
            yield f"the descriptor has {name}, which a protected release leaves out"
    for name in release.tables:
        if rules := dict(_rules(name, release, base)):
            rows = release.scan(name)
            if name == "burden":
                people = release.scan("territories").select("level", "territory", "population")
                rows = rows.join(people, ["level", "territory"])
            found = rows.select(broken.any().alias(fault) for fault, broken in rules.items())
            broken = found.collect(engine="streaming").row(0, named=True)
            yield from (f"{name}: {fault}" for fault in rules if broken[fault])
    yield from _unsupported(release, base)


def _rules(name: str, release: Release, base: int) -> Iterator[tuple[str, pl.Expr]]:
    # An earlier version's table lacks the columns that were added since.
    present = release.scan(name).collect_schema()

    def treated(*treatments: Treatment) -> list[str]:
        return [column for column in TABLES[name].treated(*treatments) if column in present]

    for column in treated("rounded", "summary"):
        yield f"{column} is not rounded to {base}", pl.col(column) % base != 0
    for column in treated("limit"):
        yield f"{column} is above 0 and under {base}", pl.col(column).is_between(0, base, "none")
    for column in treated("private"):
        yield f"{column} is not blank", pl.col(column).is_not_null()
    if name == "delay_trend":
        yield "it describes too few cases", pl.col("cases") < FEWEST * base
    if name == "burden":
        unit = release.provenance["unit"]
        days = days_in("date", unit) * PERIODS[unit].week
        for column in _ESTIMATES:
            rate = pl.col(f"{column}_per_100k") * pl.col("population") / 100_000
            for label, daily in ((column, pl.col(column)), (f"{column}_per_100k", rate)):
                multiples = daily * days / base
                yield (
                    f"{label} is not of rounded counts",
                    (multiples - multiples.round()).abs() > _ERROR,
                )


def _unsupported(release: Release, base: int) -> Iterator[str]:
    cells = with_support(release.table("nowcast"), _SERIES, release, base).filter(~pl.col("busy"))
    places = {
        "nowcast": cells.filter("pending")[[*_SERIES, "date"]],
        **dict.fromkeys(("trend", "transmission", "exceedance"), cells[[*_SERIES, "date"]]),
        "forecast": cells.filter(date=release.table("nowcast")["date"].max())[_SERIES],
    }
    for name, few in places.items():
        estimate = next(column.name for column in TABLES[name].values if column.blank == "withheld")
        if release.table(name).drop_nulls(estimate).join(few, few.columns, "semi").height:
            yield f"{name}: it has estimates that rest on under {FEWEST * base} cases"
