"""Summaries of equal mixtures of gamma distributions, one mixture a row."""

import numpy as np
from scipy.special import gammainc, gammaincc, gammaincinv, ndtr, ndtri

from rezago_models.arrays import Floats

_STEPS, _EXACT_STEPS = 60, 3
_TOLERANCE = 1e-4


def summarize_mixture(shape: Floats, rate: Floats, levels: tuple[float, ...]) -> Floats:
    """The mean, standard deviation, chance of exceeding 1 and each quantile, one a row.

    `shape` and `rate` have the shape (mixtures, components).
    """
    # Components that differ only by the rounding of a convolution are one distribution.
    single = (np.ptp(shape, axis=1) == 0) & (np.ptp(rate, axis=1) <= 1e-9 * rate[:, 0])
    summary = np.empty((3 + len(levels), len(shape)))
    a, b = shape[single, :1], rate[single, :1]
    summary[:, single] = [*_moments(a, b), *(gammaincinv(a, levels) / b).T]
    a, b = shape[~single], rate[~single]
    summary[:, ~single] = [*_moments(a, b), *(_quantile(a, b, level) for level in levels)]
    return summary


def _moments(shape: Floats, rate: Floats) -> tuple[Floats, Floats, Floats]:
    means = shape / rate
    variance = (means / rate).mean(axis=1) + means.var(axis=1)
    return means.mean(axis=1), np.sqrt(variance), gammaincc(shape, rate).mean(axis=1)


def _quantile(shape: Floats, rate: Floats, level: float) -> Floats:
    """Solve for the cube root, in which a gamma is almost normal; then correct it exactly.

    The incomplete gamma function is ten times dearer than the normal one, and one step
    with it is enough unless a component has next to no cases.
    """
    root = np.cbrt(shape / rate)
    centre, width = root * (1 - 1 / (9 * shape)), root / (3 * np.sqrt(shape))
    x, density = _normal_mixture_quantile(centre, width, level)
    x = np.maximum(x, 1e-3 * root.min(axis=1))
    limit, rows = np.minimum(width.mean(axis=1), x) / 4, np.arange(len(x))
    for _ in range(_EXACT_STEPS):
        miss = gammainc(shape[rows], rate[rows] * x[rows, None] ** 3).mean(axis=1) - level
        x[rows] -= np.clip(miss / density[rows], -limit[rows], limit[rows])
        rows = rows[np.abs(miss) > 5 * _TOLERANCE]
    return np.asarray(x**3)


def _normal_mixture_quantile(centre: Floats, width: Floats, level: float) -> tuple[Floats, Floats]:
    """The quantile and the density there, by Newton's method, bisecting where that would stray."""
    ends = centre + width * ndtri(level)
    low, high = ends.min(axis=1), ends.max(axis=1)
    spread = np.sqrt(centre.var(axis=1) + (width**2).mean(axis=1))
    x = np.clip(centre.mean(axis=1) + spread * ndtri(level), low, high)
    density, rows = np.empty_like(x), np.arange(len(x))
    for _ in range(_STEPS):
        z = (x[rows, None] - centre[rows]) / width[rows]
        miss = ndtr(z).mean(axis=1) - level
        heights = np.exp(-np.minimum(z * z, 200) / 2) / width[rows]
        density[rows] = heights.mean(axis=1) / np.sqrt(2 * np.pi)
        unsolved = np.abs(miss) > _TOLERANCE
        rows, miss = rows[unsolved], miss[unsolved]
        if not rows.size:
            break
        low[rows[miss < 0]], high[rows[miss > 0]] = x[rows[miss < 0]], x[rows[miss > 0]]
        newton = x[rows] - miss / density[rows]
        inside = (low[rows] < newton) & (newton < high[rows])
        x[rows] = np.where(inside, newton, (low[rows] + high[rows]) / 2)
    return x, density
