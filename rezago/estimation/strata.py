"""The realizations of each group: a territory's own, shared out from the top down."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from itertools import groupby

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS, REALIZATIONS, NowcastOptions
from rezago.estimation.conclusion import Conclusion
from rezago.estimation.grid import by_territory, rows_of
from rezago.estimation.group_series import GroupSeries
from rezago.estimation.problems import seed_of
from rezago.estimation.realizations import realize
from rezago.estimation.triangles import Triangles
from rezago.replay.hierarchy import Hierarchy
from rezago_models.arrays import Ints
from rezago_models.estimate import OK
from rezago_models.groups.flows import flows_of
from rezago_models.groups.margins import adding_up
from rezago_models.groups.splitting import ParentEffects, Split, split
from rezago_models.nowcasts.adaptive.posterior import recent
from rezago_models.reporting.record import LOST

Task = tuple[int, Split, bool]
Result = tuple[int, Ints, ParentEffects]
# Does some work for each task, in any order and in any process.
Mapper = Callable[[Callable[[Task], Result], Iterable[Task]], Iterable[Result]]


@dataclass(frozen=True, eq=False)
class Stratified:
    """One stratum of a day.

    Attributes:
        pending: by territory, its cases by pending period, draw and group.
        statuses: by territory, that of each period.
    """

    series: GroupSeries
    hierarchy: Hierarchy
    dates: list[date]
    pending: dict[int, Ints]
    statuses: list[list[str]]

    def summed(self, by_leaf: Ints, territory: int) -> Ints:
        return np.asarray(by_leaf[list(self.hierarchy.territories[territory].leaves)].sum(axis=0))

    def known(self, territory: int, periods: int) -> Ints:
        """The completed cases of the last periods, by period, draw and group."""
        completed = self.summed(self.series.completed[:, -periods:], territory)
        return completed.swapaxes(1, 2).repeat(REALIZATIONS // IMPUTATIONS, axis=1)

    def realized(self, territory: int) -> Ints:
        """By period, draw and group."""
        cases, pending = self.known(territory, len(self.dates)), self.pending[territory]
        cases[-len(pending) :] = pending
        return cases


def stratify(
    series: GroupSeries,
    conclusion: Conclusion,
    options: NowcastOptions,
    mapped: Mapper,
) -> Stratified:
    triangles, hierarchy = conclusion.curves.triangles, conclusion.curves.hierarchy
    territories = hierarchy.territories
    fits = [conclusion.fits[number, options.methods[0]] for number in range(len(territories))]
    statuses = [
        [LOST if lost else OK for lost in triangles.record(n).lost[: -len(fit.statuses)]]
        + fit.statuses
        for n, fit in enumerate(fits)
    ]
    result, pending = (
        Stratified(series, hierarchy, triangles.dates, {}, statuses),
        len(fits[0].statuses),
    )
    frame = recent(triangles.of(0)[0])
    changes_of = _recent_changes(series, hierarchy, triangles, frame.counts.shape)
    flows = flows_of(changes_of(0), frame)
    posteriors: dict[int | None, ParentEffects] = {None: {}}
    parents = {territory.parent for territory in territories}

    def tasks(numbers: Iterable[int]) -> Iterator[Task]:
        for n in numbers:
            cases = realize(conclusion.series[n], fits[n], pending)
            above, seed = posteriors[territories[n].parent], seed_of(territories[n], options.seed)
            known, findings = result.known(n, pending), fits[n].findings
            yield (
                n,
                Split(frame, changes_of(n), findings, flows, known, cases, above, seed),
                n in parents,
            )

    # A level comes after the one that it nests in, and builds on its fits.
    for _, numbers in groupby(range(len(territories)), key=lambda n: territories[n].level):
        for number, cases, found in mapped(_split, tasks(numbers)):
            result.pending[number], posteriors[number] = cases, found
    rng = np.random.default_rng(options.seed)
    for parent, children in hierarchy.families():
        parts = np.stack([result.pending[child] for child in children])
        known = np.stack([result.known(child, pending) for child in children])
        moved = adding_up(result.pending[parent], parts, known, rng)
        result.pending.update(zip(children, moved, strict=True))
    return result


def _split(task: Task) -> Result:
    number, problem, is_parent = task
    cases, posteriors = split(problem)
    return number, cases, posteriors if is_parent else {}


def _recent_changes(
    series: GroupSeries, hierarchy: Hierarchy, triangles: Triangles, shape: tuple[int, ...]
) -> Callable[[int], Ints]:
    """A territory's changes by group, recent period and delay."""
    period = pl.col("period") - (triangles.periods - shape[0])
    cells = series.changes.with_columns(period).filter(
        pl.col("period").is_between(0, shape[0] - 1), pl.col("delay").is_between(0, shape[1] - 1)
    )
    summed = by_territory(cells, hierarchy, "group", "period", "delay")

    def changes_of(territory: int) -> Ints:
        rows = rows_of(summed, territory)
        changes = np.zeros((series.reported.shape[-1], *shape), np.int64)
        changes[tuple(rows["group", "period", "delay"].to_numpy().T)] = rows["cases"]
        return changes

    return changes_of
