"""Draw the cases that are still to be reported."""

import numpy as np
from scipy import linalg

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.nowcasts.adaptive.laplace import Laplace, Prior
from rezago_models.periods import DAYS_IN
from rezago_models.triangle import Triangle

_POOL = 15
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


def current_delays(posterior: Laplace, triangle: Triangle) -> Floats:
    """The probability of each delay, for the cases of the last seven days."""
    means = np.exp(posterior.prior.model.log_means(posterior.centre))
    by_delay = means[-7 // DAYS_IN[triangle.unit] :].sum(axis=0)
    return np.asarray(by_delay / by_delay.sum())


def _simulate(posterior: Laplace, triangle: Triangle, draws: int, rng: np.random.Generator) -> Ints:
    model, width = posterior.prior.model, triangle.max_delay + 1
    noise = rng.standard_normal((len(model.mean), (draws + 1) // 2))
    deviations = linalg.solve_triangular(posterior.factor, noise, lower=True, trans="T")
    deviations = np.stack([deviations, -deviations], axis=2).reshape(len(noise), -1)[:, :draws]
    central, to_come = np.exp(model.log_means(posterior.centre)), ~triangle.observed
    rates = []
    for row in range(triangle.periods - triangle.pending, triangle.periods):
        swings = model.design[row * width : (row + 1) * width] @ deviations
        means = _cell_means(posterior.prior, central[row], swings.clip(-_LOG_SWING, _LOG_SWING))
        rates.append(_rate(posterior.prior, means, to_come[row], rng))
    # With almost no data a lognormal's far tail means nothing, and would swamp every average.
    return np.asarray(rng.poisson(np.minimum(rates, _CEILING * (triangle.reported.max() + 1))))


def _cell_means(prior: Prior, central: Floats, swings: Floats) -> Floats:
    """Draws of one row's means, of shape (delays, draws), from those of their logs' deviations."""
    means = central[:, None] * np.exp(swings)
    # The approximation holds the row's log sum to be linear in the effects; restore the rest.
    linear = central.sum() * np.exp(central @ swings / central.sum())
    return np.asarray(means * (linear / means.sum(axis=0)) ** prior.shift)


def _rate(prior: Prior, means: Floats, to_come: Flags, rng: np.random.Generator) -> Floats:
    """One gamma stands for the sum of the cells' noise, which is subject to the shift as well."""
    expected = means[to_come].sum(axis=0)
    variance = prior.dispersion[to_come] @ means[to_come] ** 2
    rate = rng.gamma(expected**2 / variance, variance / expected)
    growth = (means[~to_come].sum(axis=0) + rate) / means.sum(axis=0)
    return np.asarray(rate / np.maximum(growth, 1e-12) ** prior.shift)
