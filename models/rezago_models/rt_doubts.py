"""Where Cori's Rt cannot be trusted, because infectors are missing from the record.

The cases before a series began, and those of a run of zeros too long for chance, are made up from
the counts around them. A value is doubtful where they would change it by more than its own error.
"""

import numpy as np

from rezago_models.arrays import Flags, Floats
from rezago_models.periods import PERIODS, Unit
from rezago_models.rt import RtEstimator
from rezago_models.windows import trailing_sum

_LEAST_CHANGE = 0.05
_SHORTEST_GAP_DAYS = 4
# A gap would have held this many cases at the lower of the levels on either side of it.
_GAP_CASES = 20
_FIRST_WEEKS = 2
_FASTEST_FALL = -0.05


def rt_doubts(
    estimator: RtEstimator, cases: Floats, unit: Unit = "day", *, begins: int = 0
) -> dict[str, Flags]:
    """By reason, the periods whose Rt is doubtful. Counts before period `begins` are partial."""
    step = PERIODS[unit].days
    daily = np.repeat(cases / step, step)
    weights = estimator.weights.mean(axis=1)[: estimator.lead_in()]
    window = -(-estimator.window // step) * step

    def log_rt(series: Floats) -> Floats:
        pressure = np.convolve(series, weights)[: len(series)]
        ratio = (trailing_sum(series, window) + 0.5) / (trailing_sum(pressure, window) + 0.5)
        return np.asarray(np.log(ratio[-len(daily) :][step - 1 :: step]))

    error = np.maximum((trailing_sum(daily, window)[step - 1 :: step] + 1) ** -0.5, _LEAST_CHANGE)
    filled = _without_gaps(daily)
    extended = _extended(filled[begins * step :], len(weights) + begins * step)
    return {
        "series_start": np.abs(log_rt(extended) - log_rt(filled)) > error,
        "reporting_gap": np.abs(log_rt(filled) - log_rt(daily)) > error,
    }


def gaps(cases: Floats, unit: Unit = "day") -> Flags:
    """The periods in a run of zeros too long for chance."""
    daily = np.repeat(cases / PERIODS[unit].days, PERIODS[unit].days)
    return np.asarray(_without_gaps(daily) > daily)[:: PERIODS[unit].days]


def _extended(daily: Floats, days: int) -> Floats:
    """With earlier days, at the rate at which its first two weeks grow."""
    half = min(7 * _FIRST_WEEKS, len(daily)) // 2
    if not half:
        return np.pad(daily, (days, 0))
    first, second = daily[:half].mean(), daily[half : 2 * half].mean()
    growth = max(np.log((second + 0.1) / (first + 0.1)) / half, _FASTEST_FALL)
    level = first / np.exp(growth * np.arange(half)).mean()
    # A series that falls from its start had a peak not long before.
    back = np.minimum(growth * np.arange(-days, 0), 1)
    return np.concatenate([level * np.exp(back), daily])


def _without_gaps(daily: Floats) -> Floats:
    filled = daily.copy()
    for first, end in np.flatnonzero(np.diff(daily == 0, prepend=False, append=False)).reshape(
        -1, 2
    ):
        if first and end - first >= _SHORTEST_GAP_DAYS:
            before = daily[max(first - 7, 0) : first].mean()
            after = daily[end : end + 7].mean() if end < len(daily) else before
            # Zeros that recur every week are a habit, which the window of Rt evens out.
            recurs_weekly = end - first < 7 and first >= 7 and not daily[first - 7 : end - 7].any()
            ending = end == len(daily) and daily[first - 1] < _GAP_CASES / _SHORTEST_GAP_DAYS
            if min(before, after) * min(end - first, 14) >= _GAP_CASES and not (
                recurs_weekly or ending
            ):
                filled[first:end] = np.linspace(before, after, end - first)
    return filled
