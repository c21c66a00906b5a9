"""The headline's realizations of a territory, summed over a hub's periods."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS, MOST_DAYS_AHEAD, REALIZATIONS
from rezago.release.exports.hubverse.locations import Place
from rezago.release.exports.hubverse.periods import Period
from rezago.release.exports.hubverse.units import Measure
from rezago.release.protection import min_cell_of
from rezago.release.release import Release
from rezago.release.schema import WITHHELD
from rezago_models.arrays import Floats, Ints
from rezago_models.periods import PERIODS, Unit

_WEEK = timedelta(days=7)


@dataclass(frozen=True, eq=False)
class Draws:
    """The realizations of one value. No quantile of it lies outside the two bounds.

    From a protected release, a count or a rate is given only in multiples of `step`.
    """

    values: Floats
    lower: float
    upper: float
    step: float = 0


@dataclass(frozen=True, eq=False)
class Series:
    """A territory's recent dates, and then any that are forecast.

    Attributes:
        rows: the `date` and `status` of each, whether it is `ahead`, and its lowest count, `floor`.
        cases: by date and realization; zero where a forecast is withheld.
        denominator: the same, for a share.
    """

    rows: pl.DataFrame
    cases: Floats
    denominator: Floats | None
    unit: Unit
    population: int | None
    min_cell: int | None

    def over(self, period: Period, measure: Measure) -> Draws | str:
        """The target's realizations in a period, or the reason why there are none."""
        inside = self.rows["date"].is_between(period.first, period.last)
        rows, cases = self.rows.filter(inside), self.cases[inside.to_numpy()].sum(axis=0)
        if period.first < self.rows["date"][0]:
            return "the release's dates begin later"
        if PERIODS[self.unit].between(self.rows["date"][-1], period.last) > 0:
            return self._too_far(period)
        if withheld := [status for status in rows["status"] if status.startswith(WITHHELD)]:
            return f"the estimate is {withheld[0]}"
        if self.denominator is not None:
            whole = self.denominator[inside.to_numpy()].sum(axis=0)
            if not whole.all():
                return "the denominator may be zero"
            return Draws(measure.scale * cases / whole, 0, measure.scale)
        divisor = self.population if measure.kind == "rate" else 1
        if not divisor:
            return "a rate needs the population, from a release made with --lookup"
        floor = min(float(rows["floor"].sum()), cases.min())
        step = measure.scale * (self.min_cell or 0) / divisor
        return Draws(measure.scale * cases / divisor, measure.scale * floor / divisor, np.inf, step)

    def _too_far(self, period: Period) -> str:
        if self.denominator is not None:
            return "shares are not forecast, and the period ends after the release's last date"
        last = self.rows.filter(~pl.col("ahead"))["date"][-1]
        ahead = PERIODS[self.unit].between(last, period.last)
        if PERIODS[self.unit].after(last, ahead) - last > timedelta(MOST_DAYS_AHEAD):
            return f"--ahead reaches only {MOST_DAYS_AHEAD} days beyond the release's last date"
        return f"it needs a release made with --ahead {ahead}"


def read_series(release: Release, place: Place, since: date, measure: Measure) -> Series:
    """From `since` on, and at least the last week, by which a forecast is joined on."""
    provenance, share = release.provenance, measure.kind == "share"
    own = {"level": place.level, "territory": place.territory, "method": provenance["headline"]}
    summary = release.scan("share" if share else "nowcast").filter(**own)
    since = min(since, summary.select(pl.max("date")).collect().item() - _WEEK)
    floor = pl.min_horizontal("reported", "q025").cast(pl.Float64)
    summaries = [summary.select("date", "status", floor=floor, ahead=False)]
    names = ["share_realizations" if share else "realizations"]
    if "forecast_realizations" in release.tables and not share:
        forecast = release.scan("forecast").filter(**own)
        summaries.append(forecast.select("date", "status", floor=0.0, ahead=True))
        names.append("forecast_realizations")
    recent = pl.col("date") >= since
    rows = pl.concat(summaries).filter(recent).sort("date").collect()
    drawn = pl.concat([release.scan(name).filter(recent, **own) for name in names]).collect()
    at = rows["date"].search_sorted(drawn["date"]).to_numpy(), drawn["realization"].to_numpy() - 1

    def by_date(column: str) -> Floats:
        values = np.zeros((rows.height, REALIZATIONS))
        values[at] = drawn[column].to_numpy()
        return values

    denominator = by_date("denominator") if share else None
    unit, base = provenance["unit"], min_cell_of(release)
    return Series(rows, by_date("cases"), denominator, unit, place.population, base)


def joined(series: Series, total: Series) -> Series:
    """Pair a territory's forecast realizations with its nowcast's, as the total's are paired.

    A forecast starts from the nowcast, but making territories add up reorders the realizations of
    all but the total. Pairing them by number would make a week that holds both too certain. So
    within each imputation, the ranks of the last week and of the first week ahead are matched as in
    the total (a Schaake shuffle), or like with like if the total has no forecast. This changes no
    quantile of a period that lies wholly in the nowcast or the forecast.
    """
    ahead = series.rows["ahead"].to_numpy()
    if not ahead.any():
        return series
    week, start = PERIODS[series.unit].week, int(ahead.argmax())
    imputation = np.arange(REALIZATIONS) // (REALIZATIONS // IMPUTATIONS)

    def by_rank(own: Series) -> tuple[Ints, Ints]:
        before, after = own.cases[:start][-week:].sum(axis=0), own.cases[start:][:week].sum(axis=0)
        return np.lexsort((before, imputation)), np.lexsort((after, imputation))

    (before, after), (total_before, total_after) = by_rank(series), by_rank(total)
    if not total.rows["status"][-1].startswith(WITHHELD):
        after = after[np.argsort(total_after)[total_before]]
    order = after[np.argsort(before)]
    return replace(series, cases=np.vstack([series.cases[:start], series.cases[start:, order]]))
