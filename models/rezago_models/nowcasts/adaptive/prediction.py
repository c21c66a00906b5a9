"""Draw the cases that are still to be reported."""

import numpy as np
from scipy import linalg

from rezago_models.arrays import Floats, Ints
from rezago_models.nowcasts.adaptive.laplace import Laplace
from rezago_models.triangle import Triangle

_POOL = 5
_LOG_SWING = 20
_CEILING = 100


def draw_unreported(
    posterior: Laplace, triangle: Triangle, draws: int, rng: np.random.Generator
) -> Ints:
    """Joint draws by pending event period, with each period's values evenly spread.

    A pool several times as large gives each period's quantiles. Its first draws give the ranks in
    which they are dealt out, and so the dependence between periods.
    """
    pool = _simulate(posterior, triangle, draws * _POOL, rng)
    quantiles = np.sort(pool, axis=1)[:, _POOL // 2 :: _POOL]
    ranks = (pool[:, :draws] + rng.random((len(pool), draws))).argsort(axis=1).argsort(axis=1)
    return np.take_along_axis(quantiles, ranks, axis=1)


def _simulate(posterior: Laplace, triangle: Triangle, draws: int, rng: np.random.Generator) -> Ints:
    means = _cell_means(posterior, triangle, draws, rng)
    means *= ~triangle.observed[-triangle.pending :, :, None]
    expected = means.sum(axis=1)
    # One gamma, of the same mean and variance, stands for the sum of a row's overdispersed cells.
    variance = np.einsum("ijd,ijd,j->id", means, means, posterior.prior.dispersion)
    rates = rng.gamma(expected**2 / variance, variance / expected)
    # With almost no data a lognormal's far tail means nothing, and would swamp every average.
    return rng.poisson(np.minimum(rates, _CEILING * (triangle.reported.max() + 1)))


def _cell_means(
    posterior: Laplace, triangle: Triangle, draws: int, rng: np.random.Generator
) -> Floats:
    """Draws of the mean of each cell, of shape (pending, delays, draws), in opposite pairs."""
    model, shape = posterior.prior.model, (triangle.pending, triangle.max_delay + 1, -1)
    noise = rng.standard_normal((len(model.mean), (draws + 1) // 2))
    deviations = linalg.solve_triangular(posterior.factor, noise, lower=True, trans="T")
    swings = (model.design[-shape[0] * shape[1] :] @ deviations).reshape(shape)
    swings = np.concatenate([swings, -swings], axis=2)[..., :draws].clip(-_LOG_SWING, _LOG_SWING)
    central = np.exp(model.log_means(posterior.centre)[-triangle.pending :])
    means = central[..., None] * np.exp(swings)
    # The approximation holds a row's log sum to be linear in the effects; restore the rest.
    sums = central.sum(axis=1, keepdims=True)
    linear = sums * np.exp(np.einsum("ij,ijd->id", central / sums, swings))
    means *= ((linear / means.sum(axis=1)) ** posterior.prior.shift)[:, None]
    return np.asarray(means)


def current_delays(posterior: Laplace, triangle: Triangle) -> Floats:
    """The probability of each delay, for the cases of the last week."""
    means = np.exp(posterior.prior.model.log_means(posterior.centre))
    by_delay = means[-7 if triangle.unit == "day" else -1 :].sum(axis=0)
    return np.asarray(by_delay / by_delay.sum())
