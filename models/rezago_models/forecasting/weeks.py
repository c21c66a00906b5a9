"""Weekly counts ahead, by ridge regressions that are pooled over territories.

Each predicts the change over some weeks in log(count + offset). They differ in how they see the
season, and their forecasts are averaged.
"""

from collections.abc import Collection
from datetime import date, timedelta

import numpy as np
from scipy.special import stdtrit

from rezago_models.arrays import Floats
from rezago_models.forecasting.features import Seasons, of_course, shifted
from rezago_models.spreading import GOLDEN, POOL, dealt_out, evenly

# The offset is this share of the peak, and two cases: changes far below the peak matter little.
_OFFSET = 0.02
# Without evidence, this share of the last change goes on, and fades by this factor each week.
_MOMENTUM, _FADING = 0.4, 0.6
# With this much history, the ridge weighs as one week for each week ahead. With less it weighs
# more, since those weeks are all of a wave or two.
_MANY_WEEKS = 100
# Half-lives in weeks, for the coefficients and for the size of the errors.
_MEMORY, _ERROR_MEMORY = 200, 52
# Errors within so many weeks of this time of year count for so much more.
_SEASON_WEEKS, _SEASON_WEIGHT = 4, 3
# The variance of a week's true change, beside which that of chance is judged.
_USUAL_VARIANCE = 0.02
# A territory's errors start from those of all, and these from a guess for one week ahead.
_POOLED_WEEKS, _GUESSED_WEEKS, _GUESSED_ERROR = 5, 3, 0.2
_TAIL_DEGREES = 6
# A feature counts up to this many times its usual size.
_FURTHEST = 3
# How alike the errors of two territories are, and those of two weeks in a row.
_SHARED, _LASTING = 0.5, 0.85
# No forecast exceeds this many times the peak so far, for each week ahead.
_CEILING = 4


def weeks_ahead(
    history: Floats,
    starts: Floats,
    first: date,
    weeks: int,
    holidays: Collection[date],
    rng: np.random.Generator,
) -> Floats:
    """Draws of shape (territories, weeks, draws).

    Args:
        history: counts by territory and week, the total first; NaN where unknown.
        starts: the draws of its last week, by territory.
        first: the first day of its first week.
        weeks: how many to forecast.
        holidays: public holidays, to the end of the forecast.
        rng: for the errors.
    """
    known = history.shape[1]
    seasons = Seasons([first + timedelta(weeks=n) for n in range(known + weeks)], known, holidays)
    peak = np.nan_to_num(history).max(axis=1, keepdims=True)
    offset = _OFFSET * peak + 2
    logs = np.log(history + offset)
    chance = np.nan_to_num(2 * (history + 0.5) / (history + offset) ** 2)
    noisy = chance / (chance + _USUAL_VARIANCE)
    drawn = _errors((len(history), weeks, starts.shape[1]), rng)
    levels = np.log(starts + offset)
    # Each start meets small and large errors alike in the pool.
    pooled = np.sort(levels).repeat(POOL, axis=1)
    errors = stdtrit(_TAIL_DEGREES, evenly(np.arange(pooled.shape[1]) * GOLDEN % 1))
    for week in range(weeks):
        change, misses = _change(logs, noisy, seasons, week + 1)
        scale = _scale(misses, seasons, week + 1)[:, None]
        own = levels + scale * drawn[:, week]
        drawn[:, week] = dealt_out(pooled + scale * errors, own) + change[:, None]
    ceiling = (peak[:, None] + offset[:, None]) * _CEILING ** np.arange(1.0, weeks + 1)[:, None]
    return np.asarray((np.minimum(np.exp(drawn), ceiling) - offset[:, None]).clip(0))


