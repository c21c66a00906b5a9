"""Where each territory stands, by the headline method, in figures and in plain sentences."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import takewhile
from math import floor, log
from typing import Any

import polars as pl

from rezago.config.nowcast import TOTAL
from rezago.release.release import Release
from rezago.report.cautions import cautions_of
from rezago.report.wording import Wording, is_unknown
from rezago_models.curve.directions import direction, sign_of
from rezago_models.curve.transmission import lag_of
from rezago_models.periods import PERIODS, Period
from rezago_models.reporting.cautions import EXPLAINED

TERRITORY = ["level", "territory"]
WEEK = 7
_SPARKLINE_DAYS = {"day": 56, "week": 56, "month": 2 * 365}
# Slower than this, a doubling or halving time means little.
_LONGEST_DOUBLING_DAYS = 100
# The chances of exceeding the threshold from which that is called likely, and possible.
LIKELY_ABOVE, POSSIBLY_ABOVE = 0.8, 0.2


@dataclass(frozen=True)
class Interval:
    """A median with its 95% interval."""

    median: float
    low: float
    high: float

    @classmethod
    def of(cls, row: dict[str, Any], scale: float = 1) -> "Interval | None":
        values = [row.get(name) for name in ("median", "q025", "q975")]
        return None if None in values else cls(*(scale * v for v in values if v is not None))

    def in_words(self, say: Wording, decimals: int | None = None) -> dict[str, str]:
        """The three figures, as counts or with a number of decimals."""
        return {
            name: say.about(value) if decimals is None else say.number(value, decimals)
            for name, value in vars(self).items()
        }


@dataclass(frozen=True)
class Exceedance:
    """A row of the table `exceedance`. `given` is whether the publisher set the threshold."""

    expected: float | None
    threshold: float | None
    p_above: float | None
    intensity: str | None
    status: str
    given: bool

    @classmethod
    def of(cls, row: dict[str, Any], given: bool) -> "Exceedance":
        names = ("expected", "threshold", "p_above", "intensity", "status")
        return cls(**{name: row[name] for name in names}, given=given)

    @property
    def call(self) -> str:
        if self.p_above is None:
            return "withheld"
        if self.p_above >= LIKELY_ABOVE:
            return "above"
        return "possible" if self.p_above >= POSSIBLY_ABOVE else "below"

    def chance(self, say: Wording) -> str:
        """Rounded down, so that it agrees with the call."""
        return say.chance(self.p_above and floor(round(100 * self.p_above, 6)) / 100)


@dataclass(frozen=True)
class Situation:
    """One territory in the seven days or the month to `end`. What is withheld is None.

    Attributes:
        known: the reported and imputed cases of those days.
        rt, infected: Rt on the date when the cases of the last period were infected, and that date.
        growth: the change in log cases a day.
        exceedance: None in a release without thresholds.
        cautions: the messages of those raised for it.
        recent: burden over the weeks before, for a sparkline.
        mostly_estimated: the last dates, for each of which under half the cases have been reported.
    """

    level: str
    territory: str
    parent: str | None
    end: date
    known: float
    cases: Interval | None
    per_100k: float | None
    active: Interval | None
    rt: Interval | None
    infected: date
    growth: Interval | None
    p_growth: float | None
    status: str
    rt_status: str
    trend_status: str
    exceedance: Exceedance | None
    cautions: Sequence[str]
    recent: Sequence[float]
    mostly_estimated: Sequence[date]

    @property
    def is_place(self) -> bool:
        """False for the rows that gather the cases of no known territory."""
        return not is_unknown(self.territory)

    @property
    def trend(self) -> str:
        if self.p_growth is None:
            return "cautioned" if self.trend_status == EXPLAINED else "withheld"
        return direction(self.p_growth)


def headline(release: Release, table: str) -> pl.LazyFrame:
    return release.scan(table).filter(method=release.provenance["headline"])


def event_dates(release: Release) -> list[date]:
    return headline(release, "nowcast").filter(level=TOTAL).collect()["date"].sort().to_list()


def period_in(release: Release) -> Period:
    return PERIODS[release.provenance["unit"]]


def reference_date(release: Release) -> date:
    """The last date on which the whole population has a burden; a running period has none."""
    burden = headline(release, "burden").filter(level=TOTAL).collect()
    estimated, finished = (
        burden.drop_nulls("median"),
        burden.filter(pl.col("status") != period_in(release).unfinished),
    )
    return max(estimated["date"].to_list() or finished["date"].to_list() or event_dates(release))


def elapsed(release: Release, say: Wording) -> str | None:
    """How much of the last week or month has been heard of, as in "4 of 7 days", unless all has."""
    period = period_in(release)
    last = (
        headline(release, "burden").filter(level=TOTAL).collect().sort("date").row(-1, named=True)
    )
    if last["status"] != period.unfinished:
        return None
    heard = date.fromisoformat(release.provenance.get("heard_until") or str(release.as_of))
    days = period.length(last["date"])
    return say("uncertain.elapsed", n=min((heard - last["date"]).days + 1, days - 1), all=days)


def infection_date(release: Release, on: date) -> date:
    """The date of `transmission` whose infections are the cases of an event date."""
    period = period_in(release)
    incubation = release.provenance["config"]["rt"].get("incubation_mean") or 0
    return period.after(on, -lag_of(incubation, period.days))


def situations(release: Release, on: date) -> list[Situation]:
    """Every territory on one date of the tables, the whole population first."""

    def rows(table: str, day: date = on) -> dict[Any, Any]:
        # An earlier release, with which this one is compared, may lack the table.
        if table not in release.tables:
            return {}
        return _by_territory(headline(release, table).filter(date=day))

    burden, active, nowcast, trends = map(rows, ("burden", "active", "nowcast", "trend"))
    rt = rows("transmission", infected := infection_date(release, on))
    against, config = rows("exceedance"), release.provenance["config"]
    given = any(config.get(key) is not None for key in ("threshold", "threshold_per_100k"))
    end, days = period_in(release).end(on), max(period_in(release).length(on), WEEK)
    history = _by_territory(_history(release, on))
    cautions = cautions_of(release).select(*TERRITORY, "message").rows_by_key(TERRITORY, named=True)
    found = []
    for place in release.table("territories").iter_rows(named=True):
        key = place["level"], place["territory"]
        past, trend = history[key], trends.get(key, {})
        found.append(
            Situation(
                *key,
                parent=place["parent"],
                end=end,
                known=past["known"],
                cases=Interval.of(burden.get(key, {}), days),
                per_100k=burden.get(key, {}).get("median_per_100k"),
                active=Interval.of(active.get(key, {})),
                rt=Interval.of(rt.get(key, {})),
                infected=infected,
                growth=Interval.of(trend),
                p_growth=trend.get("p_growth"),
                status=nowcast.get(key, {}).get("status", "ok"),
                rt_status=rt.get(key, {}).get("status", "withheld_short_history"),
                trend_status=trend.get("status", "ok"),
                exceedance=Exceedance.of(against[key], given) if key in against else None,
                cautions=[row["message"] for row in cautions.get(key, [])],
                recent=past["recent"],
                mostly_estimated=list(takewhile(bool, reversed(past["scant"])))[::-1],
            )
        )
    return sorted(found, key=lambda situation: situation.level != TOTAL)


def sentences(situation: Situation, say: Wording) -> list[str]:
    """How many cases, and which way they are going."""
    cases, rt, known = situation.cases, situation.rt, round(situation.known)
    if cases is None:
        count = say("situation.known_only", n=known, end=situation.end)
    else:
        count = say("situation.cases", **cases.in_words(say), n=known, end=situation.end)
    said = [count, _direction(situation, say)]
    if rt is None:
        return [*said, say("situation.no_rt", reason=say.reason(situation.rt_status))]
    said.append(say("situation.rt", **rt.in_words(say, 2), date=situation.infected))
    if sign_of(situation.p_growth) * (round(rt.median, 2) - 1) < 0:
        said.append(say("situation.rt_lags"))
    return said


def exceedance_sentences(situation: Situation, say: Wording) -> list[str]:
    """Whether the count is unusual, by what figures, and its level of intensity."""
    found = situation.exceedance
    if found is None:
        return []
    section = "alarm" if found.given else "unusual"
    if found.p_above is None or found.threshold is None:
        return [say(f"{section}.withheld", reason=say.reason(found.status))]
    # Counts are whole, so to exceed 12.7 is to exceed 12.
    figures = {"threshold": floor(found.threshold), "chance": found.chance(say)}
    said = [say(f"{section}.{found.call}"), say("exceedance.chance", **figures)]
    if found.expected is not None:
        said.append(say("exceedance.expected", n=say.about(found.expected)))
    if found.intensity:
        key = "exceedance.baseline" if found.intensity == "baseline" else "exceedance.intensity"
        said.append(say(key, level=say.term("intensity", found.intensity).lower()))
    return said


def _direction(situation: Situation, say: Wording) -> str:
    growth, sign = situation.growth, sign_of(situation.p_growth)
    if growth is None:
        return say("situation.no_trend", reason=say.reason(situation.trend_status))
    chance, slowest = say.chance(situation.p_growth), log(2) / _LONGEST_DOUBLING_DAYS
    if sign * growth.median < slowest:
        return say("situation.chance", chance=chance)
    slow, fast = sorted([sign * growth.low, sign * growth.high])
    days = say("situation.or_more", low=log(2) / fast)
    if slow >= slowest:
        days = say("situation.between", low=log(2) / fast, high=log(2) / slow)
    key = "situation.doubling" if sign > 0 else "situation.halving"
    return say(key, median=log(2) / abs(growth.median), range=days, chance=chance)


def _by_territory(table: pl.LazyFrame) -> dict[Any, Any]:
    return table.collect().rows_by_key(TERRITORY, named=True, unique=True)


def _history(release: Release, on: date) -> pl.LazyFrame:
    def last(days: int) -> pl.Expr:
        return pl.col("date").is_between(on - timedelta(days=days - 1), on)

    known = pl.col("reported") + pl.col("imputed")
    scant = pl.when((2 * known < pl.col("median")).fill_null(True)).then("date")
    burden = headline(release, "burden").select(*TERRITORY, "date", burden="median")
    return (
        headline(release, "nowcast")
        .join(burden, [*TERRITORY, "date"], how="left")
        .sort("date")
        .group_by(TERRITORY)
        .agg(
            known=known.filter(last(WEEK)).sum(),
            recent=pl.col("burden")
            .filter(last(_SPARKLINE_DAYS[release.provenance["unit"]]))
            .drop_nulls(),
            scant=scant.tail(release.provenance["max_delay"] + 1),
        )
    )
