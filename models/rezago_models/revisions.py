"""Counts that are also revised down: learn their change by delay, as they stood on each day.

A triangle has every withdrawal folded into earlier reports, which the newest rows have yet to go
through. So the withdrawals still to come are folded in too before a method sees it. Its estimate
is then averaged with what the standing count alone foretells, by how sharp each is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaincinv, stdtrit

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.estimate import OK, Estimate
from rezago_models.periods import Unit
from rezago_models.spreading import rank_probabilities
from rezago_models.triangle import Triangle
from rezago_models.windows import decay_weights

# In periods: the half-life of what is learnt of the usual change, and of its spread.
_HALF_LIVES: dict[Unit, tuple[int, int]] = {"day": (21, 42), "week": (8, 20), "month": (8, 20)}
_FEWEST_ROWS = 6
_TAIL_DEGREES = 4
# One odd revision counts as if it lay this many standard deviations out.
_WINSOR_SDS = 3
# The sharper of two estimates gets a weight that grows as this power of the ratio of their widths.
_SHARPNESS = 2
# The standing count alone says little where its log has this far to go.
_LARGE_LOG_CHANGE = 0.5
# A feed is revised down if it took back this share of its cases, on so many recent report periods.
_LEAST_SHARE, _FEWEST_CASES, _FEWEST_PERIODS = 0.002, 10, 3


def is_revised_down(withdrawn: Ints, reported: Ints, unit: Unit) -> bool:
    """From the cases that each report period took back, and those that it added."""
    taken, came = (cases[-4 * _HALF_LIVES[unit][0] :] for cases in (withdrawn, reported))
    # One large removal is no habit.
    usual = taken.sum() - taken.max(initial=0)
    enough = usual >= max(_FEWEST_CASES, _LEAST_SHARE * came.sum())
    return bool(enough and np.count_nonzero(taken) >= _FEWEST_PERIODS)


@dataclass(frozen=True, eq=False)
class Revisions:
    """For each pending period, what becomes of counts as old as its own.

    Attributes:
        taken, taken_variance: the share of its count that will be withdrawn.
        change, scale: the log of its final count over the standing one, with Student's errors.
            The scale is infinite where the history says nothing.
    """

    taken: Floats
    taken_variance: Floats
    change: Floats
    scale: Floats

    @classmethod
    def of(cls, triangle: Triangle, unfolding: Ints) -> "Revisions":
        """`unfolding`, added to the triangle's cells, give the changes as they were delivered."""
        standing = ((triangle.counts + unfolding) * triangle.observed).cumsum(axis=1).clip(0)
        steps = _Steps(triangle, standing)
        rows = range(triangle.periods - triangle.pending, triangle.periods)
        figures = [(*_withdrawn(triangle, standing, row), *steps.ahead(row)) for row in rows]
        return cls(*np.reshape(figures, (-1, 4)).T)

    def applied_to(self, triangle: Triangle) -> Triangle:
        """Less the cases that will be withdrawn, taken from the latest reports."""
        pending = slice(triangle.periods - triangle.pending, None)
        running = triangle.counts.cumsum(axis=1)
        kept = np.rint(running[pending, -1] * (1 - self.taken)).astype(np.int64)
        running[pending] = np.minimum(running[pending], kept[:, None])
        return replace(triangle, counts=np.diff(running, prepend=0))

    def restored(self, estimate: Estimate, given: Sequence[Triangle], seed: int) -> Estimate:
        """An estimate for the triangles without those cases, as one for the triangles given."""
        pending, draws = estimate.unreported.shape
        size, rng = draws // len(given), np.random.default_rng(seed)
        standing = np.repeat([t.reported[t.periods - pending :] for t in given], size, axis=0).T
        shape = (self.taken**2 / (self.taken_variance + 1e-12) + 1e-6)[:, None]
        probabilities = (rng.permutation(draws) + 0.5) / draws
        taken = np.minimum(self.taken[:, None] * gammaincinv(shape, probabilities) / shape, 1)
        own = np.log((estimate.unreported + standing * (1 - taken) + 1) / (standing + 1))
        # Each draw keeps its rank, and so the dependence between periods that the method found.
        errors = stdtrit(_TAIL_DEGREES, rank_probabilities(own + 1e-9 * rng.random(own.shape)))
        ratio = (_width(own) / (_width(errors) * self.scale)) ** _SHARPNESS
        weight = (ratio / (1 + ratio) * np.exp(-((self.change / _LARGE_LOG_CHANGE) ** 2)))[:, None]
        plain = self.change[:, None] + np.nan_to_num(self.scale, posinf=0)[:, None] * errors
        total = (standing + 1) * np.exp(weight * plain + (1 - weight) * own) - 1
        change = np.floor(total.clip(0) + rng.random(draws)).astype(np.int64) - standing
        usable = np.array([status == OK for status in estimate.status])[:, None]
        return replace(estimate, unreported=change * usable)


