"""The reproduction number, after Cori et al. (2013), and Nash et al. (2023) for weekly counts.

    Lambda[t] = sum over s >= 1 of I[t - s] w[s]
    R[t] ~ Gamma(shape = a + sum of local I, rate = 1 / b + sum of Lambda)

The sums run over the window that ends at t. Each realization, and each sample of the serial
interval, has its own posterior; the result is their mixture.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import softmax

from rezago_models.arrays import Flags, Floats
from rezago_models.errors import EstimationError
from rezago_models.estimate import OK
from rezago_models.gamma_mixture import summarize_mixture
from rezago_models.periods import BY_MONTH, PERIODS, Unit
from rezago_models.serial_interval import gamma_weights, own_weights
from rezago_models.windows import Statuses, as_series, statuses, touches, trailing_sum

_LEAST_PRESSURE = 1.0
_FORGOTTEN = 1e-5
_RECONSTRUCTIONS = 10
_GROWTH_RATES = np.linspace(-0.5, 0.7, 241)


@dataclass(frozen=True, eq=False)
class Rt:
    """The posterior of R in the window ending at each period; NaN where `status` is not "ok"."""

    mean: Floats
    sd: Floats
    q025: Floats
    median: Floats
    q975: Floats
    p_above_1: Floats
    status: Statuses


@dataclass(frozen=True, eq=False)
class RtEstimator:
    """Settings that are prepared once and applied to many series.

    Attributes:
        weights: the serial interval from day 0, of shape (days,) or (days, samples). See
            `rezago_models.serial_interval`.
        window: the days over which R is taken as constant; rounded up to weeks for weekly counts.
        prior_mean, prior_sd: of the gamma prior of R.
        min_cases: with fewer local cases in a window, the value is withheld.
    """

    weights: Floats = field(default_factory=gamma_weights)
    window: int = 7
    prior_mean: float = 5.0
    prior_sd: float = 5.0
    min_cases: int = 11

    def __post_init__(self) -> None:
        if self.window < 1:
            raise EstimationError(f"Rt needs a window of 1 day or more; found {self.window}")
        if not (0 < self.prior_mean < np.inf and 0 < self.prior_sd < np.inf):
            raise EstimationError(
                "the prior of Rt needs a positive mean and standard deviation; "
                f"found {self.prior_mean} and {self.prior_sd}"
            )
        object.__setattr__(self, "weights", own_weights(self.weights))

    def lead_in(self, unit: Unit = "day") -> int:
        """How many earlier periods a slice needs for its estimates to be those of the whole."""
        memory = int(np.searchsorted(self.weights.mean(axis=1).cumsum(), 1 - _FORGOTTEN))
        return -(-memory // PERIODS[unit].days) + self._periods(unit)

    def estimate(
        self,
        realizations: ArrayLike,
        unit: Unit = "day",
        *,
        imported: ArrayLike | None = None,
        unknown: Flags | None = None,
        last: int | None = None,
    ) -> Rt:
        """Estimate R for every period, or for the `last` ones.

        Args:
            realizations: all cases, of shape (time,) or (time, draws).
            unit: the length of a period. A month hides the generations, so its Rt is withheld.
            imported: those of the cases that were infected elsewhere. They infect others, but
                are not the offspring of earlier cases.
            unknown: periods whose count is only a stand-in; a window holding one is withheld.
            last: how many of the last periods to return. Default: all.
        """
        cases, periods = as_series(realizations), self._periods(unit)
        local = cases if imported is None else _local(cases, as_series(imported))
        rows = slice(0 if last is None else max(len(cases) - last, 0), None)
        offspring = trailing_sum(local, periods)[rows]
        if unit == "month":
            blank = np.full(len(offspring), np.nan)
            return Rt(blank, blank, blank, blank, blank, blank, np.full(len(blank), BY_MONTH))
        few_cases, pressure = offspring.mean(axis=1) < self.min_cases, np.zeros_like(offspring)
        if not few_cases.all():
            daily = cases if unit == "day" else self._reconstruct_days(cases, local)
            pressure = self._pressure(daily, PERIODS[unit].days, periods)[rows]
        row = np.arange(len(cases))[rows]
        mean_interval = np.arange(len(self.weights)) @ self.weights.mean(axis=1)
        status = statuses(
            short_history=(row < periods) | ((row + 1) * PERIODS[unit].days <= mean_interval),
            unknown_count=touches(unknown, periods, len(cases))[rows],
            few_cases=few_cases,
            no_infectious_pressure=pressure.mean(axis=1) < _LEAST_PRESSURE,
        )
        ok, values = status == OK, np.full((6, len(row)), np.nan)
        if ok.any():
            shape, rate = self._posterior(_widen(offspring[ok], pressure.shape[1]), pressure[ok])
            values[:, ok] = summarize_mixture(shape, rate, (0.025, 0.5, 0.975))
        mean, sd, p_above_1, q025, median, q975 = values
        return Rt(mean, sd, q025, median, q975, p_above_1, status)

    def _periods(self, unit: Unit) -> int:
        return -(-self.window // PERIODS[unit].days)

    def _posterior(self, offspring: Floats, pressure: Floats) -> tuple[Floats, Floats]:
        prior_rate = self.prior_mean / self.prior_sd**2
        return self.prior_mean * prior_rate + offspring, prior_rate + pressure

    def _pressure(self, daily: Floats, step: int, periods: int) -> Floats:
        """The sum of Lambda over the window that ends with each period of `step` days."""
        return trailing_sum(_infectivity(daily, self.weights), periods * step)[step - 1 :: step]

    def _reconstruct_days(self, weekly: Floats, local: Floats) -> Floats:
        """Spread each week over its days at the growth rate that its R implies, and repeat.

        The growth rate r follows from 1 / R = sum of w[s] exp(-r s).
        """
        weights = self.weights.mean(axis=1, keepdims=True)
        log_r = -np.log(np.exp(-np.outer(_GROWTH_RATES, np.arange(len(weights)))) @ weights[:, 0])
        daily = np.repeat(weekly / 7, 7, axis=0)
        for _ in range(_RECONSTRUCTIONS if len(weekly) > 1 else 0):
            pressure = _infectivity(daily, weights).reshape(len(weekly), 7, -1).sum(axis=1)
            shape, rate = self._posterior(local, pressure)
            growth = np.interp(np.log(shape / rate), log_r, _GROWTH_RATES)
            # The first week has no infectors on record, so it grows as the second does.
            growth[0] = growth[1]
            shares = softmax(growth[:, None] * np.arange(7)[:, None], axis=1)
            daily = (weekly[:, None] * shares).reshape(daily.shape)
        return daily


def _local(cases: Floats, imported: Floats) -> Floats:
    if imported.shape not in (cases.shape, (len(cases), 1)) or (imported > cases).any():
        raise EstimationError("imported cases need to be a part of the cases, period by period")
    return cases - imported


def _infectivity(daily: Floats, weights: Floats) -> Floats:
    """Lambda, with draws and samples of the serial interval paired off in turn."""
    weights = weights[: len(daily)]
    size = next_fast_len(len(daily) + len(weights), real=True)
    columns = max(daily.shape[1], weights.shape[1])
    cases, kernel = (_widen(rfft(x, size, axis=0), columns) for x in (daily, weights))
    return np.asarray(irfft(cases * kernel, size, axis=0)[: len(daily)].clip(0))


def _widen(values: Floats, columns: int) -> Floats:
    """Repeat the columns in turn until there are so many."""
    return values[:, np.arange(columns) % values.shape[1]] if values.shape[1] < columns else values
