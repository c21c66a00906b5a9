"""The known cases of each group, completed so that they add up to those of their territory."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS
from rezago.estimation.grid import delay_of
from rezago.estimation.imputation import DATED, complete
from rezago.estimation.triangles import Triangles
from rezago.replay.known import SHARE, Known
from rezago.replay.revisions import fold_withdrawals
from rezago.replay.units import periods_between, with_late
from rezago_models.arrays import Ints
from rezago_models.groups.imputation import impute_groups, match_delays
from rezago_models.reconciliation import whole_cases

# A case with no group takes one from the cases of so many weeks on each side of its date.
_NEARBY_WEEKS = 2


@dataclass(frozen=True, eq=False)
class GroupSeries:
    """One stratum. The arrays are by leaf, period and group.

    Attributes:
        completed: with a last axis for the imputations.
        changes: leaf, group, period, delay and signed cases, as they were delivered. Those with no
            date are where the first imputation has them.
    """

    reported: Ints
    late: Ints
    completed: Ints
    changes: pl.DataFrame


def group_series(known: Known, stratum: int, triangles: Triangles, seed: int) -> GroupSeries:
    calendar, start = triangles.calendar, triangles.start
    groups = 2 if stratum == SHARE else len(known.facts.strata[stratum].names)
    rng = np.random.default_rng([seed, stratum + 1])
    shape = (known.facts.hierarchy.leaves, triangles.periods, groups)

    def placed(cells: pl.DataFrame) -> pl.DataFrame:
        return cells.with_columns(report=calendar.report_period()).with_columns(
            period=calendar.index("event_date", start),
            delay=delay_of(calendar),
            report=calendar.index("report", start),
        )

    changes = known.grouped.filter(stratum=stratum)
    cells, _ = fold_withdrawals(changes, "group")
    cells = placed(with_late(cells, calendar.unit, known.facts.max_delay, known.facts.snapshots))
    # A correction may have taken from the whole a case that its group still has.
    dated = cells.filter(pl.col("period").is_between(0, triangles.periods - 1))
    reported, late = (
        _dense(dated.filter(late=is_late), shape, "leaf", "period", "group")
        for is_late in (False, True)
    )
    completed = complete(known, calendar, triangles.disruptions, seed)
    completed = completed.with_columns(period=calendar.index("event_date", start))
    opened = periods_between(pl.lit(start), pl.lit(calendar.opened or start), calendar.unit)
    undated, sets, first = cells.filter(pl.col("period").is_null()), [], list[pl.DataFrame]()
    for number in range(1, IMPUTATIONS + 1):
        # The cases of a first snapshot lie at any age, and not just within the maximum delay.
        imputed = completed.filter(imputation=number).with_columns(
            report=pl.max_horizontal(pl.col("period") + pl.col("delay"), opened)
        )
        matched = [
            _matched(
                imputed.filter(when), undated, dated.filter(when, ~pl.col("late")), groups, rng
            )
            for when in (pl.col("report") <= opened, pl.col("report") > opened)
        ]
        first = first or matched
        own = reported + _dense(pl.concat(matched), shape, "leaf", "period", "group")
        everyone = completed.filter(pl.col("imputation").is_in([DATED, number]))
        cases = _dense(everyone, shape[:2], "leaf", "period")
        sets.append(impute_groups(own, cases, _NEARBY_WEEKS * calendar.period.week, rng))
    delivered = pl.concat(
        [placed(changes).select(first[0].columns), *first], how="vertical_relaxed"
    )
    return GroupSeries(reported, late, np.stack(sets, axis=-1), delivered.drop_nulls())


def _matched(
    imputed: pl.DataFrame,
    undated: pl.DataFrame,
    dated: pl.DataFrame,
    groups: int,
    rng: np.random.Generator,
) -> pl.DataFrame:
    """The leaf, group, period and delay of the cases with an imputed date and a known group."""
    keys, age = ["leaf", "report"], (pl.col("report") - pl.col("period")).alias("age")
    batches = imputed.select(keys).unique().sort(keys).with_row_index("batch")
    imputed = imputed.with_columns(age).join(batches, on=keys)
    width = imputed.select(pl.max("age")).item() or 0
    by_age = _dense(imputed, (len(batches), width + 1), "batch", "age")
    by_group = _dense(undated.join(batches, on=keys), (len(batches), groups), "batch", "group")
    # The last group holds the cases with none.
    cases = by_age.sum(axis=1)
    by_group = np.column_stack([by_group, (cases - by_group.sum(axis=1)).clip(0)])
    by_group = whole_cases(by_group, cases, rng)
    ages = _dense(dated.with_columns(age.clip(0, width)), (groups, width + 1), "group", "age")
    ages_of_all = ages.sum(axis=0) + 0.1
    weights = np.vstack([ages + ages_of_all / ages_of_all.sum(), ages_of_all])
    batch, group, delay, cases = match_delays(
        by_age, by_group, weights / weights.sum(axis=1, keepdims=True), rng
    )
    matched = batches[batch].select(
        "leaf",
        group=pl.Series(group),
        period=pl.col("report") - pl.Series(delay),
        delay=pl.Series(delay),
        cases=pl.Series(cases),
    )
    return matched.filter(pl.col("group") < groups)


def _dense(cells: pl.DataFrame, shape: tuple[int, ...], *axes: str) -> Ints:
    places = np.ravel_multi_index(tuple(cells[axis].to_numpy() for axis in axes), shape)
    summed = np.bincount(places, cells["cases"].to_numpy(), int(np.prod(shape)))
    return summed.astype(np.int64).reshape(shape)
