"""Scores of quantile nowcasts against what was reported in the end.

Each takes `quantiles` of shape (n, 7), at the levels in `QUANTILES`, and `truth` of shape (n,),
and returns one value for each of the n nowcasts.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rezago_models.arrays import Flags, Floats
from rezago_models.errors import EstimationError

QUANTILES = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
_INTERVALS = {50: (0.25, 0.75), 80: (0.1, 0.9), 95: (0.025, 0.975)}


def weighted_interval_score(quantiles: ArrayLike, truth: ArrayLike) -> Floats:
    """Twice the mean pinball loss, in cases; for a point nowcast, its absolute error."""
    errors = _errors(quantiles, truth)
    score: Floats = 2 * (((errors > 0) - np.array(QUANTILES)) * errors).mean(axis=1)
    return score


def bias(quantiles: ArrayLike, truth: ArrayLike) -> Floats:
    """The median minus the truth, in cases: positive where the nowcast was too high."""
    return _errors(quantiles, truth)[:, QUANTILES.index(0.5)]


def covered(quantiles: ArrayLike, truth: ArrayLike, percent: Literal[50, 80, 95]) -> Flags:
    """Whether the central interval holds the truth, its ends included."""
    errors = _errors(quantiles, truth)
    low, high = map(QUANTILES.index, _INTERVALS[percent])
    return (errors[:, low] <= 0) & (errors[:, high] >= 0)


def _errors(quantiles: ArrayLike, truth: ArrayLike) -> Floats:
    predicted, actual = np.asarray(quantiles, dtype=float), np.asarray(truth, dtype=float)
    if actual.ndim != 1 or predicted.shape != (actual.size, len(QUANTILES)):
        raise EstimationError(
            f"needs quantiles of shape (n, {len(QUANTILES)}) and truth of shape (n,); "
            f"found {predicted.shape} and {actual.shape}"
        )
    return np.asarray(predicted - actual[:, None])
