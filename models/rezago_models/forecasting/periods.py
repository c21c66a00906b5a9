"""From daily or weekly realizations to whole cases in each period to come."""

from collections.abc import Collection
from datetime import date, timedelta

import numpy as np

from rezago_models.arrays import Floats, Ints
from rezago_models.forecasting.weeks import weeks_ahead
from rezago_models.periods import DAYS_IN, Unit
from rezago_models.trend import weekdays_and_noise

FEWEST_WEEKS = 6
_MOST_WEEKS = 520
_HABIT_DAYS = 84


def forecast(
    history: Floats,
    recent: Ints,
    last: date,
    unit: Unit,
    periods: int,
    *,
    holidays: Collection[date] = (),
    seed: int = 1,
) -> Ints:
    """Draws of shape (territories, periods, draws). Each goes on from its own realization.

    Args:
        history: counts by territory and period, the total first; NaN where unknown.
        recent: by territory, period and draw, the realizations of its last week or more.
        last: the first day of its last period.
        unit: the length of a period. Days are forecast in blocks of seven, which are then split.
        periods: how many to forecast.
        holidays: public holidays, to the end of the forecast.
        seed: the same seed gives the same draws.
    """
    rng, week = np.random.default_rng(seed), 7 // DAYS_IN[unit]
    known = min(history.shape[1] // week, _MOST_WEEKS)
    by_week = history[:, -known * week :].reshape(len(history), known, week).sum(axis=2)
    starts = recent[:, -week:].sum(axis=1)
    first = last + timedelta(days=DAYS_IN[unit] - 7 * known)
    weeks = weeks_ahead(by_week, starts, first, -(-periods // week), holidays, rng)
    cases = np.floor(weeks + rng.random(weeks.shape)).astype(np.int64)
    if unit == "week":
        return cases
    parts = zip(history, starts, cases, strict=True)
    return np.array([_by_day(days, start, ahead, rng)[:periods] for days, start, ahead in parts])


def _by_day(history: Floats, start: Floats, weeks: Ints, rng: np.random.Generator) -> Ints:
    """Split each week by the slope of its own draw, the usual weekdays and the usual noise."""
    days = history[-_HABIT_DAYS:]
    weekday, noise = weekdays_and_noise(np.nan_to_num(days)[:, None], ~np.isnan(days), "day")
    slopes = np.gradient(np.log(np.vstack([start, weeks]) + 2), axis=0)[1:] / 7
    shares = np.exp(slopes[..., None] * np.arange(-3, 4)) * weekday[-7:]
    shares *= rng.gamma(1 / noise[-1], noise[-1], shares.shape) + 1e-12
    split = rng.multinomial(weeks, shares / shares.sum(axis=-1, keepdims=True))
    return np.asarray(split.transpose(0, 2, 1).reshape(-1, weeks.shape[1]))
