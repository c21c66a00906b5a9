"""The reproduction number by date of infection, from each draw of the curve.

    R[t] = local infections[t] / sum over s >= 1 of all infections[t - s] w[s]

docs/methods/transmission.md has the method.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammainc

from rezago_models.arrays import Floats
from rezago_models.curve.posterior import DRAWS, Curve, even_normal
from rezago_models.curve.trend import summary
from rezago_models.periods import BY_MONTH, PERIODS
from rezago_models.windows import Statuses, stands

# A date has this basis if at least this share of its infections have been reported.
BASES = {"full": 0.9, "partial": 0.05, "none": 0.0}
# Rt is published to this many decimals, which keeps the file of its draws small.
DECIMALS = 3
# The curve smooths out the Poisson noise of the infections within about so many days.
_NOISE_WINDOW_DAYS = 21
_COVERED = 0.999
# The weight of the Rt of steady growth, on a date of which nothing has been reported.
_STEADY_GROWTH_WEIGHT = 2 / 3
# With next to no cases a draw can run wild. Rt is cut to this, and the log curve to that.
_MAX_RT, _LOG_RANGE = 100, 30


@dataclass(frozen=True, eq=False)
class Transmission:
    """By period of infection, and NaN where `status` is withheld.

    Attributes:
        basis: one of `BASES`.
        draws: by period and draw.
    """

    mean: Floats
    q025: Floats
    median: Floats
    q975: Floats
    p_above_1: Floats
    basis: Statuses
    status: Statuses
    draws: Floats


@dataclass(frozen=True, eq=False)
class Renewal:
    """What is assumed of the disease.

    Attributes:
        generation: the generation interval from day 0, of shape (days, samples).
        incubation_mean, incubation_sd: of the days from infection to the event date.
    """

    generation: Floats
    incubation_mean: float
    incubation_sd: float

    def transmission(
        self, curve: Curve, reported: Floats, imported: Floats | None = None
    ) -> Transmission:
        """
        Args:
            curve: of the local cases.
            reported: the share of each event period's cases that is known. It stops short of a
                last period that is still running.
            imported: each event period's further cases, which were infected elsewhere.
        """
        periods, days = len(curve.status), PERIODS[curve.unit].days
        status = self._statuses(curve, len(reported) - 1)
        support = self._support(np.pad(reported, (0, periods - len(reported))), days)
        draws, values = np.full((periods, DRAWS), np.nan), np.full((5, periods), np.nan)
        if (ok := stands(status)).any():
            draws[ok] = self._draws(curve, support, imported)[ok].round(DECIMALS)
            values[:, ok] = [draws[ok].mean(axis=1), *summary(draws[ok], above=1)]
        mean, median, q025, q975, p_above_1 = values.round(2 * DECIMALS)
        basis = np.select([support >= least for least in BASES.values()], list(BASES), "")
        return Transmission(mean, q025, median, q975, p_above_1, basis, status, draws)

    @cached_property
    def _weights(self) -> Floats:
        """By day and draw. The samples are dealt out, since neighbours among them are alike."""
        usual = self.generation.mean(axis=1).cumsum()
        weights = self.generation[: usual.searchsorted(_COVERED * usual[-1]) + 1]
        dealt = np.random.default_rng(0).permutation(DRAWS) % weights.shape[1]
        return np.asarray(weights / weights.sum(axis=0))[:, dealt]

    def _statuses(self, curve: Curve, last: int) -> Statuses:
        """Each period has that of the one in which its cases fall ill, or else of the `last`."""
        if curve.unit == "month":
            return np.full(len(curve.status), BY_MONTH)
        days, periods = PERIODS[curve.unit].days, np.arange(len(curve.status))
        ill = np.minimum(periods + lag_of(self.incubation_mean, days), last)
        status = curve.status[ill]
        # Most of a period's infectors have to be in the series.
        known = (curve.status != "withheld_unknown_count").cumsum()[ill] * days
        early = known <= self._weights.mean(axis=1).cumsum().searchsorted(0.5)
        return np.where(early & stands(status), "withheld_short_history", status)

    def _support(self, reported: Floats, days: int) -> Floats:
        """The share of each period's infections that have been reported."""
        shape = (self.incubation_mean / self.incubation_sd) ** 2
        ends = np.arange(0.5, self.incubation_mean + 6 * self.incubation_sd + 1)
        falling_ill = np.diff(gammainc(shape, ends * shape / self.incubation_mean), prepend=0)
        by_day = np.pad(reported.repeat(days), (0, len(ends) - 1))
        support = np.correlate(by_day, falling_ill).reshape(-1, days).mean(axis=1)
        return np.asarray(np.minimum.accumulate(support))

    def _draws(self, curve: Curve, support: Floats, imported: Floats | None) -> Floats:
        """A week's value is that of its middle day."""
        periods, days, memory = len(support), PERIODS[curve.unit].days, len(self._weights) - 1
        infected = np.arange(days // 2 - memory, (periods - 1) * days + days // 2 + 2)
        # Where the cases of each day of infection fall, counted in periods.
        places = (infected + self.incubation_mean - days // 2) / days
        logs = self._log_infections(curve, places)
        own = slice(memory, -1, days)
        pressure = self._pressure(np.exp(logs[:-1]), days)
        # Past the reports, the pressure moves to what it would be had the growth rate been steady.
        late = support < _COVERED
        growth = (logs[memory + 1 :: days] - logs[memory - 1 : -2 : days])[late] / 2
        lags = np.arange(memory + 1)[:, None]
        past = np.exp((-lags * growth[:, None]).clip(max=_LOG_RANGE))
        steady = np.exp(logs[own][late]) * (past * self._weights).sum(axis=1)
        pressure[late] *= (steady / pressure[late]) ** (
            _STEADY_GROWTH_WEIGHT * (1 - support[late, None])
        )
        if imported is not None:
            usual = imported[-max(7 // days, 1) :].mean()
            arriving = np.interp(places[:-1], np.arange(periods), imported, right=usual)
            pressure += self._pressure(arriving[:, None], days)
        noise = _offspring_noise(
            days * np.exp(logs[own].mean(axis=1)), _NOISE_WINDOW_DAYS // days, curve.seed
        )
        return np.asarray(np.minimum(np.exp(logs[own] + noise) / pressure, _MAX_RT))

    def _pressure(self, infections: Floats, days: int) -> Floats:
        """On every `days`th day that has a whole generation interval before it."""
        windows = sliding_window_view(infections, len(self._weights), axis=0)[::days]
        return np.asarray(np.einsum("tds,sd->td", windows, self._weights[::-1]))

    def _log_infections(self, curve: Curve, places: Floats) -> Floats:
        """The curve at these places, less the blur of the incubation period.

        To second order, log cases = log infections + sd^2 / 2 * (curvature + slope^2).
        """
        spread = self.incubation_sd / PERIODS[curve.unit].days
        step = max(round(spread), 1)
        before = max(int(-places[0]), 0) + step + 2
        after = max(int(places[-1]) - len(curve.status), 0) + step + 3
        logs = curve.extended(before, after).clip(-_LOG_RANGE, _LOG_RANGE)
        earlier, logs, later = logs[: -2 * step], logs[step:-step], logs[2 * step :]
        bend = earlier - 2 * logs + later + (later - earlier) ** 2 / 4
        sharp = logs - (bend * (spread / step) ** 2 / 2).clip(-1, 1)
        return _interpolated(sharp, places + before - step)


def _offspring_noise(infections: Floats, reach: int, seed: int) -> Floats:
    """By period and draw, the log of Rt over the ratio that the infections around it show.

    How many a case infects is a matter of chance, which a curve cannot tell from a change of Rt.
    """
    normal = even_normal(len(infections), np.random.default_rng([seed, 2]))
    running = np.column_stack([infections, np.sqrt(infections)[:, None] * normal]).cumsum(axis=0)
    running = np.pad(np.pad(running, ((reach + 1, 0), (0, 0))), ((0, reach), (0, 0)), "edge")
    around = running[2 * reach + 1 :] - running[: len(infections)]
    return np.asarray(around[:, 1:] / (around[:, :1] + 1))


def lag_of(incubation_mean: float, days: int) -> int:
    """The whole periods from infection to the event date."""
    return round(round(incubation_mean) / days)


def _interpolated(values: Floats, places: Floats) -> Floats:
    """Between rows, by the cubic of Catmull and Rom."""
    row, part = np.floor(places).astype(int), places % 1
    powers = part[:, None] ** np.arange(4)
    weights = powers @ np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2
    return np.asarray((weights[:, None] @ values[row[:, None] + np.arange(-1, 3)])[:, 0])
