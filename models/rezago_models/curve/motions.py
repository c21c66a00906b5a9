"""The ways in which a growth rate may move: the prior of the curve.

Under each of them the slope of the log curve is an autoregression,

    slope[t] = ar1 * slope[t - 1] + ar2 * slope[t - 2] + Normal(0, shock)

A drift wanders and fades towards 0. A wave keeps its momentum, and swings from rise to fall.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from rezago_models.arrays import Floats
from rezago_models.periods import PERIODS, Unit

# A motion's pace is the typical change of the daily growth rate, over the root of the days that
# it takes. It is stated for this many days.
_PACE_DAYS = 14
# The pace of each drift, and the days over which it fades. The faster, the sooner it is over.
_DRIFTS = ((0.001, 200), (0.004, 100), (0.012, 60), (0.035, 40), (0.12, 7))
# The paces of the waves, their lengths in days, and the days over which they fade. One of
# endless length never swings back.
_WAVE_PACES, _WAVE_DAYS, _WAVE_FADES = (0.001, 0.003, 0.008), (70, 110, 180, np.inf), 100
_FIRST_GROWTH_SD = 0.1


@dataclass(frozen=True, eq=False)
class Motions:
    """One value for each motion, the smoothest first.

    Attributes:
        odds: its prior odds.
        opening: the innovations of the first three periods, as those of `innovation`.
    """

    ar1: Floats
    ar2: Floats
    shock: Floats
    odds: Floats
    opening: Floats

    @property
    def innovation(self) -> Floats:
        """The weights, by lag and motion, that turn a log curve into standard normal shocks."""
        ones = np.ones_like(self.ar1)
        return np.array([ones, -1 - self.ar1, self.ar1 - self.ar2, self.ar2]) / self.shock


@cache
def motions(unit: Unit) -> Motions:
    """What is counted by month moves slowly, so a month has the motions of a week."""
    days = 7 // PERIODS[unit].week
    kinds = [(pace, np.exp(-days / fades), 0.0, 1.0) for pace, fades in _DRIFTS]
    damping = np.exp(-days / _WAVE_FADES)
    kinds += [
        (pace, 2 * damping * np.cos(2 * np.pi * days / length), -(damping**2), 1 / len(_WAVE_DAYS))
        for pace in _WAVE_PACES
        for length in _WAVE_DAYS
    ]
    pace, ar1, ar2, odds = np.array(sorted(kinds, key=lambda k: (k[2] == 0, k[0]))).T
    # The correlations of the slope, lag by lag.
    autocorrelation = [np.ones_like(ar1), ar1 / (1 - ar2)]
    while len(autocorrelation) <= _PACE_DAYS // days:
        autocorrelation.append(ar1 * autocorrelation[-1] + ar2 * autocorrelation[-2])
    variance = (pace * days) ** 2 * _PACE_DAYS / (2 * (1 - autocorrelation[_PACE_DAYS // days]))
    shock = np.sqrt(variance * (1 - ar1 * autocorrelation[1] - ar2 * autocorrelation[2]))
    # The level is free, the first slope nearly so, and the second follows from it alone.
    opening = np.zeros((4, len(ar1), 3))
    opening[:2, :, 1] = np.array([[1], [-1]]) / (_FIRST_GROWTH_SD * days)
    step = np.sqrt(variance * (1 - autocorrelation[1] ** 2))
    opening[:3, :, 2] = (
        np.array([autocorrelation[0], -1 - autocorrelation[1], autocorrelation[1]]) / step
    )
    return Motions(ar1, ar2, shock, odds, opening)
