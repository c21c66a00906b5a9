"""Pool realizations over imputations (Rubin 1987)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtri, stdtrit

from rezago_models.arrays import Floats
from rezago_models.errors import EstimationError
from rezago_models.scoring import QUANTILES

_BY_CHANCE = 0.9999


def summarize(
    realizations: ArrayLike,
    imputations: int = 5,
    *,
    lower: ArrayLike | None = None,
    levels: Sequence[float] = QUANTILES,
) -> tuple[Floats, Floats]:
    """The mean and the quantiles of each row.

    On a settled date the realizations hold only one value for each imputation, and the range of
    five values misses the truth a third of the time. With m imputations, variance W within and B
    between them, Rubin's rules put the truth at

        mean + sqrt(T) * t(df),    T = W + (1 + 1/m) B,    df = (m - 1) / share^2

    where share = (1 + 1/m) B / T. The result is the empirical quantiles where the imputations
    differ no more than chance allows, and moves to Rubin's as the share grows to a half.

    Args:
        realizations: of shape (time, draws), in equal consecutive blocks, one for each imputation.
        imputations: the number of blocks.
        lower: what is known for certain in each row; no quantile falls below it. Default: 0.
        levels: those of the quantiles. Default: the seven `QUANTILES`.

    Returns:
        The means, of shape (time,), and the quantiles, of shape (time, levels).
    """
    values = np.asarray(realizations, dtype=np.float64)
    if values.ndim != 2 or imputations < 1 or values.shape[1] % imputations or not values.shape[1]:
        raise EstimationError(
            f"realizations needs shape (time, a multiple of {imputations}); found {values.shape}"
        )
    mean = values.mean(axis=1)
    quantiles = np.quantile(values, levels, axis=1).T
    if imputations > 1:
        total, share, weight = _due_to_imputation(values, imputations)
        rows = weight > 0
        degrees, index = np.unique((imputations - 1) / share[rows] ** 2, return_inverse=True)
        t = stdtrit(degrees[:, None], levels)[index]
        rubin, weight = mean[rows, None] + np.sqrt(total[rows, None]) * t, weight[rows, None]
        quantiles[rows] = (1 - weight) * quantiles[rows] + weight * rubin
    return mean, np.maximum(quantiles, 0 if lower is None else np.asarray(lower)[:, None])


def _due_to_imputation(values: Floats, imputations: int) -> tuple[Floats, Floats, Floats]:
    """For each row: T, the share of it due to imputation, and the weight of Rubin's quantiles."""
    size = values.shape[1] // imputations
    # Centring on one draw makes the variances of equal values exactly zero.
    blocks = (values - values[:, :1]).reshape(len(values), imputations, size)
    between = blocks.mean(axis=2).var(axis=1, ddof=1)
    within = blocks.var(axis=2, ddof=min(size - 1, 1)).mean(axis=1)
    chance = fdtri(imputations - 1, imputations * (size - 1), _BY_CHANCE) / size if size > 1 else 0
    total = within + (1 + 1 / imputations) * between
    share = (1 + 1 / imputations) * between / np.maximum(total, 1e-300)
    beyond_chance = np.maximum(between - chance * within, 0) / np.maximum(between, 1e-300)
    return total, share, np.minimum(2 * share * beyond_chance, 1)
