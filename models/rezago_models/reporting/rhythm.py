"""The days on which reports are entered, learnt from the feed's own history.

A report period without cases is either closed, so that its cases come with the next delivery, or
open and empty by chance. Each way to label the calendar (by weekday, by place in a cycle of ten
days, by day of the month and so on) gives every label its own probability of being open. The
labellings are averaged by how well they account for the empty periods so far.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from rezago_models.arrays import Flags, Floats, Ints

Days = NDArray[np.datetime64]

# The probabilities of being open that a label may have. Their prior is one of two: for a feed
# that is mostly open, and for one that is entered in batches.
_OPEN = np.array([0.005, 0.04, 0.1, 0.2, 0.35, 0.55, 0.8, 0.95, 0.999])
_OPEN_PRIORS = np.array([[0.26, *[0.02] * 7, 0.6], [0.88, *[0.003] * 7, 0.099]])
_OPEN_ON_HOLIDAY = 0.7
_LONGEST_CYCLE_DAYS = 31
_HISTORY_DAYS, _HALF_LIFE_DAYS = 182, 42
# A silence that the rhythm gives a smaller probability than this is no part of it.
_UNUSUAL = 0.02
# Such a silence is still a closure if an open feed would give it with a probability under 1/3000.
_LOG_CHANCE_OF_CLOSURE = -8
_RECENT_WEEKS = 2
# The negative binomial size of a period's reports, for the chance that there are none.
_NEGATIVE_BINOMIAL_SIZE = 10


@dataclass(frozen=True, eq=False)
class Closures:
    """
    Attributes:
        closed: by report period, those whose cases come with a later one.
        unusual: those of a silence that has ended, and that the rhythm does not account for.
    """

    closed: Flags
    unusual: Flags


def closures(flow: Floats | Ints, days: Days, known: Flags, holidays: Flags) -> Closures:
    """Which of the report periods without cases were closed.

    An unusual silence of the last two weeks is left open. It is for the model to weigh whether it
    is an outage or the end of an epidemic, and whether its cases have come.

    Args:
        flow: the cases of each report period.
        days: their dates, which are a day, a week or a month apart.
        known: the periods that are known to be closed.
        holidays: those that may well be.
    """
    closed, unusual = known.copy(), np.zeros(len(flow), np.bool_)
    delivered = np.flatnonzero(flow > 0)
    if not delivered.size or not ((flow == 0) & ~known)[delivered[0] :].any():
        return Closures(closed, unusual)
    # A delivery of n cases after g periods says that about (n - 1) / g came due in each. The
    # silence after the last delivery is judged by that delivery.
    gaps = np.diff(delivered, prepend=delivered[0] - 1)
    ending = np.minimum(delivered.searchsorted(np.arange(len(flow))), len(delivered) - 1)
    p_empty = np.exp(_log_chance_of_none(np.maximum(flow[delivered] - 1, 0) / gaps))[ending]
    step = int((days[1] - days[0]).astype(int))
    training = (gaps * step <= _LONGEST_CYCLE_DAYS + 7)[ending]
    training[: delivered[0] + 1] = training[delivered[-1] + 1 :] = False
    empty = flow == 0
    is_open = _probability_open(days, training, empty, np.where(known, 0, p_empty))
    is_open = np.where(holidays, np.minimum(is_open, _OPEN_ON_HOLIDAY), is_open)

    week = max(7 // step, 1)
    for first, end in zip(delivered + 1, [*delivered[1:], len(flow)], strict=True):
        usual = 1.0
        for period in range(first, end):
            usual *= 1 - is_open[period]
            if usual > _UNUSUAL and 1 - is_open[period] > is_open[period] * p_empty[period]:
                closed[period] = True
            else:
                usual = 1.0
        if first < end < len(flow) and not closed[first:end].all():
            rate = min(flow[max(first - week, 0) : first].sum() / week, flow[end:][:week].mean())
            if min(end - first, week) * _log_chance_of_none(rate) < _LOG_CHANCE_OF_CLOSURE:
                unusual[first:end] = ~closed[first:end]
                closed[first:end] |= first < len(flow) - _RECENT_WEEKS * week
    return Closures(closed, unusual)


def open_ahead(closed: Flags, days: Days) -> Floats:
    """The probability of being open for each of the `days` that go beyond the `closed` flags."""
    delivered, ahead = np.flatnonzero(~closed), len(days) - len(closed)
    training = np.zeros(len(days), np.bool_)
    training[delivered[0] : delivered[-1] + 1] = True
    empty = np.pad(closed, (0, ahead))
    if not (empty & training).any():
        return np.ones(ahead)
    return _probability_open(days, training, empty, np.zeros(len(days)))[len(closed) :]


def _log_chance_of_none(rate: Floats | float) -> Floats:
    return np.asarray(-_NEGATIVE_BINOMIAL_SIZE * np.log1p(rate / _NEGATIVE_BINOMIAL_SIZE))


def _probability_open(days: Days, training: Flags, empty: Flags, p_empty: Floats) -> Floats:
    """From the `training` periods. `p_empty` is that of being empty though open."""
    age = (days[np.flatnonzero(training).max(initial=0)] - days).astype(int)
    used = np.flatnonzero(training & (age < _HISTORY_DAYS))
    likelihood = np.where(empty[used, None], 1 - _OPEN * (1 - p_empty[used, None]), _OPEN)
    log_likelihood = 0.5 ** (age[used, None] / _HALF_LIFE_DAYS) * np.log(likelihood)
    labels = _labellings(days)
    by_label = np.zeros((len(labels), labels.max() + 1, len(_OPEN)))
    each = np.arange(len(labels))[:, None]
    np.add.at(by_label, (each, labels[:, used]), log_likelihood)
    by_prior = by_label + np.log(_OPEN_PRIORS)[:, None, None]
    # A feed with no rhythm, which is the first labelling, is as likely as all the others together.
    prior = np.log(np.r_[len(labels), np.ones(len(labels) - 1)])
    weights = softmax(prior + logsumexp(by_prior, axis=-1).sum(axis=-1))
    is_open = (weights[..., None] * (softmax(by_prior, axis=-1) @ _OPEN)).sum(axis=0)
    return np.asarray(is_open[each, labels].sum(axis=0))


def _labellings(days: Days) -> Ints:
    """Cycles of every length; then the day of the month from either end, and its nth weekday."""
    number, month = days.astype(np.int64), days.astype("datetime64[M]")
    from_start, to_end = (days - month).astype(np.int64), (month + 1 - days).astype(np.int64)
    cycles = [number % length for length in range(1, _LONGEST_CYCLE_DAYS + 1)]
    return np.array([*cycles, from_start, to_end, number % 7 + from_start // 7 * 7])
