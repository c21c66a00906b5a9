"""The growth rate of the curve. It needs no serial interval, nor cases from before the series."""

from dataclasses import dataclass

import numpy as np

from rezago_models.arrays import Floats
from rezago_models.curve.posterior import Curve
from rezago_models.periods import PERIODS
from rezago_models.windows import Statuses, stands

# From this dispersion on, an interval that assumes Poisson counts is plainly too narrow.
NOISY = 2.0


@dataclass(frozen=True, eq=False)
class Trend:
    """The change in log cases a day, by period; NaN where `status` is withheld.

    Attributes:
        dispersion: the variance of the counts about the curve, over that of Poisson counts.
    """

    median: Floats
    q025: Floats
    q975: Floats
    p_growth: Floats
    dispersion: Floats
    status: Statuses


def trend(curve: Curve) -> Trend:
    values, rows = np.full((4, len(curve.status)), np.nan), np.flatnonzero(stands(curve.status))
    growth = (curve.log_cases[rows] - curve.log_cases[rows - 1]) / PERIODS[curve.unit].days
    values[:, rows] = summary(growth, above=0)
    median, q025, q975, p_growth = values
    mean = np.exp(curve.log_cases.mean(axis=1)) * curve.weekday
    return Trend(median, q025, q975, p_growth, 1 + curve.noise * mean, curve.status)


def summary(draws: Floats, above: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Each row's median, its 2.5% and 97.5% quantiles, and its share above a value."""
    ordered = np.sort(draws, axis=1)
    # One sort takes a fraction of the time of `np.quantile`, whose values these are.
    within, places = np.modf(np.array([0.5, 0.025, 0.975]) * (draws.shape[1] - 1))
    low, high = ordered[:, places.astype(int)], ordered[:, places.astype(int) + 1]
    median, q025, q975 = (low + within * (high - low)).T
    return median, q025, q975, (draws > above).mean(axis=1)
