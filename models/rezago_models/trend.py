"""The growth rate of the curve that underlies the counts.

    cases[t] ~ mean exp(curve[t]) * weekday[t], variance mean + noise[t] * mean^2
    slope[t] = curve[t] - curve[t - 1] = persistence * slope[t - 1] + Normal(0, roughness)

It needs no serial interval and no cases from before the series, and it estimates the noise instead
of taking it for signal. The curve is fitted once, to the middle of the realizations; each of them
then moves it linearly, and their spread adds to its own uncertainty.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.special import ndtr, ndtri, softmax

from rezago_models.arrays import Flags, Floats
from rezago_models.estimate import OK
from rezago_models.periods import DAYS_IN, Unit
from rezago_models.windows import Statuses, as_series, statuses, trailing_sum

# From this dispersion on, an interval that assumes Poisson counts is plainly too narrow.
NOISY = 2.0

# The values tried for the change in the daily growth rate from one day to the next, and their odds.
_ROUGHNESS = np.array([0.003, 0.006, 0.012, 0.024])
_ODDS = np.array([0.3, 0.4, 0.2, 0.1])
_PERSISTENCE_DAYS = 60
# In periods: the span of a moving mean, that over which noise is averaged, and the fewest to use.
_SPANS: dict[Unit, tuple[int, int, int]] = {"day": (7, 57, 10), "week": (3, 27, 4)}
_WEEKDAY_WEEKS, _WEEKDAY_CASES = 6, 20
_FIRST_NOISE, _FIRST_PERIODS = 0.02, 4
_ROUGHNESS_PERIODS = 150
_FEWEST_CASES, _FEWEST_DAYS = 11, 14
_STEPS = 6


@dataclass(frozen=True, eq=False)
class Trend:
    """The change in log cases a day, by period; NaN where `status` is not "ok".

    Attributes:
        dispersion: the variance of the counts about the curve, over that of Poisson counts.
    """

    median: Floats
    q025: Floats
    q975: Floats
    p_growth: Floats
    dispersion: Floats
    status: Statuses


def trend(realizations: ArrayLike, unit: Unit = "day", *, unknown: Flags | None = None) -> Trend:
    """`realizations` has shape (time, draws); `unknown` marks the periods to pass over."""
    cases, days = as_series(realizations), DAYS_IN[unit]
    seen = np.ones(len(cases), dtype=np.bool_) if unknown is None else ~unknown
    logs = np.log1p(cases)
    middle = np.expm1(logs.mean(axis=1))
    status = statuses(
        unknown_count=~seen,
        short_history=seen.cumsum() < _SPANS[unit][2],
        few_cases=trailing_sum(middle, _FEWEST_DAYS / days) < _FEWEST_CASES,
    )
    values = np.full((5, len(cases)), np.nan)
    if (ok := status == OK).any():
        weekday, noise = weekdays_and_noise(cases, seen, unit)
        curve = _Curve(middle, seen, weekday, noise, days)
        moves = (logs - logs.mean(axis=1, keepdims=True)) * ((middle + 1) / (curve.mean + 1))[
            :, None
        ]
        slopes = np.diff(curve.solve(curve.weights[:, None] * moves), axis=0)
        slope = np.r_[0, np.diff(curve.values)] / days
        sd = np.sqrt(np.r_[1, curve.slope_variances() + slopes.var(axis=1)]) / days
        reach = ndtri(0.975) * sd
        figures = [slope, slope - reach, slope + reach, ndtr(slope / sd), 1 + noise * curve.mean]
        values[:, ok] = np.array(figures)[:, ok]
    median, q025, q975, p_growth, dispersion = values
    return Trend(median, q025, q975, p_growth, dispersion, status)


def weekdays_and_noise(cases: Floats, seen: Flags, unit: Unit) -> tuple[Floats, Floats]:
    """By period, its weekday's factor and the squared relative noise, both about a moving mean."""
    span, wide, _ = _SPANS[unit]
    # A few realizations show the noise; their mean would hide that of the cases still to come.
    some = cases[:, :: max(cases.shape[1] // 5, 1)].T
    count = _around(seen.astype(np.float64), np.ones(span))
    whole = seen & (count == span)
    smooth = np.array([_around(each * seen, np.ones(span)) for each in some]) / np.maximum(count, 1)
    weekday = np.ones(len(cases))
    if unit == "day":
        comb = np.arange(14 * _WEEKDAY_WEEKS + 1) % 7 == 0
        own, usual = (_around(x.mean(axis=0) * whole, 1.0 * comb) for x in (some, smooth))
        weekday = (own + _WEEKDAY_CASES) / (usual + _WEEKDAY_CASES)
        weeks = _around(1.0 * whole, 1.0 * comb)
        # A factor from a week or two would be that day's noise, and hide it.
        weekday, kept = (
            np.where(weeks > 2, weekday, 1),
            np.where(weeks > 2, 1 - 1 / weeks.clip(2), 1),
        )
    else:
        kept = weekday
    mean = smooth * weekday + 0.5
    excess = ((some + 0.5 - mean) ** 2 / ((1 - 1 / span) * kept) - mean) / mean**2
    weight = whole * (mean.mean(axis=0) / (mean.mean(axis=0) + 10)) ** 2
    summed = np.maximum(_around(weight * excess.mean(axis=0), np.ones(wide)), 0)
    periods = _around(weight, np.ones(wide)) + _FIRST_PERIODS
    return weekday, (
        summed + _FIRST_PERIODS * _FIRST_NOISE / (1 + mean.mean(axis=0) / 100)
    ) / periods


class _Curve:
    """The mode of the curve, and the Gaussian approximation there, of banded precision."""

    def __init__(
        self, cases: Floats, seen: Flags, weekday: Floats, noise: Floats, days: int
    ) -> None:
        self._cases, self._seen, self._weekday, self._noise = cases, seen, weekday, noise
        self._persistence = np.exp(-days / _PERSISTENCE_DAYS)
        window = np.ones(1 + 2 * (3 // days))
        self.values = np.log(
            (_around(cases * seen, window) + 0.5) / (_around(seen.astype(np.float64), window) + 0.1)
        )
        roughness = _ROUGHNESS * days**1.5
        self._fit(roughness[1])
        odds = softmax(np.log(_ODDS) + [self._log_marginal(each) for each in roughness])
        self._fit(float(np.sqrt(odds @ roughness**2)))

    def _fit(self, roughness: float) -> None:
        for _ in range(_STEPS):
            self.mean = np.exp(self.values) * self._weekday + 0.02
            self.weights = self._seen * self.mean / (1 + self._noise * self.mean)
            self._working = self.values + (self._cases + 0.02 - self.mean) / self.mean
            self._factor = self._factorized(self.weights, roughness)
            step = self.solve(self.weights * self._working) - self.values
            self.values = np.maximum(self.values + step.clip(-1, 1), -6)

    def _factorized(self, weights: Floats, roughness: float) -> Floats:
        rho, bands = self._persistence, np.zeros((3, len(weights)))
        step = np.array([rho, -1 - rho, 1]) / roughness
        for band in range(3):
            for at in range(3 - band):
                bands[band, at : len(weights) - 2 + at] += step[at] * step[at + band]
        first = (1 - rho**2) / roughness**2  # the first slope has the spread of any other
        bands[0, :2] += first
        bands[1, 0] -= first
        bands[0] += weights + 1e-9
        return np.asarray(linalg.cholesky_banded(bands, lower=True, check_finite=False))

    def _log_marginal(self, roughness: float) -> float:
        """Of the recent periods, with the counts taken as Gaussian."""
        weights, working = (x[-_ROUGHNESS_PERIODS:] for x in (self.weights, self._working))
        factor = self._factorized(weights, roughness)
        fitted = linalg.cho_solve_banded((factor, True), weights * working)
        misfit = (weights * working) @ (working - fitted)
        return float(-misfit / 2 - np.log(factor[0]).sum() - (len(weights) - 1) * np.log(roughness))

    def solve(self, right: Floats) -> Floats:
        return np.asarray(linalg.cho_solve_banded((self._factor, True), right, check_finite=False))

    def slope_variances(self) -> Floats:
        """From the two main bands of the inverse, by Takahashi's recursion."""
        own, with_next, own_after, variances = 0.0, 0.0, 0.0, []
        for pivot, first, second in self._factor.T[::-1].tolist():
            a, b = first / pivot, second / pivot
            near, far = -a * own - b * with_next, -a * with_next - b * own_after
            variance = pivot**-2 - a * near - b * far
            variances.append(variance + own - 2 * near)
            own, with_next, own_after = variance, near, own
        return np.array(variances[:0:-1])


def _around(values: Floats, kernel: Floats) -> Floats:
    """The weighted sum about each period, for a kernel of odd length."""
    return np.convolve(values, kernel)[len(kernel) // 2 :][: len(values)]
