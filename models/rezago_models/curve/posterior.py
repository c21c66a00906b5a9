"""Draws of the curve, one for each realization.

    cases[t] ~ mean exp(curve[t]) * weekday[t], variance mean + noise[t] * mean^2

The curve is fitted to the middle of the realizations, under the motions that suit each stretch of
them. Each realization then moves it linearly, and a draw of its own uncertainty is added.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.special import ndtri, softmax

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.curve.motions import Motions, motions
from rezago_models.curve.scatter import centred_sum, weekdays_and_noise
from rezago_models.estimate import OK
from rezago_models.periods import PERIODS, Unit
from rezago_models.windows import Statuses, as_series, statuses, trailing_sum

DRAWS = 200
# In periods: the standard deviation of the stretch whose counts choose the motion of its middle.
REACH: dict[Unit, int] = {"day": 140, "week": 30, "month": 30}
_FEWEST_PERIODS: dict[Unit, int] = {"day": 10, "week": 4, "month": 6}
_FEWEST_CASES, _FEWEST_WEEKS = 11, 2
# The draws fall into so many groups, each with its own choice of motions.
_GROUPS = 5
# The motions are judged about a first fit, under the one with this place from the roughest.
_PILOT = -3
# The middle of a period's realizations is no count, so this much of their variance counts as noise.
_NOWCAST_VARIANCE_SHARE = 0.25
# The relative error of the count of a day off.
_OFF_SD = 0.5
_NEWTON_STEPS, _TOLERANCE = 15, 0.02
_LEAST_MEAN, _MIN_LOG_MEAN = 0.02, -6


@dataclass(frozen=True, eq=False)
class Curve:
    """
    Attributes:
        log_cases: the log of the expected cases, weekdays apart, by period and draw.
        weekday, noise: by period, as in the model.
        motion: by period and group of draws, its place among the `motions`.
        status: withheld for the periods whose counts cannot show which way it goes.
        seed: for `extended`.
    """

    unit: Unit
    log_cases: Floats
    weekday: Floats
    noise: Floats
    motion: Ints
    status: Statuses
    seed: int

    def extended(self, before: int, after: int) -> Floats:
        """`log_cases` with further periods at each end, in which each draw goes on as it may."""
        earlier = self._extrapolated(self.log_cases[2::-1], self.motion[0], before, side=0)
        later = self._extrapolated(self.log_cases[-3:], self.motion[-1], after, side=1)
        return np.vstack([earlier[::-1], self.log_cases, later])

    def _extrapolated(self, end: Floats, motion: Ints, periods: int, side: int) -> Floats:
        kinds, own = motions(self.unit), np.resize(motion, DRAWS)
        shocks = kinds.shock[own] * even_normal(periods, np.random.default_rng([self.seed, side]))
        ar1, ar2, slopes = kinds.ar1[own], kinds.ar2[own], [*np.diff(end, axis=0)]
        for shock in shocks:
            slopes.append(ar1 * slopes[-1] + ar2 * slopes[-2] + shock)
        return np.asarray(end[-1] + np.cumsum(np.reshape(slopes[2:], (-1, DRAWS)), axis=0))


def fit_curve(
    realizations: ArrayLike,
    unit: Unit = "day",
    *,
    unknown: Flags | None = None,
    days_off: Floats | None = None,
    seed: int = 1,
) -> Curve:
    """Where no period can show a direction nothing is fitted, and the draws are NaN.

    Args:
        realizations: of shape (time,) or (time, 200).
        unit: the length of a period.
        unknown: the periods to pass over.
        days_off: as the function of that name gives them. Their counts weigh less.
        seed: the same seed gives the same draws.
    """
    cases = as_series(realizations)
    periods, seen = len(cases), np.ones(len(cases), np.bool_) if unknown is None else ~unknown
    logs = np.log1p(cases)
    middle = np.expm1(logs.mean(axis=1))
    status = statuses(
        unknown_count=~seen,
        short_history=seen.cumsum() < _FEWEST_PERIODS[unit],
        few_cases=trailing_sum(middle, _FEWEST_WEEKS * PERIODS[unit].week) < _FEWEST_CASES,
    )
    log_cases, motion = np.full((periods, DRAWS), np.nan), np.zeros((periods, _GROUPS), np.int64)
    if not (status == OK).any():
        return Curve(unit, log_cases, np.ones(periods), np.zeros(periods), motion, status, seed)
    weekday, noise = weekdays_and_noise(cases, seen, unit)
    kinds, usual = motions(unit), noise + _NOWCAST_VARIANCE_SHARE * logs.var(axis=1)
    off = 0 if days_off is None else np.minimum(days_off.sum(axis=0) / PERIODS[unit].days, 1)
    counts = _Counts(middle, seen, weekday, usual + (_OFF_SD * off) ** 2)
    window = np.ones(1 + 2 * (3 // PERIODS[unit].days))
    start = np.log((centred_sum(middle * seen, window) + 0.5) / (centred_sum(seen, window) + 0.1))
    pilot = _Mode(counts, _Prior(kinds, np.full((1, periods), _PILOT)), start[None])
    cumulative = _motion_probabilities(kinds, pilot, REACH[unit]).cumsum(axis=0)
    motion = (cumulative[..., None] < (np.arange(_GROUPS) + 0.5) / _GROUPS).sum(axis=0)
    mode = _Mode(counts, _Prior(kinds, motion.T), pilot.values.repeat(_GROUPS, axis=0))

    def grouped(values: Floats) -> Floats:
        return np.broadcast_to(values, (periods, DRAWS)).reshape(periods, -1, _GROUPS).T

    pull = mode.weights * (middle + 1) / (mode.mean + 1)
    moves = pull[:, None] * grouped(logs - logs.mean(axis=1, keepdims=True))
    drawn = mode.drawn(moves, grouped(even_normal(periods, np.random.default_rng(seed))))
    return Curve(unit, drawn.T.reshape(periods, DRAWS), weekday, noise, motion, status, seed)


@dataclass(frozen=True, eq=False)
class _Counts:
    cases: Floats
    seen: Flags
    weekday: Floats
    noise: Floats


class _Prior:
    """For several curves at once, from the motion of each in each period."""

    def __init__(self, kinds: Motions, motion: Ints) -> None:
        self.innovation = kinds.innovation[:, motion]
        self.innovation[..., :3] = kinds.opening[:, motion[:, 2]]
        # The curves stand end to end in one banded matrix; no innovation reaches across two.
        weights = self.innovation.reshape(4, -1)
        self._bands = np.zeros_like(weights)
        for lag in range(4):
            self._bands[: lag + 1, : motion.size - lag] += (weights[lag] * weights[lag::-1])[
                :, lag:
            ]

    def factor(self, weights: Floats) -> Floats:
        """Cholesky's, of the posterior precision given Gaussian counts of these precisions."""
        bands = self._bands.copy()
        bands[0] += np.broadcast_to(weights, self.innovation.shape[1:]).ravel() + 1e-6
        return np.asarray(linalg.cholesky_banded(bands, lower=True, check_finite=False))


