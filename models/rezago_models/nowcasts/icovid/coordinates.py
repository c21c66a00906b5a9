"""The data of stan/icovid.stan: the sums of cases, and the constants of its change of variables."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma

from rezago_models.arrays import Flags, Floats
from rezago_models.nowcasts.icovid.approximation import Gammas
from rezago_models.nowcasts.icovid.cells import Cells
from rezago_models.nowcasts.icovid.trend import Trend

# The few parameters of the trend take longer steps than the many cells: it costs the sampler
# little, and what is published then mixes in short trajectories.
_AR_STRIDE = 1.7
_ALPHA_STRIDE = 1.5
_LOGISTIC_SCALE = 1.5  # cells that are not live are logistic, not normal
_KEPT_INFORMATION = 0.7  # roughly what a smooth change in alpha keeps of the diagonal's
_LOWEST_RATE = 10.0  # a gamma with a lower one would reach far beyond a probability of 1
_TINY = 1e-30
_WEAK_RATE = 0.15  # a cell is weak, or little exposed, below this share of its week's mean rate


def stan_data(cells: Cells, trend: Trend, gammas: Gammas) -> dict[str, ArrayLike]:
    rate = np.maximum(gammas.rate, _LOWEST_RATE)
    gammas = Gammas(gammas.theta * rate, rate, gammas.exposure)
    weak = rate < _WEAK_RATE * _total(gammas.shape)
    centre = np.where(cells.live, digamma(gammas.shape), 0) - np.log(gammas.rate)
    by_week = {
        "live": cells.live.sum(axis=1),
        "cell_cases": cells.cases,
        "cell_first": cells.first + 1,
        "cell_end": cells.end + 1,
        "cell_centre": centre,
        "cell_scale": np.where(cells.live, gammas.shape**-0.5, _LOGISTIC_SCALE),
        "weak": 1.0 * weak,
        **_exposure_constants(gammas),
        **_slack_constants(gammas, weak),
        **_total_constants(gammas, weak, np.exp(centre)),
    }
    return {
        "T": cells.period_cases.size,
        "K": cells.cases.shape[0],
        "J": cells.cases.shape[1],
        "period_cases": cells.period_cases,
        **_trend_constants(trend),
        **{name: values.ravel() for name, values in by_week.items()},
    }


def _trend_constants(trend: Trend) -> dict[str, ArrayLike]:
    """The normal approximation of alpha.

    Stan needs a banded precision, and so gets two bands that stand in for the data's. `correction`
    restores the full covariance at `ar_centre`.
    """
    prior = trend.prior_precision(trend.ar_mean)
    bands = _tridiagonal(trend.information)
    banded = np.flip(np.linalg.cholesky(np.flip(prior + bands)))
    variances, directions = np.linalg.eigh(
        banded.T @ np.linalg.solve(prior + trend.information, banded)
    )
    return {
        "ar_centre": trend.ar_mean,
        "ar_scale": trend.ar_scale * _AR_STRIDE,
        "alpha_centre": trend.alpha,
        "alpha_stride": _ALPHA_STRIDE,
        "data_gradient": trend.gradient,
        "data_band0": np.diag(bands),
        "data_band1": np.append(0, np.diag(bands, -1)),
        # Few digits are quicker to pass on as text, and any constants will do.
        "correction": (directions * np.sqrt(variances) @ directions.T).round(6),
    }


def _tridiagonal(information: Floats) -> Floats:
    """What is known of each period: its level, or failing that its change from its neighbours."""
    own = _KEPT_INFORMATION * np.diag(information)
    level = np.clip(information.sum(axis=1), 0, own) + 1e-3
    rest = np.maximum(own - level, 0)
    changes = np.diff(np.eye(own.size), axis=0)
    return np.asarray(np.diag(level) + changes.T * np.minimum(rest[1:], rest[:-1]) @ changes)


def _exposure_constants(gammas: Gammas) -> dict[str, Floats]:
    """A probability goes as (exposure + `exposure_floor`) to the power -`exposure_pull`."""
    floor = np.maximum(gammas.rate - gammas.exposure, 1)
    return {
        "exposure_floor": floor,
        "exposure_centre": np.log(gammas.exposure + floor),
        "exposure_pull": np.minimum((gammas.exposure + floor) / gammas.rate, 3),
    }


def _slack_constants(gammas: Gammas, weak: Flags) -> dict[str, Floats]:
    """What a week's cells give up as their exposure rises is its slack, and must go somewhere.

    Each cell grows by its `slack_share` of it; the weak cells grow together, by `weak_share`.
    """
    variance = _total(gammas.variance)
    share = np.minimum(1 / (gammas.rate * variance), variance**-0.5)
    return {
        "expected_theta": gammas.theta,
        "slack_share": np.where(weak, 0, share),
        "weak_share": _total(gammas.theta * share, weak) / (_total(gammas.theta, weak) + _TINY),
        "other_mass": _total(gammas.theta, ~weak),
    }


def _total_constants(gammas: Gammas, weak: Flags, weight: Floats) -> dict[str, Floats]:
    """The room that a sum of 1 leaves to a week's weak cells.

    Their total, where it is above `weak_floor`, is drawn in by the power `contraction`. The total
    of the other cells is the week's level. Both totals are weighted so as to be about 1.
    """
    weak_mass, other_mass = _total(gammas.theta, weak), _total(gammas.theta, ~weak)
    weak_variance = _total(gammas.variance, weak) + _TINY
    other_variance = _total(gammas.variance, ~weak)
    kept = other_variance * (1 / (weak_variance + other_variance) - weak_mass**2 / weak_variance)
    floor = 0.3 * np.sqrt(other_variance)
    return {
        "weak_weight": weak * weight / (weak_mass + floor),
        "weak_floor": floor / (weak_mass + floor),
        "contraction": 1 - np.sqrt(np.clip(kept / other_mass**2, 1e-8, 1)),
        "level_weight": ~weak * weight / other_mass,
        "level_sd": np.sqrt(other_variance) / other_mass,
    }


def _total(values: Floats, where: Flags | bool = True) -> Floats:
    """By week, as a column."""
    return np.asarray(np.sum(values, axis=1, where=where, keepdims=True))