def _width(draws: Floats) -> Floats:
    return np.asarray(np.ptp(np.quantile(draws, [0.05, 0.95], axis=1), axis=0))


def _withdrawn(triangle: Triangle, standing: Ints, row: int) -> tuple[float, float]:
    """The mean and variance of the share that earlier rows lost after they were as old."""
    age, followed = triangle.known_delay[row], triangle.known_delay[:row]
    if not 0 <= age < triangle.max_delay:
        return 0, 0
    then = standing[:row, age]
    lost = then - standing[:row, age:].min(axis=1)
    weights = decay_weights(row, _HALF_LIVES[triangle.unit][0]) * ~triangle.closed[age : age + row]
    weights *= ((followed - age) / (triangle.max_delay - age)) ** 4
    if not weights @ lost:
        return 0, 0
    share = (weights @ lost) / (weights @ then)
    beyond_chance = weights @ ((lost - share * then) ** 2 - share * then) / (weights @ then**2.0)
    return share, max(beyond_chance, 0) + share / (standing[row, age] + 1)


class _Steps:
    """The change in log count from each delay to the next, where both reports were regular."""

    def __init__(self, triangle: Triangle, standing: Ints) -> None:
        self._triangle, self._stood = triangle, standing
        report = np.minimum(triangle.report_period, triangle.periods - 1)
        delivered = triangle.observed & ~triangle.closed[report]
        self._seen = delivered[:, :-1] & (delivered & ~triangle.backlog[report])[:, 1:]
        self._seen &= standing[:, :-1] > 0
        steps = np.diff(np.log1p(standing))
        usual = list(map(self._usual, steps.T, standing.T, self._seen.T))
        self._means, self._variances, self._chance = np.reshape(usual, (-1, 3)).T
        self._residuals = np.where(self._seen, steps - self._means, 0)

    def _usual(self, steps: Floats, before: Ints, seen: Flags) -> tuple[float, float, float]:
        """Their mean and variance, and the cases that come or go for each that stood."""
        if seen.sum() < _FEWEST_ROWS:
            return np.nan, np.nan, np.nan
        recent = decay_weights(len(steps), _HALF_LIVES[self._triangle.unit][0])[seen]
        steps, before = steps[seen], before[seen]
        # Few cases say little, and very many no more than many.
        weights = recent * before / (before + 50)
        middle = np.average(steps, weights=weights)
        reach = _WINSOR_SDS * 1.25 * np.average(np.abs(steps - middle), weights=weights)
        steps = steps.clip(middle - reach, middle + reach)
        mean = np.average(steps, weights=weights)
        moved = np.average(np.abs(np.expm1(steps)), weights=weights)
        return float(mean), float(np.average((steps - mean) ** 2, weights=weights)), float(moved)

    def ahead(self, row: int) -> tuple[float, float]:
        """The log change still to come for a row, and the scale of its error."""
        age = self._triangle.known_delay[row]
        later = slice(age, None)
        if not 0 <= age < len(self._means) or np.isnan(self._means[later]).any():
            return 0, np.inf
        variances = self._variances[later] + 1e-12
        covered = self._seen[:row, later] @ variances / variances.sum()
        used = (covered > 0.5) & (self._stood[:row, age] > 0)
        if used.sum() < _FEWEST_ROWS or not self._stood[row, age]:
            return 0, np.inf
        squares = self._residuals[:row][used, later].sum(axis=1) ** 2 / covered[used]
        weights = (decay_weights(row, _HALF_LIVES[self._triangle.unit][1]) * covered**2)[used]
        # Student's scale is the root of half the variance.
        sizes = np.r_[self._stood[:row, age][used], self._stood[row, age]]
        chance = self._chance[later].sum() / 2 / sizes
        spread = np.average(squares, weights=weights) / 2
        for _ in range(8):
            each = spread + chance[:-1] + 1e-12
            robust_squares = squares * (_TAIL_DEGREES + 1) / (_TAIL_DEGREES + squares / each)
            spread = max(
                np.average(robust_squares - chance[:-1], weights=weights / each**2), spread / 4
            )
        return float(self._means[later].sum()), float(np.sqrt(spread + chance[-1] + 1e-12))
