"""Draw the cases that are still to be reported."""

import numpy as np

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.nowcasts.adaptive.algebra import cholesky
from rezago_models.nowcasts.adaptive.laplace import Laplace, Prior
from rezago_models.periods import DAYS_IN
from rezago_models.spreading import POOL, dealt_out
from rezago_models.triangle import Triangle

_LOG_SWING = 20
_CEILING = 100


def draw_unreported(
    posterior: Laplace, triangle: Triangle, draws: int, rng: np.random.Generator
) -> Ints:
    """Joint draws by pending event period, with each period's values evenly spread."""
    pool = _simulate(posterior, triangle, draws * POOL, rng)
    return dealt_out(pool, pool[:, :draws] + rng.random((len(pool), draws)))


def current_delays(posterior: Laplace, triangle: Triangle) -> Floats:
    """The probability of each delay, for the cases of the last seven days."""
    means = np.exp(posterior.prior.model.log_means(posterior.centre))
    by_delay = means[-7 // DAYS_IN[triangle.unit] :].sum(axis=0)
    return np.asarray(by_delay / by_delay.sum())


def _simulate(posterior: Laplace, triangle: Triangle, draws: int, rng: np.random.Generator) -> Ints:
    """Each draw of the effects is followed by its mirror image."""
    prior, pending = posterior.prior, triangle.pending
    central = np.exp(prior.model.log_means(posterior.centre))[-pending:]
    swings = _swings(posterior, central.size, (draws + 1) // 2, rng).reshape(*central.shape, -1)
    to_come = ~triangle.observed[-pending:]
    mirrored = [_rates(prior, central, to_come, each, rng) for each in (swings, -swings)]
    rates = np.stack(mirrored, axis=2).reshape(pending, -1)[:, :draws]
    # With almost no data a lognormal's far tail means nothing, and would swamp every average.
    return np.asarray(rng.poisson(np.minimum(rates, _CEILING * (triangle.reported.max() + 1))))


def _swings(posterior: Laplace, cells: int, draws: int, rng: np.random.Generator) -> Floats:
    """Deviations of the last cells' log means, from draws of just the values that reach them."""
    design = posterior.prior.model.design[-cells:]
    used = np.unique(design.indices)
    root = cholesky(posterior.covariance[np.ix_(used, used)].T)
    swings = design[:, used] @ (root @ rng.standard_normal((len(used), draws)))
    return np.asarray(swings.clip(-_LOG_SWING, _LOG_SWING, out=swings))


def _rates(
    prior: Prior, central: Floats, to_come: Flags, swings: Floats, rng: np.random.Generator
) -> Floats:
    """The rate of each row's cases to come, from swings of shape (rows, delays, draws)."""

    def over_delays(weights: Floats, values: Floats) -> Floats:
        return np.asarray((weights[:, None] @ values)[:, 0])

    factors, size = np.exp(swings), central.sum(axis=1, keepdims=True)
    past, expected = (over_delays(central * cells, factors) for cells in (~to_come, to_come))
    variance = over_delays(prior.dispersion * central**2 * to_come, np.square(factors, out=factors))
    # The approximation holds the row's log sum to be linear in the effects; restore the rest.
    linear = size * np.exp(over_delays(central / size, swings))
    restored = (linear / (past + expected)) ** prior.shift
    # One gamma stands for the sum of the cells' noise, which is subject to the shift as well.
    rate = rng.gamma(expected**2 / variance, variance / expected)
    growth = (past + rate) / (past + expected)
    return np.asarray(restored * rate / np.maximum(growth, 1e-12) ** prior.shift)
