"""The data of stan/icovid.stan: the sums of cases, and the constants of its change of variables."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma

from rezago_models.arrays import Flags, Floats
from rezago_models.nowcasts.icovid.approximation import Gammas, approximate
from rezago_models.nowcasts.icovid.cells import Cells

_LOGISTIC_SD = 1.5
_WEAK_RATIO = 0.15
# What is published takes longer steps than the many cells, and so mixes in shorter trajectories.
_AR_STRIDE = 1.7
_ALPHA_STRIDE = 1.35


def stan_data(cells: Cells) -> dict[str, ArrayLike]:
    approximation = approximate(cells)
    modes, gammas = approximation.modes, approximation.gammas
    centre = np.where(cells.live, digamma(gammas.shape), 0) - np.log(gammas.rate)
    by_cell = {
        "cell_cases": cells.cases,
        "cell_first": cells.first + 1,
        "cell_end": cells.end + 1,
        "cell_centre": centre,
        "cell_scale": np.where(cells.live, gammas.shape**-0.5, _LOGISTIC_SD),
        **_exposure_constants(gammas),
        **_total_constants(gammas, np.exp(centre)),
    }
    return {
        "T": cells.period_cases.size,
        "K": cells.cases.shape[0],
        "J": cells.cases.shape[1],
        "period_cases": cells.period_cases,
        "live": cells.live.sum(axis=1),
        "ar_centre": approximation.ar_centre,
        "ar_scale": approximation.ar_scale * _AR_STRIDE,
        "alpha_centre": modes.centre,
        "modes": modes.directions,
        "stride": _ALPHA_STRIDE,
        "data_precision": modes.data_precision,
        "data_gradient": modes.data_gradient,
        "prior_precision": modes.prior_precision,
        "prior_gradient": modes.prior_gradient,
        **{name: values.ravel() for name, values in by_cell.items()},
    }


def _exposure_constants(gammas: Gammas) -> dict[str, Floats]:
    """How each probability follows its exposure, and its share of what the others give up."""
    floor = np.maximum(gammas.rate - gammas.exposure, 1)
    variance = _by_week(gammas.theta / gammas.rate)
    return {
        "exposure_floor": floor,
        "exposure_centre": np.log(gammas.exposure + floor),
        "exposure_pull": np.minimum((gammas.exposure + floor) / gammas.rate, 3),
        "expected_theta": gammas.theta,
        "slack_share": np.minimum(1 / (gammas.rate * variance), variance**-0.5),
    }


def _total_constants(gammas: Gammas, weight: Floats) -> dict[str, Floats]:
    """The widths that the sum to 1 leaves to a week's weak cells together, and to the others."""
    theta, variance = gammas.theta, gammas.theta / gammas.rate
    weak = gammas.rate < _WEAK_RATIO * _by_week(gammas.shape)
    weak_mass, strong_mass = _by_week(theta, weak), _by_week(theta, ~weak)
    weak_variance, strong_variance = _by_week(variance, weak) + 1e-30, _by_week(variance, ~weak)
    kept = strong_variance * (1 / (weak_variance + strong_variance) - weak_mass**2 / weak_variance)
    floor = 0.3 * np.sqrt(strong_variance)
    return {
        "weak": 1.0 * weak,
        "weak_weight": weak * weight / (weak_mass + floor),
        "weak_floor": floor / (weak_mass + floor),
        "contraction": 1 - np.sqrt(np.clip(kept / strong_mass**2, 1e-8, 1)),
        "level_weight": ~weak * weight / strong_mass,
        "level_sd": np.sqrt(strong_variance) / strong_mass,
    }


def _by_week(values: Floats, where: Flags | bool = True) -> Floats:
    return np.sum(values, axis=1, where=where, keepdims=True)
