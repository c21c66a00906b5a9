"""Burden and active cases: computed for each realization, then pooled.

Values are NaN exactly where `status` is not "ok".
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rezago_models.arrays import Flags, Floats
from rezago_models.errors import EstimationError
from rezago_models.estimate import OK
from rezago_models.periods import BY_MONTH, PERIODS, Unit
from rezago_models.pooling import summarize
from rezago_models.scoring import QUANTILES
from rezago_models.windows import Statuses, as_series, statuses, touches, trailing_sum

_INTERVAL = [QUANTILES.index(level) for level in (0.025, 0.5, 0.975)]


@dataclass(frozen=True, eq=False)
class Indicator:
    """An estimate with its 95% interval, by period."""

    mean: Floats
    q025: Floats
    median: Floats
    q975: Floats
    status: Statuses


@dataclass(frozen=True, eq=False)
class ActiveCases(Indicator):
    """Estimated active cases, those of them that are known, and the share that is not."""

    reported: Floats
    unreported_share: Floats


def burden(
    realizations: ArrayLike,
    unit: Unit = "day",
    *,
    imputations: int = 5,
    reported: ArrayLike | None = None,
    unknown: Flags | None = None,
) -> Indicator:
    """The seven-day mean of daily cases. Multiply by 100,000 / population for the rate.

    Args:
        realizations: cases of shape (time, draws), in one block for each imputation.
        unit: the length of a period. Months give the mean of each, taken to have 30 days.
        imputations: the number of blocks.
        reported: the dated cases of each period, below which no interval reaches.
        unknown: the periods whose count could not be estimated.
    """
    series, periods = as_series(realizations), PERIODS[unit].week
    status = statuses(
        short_history=np.arange(len(series)) < periods - 1,
        unknown_count=touches(unknown, periods, len(series)),
    )
    days = periods * PERIODS[unit].days
    mean, q025, median, q975 = _pooled_sum(series, periods, imputations, reported, status) / days
    return Indicator(mean, q025, median, q975, status)


def active_cases(
    realizations: ArrayLike,
    known: ArrayLike,
    unit: Unit = "day",
    *,
    days: int = 14,
    imputations: int = 5,
    reported: ArrayLike | None = None,
    unknown: Flags | None = None,
) -> ActiveCases:
    """Cases whose event lies in the `days` days up to the end of each period.

    Args:
        realizations: cases of shape (time, draws), in one block for each imputation.
        known: for each period, the dated cases plus the mean of the imputed ones.
        unit: the length of a period. A week that lies partly in the window counts in proportion.
            A month does not show which of its cases are recent, so its estimate is withheld.
        days: for how long a case is active.
        imputations: the number of blocks.
        reported: the dated cases of each period, below which no interval reaches.
        unknown: the periods whose count could not be estimated.
    """
    if days < 1:
        raise EstimationError(f"a case needs to be active for 1 day or more; found {days}")
    series, periods = as_series(realizations), days / PERIODS[unit].days
    status = statuses(unknown_count=touches(unknown, periods, len(series)))
    if unit == "month":
        status = np.full(len(series), BY_MONTH)
    mean, q025, median, q975 = _pooled_sum(series, periods, imputations, reported, status)
    # Rounding removes what running sums leave behind, so that a settled date has a share of 0.
    seen = trailing_sum(as_series(known)[:, 0], periods).round(6)
    share = np.maximum(mean - seen, 0).round(5) / np.where(mean > 0, mean, 1)
    return ActiveCases(mean, q025, median, q975, status, seen, np.minimum(share, 1))


def _pooled_sum(
    series: Floats, periods: float, imputations: int, reported: ArrayLike | None, status: Statuses
) -> Floats:
    """The mean, lower limit, median and upper limit of a trailing sum, one a row."""
    lower = None if reported is None else trailing_sum(as_series(reported)[:, 0], periods)
    mean, quantiles = summarize(trailing_sum(series, periods), imputations, lower=lower)
    return np.where(status == OK, np.vstack([mean, quantiles[:, _INTERVAL].T]), np.nan)
