"""One territory's periods to come: its forecast weeks, weighed against its own curve carried on."""

import numpy as np
from scipy.special import ndtri

from rezago_models.arrays import Floats, Ints
from rezago_models.curve.directions import sign_of
from rezago_models.curve.posterior import Curve
from rezago_models.curve.trend import trend
from rezago_models.forecasting.weeks import ceiling
from rezago_models.periods import PERIODS, Unit

# The curve's variance counts so many times. By day it has seen what the weeks' sums hide; by week
# it has seen nothing that their forecast has not, and has a say only where the two are far apart.
_CURVE_VARIANCE_FACTOR: dict[Unit, float] = {"day": 2, "week": 60}
# Where the trend has a direction, at least this share of its pace goes on through the first week.
_MIN_GROWTH_SHARE = 0.25
_LOG_LIMIT = 30


def course(weeks: Ints, curve: Curve, history: Floats, days_off: Floats, seed: int = 1) -> Ints:
    """Whole cases, by period and draw.

    Args:
        weeks: the draws of the weeks after the curve's last period, from `weeks_ahead`.
        curve: the territory's.
        history: the median count of each of its periods.
        days_off: those of each of its periods, and of each that is forecast.
        seed: the same seed gives the same draws.
    """
    rng, week = np.random.default_rng(seed), PERIODS[curve.unit].week
    shares = np.ones((len(weeks), week, weeks.shape[1]))
    if not np.isnan(curve.log_cases).any():
        from_curve = _extrapolated(curve, len(weeks) * week, rng).reshape(shares.shape)
        own = rng.poisson(from_curve.sum(axis=1))
        cases = np.expm1(
            _precision_weighted(np.log1p(weeks), np.log1p(own), _CURVE_VARIANCE_FACTOR[curve.unit])
        )
        cases *= _to_direction(np.median(cases[0]), curve, history, days_off)
        most = ceiling(np.convolve(history, np.ones(week)), len(weeks))
        weeks = (np.minimum(cases, most[:, None]) + rng.random(cases.shape)).astype(np.int64)
        # A high week takes the shape of one of the curve's high weeks.
        same_rank = np.take_along_axis(
            from_curve.sum(axis=1).argsort(), cases.argsort().argsort(), axis=1
        )
        shares = np.take_along_axis(from_curve, same_rank[:, None], axis=2) + 1e-12
    split = rng.multinomial(weeks, (shares / shares.sum(axis=1, keepdims=True)).swapaxes(1, 2))
    return np.asarray(split.swapaxes(1, 2).reshape(-1, weeks.shape[1]))


def _extrapolated(curve: Curve, periods: int, rng: np.random.Generator) -> Floats:
    """The rate of each period to come, with its weekday and its noise."""
    logs = curve.extended(0, periods)[-periods:].clip(-_LOG_LIMIT, _LOG_LIMIT)
    weekday, noise = np.resize(curve.weekday[-7:], periods), curve.noise[-1]
    return np.asarray(np.exp(logs) * weekday[:, None] * rng.gamma(1 / noise, noise, logs.shape))


def _precision_weighted(from_weeks: Floats, from_curve: Floats, curve_factor: float) -> Floats:
    """The quantiles of both, averaged by their precisions, in the ranks of the weeks' draws.

    The weeks' forecast is only as precise as it is near the curve: far from it, the present is
    unlike the record from which it has its errors.
    """
    both = np.sort([from_weeks, from_curve])
    low, middle, high = np.quantile(both, [0.1, 0.5, 0.9], axis=-1, keepdims=True)
    variance = ((high - low) / (2 * ndtri(0.9))) ** 2 + 1e-6
    weeks_variance = variance[0] + (middle[0] - middle[1]) ** 2
    quantiles = both[0] + weeks_variance / (weeks_variance + curve_factor * variance[1]) * (
        both[1] - both[0]
    )
    return np.take_along_axis(quantiles, from_weeks.argsort(kind="stable").argsort(), axis=-1)


def _to_direction(first_week: float, curve: Curve, history: Floats, days_off: Floats) -> float:
    """The factor by which the first week goes the way of the trend, if that has a direction."""
    week, growth = PERIODS[curve.unit].week, trend(curve)
    last = len(history) - 1
    if week == 1 and curve.status[-1] == "withheld_unknown_count":
        last -= 1  # A running week has no trend.
    has_days_off = days_off[:, last + 1 - week : len(history) + week].any()
    if has_days_off or not sign_of(growth.p_growth[last]):
        return 1
    before = np.array([history[last + 1 - week : last + 1].sum(), history[-week:].sum()])
    factors = before * np.exp(7 * _MIN_GROWTH_SHARE * growth.median[last]) / max(first_week, 0.5)
    return float(max(1, *factors) if growth.median[last] > 0 else min(1, *factors))
