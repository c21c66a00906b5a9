"""The intensity of a season, by the moving epidemic method (Vega et al. 2013).

Arrays have the axes (season, week, territory).
"""

import numpy as np
from scipy.special import ndtri

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.baselines.history import MAX_YEARS, MIN_YEARS, History, median

LEVELS = ("baseline", "low", "medium", "high", "very_high")

_EPIDEMIC_QUANTILE, _INTENSITY_QUANTILES = 0.95, (0.4, 0.9, 0.975)
# An epidemic lasts for as long as one more week adds this share of the season's cases.
_MIN_WEEKLY_SHARE = 0.028
# The highest weeks of all past seasons that a limit is estimated from.
_HIGHEST_WEEKS = 30
# A quarter of the year with this share of the cases has 1.5 times the rate of the other three.
_MIN_SHARE_IN_SEASON = 1 / 3
_MIN_CASES_IN_SEASON = 50
_SEASON, _WEEK = 0, 1


def intensity_limits(history: History, dates: Ints) -> Floats:
    """The count above which each level after the first begins, of shape (4, dates, territories).

    `dates` lie within a year of the last. A limit comes from the seasons before the date's own,
    and is NaN where those are too few or show no season.
    """
    weeks = np.arange(round(history.per_year))
    starts = np.rint(np.arange(MAX_YEARS + 3) * history.per_year).astype(np.int64)
    past = history.before(dates[-1:], np.arange(starts[-1] + 1))[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        # Each territory's seasons begin in the middle of its quietest quarter, `began` weeks ago.
        quarters = _by_quarter(_shares(past[starts[:MAX_YEARS, None] + weeks]))
        began = np.nansum(quarters, _SEASON).argmin(axis=0)
        lags = began + (starts[1:-1, None] - weeks)[..., None]
        seasons = past[lags, np.arange(len(began))]
        current, previous = (_limits(each, history.days) for each in (seasons[:-1], seasons[1:]))
    in_current = (dates[-1] - dates)[:, None] <= began * history.stride
    return np.where(in_current, current[:, None], previous[:, None])


def _shares(seasons: Floats) -> Floats:
    return np.asarray(seasons / np.nansum(seasons, _WEEK, keepdims=True))


def _by_quarter(shares: Floats) -> Floats:
    """The sum over the quarter of a year around each week."""
    width = shares.shape[_WEEK] // 4
    around = np.pad(shares, ((0, 0), (width // 2 + 1, width // 2), (0, 0)), "wrap")
    sums = np.nancumsum(around, _WEEK)
    return np.asarray(sums[:, width:] - sums[:, :-width])


def _limits(seasons: Floats, days: float) -> Floats:
    # A season may lack a few weeks, as the first of a series does.
    whole = np.isnan(seasons).mean(_WEEK) < 0.1
    seasons = np.nan_to_num(seasons) * whole[:, None]
    whole &= seasons.any(_WEEK)
    shares = np.nan_to_num(_shares(seasons))
    quarters = _by_quarter(shares)
    peak = quarters.sum(_SEASON).argmax(axis=0)
    share, cases = (
        median(np.where(whole, values, np.nan), _SEASON)[0]
        for values in (quarters[:, peak, np.arange(len(peak))], seasons.sum(_WEEK))
    )
    seasonal = (share >= _MIN_SHARE_IN_SEASON) & (cases >= _MIN_CASES_IN_SEASON)

    first, end = _epidemics(shares, _MIN_WEEKLY_SHARE * days / 7)
    week = np.arange(seasons.shape[_WEEK])[:, None]
    wanted = np.rint(_HIGHEST_WEEKS * 7 / days / whole.sum(_SEASON)).clip(1)
    before = _highest(seasons, whole[:, None] & (week < first), wanted)
    during = _highest(seasons, whole[:, None] & (week >= first) & (week < end), wanted)
    limits = [_upper(before, _EPIDEMIC_QUANTILE)]
    limits += [np.exp(_upper(np.log(during.clip(1)), p)) for p in _INTENSITY_QUANTILES]
    usable = seasonal & (whole.sum(_SEASON) >= MIN_YEARS)
    return np.where(usable, np.maximum.accumulate(limits), np.nan)


def _epidemics(shares: Floats, min_share: float) -> tuple[Ints, Ints]:
    """The first week of each season's epidemic, and the first after it."""
    sums = np.pad(shares.cumsum(_WEEK), ((0, 0), (1, 0), (0, 0)))
    # No longer epidemic could be worth its weeks, since the shares add up to 1.
    lengths = range(1, int(1 / min_share) + 1)
    windows = [sums[:, length:] - sums[:, :-length] for length in lengths]
    # The maximum accumulated percentage curve is furthest above a line of that slope where its
    # own slope falls below it.
    gains = [each.max(_WEEK) - n * min_share for n, each in zip(lengths, windows, strict=True)]
    best = np.argmax(gains, axis=0)
    first = np.take_along_axis(np.array([each.argmax(_WEEK) for each in windows]), best[None], 0)[0]
    return first[:, None], (first + best + 1)[:, None]


def _highest(seasons: Floats, among: Flags, wanted: Floats) -> Floats:
    """The `wanted` highest counts of each season, and NaN in place of the rest."""
    ordered = -np.sort(np.where(among, -seasons, np.nan), _WEEK)
    return np.where(np.arange(seasons.shape[_WEEK])[:, None] < wanted, ordered, np.nan)


def _upper(values: Floats, probability: float) -> Floats:
    """That quantile of a normal distribution fitted to each territory's values."""
    axes = (_SEASON, _WEEK)
    count = (~np.isnan(values)).sum(axes)
    mean = np.nansum(values, axes) / count
    variance = np.nansum((values - mean) ** 2, axes) / (count - 1)
    return np.asarray(mean + ndtri(probability) * np.sqrt(variance))
