"""How counts scatter about their curve: by weekday, and by more than chance."""

import numpy as np

from rezago_models.arrays import Flags, Floats
from rezago_models.periods import Unit

# In periods: the span of a moving mean, and that over which noise is averaged.
_SPANS: dict[Unit, tuple[int, int]] = {"day": (7, 57), "week": (3, 27), "month": (3, 27)}
_WEEKDAY_WEEKS = 6
_FIRST_NOISE, _FIRST_PERIODS = 0.02, 4


def weekdays_and_noise(cases: Floats, seen: Flags, unit: Unit) -> tuple[Floats, Floats]:
    """By period, its weekday's factor and the squared relative noise, both about a moving mean."""
    span, wide = _SPANS[unit]
    # A few realizations show the noise; their mean would hide that of the cases still to come.
    some = cases[:, :: max(cases.shape[1] // 5, 1)].T
    count = centred_sum(seen, np.ones(span))
    whole = seen & (count == span)
    smooth = np.array([centred_sum(each * seen, np.ones(span)) for each in some]) / np.maximum(
        count, 1
    )
    weekday, kept = np.ones((2, len(cases)))
    if unit == "day":
        weekday, kept = _weekdays(some.mean(axis=0), smooth.mean(axis=0), whole)
    mean = smooth * weekday + 0.5
    excess = ((some + 0.5 - mean) ** 2 / ((1 - 1 / span) * kept) - mean) / mean**2
    weight = whole * (mean.mean(axis=0) / (mean.mean(axis=0) + 10)) ** 2
    summed = np.maximum(centred_sum(weight * excess.mean(axis=0), np.ones(wide)), 0)
    guess = _FIRST_NOISE / (1 + mean.mean(axis=0) / 100)
    periods = centred_sum(weight, np.ones(wide)) + _FIRST_PERIODS
    return weekday, (summed + _FIRST_PERIODS * guess) / periods


def _weekdays(cases: Floats, smooth: Floats, whole: Flags) -> tuple[Floats, Floats]:
    """Each day's factor, and the share of its noise that the factor has not taken up.

    A pattern counts as far as it recurs. So a week that is unlike those beside it weighs little,
    however many its cases, and the shape of an outbreak is not taken for a weekday effect.
    """
    week, smooth = np.ones(7), np.maximum(smooth, 0.01)
    comb = np.resize(np.eye(7)[0], 14 * _WEEKDAY_WEEKS + 1)
    beside = np.r_[1, np.zeros(13), 1]
    excess, neighbours = whole * (cases / smooth - 1), centred_sum(whole, beside)
    compared = whole & (neighbours > 0)
    unlike = compared * (excess - centred_sum(excess, beside) / neighbours.clip(1)) ** 2
    variance = centred_sum(unlike, week) / centred_sum(compared, week).clip(1) / 1.5
    weight = compared / np.maximum(variance, 1 / smooth)
    precision = centred_sum(weight, comb) + 1e-9
    own = centred_sum(weight * excess, comb) / precision
    # The factors shrink to 1 by the share of their spread that is error.
    spread, error = centred_sum(precision * own**2, week), centred_sum(precision > 1e-6, week)
    # A factor from a week or two would be that day's noise, and hide it.
    signal = (1 - error / np.maximum(spread, 1e-9)).clip(0) * (centred_sum(compared, comb) > 2)
    return (1 + signal * own).clip(0.01), 1 - signal * np.minimum(weight / precision, 0.5)


def centred_sum(values: Floats | Flags, kernel: Floats) -> Floats:
    """The weighted sum about each period, for a kernel of odd length."""
    return np.convolve(values, kernel)[len(kernel) // 2 :][: len(values)]
