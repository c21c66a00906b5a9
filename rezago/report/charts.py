"""The series that the page draws, cut to a length that keeps it small."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import polars as pl

from rezago.release.release import Release
from rezago.release.schema import FALLBACK, WITHHELD
from rezago.report.groups import Group, Place
from rezago.report.residuals import residual_charts
from rezago.report.situation import TERRITORY, Situation, exceedance_sentences, headline, sentences
from rezago.report.wording import Wording
from rezago_models.periods import PERIODS

# The more territories, the shorter the history: together they get about this many dates.
_DATES_IN_ALL = 40_000
_FEWEST_DATES, _MOST_DATES = {"day": 90, "week": 35, "month": 36}, 1100
_DATES_OF_PANELS = 35
_BAND = ("date", "median", "q025", "q975")


def first_charted(release: Release, dates: list[date], territories: int) -> date:
    fewest = _FEWEST_DATES[release.provenance["unit"]]
    return dates[-min(max(_DATES_IN_ALL // territories, fewest), _MOST_DATES) :][0]


def case_charts(
    release: Release,
    current: list[Situation],
    dates: list[date],
    first: date,
    further: Sequence[Mapping[Place, str]],
    groups: Mapping[Place, list[Group]],
    say: Wording,
) -> list[dict[str, Any]]:
    """For each territory, its sentences with any `further` ones, and its columns of each table."""
    since = pl.col("date") >= first
    per_100k = [pl.coalesce(f"{name}_per_100k", name).alias(name) for name in _BAND[1:]]

    def columns(table: str, *names: str | pl.Expr) -> dict[Any, Any]:
        return _columns(headline(release, table).filter(since).select(*TERRITORY, *names))

    tables = {
        "nowcast": columns("nowcast", *_BAND, "q25", "q75", "reported", "imputed"),
        "forecast": columns("forecast", *_BAND, "q25", "q75"),
        "rt": columns("transmission", *_BAND, "basis"),
        "cori": columns("rt", "date", "median"),
        "burden": columns("burden", "date", *per_100k),
        "active": columns("active", *_BAND, "reported"),
        "delays": _columns(release.scan("delay_trend").filter(since).drop("cases")),
    }
    if "share" in release.tables:
        tables["share"] = columns("share", "date", pl.col(*_BAND[1:], "reported") * 100)
    lately, by_group = pl.col("date") >= dates[-_DATES_OF_PANELS:][0], {}
    if "strata" in release.tables:
        keys, known = [*TERRITORY, "stratum", "group"], pl.col("reported") + pl.col("imputed")
        by_group = _columns(
            release.scan("strata").filter(lately).select(*keys, *_BAND, known), keys
        )
    compared = release.scan("nowcast").filter(lately)
    methods = {
        method: _columns(compared.filter(method=method).select(*TERRITORY, *_BAND))
        for method in release.provenance["methods"]
    }
    statuses = _unusual_statuses(compared, say)
    peopled = set(release.table("territories").filter(pl.col("population") > 0)[TERRITORY].rows())

    def chart(situation: Situation) -> dict[str, Any]:
        key = situation.level, situation.territory
        return {
            "id": "/".join(key),
            "sentences": [
                *sentences(situation, say),
                *exceedance_sentences(situation, say),
                *(each[key] for each in further if key in each),
            ],
            "cautions": situation.cautions,
            "mostlyEstimated": [_day_number(day) for day in situation.mostly_estimated],
            "per100k": key in peopled,
            "methods": [
                {**table[key], "name": method, "status": statuses.get((*key, method), "")}
                for method, table in methods.items()
                if key in table
            ],
            "groups": [
                by_group[*key, group.stratum, group.name]
                | {"stratum": group.stratum, "name": group.name, "summary": group.in_words(say)}
                for group in groups.get(key, ())
            ],
            **{name: table.get(key) for name, table in tables.items()},
        }

    return [chart(situation) for situation in current]


def hospital_charts(release: Release, days: pl.DataFrame) -> list[dict[str, Any]]:
    infected = release.scan("infected").select(*TERRITORY, *_BAND, "ward", "icu", "r")
    beside = days.lazy().drop("ward_residual", "icu_residual")
    [columns] = _columns(infected.join(beside, "date", "left")).values()
    return [{"infected": columns, **residual_charts(days)}]


def chart_settings(release: Release, say: Wording) -> dict[str, Any]:
    provenance = release.provenance
    return {
        "step": PERIODS[provenance.get("unit", "day")].days,
        "maxDelay": provenance.get("max_delay"),
        "format": say.entries["format"],
        "words": {name: say(f"chart.{name}") for name in say.entries["chart"]},
    }


def _columns(table: pl.LazyFrame, keys: list[str] = TERRITORY) -> dict[Any, Any]:
    """Each territory's columns as lists, with dates as days since 1970."""
    values = pl.col(pl.Float64)
    rounded = pl.when(values.abs() < 10).then(values.round(3)).otherwise(values.round(1))
    compact = table.sort("date").with_columns(rounded, pl.col("date").to_physical())
    lists = compact.group_by(keys).agg(pl.all()).collect()
    return lists.rows_by_key(keys, named=True, unique=True)


def _unusual_statuses(nowcast: pl.LazyFrame, say: Wording) -> dict[tuple[str, ...], str]:
    """For each territory and method, what stood in for it and why its line has gaps."""
    unusual = nowcast.filter(pl.col("status") != "ok").group_by(*TERRITORY, "method")
    found = {}
    for *key, statuses in unusual.agg(pl.col("status").unique().sort()).collect().iter_rows():
        notes = [f"{say.status(status)}." for status in statuses if status.startswith(FALLBACK)]
        if reasons := [say.reason(status) for status in statuses if status.startswith(WITHHELD)]:
            notes.append(say("charts.gaps", reason=say.listing(reasons)))
        found[tuple(key)] = " ".join(notes)
    return found


def _day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days
