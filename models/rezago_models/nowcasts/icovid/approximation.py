"""A quick approximation of the posterior, by which the sampler's coordinates are chosen.

The probabilities are taken as independent gamma variables and alpha as normal, and each is
improved in turn. No published value comes from here: a poor approximation only slows sampling.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma

from rezago_models.arrays import Floats
from rezago_models.nowcasts.icovid.cells import Cells
from rezago_models.nowcasts.icovid.trend import Trend

CONCENTRATION = 5.0
_ROUNDS = range(5, 30)  # at least, and at most
_TOLERANCE = 0.25  # of a posterior standard deviation
_SMALLEST_SHAPE = 1e-3


@dataclass(frozen=True, eq=False)
class Gammas:
    """The probability of each cell, as a gamma variable.

    Attributes:
        shape: of shape (weeks, delays).
        rate: the same.
        exposure: the cases expected in the event periods of each cell, at any delay.
    """

    shape: Floats
    rate: Floats
    exposure: Floats

    @property
    def theta(self) -> Floats:
        return self.shape / self.rate

    @property
    def variance(self) -> Floats:
        return self.shape / self.rate**2


def approximate(cells: Cells, like: Trend | None = None) -> tuple[Trend, Gammas]:
    """Take damped Newton steps in alpha until neither it nor `ar` moves much.

    Given the trend of another imputation, `ar` is taken from it.
    """
    members = cells.members
    alpha = _first_alpha(cells, members)
    variance = np.zeros_like(alpha)
    ar = np.array([-5.5, 1.5, 0.0]), np.diag([0.4, 0.6, 0.4])
    if like:
        ar = like.ar_mean, like.ar_scale
    shape = cells.cases.astype(np.float64) + 1
    gammas = Gammas(shape, _normalizing(shape, np.zeros_like(shape)), members @ np.exp(alpha))
    for done in range(_ROUNDS.stop):
        expected = np.exp(alpha + np.minimum(variance, 4) / 2)
        for _ in range(2):
            gammas = _update_gammas(cells, gammas, members @ expected)
        trend = Trend(alpha, *_derivatives(cells, members * expected, gammas), *ar)
        if done >= 2 and not like:  # at first, alpha is too far off to say much about ar
            ar = trend.ar_moments()
        ar_step = np.linalg.solve(ar[1], ar[0] - trend.ar_mean)
        trend = replace(trend, ar_mean=ar[0], ar_scale=ar[1])
        step, variance = trend.newton_step()
        if done in _ROUNDS and np.abs([*ar_step, *step / np.sqrt(variance)]).max() < _TOLERANCE:
            break
        alpha = alpha + 0.8 * step / max(1.0, np.abs(step).max())
    return trend, gammas


def _first_alpha(cells: Cells, members: Floats) -> Floats:
    """Correct each period by the share of all cases that came at the delays it has observed."""
    by_delay = cells.cases.sum(axis=0) + 1.0
    share = by_delay @ members.sum(axis=0) / by_delay.sum()
    typical = cells.period_cases.mean() + 0.1
    return np.asarray(np.log((cells.period_cases + 0.5) / (share + 0.5 / typical)))


def _update_gammas(cells: Cells, old: Gammas, exposure: Floats) -> Gammas:
    """Combine each cell's cases with what the weeks before and after it say.

    The week before gives the prior shape. The cases of later weeks pass back as a few pseudo-cases,
    and their exposure as a little more rate, as in a chain of gamma variables.
    """
    prior = np.maximum(CONCENTRATION * old.theta[:-1], _SMALLEST_SHAPE)
    shape = cells.cases + np.vstack([np.ones(cells.delays.size), prior])
    rate = exposure.copy()
    later = np.zeros(cells.delays.size)
    for k in range(len(prior) - 1, -1, -1):
        later = prior[k] * (digamma(prior[k] + cells.cases[k + 1] + later) - digamma(prior[k]))
        shape[k] += later
    rate[:-1] += CONCENTRATION * np.log(np.maximum(old.rate[1:], 1) / CONCENTRATION)
    return Gammas(shape, _normalizing(shape, rate), exposure)


def _normalizing(shape: Floats, rate: Floats) -> Floats:
    """Shift each week's rates, by Newton's method, until its probabilities sum to 1."""
    rate = rate - rate.min(axis=1, keepdims=True)
    rate += (shape - rate).max(axis=1, keepdims=True)
    for _ in range(50):
        theta = shape / rate
        total = theta.sum(axis=1, keepdims=True)
        if total.max() < 1 + 1e-7:
            break
        rate += (total - 1) * total / (theta / rate).sum(axis=1, keepdims=True)
    return np.asarray(rate)


def _derivatives(cells: Cells, expected: Floats, gammas: Gammas) -> tuple[Floats, Floats]:
    """The likelihood's gradient in alpha, and its information less what theta can absorb."""
    fitted = np.tensordot(gammas.theta, expected, 2)
    variance = gammas.variance
    by_week = np.einsum("kj,kjt->kt", variance, expected)
    by_cell = (expected * np.sqrt(variance)[..., None]).reshape(-1, fitted.size)
    information = np.diag(fitted) - by_cell.T @ by_cell + by_week.T / variance.sum(1) @ by_week
    # Far from the mode, a curvature may have the wrong sign.
    curvatures, directions = np.linalg.eigh(information)
    return cells.period_cases - fitted, directions * np.abs(curvatures) @ directions.T
