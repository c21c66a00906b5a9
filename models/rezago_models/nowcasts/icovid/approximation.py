"""A quick approximation of the posterior, by which the sampler's coordinates are chosen.

The probabilities are taken as independent gamma variables and alpha as normal, and each is
improved in turn. No published value comes from here: a poor approximation only slows sampling.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import eigh
from scipy.special import digamma, expit, log_expit, softmax

from rezago_models.arrays import Floats
from rezago_models.nowcasts.icovid.cells import Cells

CONCENTRATION = 5.0
_MAX_SIGMA = 100.0
_MAX_ROUNDS = 60
_TOLERANCE = 0.1  # of a posterior standard deviation
_SMALLEST_SHAPE = 1e-3
_GRID = np.array(list(product(np.linspace(-3, 3, 7), repeat=3)))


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


@dataclass(frozen=True, eq=False)
class Modes:
    """Directions from `centre` along which the prior and the likelihood of alpha are independent.

    The columns of `directions` are the modes. The precisions and gradients are by mode; those of
    the prior are coefficients of `_ar_terms`.
    """

    centre: Floats
    directions: Floats
    data_precision: Floats
    data_gradient: Floats
    prior_precision: Floats
    prior_gradient: Floats

    def given(self, ar: Floats) -> tuple[Floats, Floats]:
        """The posterior precision and gradient of each mode, for one or many values of `ar`."""
        terms = _ar_terms(ar)
        return (
            self.data_precision + terms @ self.prior_precision.T,
            self.data_gradient + terms @ self.prior_gradient.T,
        )


@dataclass(frozen=True, eq=False)
class Approximation:
    """`ar` is logit(sigma / 100) and the inverse tanh of the two partial autocorrelations."""

    ar_centre: Floats
    ar_scale: Floats
    modes: Modes
    gammas: Gammas


def approximate(cells: Cells) -> Approximation:
    members = cells.members
    forms = _ar_forms(cells.period_cases.size)
    alpha = _first_alpha(cells, members)
    variance = np.zeros_like(alpha)
    ar, ar_scale = np.array([-5.5, 1.5, 0.0]), np.diag([0.3, 0.5, 0.3])
    shape = cells.cases + 1.0
    gammas = Gammas(shape, _normalizing(shape, np.zeros_like(shape)), members @ np.exp(alpha))
    for rounds in range(_MAX_ROUNDS):
        expected = np.exp(alpha + np.minimum(variance, 4) / 2)
        for _ in range(2):
            gammas = _update_gammas(cells, gammas, members @ expected)
        modes = _modes(cells, members * expected, gammas, alpha, forms, ar)
        if rounds >= 2:
            ar, ar_scale = _update_ar(modes, forms, ar, ar_scale)
        precision, gradient = modes.given(ar)
        step = modes.directions @ (gradient / precision)
        variance = (variance + modes.directions**2 @ (1 / precision)) / 2
        size = np.abs(gradient / np.sqrt(precision)).max()
        if rounds >= 6 and size < _TOLERANCE:
            break
        alpha = alpha + 0.8 * step / max(1.0, np.abs(step).max())
    return Approximation(ar, ar_scale, modes, gammas)


def _first_alpha(cells: Cells, members: Floats) -> Floats:
    """Correct each period by the share of all cases that came at the delays it has observed."""
    by_delay = cells.cases.sum(axis=0) + 1.0
    share = by_delay @ members.sum(axis=0) / by_delay.sum()
    typical = cells.period_cases.mean() + 0.1
    return np.log((cells.period_cases + 0.5) / (share + 0.5 / typical))


def _update_gammas(cells: Cells, old: Gammas, exposure: Floats) -> Gammas:
    """Combine each cell's cases with what the weeks before and after it say."""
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
    rate = rate + (shape - rate).max(axis=1, keepdims=True)
    for _ in range(50):
        theta = shape / rate
        total = theta.sum(axis=1, keepdims=True)
        if total.max() < 1 + 1e-7:
            break
        rate = rate + (total - 1) * total / (theta / rate).sum(axis=1, keepdims=True)
    return rate


def _modes(
    cells: Cells, expected: Floats, gammas: Gammas, alpha: Floats, forms: Floats, ar: Floats
) -> Modes:
    """Diagonalize the prior's precision together with the likelihood's, less what theta absorbs."""
    fitted = np.tensordot(gammas.theta, expected, 2)
    variance = gammas.theta / gammas.rate
    by_week = np.einsum("kj,kjt->kt", variance, expected)
    by_cell = (expected * np.sqrt(variance)[..., None]).reshape(-1, alpha.size)
    information = np.diag(fitted) - by_cell.T @ by_cell + by_week.T / variance.sum(1) @ by_week
    precision, directions = eigh(information, np.tensordot(_ar_terms(ar), forms, 1))
    return Modes(
        centre=alpha,
        directions=directions,
        data_precision=np.abs(precision),
        data_gradient=(cells.period_cases - fitted) @ directions,
        prior_precision=np.einsum("ftm,tm->mf", forms @ directions, directions),
        prior_gradient=-(forms @ alpha @ directions).T,
    )


def _update_ar(modes: Modes, forms: Floats, centre: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """The mean and Cholesky factor of `ar`, with alpha integrated out, on a grid about the last."""
    ar = np.clip(centre + _GRID @ scale.T, [-10, -6, -6], [0, 6, 6])
    precision, gradient = modes.given(ar)
    step = gradient / precision
    alpha = modes.centre + step @ modes.directions.T
    log_sigma = log_expit(ar[:, 0])
    log_stationary = -2 * np.log(np.cosh(ar[:, 1:]))
    log_density = (
        step @ modes.data_gradient
        - step**2 @ modes.data_precision / 2
        - np.einsum("gf,fgt,gt->g", _ar_terms(ar), alpha @ forms, alpha) / 2
        - np.log(precision).sum(axis=1) / 2
        + (1 - modes.centre.size) * log_sigma
        + log_stationary @ [1.5, 2.0]
    )
    weights = softmax(log_density)
    mean = weights @ ar
    covariance = (ar - mean).T * weights @ (ar - mean)
    return mean, np.linalg.cholesky(0.7 * covariance + 0.3 * scale @ scale.T)


def _ar_terms(ar: Floats) -> Floats:
    """The monomials of phi, over sigma^2, in which the prior's precision is linear."""
    phi2 = np.tanh(ar[..., 2])
    phi1 = np.tanh(ar[..., 1]) * (1 - phi2)
    terms = np.stack([np.ones_like(phi1), phi1, phi2, phi1**2, phi1 * phi2, phi2**2], axis=-1)
    return terms / (_MAX_SIGMA * expit(ar[..., :1])) ** 2


def _ar_forms(periods: int) -> Floats:
    """The matrices by which `_ar_terms` combine into the precision of a stationary AR(2)."""
    identity = np.eye(periods)
    now, back1, back2 = identity[2:], -identity[1:-1], -identity[:-2]
    forms = np.array(
        [now.T @ now, 2 * now.T @ back1, 2 * now.T @ back2]
        + [back1.T @ back1, 2 * back1.T @ back2, back2.T @ back2]
    )
    # The first two periods add (1 - phi2^2) (x1^2 + x2^2) - 2 phi1 (1 + phi2) x1 x2.
    forms[0, :2, :2] += np.eye(2)
    forms[5, :2, :2] -= np.eye(2)
    forms[[1, 4], 0, 1] -= 2
    return (forms + forms.transpose(0, 2, 1)) / 2
