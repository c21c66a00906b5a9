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
from rezago.estimation.curves import Curves
from rezago.estimation.fits import Fit
from rezago.estimation.problems import seed_of
from rezago.estimation.realizations import Fits, realize, repeated
from rezago.estimation.triangles import Triangles
from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.estimate import OK, Estimate
from rezago_models.forecasting import FEWEST_WEEKS, START_WEEKS, course, weeks_ahead
from rezago_models.reconciliation import reconcile
from rezago_models.windows import stands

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
        return not stands(self.status)


def refuse_if_too_far(options: NowcastOptions, calendar: Calendar) -> None:
    most = MOST_DAYS_AHEAD // calendar.days
    if options.ahead and not most:
        raise InputError(
            f"--ahead (ahead) is {options.ahead}, and these data are counted by {calendar.unit}; "
            "forecasts need daily or weekly data. Leave it out."
        )
    if options.ahead > most:
        raise InputError(
            f"--ahead (ahead) is {options.ahead}, and these data are counted by {calendar.unit}; "
            f"give 0 to {most}."
        )


def dates_ahead(calendar: Calendar, periods: int) -> list[date]:
    return [calendar.before_last(-horizon) for horizon in range(1, periods + 1)]


def with_forecasts(fits: Fits, curves: Curves) -> tuple[Fits, list[Forecast]]:
    """The fits with any weeks without reports forecast, and the headline's `ahead` periods."""
    triangles, options, numbers = curves.triangles, curves.options, range(len(curves.series))
    blind, calendar = _blind_weeks(triangles), triangles.calendar
    nothing = np.zeros((0, REALIZATIONS), np.int64)
    forecasts = [Forecast(nothing, SHORT) for _ in numbers]
    if not (blind or options.ahead):
        return fits, forecasts
    unknown = np.array([each.lost | each.partial for each in map(triangles.record, numbers)])
    weeks = (~unknown[:, : triangles.periods - blind]).sum(axis=1) // calendar.period.week
    if weeks[0] < FEWEST_WEEKS:
        return fits, forecasts
    given, fits = fits, dict(fits)
    for method in options.methods if blind else options.methods[:1]:
        # The territories are forecast together, so one that lacks the method lends its headline.
        own = [fits.get((n, method)) or given[n, options.methods[0]] for n in numbers]
        is_headline = method == options.methods[0]
        drawn, statuses = _drawn(own, unknown, blind, curves)
        statuses = np.where(weeks < FEWEST_WEEKS, SHORT, statuses).tolist()
        if blind:
            estimates = [*map(_of_blind_weeks, own, drawn[:, :blind], statuses)]
            own = [
                *map(_ending_in, own, _reconciled(estimates, curves) if is_headline else estimates)
            ]
            fits |= {(fit.territory, method): fit for fit in own if fit.method == method}
        if is_headline and options.ahead:
            forecasts = _ahead(own, drawn[:, blind:], statuses, curves)
    return fits, forecasts


def _ahead(fits: list[Fit], weeks: Ints, statuses: list[str], curves: Curves) -> list[Forecast]:
    """They always run as far as may be asked, so that `ahead` moves no figure."""
    triangles, options, estimates = curves.triangles, curves.options, []
    periods = MOST_DAYS_AHEAD // triangles.calendar.days
    for fit, drawn, status in zip(fits, weeks, statuses, strict=True):
        cases = np.zeros((periods, REALIZATIONS), np.int64)
        if stands(status):
            history = np.median(realize(curves.series[fit.territory], fit, triangles.periods), 1)
            seed = seed_of(curves.hierarchy.territories[fit.territory], options.seed)
            cases = course(drawn, curves.of(fit), history, curves.days_off, seed)
        estimates.append(Estimate(cases, (OK if stands(status) else status,) * periods, None))
    cautioned = _without_ground(curves.cautions, triangles.calendar)
    return [
        Forecast(
            estimate.unreported[: options.ahead],
            "withheld_no_ground" if number in cautioned and stands(status) else status,
        )
        for number, (estimate, status) in enumerate(
            zip(_reconciled(estimates, curves), statuses, strict=True)
        )
    ]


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
    fits: Sequence[Fit], unknown: Flags, blind: int, curves: Curves
) -> tuple[Ints, list[str]]:
    """The cases not yet known by week, from the first blind one on, and each start's status."""
    series, triangles, options = [*curves.series.values()], curves.triangles, curves.options
    calendar, end = triangles.calendar, triangles.periods - blind
    lead = START_WEEKS * calendar.period.week
    history: Floats = np.array([each.completed[:end].mean(axis=1) for each in series])
    recent, statuses = [], []
    for number, fit in enumerate(fits):
        own = fit.last_statuses(triangles.periods)[:end]
        span = min(max(len(fit.statuses), lead + blind), triangles.periods)
        realized = realize(series[number], fit, span)[: span - blind]
        history[number, -len(realized) :] = np.median(realized, axis=1)
        history[number, unknown[number, :end] | [not stands(status) for status in own]] = np.nan
        recent.append(realized[-7:])
        lacking = np.isnan(history[number, -lead:]).any()
        statuses.append(
            next((s for s in own[::-1] if not stands(s)), SHORT) if lacking else own[-1]
        )
    drawn = weeks_ahead(
        history,
        np.array(recent),
        calendar.before_last(blind),
        calendar.unit,
        blind + MOST_DAYS_AHEAD // 7,
        holidays=holidays_of(options.country, triangles.start, calendar.anchor + timedelta(7)),
        seed=options.seed,
    )
    for cases, each in zip(drawn, series, strict=True):
        cases[:blind] = np.maximum(cases[:blind] - repeated(each.completed[end:]), 0)
    return drawn, statuses


def _of_blind_weeks(fit: Fit, drawn: Ints, status: str) -> Estimate:
    """Each keeps its status, and its method's own draws where there is no forecast."""
    own, blind = fit.estimate, slice(-len(drawn), None)
    drawn = drawn if stands(status) else own.unreported[blind].clip(0)
    return Estimate(drawn * (np.array(own.status[blind]) == OK)[:, None], own.status[blind], None)


def _reconciled(estimates: list[Estimate], curves: Curves) -> list[Estimate]:
    recent = slice(-START_WEEKS * curves.triangles.calendar.period.week, None)
    sizes = {n: float(each.completed[recent].sum()) for n, each in curves.series.items()}
    given = dict(enumerate(estimates)), curves.hierarchy.families(), sizes
    return [*reconcile(*given, imputations=IMPUTATIONS, seed=curves.options.seed).values()]


def _ending_in(fit: Fit, last: Estimate) -> Fit:
    draws = np.vstack([fit.estimate.unreported[: -len(last.status)], last.unreported])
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
