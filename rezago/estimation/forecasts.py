"""Forecasts: of the last weeks if they have no report yet, and of the periods after them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS, MOST_DAYS_AHEAD, REALIZATIONS, NowcastOptions
from rezago.errors import InputError
from rezago.estimation.almanac import holidays_of
from rezago.estimation.calendar import Calendar
from rezago.estimation.fits import Fit
from rezago.estimation.realizations import Fits, realize, repeated
from rezago.estimation.triangles import KnownSeries, Triangles
from rezago.replay.hierarchy import Hierarchy
from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.estimate import OK, Estimate
from rezago_models.forecasting import FEWEST_WEEKS, START_WEEKS, forecast
from rezago_models.reconciliation import reconcile

SHORT = "withheld_short_history"
# A week has no report to speak of while it has, and usually has, under this share of its cases.
_BLIND_SHARE = 0.02
_USUAL_WEEKS = 13
# With less history, a method's own curve says as much of such a week as the forecaster can learn.
_WEEKS_TO_TAKE_OVER = 26


@dataclass(frozen=True, eq=False)
class Forecast:
    """One territory's cases by period and draw. There are no periods if the history is short."""

    cases: Ints
    status: str

    @property
    def withheld(self) -> bool:
        return not _stands(self.status)


def refuse_if_too_far(options: NowcastOptions, calendar: Calendar) -> None:
    most = MOST_DAYS_AHEAD // calendar.days
    if options.ahead > most:
        raise InputError(
            f"--ahead (ahead) is {options.ahead}, and these data are counted by {calendar.unit}; "
            f"give 0 to {most}."
        )


def dates_ahead(calendar: Calendar, periods: int) -> list[date]:
    return [calendar.before_last(-horizon) for horizon in range(1, periods + 1)]


def with_forecasts(
    fits: Fits,
    series: Sequence[KnownSeries],
    cautions: pl.DataFrame,
    triangles: Triangles,
    hierarchy: Hierarchy,
    options: NowcastOptions,
) -> tuple[Fits, list[Forecast]]:
    """The fits with any weeks without reports forecast, and the headline's `ahead` periods."""
    blind, calendar = _blind_weeks(triangles), triangles.calendar
    numbers = range(len(series))
    nothing = np.zeros((0, REALIZATIONS), np.int64)
    forecasts = [Forecast(nothing, SHORT) for _ in numbers]
    if not (blind or options.ahead):
        return fits, forecasts
    unknown = np.array([each.lost | each.partial for each in map(triangles.record, numbers)])
    weeks = (~unknown[:, : triangles.periods - blind]).sum(axis=1) * calendar.days // 7
    if weeks[0] < FEWEST_WEEKS:
        return fits, forecasts
    fits, cautioned = dict(fits), _without_ground(cautions, calendar)
    for method in options.methods if blind else options.methods[:1]:
        own = [fits[number, method] for number in numbers]
        drawn, statuses = _drawn(own, series, unknown, blind, triangles, options)
        statuses = np.where(weeks < FEWEST_WEEKS, SHORT, statuses).tolist()
        estimates = [_estimate(*each, blind) for each in zip(own, drawn, statuses, strict=True)]
        if method == options.methods[0]:
            estimates = _reconciled(estimates, series, hierarchy, options.seed)
            forecasts = [
                Forecast(
                    estimates[n].unreported[blind : blind + options.ahead],
                    "withheld_no_ground" if n in cautioned and _stands(status) else status,
                )
                for n, status in enumerate(statuses)
            ]
        for number in numbers if blind else ():
            fits[number, method] = _ending_in(own[number], estimates[number].unreported[:blind])
    return fits, forecasts


def _stands(status: str) -> bool:
    return not status.startswith("withheld")


def _blind_weeks(triangles: Triangles) -> int:
    """How many of the last periods are weeks that are due no reports yet, and have none."""
    if triangles.calendar.unit != "week" or triangles.periods < _WEEKS_TO_TAKE_OVER:
        return 0
    given = triangles.of(0)[0]
    whole = triangles.recorded(0).last(_USUAL_WEEKS)
    due = np.append(whole.counts.sum(axis=0).cumsum() / max(whole.counts.sum(), 1), 0)
    scant = given.reported[-whole.periods :] <= _BLIND_SHARE * whole.reported.max()
    blind = (due[whole.known_delay] < _BLIND_SHARE) & scant
    return min(int(np.logical_and.accumulate(blind[::-1]).sum()), given.pending)


