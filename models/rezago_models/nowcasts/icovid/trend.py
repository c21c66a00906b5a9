"""The AR(2) prior of alpha, joined with a normal approximation of its likelihood.

`ar` is logit(sigma / 100) followed by the inverse tanh of the two partial autocorrelations.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, log_expit, softmax

from rezago_models.arrays import Floats

_MAX_SIGMA = 100.0
_AR_LIMITS = ([-14, -5, -3.5], [-2, 9, 3.5])  # within them, the precision can be factorized

_nodes, _weights = hermegauss(4)
_NODES = np.array(list(product(_nodes, repeat=3)))
_LOG_WEIGHTS = np.sum(list(product(np.log(_weights) + _nodes**2 / 2, repeat=3)), axis=1)


@dataclass(frozen=True, eq=False)
class Trend:
    """The posterior of alpha and `ar`, approximately.

    Attributes:
        alpha: the point about which the log likelihood is expanded.
        gradient: the log likelihood's first derivative there.
        information: minus its second.
        ar_mean: the mean of `ar`.
        ar_scale: the Cholesky factor of its covariance.
    """

    alpha: Floats
    gradient: Floats
    information: Floats
    ar_mean: Floats
    ar_scale: Floats

    def prior_precision(self, ar: Floats) -> Floats:
        """The precision of alpha under the prior, for one or many values of `ar`."""
        phi2 = np.tanh(ar[..., 2])
        phi1 = np.tanh(ar[..., 1]) * (1 - phi2)
        terms = np.stack([np.ones_like(phi1), phi1, phi2, phi1**2, phi1 * phi2, phi2**2], axis=-1)
        sigma = _MAX_SIGMA * expit(ar[..., :1])
        return np.tensordot(terms / sigma**2, _ar_forms(self.alpha.size), 1)

    def newton_step(self) -> tuple[Floats, Floats]:
        """The way from `alpha` to its posterior mean, and its variances, at `ar_mean`."""
        prior = self.prior_precision(self.ar_mean)
        covariance = np.linalg.inv(prior + self.information)
        return covariance @ (self.gradient - prior @ self.alpha), np.diag(covariance)

    def ar_moments(self) -> tuple[Floats, Floats]:
        """A better `ar_mean` and `ar_scale`, by Gauss-Hermite quadrature about these."""
        ar = np.clip(self.ar_mean + _NODES @ self.ar_scale.T, *_AR_LIMITS)
        weights = softmax(_LOG_WEIGHTS + self._log_marginal(ar))
        mean = weights @ ar
        covariance = (ar - mean).T * weights @ (ar - mean)
        # Part of the old spread is kept, lest it collapse onto one node; and the way it has moved
        # is added, so that it can go further next time.
        moved = np.outer(mean - self.ar_mean, mean - self.ar_mean)
        spread = 0.7 * covariance + 0.3 * (self.ar_scale @ self.ar_scale.T + moved)
        return mean, np.linalg.cholesky(spread)

    def _log_marginal(self, ar: Floats) -> Floats:
        """The log posterior density of each row of `ar`, with alpha integrated out."""
        prior = self.prior_precision(ar)
        pull = prior @ self.alpha
        factor = np.linalg.cholesky(prior + self.information)
        whitened = self.gradient - pull
        for i in range(self.alpha.size):  # forward substitution, for all rows at once
            whitened[:, i] -= np.vecdot(factor[:, i, :i], whitened[:, :i])
            whitened[:, i] /= factor[:, i, i]
        return np.asarray(
            (np.vecdot(whitened, whitened) - pull @ self.alpha) / 2
            - np.log(np.linalg.diagonal(factor)).sum(axis=1)
            - (self.alpha.size - 1) * log_expit(ar[:, 0])
            - np.log(np.cosh(ar[:, 1:])) @ [3, 4]
        )


@lru_cache(maxsize=1)
def _ar_forms(periods: int) -> Floats:
    """The precision of a stationary AR(2) with sigma = 1, as a polynomial in phi."""
    identity = np.eye(periods)
    now, back1, back2 = identity[2:], -identity[1:-1], -identity[:-2]
    pairs = [(now, now), (now, 2 * back1), (now, 2 * back2)]
    pairs += [(back1, back1), (back1, 2 * back2), (back2, back2)]
    forms = np.array([left.T @ right for left, right in pairs])
    # The first two periods add (1 - phi2^2) (x1^2 + x2^2) - 2 phi1 (1 + phi2) x1 x2.
    forms[0, :2, :2] += np.eye(2)
    forms[5, :2, :2] -= np.eye(2)
    forms[[1, 4], 0, 1] -= 2
    return (forms + forms.transpose(0, 2, 1)) / 2