def _change(logs: Floats, noisy: Floats, seasons: Seasons, ahead: int) -> tuple[Floats, Floats]:
    """The change to expect after the last week, and by how much that of each week was missed."""
    seen = ~np.isnan(logs)
    level = logs - np.nansum(logs, axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True).clip(1)
    course = of_course(logs, level if seasons.has_season else None, noisy)
    momentum = course[0] * (1 - noisy) * _MOMENTUM * (1 - _FADING**ahead) / (1 - _FADING)
    rest = shifted(logs, -ahead) - logs - momentum
    expected, missed = [], []
    for season in seasons.of_seasons(logs, level, ahead):
        columns = np.broadcast_arrays(*course, *seasons.of_days_off(ahead), *season)
        features = np.nan_to_num(np.stack(columns, axis=-1))
        learnt, misses = _ridge(features, rest, 1 - noisy, ahead)
        expected.append(learnt)
        missed.append(misses)
    return momentum[:, -1] + np.mean(expected, axis=0), np.mean(missed, axis=0)


def _ridge(features: Floats, change: Floats, signal: Floats, ahead: int) -> tuple[Floats, Floats]:
    """The change after the last week, and how far off each week was, as if it had been left out."""
    used, misses = ~np.isnan(change), np.full(change.shape, np.nan)
    if not used.any():
        return np.zeros(len(features)), misses
    # Territories move together, so many of them are worth the root of their number.
    alike, known = np.sqrt(len(change)), change.shape[1]
    weights = (signal * 0.5 ** (np.arange(known)[::-1] / _MEMORY))[used] / alike
    # A feature that has barely varied so far may yet do so.
    size = np.sqrt(np.average(features[used] ** 2, axis=0, weights=weights)) + 0.01 + 2 / known
    x, y = features[used] / size, change[used]
    inverse = np.linalg.inv((x.T * weights) @ x + ahead * _MANY_WEEKS / known * np.eye(len(size)))
    slopes = inverse @ (x.T @ (weights * y))
    leverage = ((x @ inverse) * x).sum(axis=1) * weights * alike
    misses[used] = (y - x @ slopes) / (1 - np.minimum(leverage, 0.5))
    # What was learnt from ordinary weeks is not stretched to one that is like none of them.
    return (features[:, -1] / size).clip(-_FURTHEST, _FURTHEST) @ slopes, misses


def _scale(misses: Floats, seasons: Seasons, ahead: int) -> Floats:
    """For each territory, that of its Student errors, in which a wild week counts for little."""
    weights = 0.5 ** (np.arange(seasons.known)[::-1] / _ERROR_MEMORY)
    weights = (weights + _SEASON_WEIGHT * seasons.nearness(_SEASON_WEEKS)) * ~np.isnan(misses)
    squares, count = np.nan_to_num(misses) ** 2, weights.sum(axis=1)
    guess = (_GUESSED_ERROR * ahead**0.75) ** 2
    variance = np.full(len(misses), guess)
    for _ in range(10):
        tamed = squares * (_TAIL_DEGREES + 1) / (_TAIL_DEGREES + squares / variance[:, None])
        summed = (weights * tamed).sum(axis=1)
        pooled = (summed.mean() + _GUESSED_WEEKS * guess) / (count.mean() + _GUESSED_WEEKS)
        variance = (summed + _POOLED_WEEKS * pooled) / (count + _POOLED_WEEKS)
    return np.asarray(np.sqrt(variance))


def _errors(shape: tuple[int, int, int], rng: np.random.Generator) -> Floats:
    """Evenly spread values of Student's t, dealt out in the ranks of correlated draws."""
    normal = np.sqrt(_SHARED) * rng.standard_normal(shape[1:])
    normal = normal + np.sqrt(1 - _SHARED) * rng.standard_normal(shape)
    for week in range(1, shape[1]):
        normal[:, week] *= np.sqrt(1 - _LASTING**2)
        normal[:, week] += _LASTING * normal[:, week - 1]
    values = stdtrit(_TAIL_DEGREES, (np.arange(shape[2]) + 0.5) / shape[2])
    return np.asarray(values[normal.argsort().argsort()])