def _drawn(
    fits: Sequence[Fit],
    series: Sequence[KnownSeries],
    unknown: Flags,
    blind: int,
    triangles: Triangles,
    options: NowcastOptions,
) -> tuple[Ints, list[str]]:
    """The cases not yet known from the first blind week on, and the status of each start.

    They always run as far as may be asked, so that `ahead` moves no figure.
    """
    calendar, end = triangles.calendar, triangles.periods - blind
    lead = START_WEEKS * 7 // calendar.days
    history: Floats = np.array([each.completed[:end].mean(axis=1) for each in series])
    recent, statuses = [], []
    for number, fit in enumerate(fits):
        own = fit.last_statuses(triangles.periods)[:end]
        span = min(max(len(fit.statuses), lead + blind), triangles.periods)
        realized = realize(series[number], fit, span)[: span - blind]
        history[number, -len(realized) :] = np.median(realized, axis=1)
        history[number, unknown[number, :end] | [not _stands(status) for status in own]] = np.nan
        recent.append(realized[-7:])
        lacking = np.isnan(history[number, -lead:]).any()
        statuses.append(
            next((s for s in own[::-1] if not _stands(s)), SHORT) if lacking else own[-1]
        )
    periods = blind + MOST_DAYS_AHEAD // calendar.days
    days_off = holidays_of(options.country, triangles.start, calendar.anchor + timedelta(7))
    last = calendar.before_last(blind)
    drawn = forecast(
        history,
        np.array(recent),
        last,
        calendar.unit,
        periods,
        holidays=days_off,
        seed=options.seed,
    )
    for cases, each in zip(drawn, series, strict=True):
        cases[:blind] = np.maximum(cases[:blind] - repeated(each.completed[end:]), 0)
    return drawn, statuses


def _estimate(fit: Fit, drawn: Ints, status: str, blind: int) -> Estimate:
    """A blind week keeps its status, and its method's own draws where there is no forecast."""
    own = fit.estimate
    first = len(own.status) - blind
    if not _stands(status):
        drawn = np.vstack([own.unreported[first:].clip(0), drawn[blind:]])
    statuses = own.status[first:] + (OK if _stands(status) else status,) * (len(drawn) - blind)
    return Estimate(drawn * np.array([[each == OK] for each in statuses]), statuses, None)


def _reconciled(
    estimates: list[Estimate], series: Sequence[KnownSeries], hierarchy: Hierarchy, seed: int
) -> list[Estimate]:
    periods = len(estimates[0].status)
    sizes = {n: float(each.completed[-periods:].sum()) for n, each in enumerate(series)}
    numbered, families = dict(enumerate(estimates)), hierarchy.families()
    return [*reconcile(numbered, families, sizes, imputations=IMPUTATIONS, seed=seed).values()]


def _ending_in(fit: Fit, unreported: Ints) -> Fit:
    draws = np.vstack([fit.estimate.unreported[: -len(unreported)], unreported])
    return replace(fit, estimate=replace(fit.estimate, unreported=draws))


def _without_ground(cautions: pl.DataFrame, calendar: Calendar) -> set[int]:
    """The territories whose latest level a caution leaves unknown."""
    kind = pl.col("kind")
    days = (calendar.anchor - pl.col("since")).dt.total_days()
    cautions = cautions.filter(
        kind.is_in(["short_series", "cut_start", "undated_backlog"])
        # That of a part is allowed for in the whole.
        | ((kind == "outage") & (pl.col("within").list.len() == 0))
        # A part that has stopped leaves a step in the whole, until the forecast starts after it.
        | ((kind == "stopped") & (days < calendar.max_delay * calendar.days + 7 * START_WEEKS))
        | ((kind == "no_delivery") & (days >= 7))
    )
    return set(cautions["territory"])
