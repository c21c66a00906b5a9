"""Weekly counts ahead: each realization's last week, the change expected, and an error.

Changes are those of log(count + offset). Days are summed in blocks of seven.
"""

from collections.abc import Collection
from datetime import date, timedelta

import numpy as np
from scipy.special import stdtrit

from rezago_models.arrays import Floats, Ints
from rezago_models.forecasting.features import Seasons
from rezago_models.forecasting.forecasters import expected_changes
from rezago_models.periods import PERIODS, Unit
from rezago_models.spreading import GOLDEN, POOL, quantiles_in_ranks, rank_probabilities
from rezago_models.windows import decay_weights

FEWEST_WEEKS, _MOST_WEEKS = 6, 520
# The offset is this share of the peak of so many weeks, and two cases: changes far below the peak
# matter little. An older peak may be of another age of the disease.
_OFFSET, _PEAK_WEEKS = 0.02, 52
# The half-life of an error, in weeks.
_ERROR_HALF_LIFE = 52
# Errors within so many weeks of this time of year count for so much more.
_SEASON_WEEKS, _SEASON_WEIGHT = 4, 3
# The variance of a week's true change in log cases, with which Poisson noise is compared.
_USUAL_VARIANCE = 0.02
# A territory's errors start from those of all, and these from a guess for one week ahead.
_POOLED_WEEKS, _PRIOR_WEEKS, _PRIOR_ERROR = 5, 3, 0.2
_TAIL_DEGREES = 6
# Of the errors of two territories, and of those of two weeks in a row.
_TERRITORY_CORRELATION, _WEEK_CORRELATION = 0.5, 0.85
# A draw may add this many times the highest week so far, with each week ahead.
_CEILING = 4


def weeks_ahead(
    history: Floats,
    recent: Ints,
    last: date,
    unit: Unit,
    weeks: int,
    *,
    holidays: Collection[date] = (),
    seed: int = 1,
) -> Ints:
    """Draws of shape (territories, weeks, draws). Each goes on from its own realization.

    Args:
        history: counts by territory and period, the total first; NaN where unknown.
        recent: by territory, period and draw, the realizations of its last week or more.
        last: the first day of its last period.
        unit: the length of a period.
        weeks: how many to forecast.
        holidays: public holidays, to the end of the forecast.
        seed: the same seed gives the same draws.
    """
    rng, week = np.random.default_rng(seed), PERIODS[unit].week
    known = min(history.shape[1] // week, _MOST_WEEKS)
    counts = history[:, -known * week :].reshape(len(history), known, week).sum(axis=2)
    first = last + timedelta(days=PERIODS[unit].days - 7 * known)
    seasons = Seasons(first, known + weeks, known, holidays)
    offset = _OFFSET * np.nan_to_num(counts[:, -_PEAK_WEEKS:]).max(axis=1, keepdims=True) + 2
    poisson_variance = np.nan_to_num(2 * (counts + 0.5) / (counts + offset) ** 2)
    noise_share = poisson_variance / (poisson_variance + _USUAL_VARIANCE)
    changes = expected_changes(np.log(counts + offset), noise_share, seasons, weeks)
    levels = np.log(recent[:, -week:].sum(axis=1) + offset)
    drawn = _errors((len(history), weeks, levels.shape[1]), rng)
    # Each start meets small and large errors alike in the pool.
    pooled = np.sort(levels).repeat(POOL, axis=1)
    errors = stdtrit(_TAIL_DEGREES, rank_probabilities(np.arange(pooled.shape[1]) * GOLDEN % 1))
    for n, (change, residuals) in enumerate(zip(changes.expected, changes.residuals, strict=True)):
        scale = _scale(residuals, seasons, n + 1)[:, None]
        own = levels + scale * drawn[:, n]
        drawn[:, n] = quantiles_in_ranks(pooled + scale * errors, own) + change[:, None]
    cases = (np.exp(drawn) - offset[:, None]).clip(0, ceiling(counts, weeks)[..., None])
    return np.asarray(cases + rng.random(cases.shape), np.int64)


def ceiling(counts: Floats, weeks: int) -> Floats:
    """The most that a draw may have in each week ahead, after these weekly counts."""
    highest = np.nan_to_num(counts).max(axis=-1, keepdims=True) + 2
    return np.asarray(np.rint(highest) * _CEILING * np.arange(1, weeks + 1))


def _scale(residuals: Floats, seasons: Seasons, ahead: int) -> Floats:
    """For each territory, that of its Student errors, in which a wild week counts for little."""
    weights = decay_weights(seasons.known, _ERROR_HALF_LIFE)
    weights = (weights + _SEASON_WEIGHT * seasons.seasonal_weights(_SEASON_WEEKS)) * ~np.isnan(
        residuals
    )
    squares, count = np.nan_to_num(residuals) ** 2, weights.sum(axis=1)
    prior_variance = (_PRIOR_ERROR * ahead**0.75) ** 2
    variance = np.full(len(residuals), prior_variance)
    for _ in range(10):
        robust_squares = (
            squares * (_TAIL_DEGREES + 1) / (_TAIL_DEGREES + squares / variance[:, None])
        )
        summed = (weights * robust_squares).sum(axis=1)
        pooled = (summed.mean() + _PRIOR_WEEKS * prior_variance) / (count.mean() + _PRIOR_WEEKS)
        variance = (summed + _POOLED_WEEKS * pooled) / (count + _POOLED_WEEKS)
    return np.asarray(np.sqrt(variance))


def _errors(shape: tuple[int, int, int], rng: np.random.Generator) -> Floats:
    """Evenly spread values of Student's t, dealt out in the ranks of correlated draws."""
    normal = np.sqrt(_TERRITORY_CORRELATION) * rng.standard_normal(shape[1:])
    normal = normal + np.sqrt(1 - _TERRITORY_CORRELATION) * rng.standard_normal(shape)
    for week in range(1, shape[1]):
        normal[:, week] *= np.sqrt(1 - _WEEK_CORRELATION**2)
        normal[:, week] += _WEEK_CORRELATION * normal[:, week - 1]
    values = stdtrit(_TAIL_DEGREES, (np.arange(shape[2]) + 0.5) / shape[2])
    return np.asarray(values[normal.argsort().argsort()])
