"""Nowcast each past day through the same steps as a release."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from rezago.archive.deliveries import as_received
from rezago.backtest.groups import group_estimates
from rezago.backtest.plan import Plan, sums
from rezago.config.nowcast import IMPUTATIONS, REALIZATIONS, NowcastOptions
from rezago.errors import InputError
from rezago.estimation.conclusion import Conclusion, conclude
from rezago.estimation.fits import Fit, Problem, fit
from rezago.estimation.forecasts import Forecast, dates_ahead
from rezago.estimation.problems import problems
from rezago.estimation.realizations import realize
from rezago.estimation.triangles import KnownSeries, Triangles, triangles_of
from rezago.pipeline.workers import in_parallel
from rezago.release.schema import QUANTILE_COLUMNS
from rezago.replay.history import History
from rezago.replay.known import Facts, Known
from rezago.report.cautions import cautions_table
from rezago.report.wording import Wording
from rezago_models.arrays import Ints
from rezago_models.curve.trend import trend
from rezago_models.forecasting.flat_line import flat_line
from rezago_models.pooling import summarize

FLAT_LINE = "flat-line"


@dataclass(frozen=True, eq=False)
class Day:
    """What one as-of date gave: the rows of its territories and of its groups, and its cautions."""

    facts: Facts
    rows: pl.DataFrame
    groups: list[pl.DataFrame]
    cautions: pl.DataFrame


def each_day(
    history: History,
    options: NowcastOptions,
    plan: Plan,
    workers: int | None,
    skipped: dict[date, InputError],
) -> Iterator[Day]:
    """Several days are fitted at once. One that could have had no release goes into `skipped`."""
    # Each day with the fits that have finished, and how many are due.
    under_way: dict[date, tuple[Known, Triangles, list[Fit], int]] = {}

    def all_problems() -> Iterator[tuple[date, Problem]]:
        for day in plan.days:
            then = replace(history, deliveries=as_received(history.deliveries, day))
            try:
                known = then.known(options, day)
                facts, triangles = known.facts, triangles_of(known, options)
            except InputError as error:
                skipped[day] = error
                continue
            under_way[day] = (known, triangles, [], len(facts.hierarchy.fits(options.methods)))
            everyone = range(len(facts.hierarchy.territories))
            yield from ((day, p) for p in problems(triangles, facts.hierarchy, options, everyone))

    for day, result in in_parallel(_fit_on, all_problems(), workers):
        known, triangles, fits, due = under_way[day]
        facts = known.facts
        fits += result
        if len(fits) == due:
            del under_way[day]
            conclusion = conclude(fits, triangles, facts, options)
            say = Wording("en", facts.unit)
            raised = cautions_table(conclusion.cautions, facts.hierarchy, say)
            rows = pl.concat(_rows(facts, triangles, conclusion, options, plan))
            groups = group_estimates(known, conclusion, options, plan)
            dated = [each.with_columns(as_of=day) for each in groups]
            yield Day(facts, rows, dated, raised.with_columns(as_of=day))


def _fit_on(task: tuple[date, Problem]) -> tuple[date, list[Fit]]:
    return task[0], fit(task[1])


def _rows(
    facts: Facts, triangles: Triangles, conclusion: Conclusion, options: NowcastOptions, plan: Plan
) -> Iterator[pl.DataFrame]:
    """Each method's, and after a forecast those of the flat line."""
    calendar = triangles.calendar
    for (number, method), own in conclusion.fits.items():
        series, territory = conclusion.series[number], facts.hierarchy.territories[number]
        ahead = conclusion.forecasts[number] if method == options.methods[0] else None
        p_growth = trend(conclusion.curves.of(own)).p_growth[-1 - calendar.unfinished :][0]
        # The call that a release would make, on its last finished period.
        call = pl.when(horizon=int(calendar.unfinished)).then(pl.lit(p_growth).fill_nan(None))
        rows = _estimates(series, own, ahead, triangles, plan).with_columns(
            method=pl.lit(method), p_growth=call
        )
        if ahead and len(ahead.cases):
            flat = replace(ahead, cases=_flat_line(series, own, triangles, options))
            baseline = _estimates(series, own, flat, triangles, plan).tail(options.ahead)
            rows = pl.concat(
                [rows, baseline.with_columns(method=pl.lit(FLAT_LINE))], how="diagonal"
            )
        yield rows.with_columns(
            level=pl.lit(territory.level), territory=pl.lit(territory.name), as_of=facts.as_of
        )


def _flat_line(
    series: KnownSeries, own: Fit, triangles: Triangles, options: NowcastOptions
) -> Ints:
    """From the estimate of the last finished week, so that it is not held back by late reports."""
    unit, running = triangles.calendar.unit, int(triangles.calendar.unfinished)
    history = np.median(realize(series, own, triangles.periods), axis=1)[
        : triangles.periods - running
    ]
    return flat_line(history, unit, running + options.ahead, REALIZATIONS, options.seed)[running:]


def _estimates(
    series: KnownSeries, own: Fit, forecast: Forecast | None, triangles: Triangles, plan: Plan
) -> pl.DataFrame:
    """The last periods, then any forecast ones, whose horizons are negative.

    `known` is what an estimate has to beat: the cases known, or the last week's estimates repeated.
    """
    week, kept = triangles.calendar.period.week, min(plan.horizons, triangles.periods)
    span = min(max(kept + plan.summed - 1, week), triangles.periods)
    cases, certain = realize(series, own, span), series.certain[-span:]
    statuses = own.last_statuses(span)
    known = sums(series.completed[-span:], plan.summed).mean(axis=1)
    ahead = len(forecast.cases) if forecast else 0
    if forecast and ahead:
        level = np.median(cases, axis=1)
        repeated = np.append(level, np.resize(level[-week:], ahead))
        known = np.append(known, sums(repeated, plan.summed)[span:])
        cases, certain = np.vstack([cases, forecast.cases]), np.pad(certain, (0, ahead))
        statuses += [forecast.status] * ahead
    _, quantiles = summarize(
        sums(cases, plan.summed), IMPUTATIONS, lower=sums(certain, plan.summed)
    )
    columns = {
        "date": triangles.dates[-span:] + dates_ahead(triangles.calendar, ahead),
        "horizon": np.arange(-ahead, span)[::-1],
        "known": known,
        **dict(zip(QUANTILE_COLUMNS, quantiles.T, strict=True)),
        "status": statuses,
    }
    return pl.DataFrame(columns).with_columns(plan.status).tail(kept + ahead)