class _Mode:
    """The modes of several curves, and the Gaussian approximation there. Periods come last."""

    def __init__(self, counts: _Counts, prior: _Prior, start: Floats) -> None:
        self.values = start
        for _ in range(_NEWTON_STEPS):
            self.mean = np.exp(self.values) * counts.weekday + _LEAST_MEAN
            self.weights = counts.seen * self.mean / (1 + counts.noise * self.mean)
            self.working = self.values + (counts.cases + _LEAST_MEAN - self.mean) / self.mean
            self._factor, before = prior.factor(self.weights), self.values
            step = _solved(self._factor, self.weights * self.working) - before
            self.values = np.maximum(before + step.clip(-1, 1), _MIN_LOG_MEAN)
            if np.abs(self.values - before).max() < _TOLERANCE:
                break

    def drawn(self, moves: Floats, normal: Floats) -> Floats:
        """By curve, draw and period, as are the pulls of the realizations and the normal values."""
        moves, normal = (np.hstack(list(each)).T for each in (moves, normal))
        half, _ = linalg.lapack.dtbtrs(self._factor, moves, uplo="L")
        whole, _ = linalg.lapack.dtbtrs(self._factor, half + normal, uplo="L", trans="T")
        return np.asarray(whole.T.reshape(-1, *self.values.shape) + self.values).swapaxes(0, 1)


def _motion_probabilities(kinds: Motions, pilot: _Mode, bandwidth: int) -> Floats:
    """By motion and period, its probability given the counts around, taken as Gaussian."""
    count, periods = len(kinds.odds), pilot.values.shape[1]
    prior = _Prior(kinds, np.arange(count)[:, None].repeat(periods, axis=1))
    factor = prior.factor(pilot.weights)
    fitted = _solved(factor, (pilot.weights * pilot.working).repeat(count, axis=0))
    shocks = sum(prior.innovation[lag] * np.roll(fitted, lag, axis=1) for lag in range(4))
    # The log evidence is a sum over the periods. Each pivot is paired with the last shock in it.
    scales = np.roll(np.where(prior.innovation[0] > 0, prior.innovation[0], 1), -3, axis=1)
    volume = np.log(factor[0].reshape(count, periods) / scales)
    evidence = -(pilot.weights * (pilot.working - fitted) ** 2 + shocks**2) / 2 - volume
    # Those that `roll` carried to the end belong to the first period.
    opening = np.log(scales[:, -3:])
    evidence[:, -3:] -= opening
    evidence[:, 0] += opening.sum(axis=1)
    kernel = np.exp(-((np.arange(-3 * bandwidth, 3 * bandwidth + 1) / bandwidth) ** 2) / 2)
    nearby = np.array([centred_sum(each, kernel) for each in evidence])
    return np.asarray(softmax(np.log(kinds.odds)[:, None] + nearby, axis=0))


def _solved(factor: Floats, right: Floats) -> Floats:
    solution = linalg.cho_solve_banded((factor, True), right.ravel(), check_finite=False)
    return np.asarray(solution).reshape(right.shape)


def even_normal(rows: int, rng: np.random.Generator) -> Floats:
    """Each row has evenly spaced quantiles in its own order, and then their mirror images."""
    values = ndtri((np.arange(DRAWS // 2) + 0.5) / (DRAWS // 2))
    half = rng.permuted(np.tile(values / values.std(), (rows, 1)), axis=1)
    return np.hstack([half, -half])
