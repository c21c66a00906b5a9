"""Nowcast each past day through the same steps as a release, and write the scores."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from rezago.backtest.plots import plot_backtest
from rezago.config.nowcast import IMPUTATIONS, NowcastOptions
from rezago.errors import InputError
from rezago.estimation.fits import Fit, Problem, fit
from rezago.estimation.problems import problems
from rezago.estimation.realizations import gather, realize
from rezago.estimation.triangles import Triangles, triangles_of
from rezago.pipeline.workers import in_parallel, with_progress
from rezago.release.exports.spreadsheet import spreadsheet_safe
from rezago.release.schema import QUANTILE_COLUMNS
from rezago.release.tables.scores import mean_scores, score_each
from rezago.replay.history import History
from rezago.replay.known import Facts
from rezago.replay.later_names import with_later_names
from rezago.report.cautions import cautions_table
from rezago.report.wording import Wording
from rezago_models.arrays import Ints
from rezago_models.estimate import OK
from rezago_models.pooling import summarize

UNCORRECTED = "uncorrected"
_PLACE = ["level", "territory", "date"]


@dataclass(frozen=True)
class Plan:
    """Nowcast every `every` days, and keep the last `horizons` sums of `summed` periods."""

    first: date
    last: date
    every: int
    horizons: int
    summed: int

    def __post_init__(self) -> None:
        if self.last < self.first:
            raise InputError(f"--to is {self.last}, before --from {self.first}; swap them.")

    @property
    def days(self) -> list[date]:
        offsets = range(0, (self.last - self.first).days + 1, self.every)
        return [self.first + timedelta(days=offset) for offset in offsets]


def run_backtest(
    history: History,
    options: NowcastOptions,
    plan: Plan,
    truth_as_of: date | None,
    out: Path,
    workers: int | None,
) -> pl.DataFrame:
    """Write quantiles.csv, scores.csv, cautions.csv and the plots; returns the scores."""
    truth_as_of = truth_as_of or history.last_report
    if plan.days[-1] > truth_as_of:
        raise InputError(f"--to is {plan.last}, but the reports end on {truth_as_of}.")
    final, triangles = _replayed(history, options, truth_as_of)
    truth, territories = _truth(final, triangles, plan), final.hierarchy.table()
    each_day = _nowcasts(history, options, plan, workers)
    days = list(with_progress(each_day, "Nowcasting", len(plan.days)))
    nowcasts = pl.concat(
        # One name for each territory throughout: its last.
        with_later_names(rows, facts.hierarchy.table(), territories).with_columns(
            territory=pl.coalesce("later_name", "territory")
        )
        for facts, rows, _ in days
    ).sort("as_of", maintain_order=True)
    baseline = nowcasts.filter(method=options.methods[0]).with_columns(
        **dict.fromkeys(QUANTILE_COLUMNS, pl.col("known")), method=pl.lit(UNCORRECTED)
    )
    both = pl.concat([nowcasts, baseline])
    scored = score_each(both.join(truth, on=_PLACE, maintain_order="left"))
    scores = _scores(scored)
    out.mkdir(parents=True, exist_ok=True)
    spreadsheet_safe(_long(nowcasts)).write_csv(out / "quantiles.csv")
    spreadsheet_safe(scores).write_csv(out / "scores.csv")
    cautions = pl.concat(raised for _, _, raised in days).sort("as_of", maintain_order=True)
    spreadsheet_safe(cautions).write_csv(out / "cautions.csv")
    plot_backtest(nowcasts, truth, scores, out)
    return scores


def _replayed(history: History, options: NowcastOptions, day: date) -> tuple[Facts, Triangles]:
    known = history.known(options, day)
    return known.facts, triangles_of(known, options)


def _nowcasts(
    history: History, options: NowcastOptions, plan: Plan, workers: int | None
) -> Iterator[tuple[Facts, pl.DataFrame, pl.DataFrame]]:
    """Each day's rows and cautions, once its last fit is in."""
    under_way: dict[date, tuple[Facts, Triangles, list[Fit]]] = {}

    def all_problems() -> Iterator[tuple[date, Problem]]:
        for day in plan.days:
            facts, triangles = _replayed(history, options, day)
            under_way[day] = (facts, triangles, [])
            everyone = range(len(facts.hierarchy.territories))
            yield from ((day, p) for p in problems(triangles, facts.hierarchy, options, everyone))

    for day, result in in_parallel(_fit_on, all_problems(), workers):
        facts, triangles, fits = under_way[day]
        fits.append(result)
        if len(fits) == len(facts.hierarchy.territories) * len(options.methods):
            del under_way[day]
            raised = cautions_table(
                triangles.disruptions.cautions, facts.hierarchy, Wording("en", facts.unit)
            )
            rows = pl.concat(_rows(facts, triangles, fits, options, plan))
            yield facts, rows, raised.with_columns(as_of=day)


