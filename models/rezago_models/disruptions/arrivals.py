"""A territory's cases as they came in, before any imputation or revision."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.periods import DAYS_IN, Unit
from rezago_models.triangle import first_covered

_WEEKS_OF_HABIT = 5
_HABIT_CASES = 0.2
_SWELLING, _BATCH = 0.2, 3
_EVENING_STEPS = 4
_DATED_PRIOR_CASES = 10


@dataclass(frozen=True, eq=False)
class Arrivals:
    """
    Attributes:
        counts: by event period and delay, the cases added. Undated ones lie as the dated do, and
            those that waited out closed periods are spread back over them.
        withdrawn: in the same cells, the cases taken back.
        revised: those of `counts` that were taken back later.
        regrouped: what takes the cases that moved between its parts back to their first report.
        undated: by report period, how many of `counts` had no event date.
        closed: the report periods for which nothing was delivered.
        first: the first report period that holds only its own reports.
        cut: whether the data begin there with the epidemic already under way.
    """

    counts: Floats
    withdrawn: Floats
    revised: Ints
    regrouped: Ints
    undated: Floats
    closed: Flags
    unit: Unit
    first: int
    cut: bool

    @classmethod
    def of(
        cls, dated: Ints, revisions: Ints, undated: Ints, closed: Flags, unit: Unit
    ) -> "Arrivals":
        """`revisions`, added to the `dated` cases, give the signed changes as they were delivered.

        Both are by event period and delay, and `undated` is by report period.
        """
        changes = dated + revisions
        counts = np.maximum(changes, 0).astype(np.float64)
        if closed[0]:
            # The first snapshot holds all history, of unknown delay.
            first, cut = int(np.argmin(closed)) + 1, 0
        else:
            cut = _cut_start(counts, unit)
            counts[:cut] = 0
            first = int(np.argmax(by_report(counts).any(axis=1)))
        later = np.where(np.arange(len(closed)) >= first, undated, 0).astype(np.float64)
        counts = _evened(_with_undated(counts, later), closed, first)
        withdrawn = np.maximum(-changes, 0).astype(np.float64)
        regrouped = _folded(changes, dated) - dated
        revised = np.maximum(changes, 0) - dated
        return cls(counts, withdrawn, revised, regrouped, later, closed, unit, first, bool(cut))

    def without(self, parts: list["Arrivals"]) -> "Arrivals":
        """What is left of a territory, less some of those in it."""
        counts = self.counts - sum(part.counts for part in parts)
        return replace(self, counts=np.maximum(counts, 0))

    @property
    def week(self) -> int:
        """The periods in a week."""
        return 7 // DAYS_IN[self.unit]

    @cached_property
    def last(self) -> int:
        """The last report period for which something was delivered."""
        return int(np.flatnonzero(~self.closed).max(initial=-1))

    @cached_property
    def flow(self) -> Floats:
        """The cases of each report period."""
        return np.asarray(by_report(self.counts).sum(axis=1))

    @cached_property
    def habit(self) -> Floats:
        """For each report period, how busy its weekday was in the weeks before; 1 on average."""
        habit, flow = np.ones(len(self.closed)), self.flow[self.first :]
        if self.unit == "week" or len(flow) <= 7:
            return habit
        ratio = (flow + _HABIT_CASES) / (np.convolve(flow, np.ones(7) / 7, "same") + _HABIT_CASES)
        ratio[:3] = 1
        day = np.arange(7, len(flow))[:, None]
        earlier = ratio[day - 7 * (np.arange(_WEEKS_OF_HABIT) % (day // 7) + 1)]
        # Without the extremes, one outage and its catch-up leave no trace.
        usual = np.r_[ratio[:7], np.sort(earlier)[:, 1:-1].mean(axis=1)]
        level = np.convolve(usual, np.ones(7) / 7)[: len(flow)]
        habit[self.first :] = usual / np.r_[np.full(6, level[6]), level[6:]]
        return habit

    def pace(self, starts: Ints) -> Floats:
        """The cases a period that came just before each start, whatever was expected."""
        running = np.r_[0, self.flow.cumsum()]
        spans = [np.clip(starts - self.first, 1, weeks * self.week) for weeks in (1, 2)]
        # The fuller of two spans, since an earlier disruption may lie in one.
        return np.asarray(np.max([(running[starts] - running[starts - n]) / n for n in spans], 0))


def _folded(changes: Ints, dated: Ints) -> Ints:
    """The dated cases, each at the delay from which the count never again stood lower."""
    lowest = np.minimum.accumulate(changes.cumsum(axis=1)[:, ::-1], axis=1)[:, ::-1]
    running = dated.cumsum(axis=1)
    return np.diff(lowest.clip(running, running[:, -1:]), prepend=0)


def report_periods(cells: Floats | Ints) -> Ints:
    return np.add.outer(np.arange(len(cells)), np.arange(cells.shape[1]))


def by_report(cells: Floats) -> Floats:
    """Cells by event period and delay, as cells by report period and delay."""
    event = np.subtract.outer(np.arange(len(cells)), np.arange(cells.shape[1]))
    return np.where(event >= 0, np.take_along_axis(cells, np.maximum(event, 0), axis=0), 0)


def arrival_periods(closed: Flags) -> Ints:
    """For each report period, the next open one; one past the last period where there is none."""
    own = np.where(closed, len(closed), np.arange(len(closed)))
    return np.asarray(np.minimum.accumulate(own[::-1])[::-1])


def _cut_start(counts: Floats, unit: Unit) -> int:
    """Reports that were cut off begin at their full flow; those of a new outbreak swell, and a
    first batch that holds all history is followed by far fewer.
    """
    first = first_covered(counts, unit)
    flow = by_report(counts).sum(axis=1)[first:]
    early, later = (flow[:3], flow[3:7]) if unit == "day" else (flow[:1], flow[1:2])
    return first if _SWELLING * later.sum() <= early.sum() <= _BATCH * later.sum() + 20 else 0


def _with_undated(counts: Floats, undated: Floats) -> Floats:
    if not undated.any():
        return counts
    dated = by_report(counts)
    usual = (dated.sum(axis=0) + 1e-9) / (dated.sum() + 1e-9)
    possible = np.arange(counts.shape[1]) <= np.arange(len(counts))[:, None]
    shares = (dated + _DATED_PRIOR_CASES * usual) * possible
    spread = undated[:, None] * shares / shares.sum(axis=1, keepdims=True)
    report = report_periods(counts)
    moved = np.take_along_axis(spread, np.minimum(report, len(counts) - 1), axis=0)
    return np.asarray(counts + moved * (report < len(counts)))


def _evened(counts: Floats, closed: Flags, first: int) -> Floats:
    if not closed[first:].any():
        return counts
    report, periods = report_periods(counts), len(counts)
    arrival = np.append(arrival_periods(closed), periods)[np.minimum(report, periods)]
    row = np.arange(periods)[:, None]
    seen = (report >= first) & (arrival < periods) & (arrival - row < counts.shape[1])
    lump = (row * counts.shape[1] + arrival - row)[seen]
    delay = np.nonzero(seen)[1]
    cases, shares = np.bincount(lump, counts[seen])[lump], np.ones(counts.shape[1])
    evened = counts.copy()
    for _ in range(_EVENING_STEPS):
        evened[seen] = cases * shares[delay] / np.bincount(lump, shares[delay])[lump]
        shares = (evened * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1) + 1e-6
    return evened
