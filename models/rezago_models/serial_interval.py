"""The serial interval: the days between the onsets of an infector and an infectee.

Weights have shape (days, samples) and start at day 0, whose weight is 0. Several samples express
uncertainty about the distribution.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincc, gammainccinv, ndtr, ndtri

from rezago_models.arrays import Floats
from rezago_models.errors import EstimationError

MEAN, SD = 3.95, 4.75
SAMPLES = 200
FEWEST_PAIRS = 10
LONGEST = 730
_NEGLIGIBLE = 1e-13
_GRID = 81


def gamma_weights(mean: float = MEAN, sd: float = SD) -> Floats:
    """A gamma distribution shifted by one day, discretized as in Cori et al. (2013)."""
    _check_moments(mean, sd)
    return _weights(np.array([mean]), np.array([sd]))


def uncertain_weights(mean: float, sd: float, mean_error: float, sd_error: float) -> Floats:
    """Shifted gammas whose mean and standard deviation are normal, with those standard errors.

    Each normal is cut off symmetrically: at three standard errors, or sooner where it would reach
    a mean of 1 or a standard deviation of 0.
    """
    _check_moments(mean, sd)
    if not (0 <= mean_error < np.inf and 0 <= sd_error < np.inf):
        raise EstimationError(
            f"the serial interval needs standard errors of 0 or more; found {mean_error} "
            f"and {sd_error}"
        )
    # This lattice covers the plane evenly, and leaves the two and their squares uncorrelated.
    sds = _cut_normal(sd, sd_error, room=sd)[(np.arange(SAMPLES) * 83 + 11) % SAMPLES]
    return _weights(_cut_normal(mean, mean_error, room=mean - 1), sds)


def fitted_weights(intervals: ArrayLike, *, seed: int = 1) -> Floats:
    """Posterior samples of the shifted gamma, given the intervals of observed pairs in days.

    The discretization already allows for onsets known only to the day, so the likelihood of a
    pair is the weight of its interval. The prior is flat in log(mean - 1) and log(sd).
    """
    observed = np.asarray(intervals, dtype=np.float64)
    usable = (observed >= 1) & (observed <= LONGEST) & (observed == np.round(observed))
    if not usable.all():
        raise EstimationError(
            f"serial intervals need to be whole days from 1 to {LONGEST}; "
            f"found {observed[~usable][0]:g}"
        )
    days, pairs = np.unique(observed, return_counts=True)
    if observed.size < FEWEST_PAIRS or days.size < 2:
        raise EstimationError(
            f"fitting a serial interval needs {FEWEST_PAIRS} pairs or more, not all alike; "
            f"found {observed.size} with {days.size} distinct intervals"
        )
    reach = np.exp(np.linspace(-8, 8, _GRID) / np.sqrt(observed.size))
    grid = np.meshgrid(1 + (observed.mean() - 1) * reach, observed.std() * reach)
    means, sds = grid[0].ravel(), grid[1].ravel()
    log_likelihood = pairs @ np.log(np.maximum(_discretize(days, means, sds), 1e-300))
    posterior = np.exp(log_likelihood - log_likelihood.max())
    chosen = np.random.default_rng(seed).choice(means.size, SAMPLES, p=posterior / posterior.sum())
    return _weights(means[chosen], sds[chosen])


def own_weights(weights: ArrayLike) -> Floats:
    """Given weights from day 0, of shape (days,) or (days, samples).

    They are scaled to sum to 1, unless they do so within 1%: EpiEstim takes those as they are.
    """
    given = np.asarray(weights, dtype=np.float64)
    given = given[:, None] if given.ndim == 1 else given
    if given.ndim != 2 or not np.all(np.isfinite(given) & (given >= 0)):
        raise EstimationError("serial-interval weights need to be numbers of 0 or more, one a day")
    if not (given.size and given.any(axis=0).all()):
        raise EstimationError("serial-interval weights need a positive weight; found none")
    if given[0].any():
        raise EstimationError(
            f"the serial interval needs a weight of 0 on day 0; found {given[0].max():g}"
        )
    total = given.sum(axis=0)
    return np.asarray(given / np.where(np.abs(total - 1) > 0.01, total, 1))


def _check_moments(mean: float, sd: float) -> None:
    if not (1 < mean <= LONGEST / 4 and 0 < sd <= LONGEST / 4):
        raise EstimationError(
            f"the serial interval needs a mean above 1 day and a standard deviation above 0, "
            f"both under {LONGEST // 4} days; found {mean} and {sd}"
        )


def _cut_normal(centre: float, error: float, room: float) -> Floats:
    """Evenly spaced quantiles, which stand for the distribution better than random draws."""
    tail = ndtr(-min(3.0, room / error)) if error else 0.0
    levels = tail + (1 - 2 * tail) * (np.arange(SAMPLES) + 0.5) / SAMPLES
    return np.asarray(centre + error * ndtri(levels))


def _weights(means: Floats, sds: Floats) -> Floats:
    # No day is worked out beyond the one by which every sample has all but run out.
    tails = gammainccinv(((means - 1) / sds) ** 2, _NEGLIGIBLE / 10) * sds**2 / (means - 1)
    weights = _discretize(np.arange(min(tails.max() + 3, LONGEST + 1)), means, sds)
    weights[0] = 0
    return weights[: np.flatnonzero(weights.max(axis=1) > _NEGLIGIBLE)[-1] + 1]


def _discretize(days: Floats, means: Floats, sds: Floats) -> Floats:
    """Cori's w[k] is the second difference of E[(X - k + 1)+], for the unshifted gamma X.

    Written with upper tails, it keeps its precision at long intervals.
    """
    shape, scale = ((means - 1) / sds) ** 2, sds**2 / (means - 1)
    needed, index = np.unique(np.r_[days, days - 1, days - 2], return_inverse=True)
    x = np.maximum(needed[:, None], 0) / scale
    excess = shape * scale * gammaincc(shape + 1, x) - needed[:, None] * gammaincc(shape, x)
    today, yesterday, before = np.split(excess[index], 3)
    return np.asarray(np.maximum(today - 2 * yesterday + before, 0))