def _fit_on(task: tuple[date, Problem]) -> tuple[date, Fit]:
    return task[0], fit(task[1])


def _rows(
    facts: Facts, triangles: Triangles, fits: list[Fit], options: NowcastOptions, plan: Plan
) -> Iterator[pl.DataFrame]:
    everyone = [triangles.series(n) for n in range(len(facts.hierarchy.territories))]
    gathered = gather(fits, everyone, facts.hierarchy, options)
    kept = min(plan.horizons, triangles.periods)
    span = kept + plan.summed - 1
    for number, territory in enumerate(facts.hierarchy.territories):
        series = everyone[number]
        certain = _sums(series.certain[-span:], plan.summed)[-kept:]
        known = _sums(series.completed[-span:], plan.summed)[-kept:].mean(axis=1)
        for method in options.methods:
            own = gathered[number, method]
            realizations = _sums(realize(series, own, span), plan.summed)[-kept:]
            _, quantiles = summarize(realizations, IMPUTATIONS, lower=certain)
            columns = {
                "date": triangles.dates[-kept:],
                "horizon": np.arange(kept)[::-1],
                "known": known,
                **dict(zip(QUANTILE_COLUMNS, quantiles.T, strict=True)),
                "status": ([OK] * kept + own.statuses)[-kept:],
            }
            yield pl.DataFrame(columns).with_columns(
                level=pl.lit(territory.level),
                territory=pl.lit(territory.name),
                as_of=facts.as_of,
                method=pl.lit(method),
            )


def _truth(facts: Facts, triangles: Triangles, plan: Plan) -> pl.DataFrame:
    """The cases reported within the maximum delay, on the dates that can gain no more."""
    settled = max(triangles.periods - triangles.calendar.max_delay, 0)
    dates = pl.Series("date", triangles.dates[:settled], pl.Date)
    return pl.concat(
        dates.to_frame().with_columns(
            level=pl.lit(territory.level),
            territory=pl.lit(territory.name),
            truth=_sums(triangles.series(number).completed, plan.summed)[:settled].mean(axis=1),
        )
        for number, territory in enumerate(facts.hierarchy.territories)
    )


def _sums(cases: Ints, periods: int) -> Ints:
    """Each period with those before it."""
    running = cases.cumsum(axis=0)
    running[periods:] = running[periods:] - running[:-periods]
    return running


def _scores(scored: pl.DataFrame) -> pl.DataFrame:
    """Overall, by horizon and by territory; "all" stands in a key that is averaged over."""
    keys = ["method", "level", "territory", "horizon"]
    scored = scored.sort("horizon", maintain_order=True).cast({"horizon": pl.String})
    return pl.concat(
        mean_scores(scored.with_columns(**dict.fromkeys(pooled, pl.lit("all"))), keys)
        for pooled in (keys[1:], ["level", "territory"], ["horizon"])
    )


def _long(nowcasts: pl.DataFrame) -> pl.DataFrame:
    quantiles = [pl.struct(quantile=level, value=name) for name, level in QUANTILE_COLUMNS.items()]
    keys = ("territory", "as_of", "date", "method")
    long = nowcasts.select(*keys, pl.concat_list(quantiles).alias("pair"), "level", "status")
    return long.explode("pair").unnest("pair")
