"""Score a backtest's estimates against what was reported in the end, and write its files."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import polars as pl

from rezago.backtest.directions import direction_scores, later_rise
from rezago.backtest.groups import GROUP, group_truth
from rezago.backtest.nowcasts import FLAT_LINE, each_day
from rezago.backtest.plan import Plan, sums
from rezago.backtest.plots import plot_backtest
from rezago.config.nowcast import NowcastOptions
from rezago.errors import InputError
from rezago.estimation.forecasts import refuse_if_too_far
from rezago.estimation.triangles import Triangles, triangles_of
from rezago.pipeline.workers import with_progress
from rezago.release.exports.spreadsheet import spreadsheet_safe
from rezago.release.schema import QUANTILE_COLUMNS, WITHHELD
from rezago.release.tables.scores import mean_scores, score_each
from rezago.replay.history import History
from rezago.replay.known import Facts
from rezago.replay.later_names import with_later_names

_PLACE = ["level", "territory", "date"]
_AHEAD = pl.col("horizon") < 0
_WITHHELD = pl.col("status").str.starts_with(WITHHELD)


@dataclass(frozen=True, eq=False)
class Outcome:
    """`skipped` has the days on which no release could have been made, each with the reason."""

    scores: pl.DataFrame
    directions: pl.DataFrame
    skipped: Mapping[date, InputError]
    group_scores: pl.DataFrame | None = None


def run_backtest(
    history: History,
    options: NowcastOptions,
    plan: Plan,
    truth_as_of: date | None,
    out: Path,
    workers: int | None,
) -> Outcome:
    """Write the files that docs/backtests.md lists."""
    truth_as_of = truth_as_of or history.last_report
    known = history.known(options, truth_as_of)
    final, triangles = known.facts, triangles_of(known, options)
    plan = replace(plan, monthly=final.unit == "month")
    if plan.days[-1] > truth_as_of:
        raise InputError(f"--to is {plan.last}, but the reports end on {truth_as_of}.")
    refuse_if_too_far(options, triangles.calendar)
    truth, territories = _truth(final, triangles, plan), final.hierarchy.table()
    skipped: dict[date, InputError] = {}
    made = each_day(history, options, plan, workers, skipped)
    days = list(with_progress(made, "Nowcasting", len(plan.days)))
    if not days:
        raise skipped[plan.first]

    def gathered(parts: Iterable[tuple[Facts, pl.DataFrame]]) -> pl.DataFrame:
        """With one name for each territory throughout: its last."""
        named = (with_later_names(rows, f.hierarchy.table(), territories) for f, rows in parts)
        rows = pl.concat(named).with_columns(territory=pl.coalesce("later_name", "territory"))
        return rows.sort("as_of", maintain_order=True)

    nowcasts = gathered((day.facts, day.rows) for day in days)
    baseline = nowcasts.filter(method=options.methods[0]).with_columns(
        **dict.fromkeys(QUANTILE_COLUMNS, pl.col("known")),
        method=pl.when(_AHEAD).then(pl.lit("unchanged")).otherwise(pl.lit("uncorrected")),
    )
    both = pl.concat([nowcasts, baseline])
    scores = _scores(score_each(both.join(truth, on=_PLACE, maintain_order="left")))
    nowcasts = nowcasts.filter(pl.col("method") != FLAT_LINE)
    directions = direction_scores(nowcasts.join(truth, on=_PLACE, maintain_order="left"))
    out.mkdir(parents=True, exist_ok=True)
    spreadsheet_safe(_long(nowcasts)).write_csv(out / "quantiles.csv")
    spreadsheet_safe(scores).write_csv(out / "scores.csv")
    directions.write_csv(out / "directions.csv")
    cautions = pl.concat(day.cautions for day in days).sort("as_of", maintain_order=True)
    spreadsheet_safe(cautions).write_csv(out / "cautions.csv")
    plot_backtest(nowcasts, truth, scores, out)
    if not days[0].groups:
        return Outcome(scores, directions, skipped)
    groups = gathered((day.facts, pl.concat(day.groups)) for day in days)
    groups = groups.with_columns(method=pl.lit(options.methods[0]))
    by_group = _group_scores(groups, pl.concat(group_truth(known, triangles, options, plan)))
    spreadsheet_safe(_long(groups, *GROUP)).write_csv(out / "group_quantiles.csv")
    spreadsheet_safe(by_group).write_csv(out / "group_scores.csv")
    return Outcome(scores, directions, skipped, by_group)


def _truth(facts: Facts, triangles: Triangles, plan: Plan) -> pl.DataFrame:
    """The cases reported within the maximum delay, on the dates that can gain no more."""
    settled = max(triangles.periods - triangles.calendar.max_delay, 0)
    dates = pl.Series("date", triangles.dates[:settled], pl.Date)
    parts = []
    for number, territory in enumerate(facts.hierarchy.territories):
        cases = triangles.series(number).completed[:settled]
        exposure = facts.period.exposure(triangles.start, settled)
        parts.append(
            dates.to_frame().with_columns(
                later_rise(cases.mean(axis=1) / exposure, facts.unit),
                level=pl.lit(territory.level),
                territory=pl.lit(territory.name),
                truth=sums(cases, plan.summed).mean(axis=1),
            )
        )
    return pl.concat(parts)


def _scores(scored: pl.DataFrame) -> pl.DataFrame:
    """Overall, by horizon and by territory. "all" stands in a key that is averaged over, but
    forecasts are kept apart, under the horizon "ahead"."""
    keys = ["method", "level", "territory", "horizon"]
    everywhere = dict.fromkeys(("level", "territory"), pl.lit("all"))
    pooled = {"horizon": pl.when(_AHEAD).then(pl.lit("ahead")).otherwise(pl.lit("all"))}
    apart = {"horizon": pl.col("horizon").cast(pl.String)}
    scored = scored.sort(_AHEAD, pl.col("horizon").abs(), maintain_order=True)
    return pl.concat(
        mean_scores(scored.with_columns(**names), keys, _WITHHELD)
        for names in (everywhere | pooled, everywhere | apart, pooled)
    )


def _group_scores(estimates: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    """By group over all territories, and then by group and territory."""
    scored = score_each(estimates.join(truth, on=[*_PLACE, *GROUP], maintain_order="left"))
    everywhere = scored.with_columns(level=pl.lit("all"), territory=pl.lit("all"))
    keys = ["method", "level", "territory", *GROUP]
    return pl.concat(mean_scores(rows, keys, _WITHHELD) for rows in (everywhere, scored))


def _long(nowcasts: pl.DataFrame, *further: str) -> pl.DataFrame:
    quantiles = [pl.struct(quantile=level, value=name) for name, level in QUANTILE_COLUMNS.items()]
    keys = ("territory", *further, "as_of", "date", "method")
    long = nowcasts.select(*keys, pl.concat_list(quantiles).alias("pair"), "level", "status")
    return long.explode("pair").unnest("pair")
