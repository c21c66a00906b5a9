"""The past counts that a baseline may learn from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rezago_models.arrays import Floats, Ints

YEAR = 365.25
MIN_YEARS, MAX_YEARS = 3, 5
# An outbreak that is under way must not become its own baseline.
RECENT_DAYS = 26 * 7


@dataclass(frozen=True, eq=False)
class History:
    """
    Attributes:
        counts: by date and territory, the cases of the `stride` periods that end on that date.
            NaN where they are not known in full.
        stride: 7 for daily data, which are compared by seven-day totals; otherwise 1.
        days: the mean length in days of what one count covers.
    """

    counts: Floats
    stride: int
    days: float

    @property
    def per_year(self) -> float:
        return YEAR / self.days

    def before(self, dates: Ints, lags: Ints) -> Floats:
        """The counts `lags` strides before some dates, of shape (*lags, dates, territories).

        They are NaN before a territory began to report, which is when its cases first add up to
        more than one count of a recent year. A few mistyped early dates are then no history.
        """
        rows = (dates + 1 - self.stride * lags[..., None]).clip(0)
        last = (dates + 1 - self.stride * round(RECENT_DAYS / self.days)).clip(0)
        first = (last - round(self.stride * self.per_year)).clip(0)
        usual = (self._cumulative[last] - self._cumulative[first]) / self.per_year
        return np.where(self._cumulative[rows] > usual, self._padded[rows], np.nan)

    @cached_property
    def _padded(self) -> Floats:
        return np.pad(self.counts, ((1, 0), (0, 0)), constant_values=np.nan)

    @cached_property
    def _cumulative(self) -> Floats:
        return np.asarray(np.nancumsum(self._padded, axis=0) / self.stride)


def quantile(values: Floats, probability: float, axis: int) -> Floats:
    """Of the values that are not NaN, keeping the axis. `np.nanquantile` is many times slower."""
    ordered = np.sort(values, axis)
    place = probability * ((~np.isnan(values)).sum(axis, keepdims=True) - 1)
    low, high = (
        np.take_along_axis(ordered, rounded(place).astype(np.int64), axis)
        for rounded in (np.floor, np.ceil)
    )
    return np.asarray(low + (high - low) * (place % 1))


def median(values: Floats, axis: int) -> Floats:
    return quantile(values, 0.5, axis)
