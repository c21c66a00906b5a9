"""Several ways to forecast the change in a week's log count, weighed by their record on the feed.

They are no change, the last changes carried on, and ridge regressions pooled over the territories:
one that knows no season, and one for each way to see the season.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from rezago_models.arrays import Floats
from rezago_models.forecasting.features import Seasons, lagged, recent_growth_features
from rezago_models.windows import decay_weights

# Without evidence, a regression has this share of the last change go on, and fade by this factor.
_MOMENTUM, _DAMPING = 0.4, 0.6
# Carried on, the last two changes have these weights, and fade by this factor each week.
_DRIFT_WEIGHTS, _DRIFT_DAMPING = (0.6, 0.4), 0.8
# With this much history, the ridge weighs as one week for each week ahead. With less it weighs
# more, since those weeks are all of a wave or two.
_MANY_WEEKS = 100
# Half-lives in weeks, for the coefficients and for the record.
_FIT_HALF_LIFE, _ERROR_HALF_LIFE = 200, 39
# A feature counts up to this many times its usual size.
_FEATURE_CLIP = 3
# A regression's record rests this much on today's fit without the week in question, which flatters
# it, and otherwise on the fit that could be made at the time, which knew less than it does now.
_LEAVE_ONE_OUT_WEIGHT = 0.35
# The errors of weeks in a row are correlated, so each is worth this share of an independent one.
_EFFECTIVE_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Changes:
    """By weeks ahead and territory.

    Attributes:
        expected: the change after the last week.
        residuals: by week too, how far off each past one was; NaN where that is not known.
    """

    expected: Floats
    residuals: Floats


def expected_changes(
    log_cases: Floats, noise_share: Floats, seasons: Seasons, weeks: int
) -> Changes:
    """Arrays are by territory and week. `noise_share` is that of Poisson noise in a change."""
    horizons = np.arange(1, weeks + 1)
    changes = np.array([lagged(log_cases, -ahead) - log_cases for ahead in horizons.tolist()])
    real_time, left_out = np.stack(
        [
            _forecasts(log_cases, change, noise_share, seasons, n)
            for n, change in enumerate(changes, 1)
        ],
        axis=2,
    )
    counted = (
        ~np.isnan(changes) * (1 - noise_share) * decay_weights(seasons.known, _ERROR_HALF_LIFE)
    )
    errors = np.abs(
        np.nan_to_num(changes) - real_time - _LEAVE_ONE_OUT_WEIGHT * (left_out - real_time)
    )
    loss = np.tensordot(errors, counted / horizons[:, None, None] ** 0.75, axes=3)
    # As if each forecaster's errors were Laplace's, of a scale of its own.
    weights = softmax(-_EFFECTIVE_SHARE * counted.mean(axis=(0, 1)).sum() * np.log(loss + 1e-9))
    return Changes(
        np.tensordot(weights, real_time[..., -1], axes=1),
        changes - np.tensordot(weights, left_out, axes=1),
    )


def _forecasts(
    log_cases: Floats, change: Floats, noise_share: Floats, seasons: Seasons, ahead: int
) -> Floats:
    """At the time and with hindsight, by forecaster, territory and week."""
    growth, signal = recent_growth_features(log_cases, None, noise_share), 1 - noise_share
    slope = signal * (_DRIFT_WEIGHTS[0] * growth[0] + _DRIFT_WEIGHTS[1] * growth[1])
    drift = slope * (_DRIFT_DAMPING ** np.arange(1, ahead + 1)).sum() - noise_share * growth[0] / 2
    momentum = growth[0] * signal * _MOMENTUM * (_DAMPING ** np.arange(ahead)).sum()
    regressions = [growth, *seasons.seasonal_features(log_cases, noise_share, ahead)]
    forecasts = [np.zeros((2, *log_cases.shape)), np.array([drift, drift])]
    for columns in regressions:
        features = np.stack(
            np.broadcast_arrays(*columns, *seasons.days_off_features(ahead)), axis=-1
        )
        fitted = _ridge(np.nan_to_num(features, copy=False), change - momentum, signal, ahead)
        forecasts.append(momentum + fitted)
    return np.stack(forecasts, axis=1)


def _ridge(features: Floats, change: Floats, signal: Floats, ahead: int) -> Floats:
    """Each week's change as fitted to the weeks known by then, and to all weeks but itself."""
    # Territories are correlated, so n of them count as the square root of n.
    design_effect, known = np.sqrt(len(change)), change.shape[1]
    decay = decay_weights(known, _FIT_HALF_LIFE)
    weights, change = ~np.isnan(change) * signal * decay / design_effect, np.nan_to_num(change)
    if not weights.any():
        return np.zeros((2, *change.shape))
    # A feature that has barely varied so far may yet do so.
    scale = np.sqrt(np.tensordot(weights, features**2) / weights.sum()) + 0.01 + 2 / known
    x = (features / scale).swapaxes(0, 1)
    weighted = (x * weights.T[..., None]).swapaxes(1, 2)
    # The normal equations as they stood in each week, from the changes that had ended by then.
    ended = np.maximum(np.arange(known) - ahead, 0)
    squares, products = (
        (weighted @ right).cumsum(axis=0)[ended] / decay[:, None, None]
        for right in (x, change.T[..., None])
    )
    squares += (ahead * _MANY_WEEKS / np.arange(1, known + 1))[:, None, None] * np.eye(len(scale))
    slopes = np.linalg.solve(squares, products)
    slopes[:ahead] = 0
    # What was learnt from ordinary weeks is not stretched to one that is like none of them.
    real_time = (x.clip(-_FEATURE_CLIP, _FEATURE_CLIP) @ slopes)[..., 0].T
    leverage = ((x @ np.linalg.inv(squares[-1])) * x).sum(axis=-1).T * weights * design_effect
    residuals = (change - (x @ slopes[-1])[..., 0].T) / (1 - np.minimum(leverage, 0.5))
    return np.array([real_time, change - residuals])
