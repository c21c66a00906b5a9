"""Sums over the periods that lead up to each one, and the reasons to withhold them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rezago_models.arrays import Flags, Floats
from rezago_models.errors import EstimationError
from rezago_models.estimate import OK

Statuses = NDArray[np.str_]


def as_series(counts: ArrayLike) -> Floats:
    """One series or several realizations, checked, in the shape (time, draws)."""
    series = np.asarray(counts, dtype=np.float64)
    series = series[:, None] if series.ndim == 1 else series
    if series.ndim != 2 or not series.size:
        raise EstimationError(f"counts needs shape (time,) or (time, draws); found {series.shape}")
    if not np.all(np.isfinite(series) & (series >= 0)):
        raise EstimationError("counts needs numbers of 0 or more; mark gaps with `unknown`")
    return series


def trailing_sum(values: Floats, periods: float) -> Floats:
    """The sum over the last `periods` rows, the oldest in part; rows before the first are 0."""
    whole, part = int(periods), periods % 1
    totals = np.cumsum(values, axis=0)
    sums = totals.copy()
    for lag, weight in ((whole, 1 - part), (whole + 1, part)):
        if weight and lag < len(values):
            sums[lag:] -= weight * totals[: len(values) - lag]
    return np.maximum(sums, 0)


def decay_weights(periods: int, half_life: float) -> Floats:
    """The weight of each period, that of the last being 1."""
    return np.asarray(0.5 ** (np.arange(periods)[::-1] / half_life))


def touches(flags: Flags | None, periods: float, length: int) -> Flags:
    """Whether the window that ends at each of `length` rows holds a flagged one."""
    if flags is None:
        return np.zeros(length, dtype=np.bool_)
    if np.shape(flags) != (length,):
        raise EstimationError(f"unknown needs {length} flags; found {np.shape(flags)}")
    return trailing_sum(np.asarray(flags, dtype=np.float64), np.ceil(periods)) > 0


def statuses(**reasons: Flags) -> Statuses:
    """For each row, "withheld_<reason>" for the first reason that holds, or "ok"."""
    return np.select(list(reasons.values()), [f"withheld_{name}" for name in reasons], OK)


def stands(status: ArrayLike) -> Flags:
    """Whether each status is one that comes with a figure."""
    return ~np.char.startswith(np.asarray(status, np.str_), "withheld")
