"""The expected count and its threshold, after Farrington et al. (1996) and Noufaily et al. (2013).

Each date has a fit of its own to the five years before it, less the last 26 weeks:

    log mean = level[block] + slope * years        variance = mean + dispersion[block] * mean^2

The year is cut into blocks of seven weeks, of which the first is centred on the date. Arrays have
the axes (block, year, week, date, territory).
"""

import numpy as np
from scipy.special import nbdtrik

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.baselines.history import (
    MAX_YEARS,
    MIN_YEARS,
    RECENT_DAYS,
    History,
    median,
    quantile,
)

PROBABILITY = 0.99
# As in Farrington's rule, fewer than five cases are never an outbreak.
MIN_THRESHOLD = 4

_HALF_WINDOW_DAYS = 21
_OUTBREAK_RESIDUAL = 2.58
# Where other years have this many cases in a block, a year with none was not reporting.
_MIN_USUAL_IF_SILENT = 20
_SLOPE_PRIOR_SD = 0.1
_BLOCK, _YEAR, _WEEK = 0, 1, 2
_CELLS = (_BLOCK, _YEAR)


def farrington(history: History, dates: Ints) -> tuple[Floats, Floats]:
    """The expected count and the threshold, by date and territory; NaN under three years."""
    lags = _lags(history)
    counts = history.before(dates, lags)
    years = -lags.mean(axis=_WEEK).reshape(*lags.shape[:2], 1, 1, 1) / history.per_year
    known = ~np.isnan(counts) & (lags * history.days > RECENT_DAYS)[..., None, None]
    counts = np.where(known, counts, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        totals = _means(counts, known) * lags.shape[_WEEK]
        known &= (totals > 0) | (median(totals, _YEAR) < _MIN_USUAL_IF_SILENT) & (totals == 0)
        # Of two years, there is no telling which one was usual.
        known &= known.any(_WEEK, keepdims=True).sum(_YEAR, keepdims=True) >= MIN_YEARS
        mean, variance = _predict(counts, known & ~_outbreaks(counts, known, years), years)
    enough = known[0].any(axis=(0, 1))
    expected, threshold = np.full((2, *enough.shape), np.nan)
    mean, variance = mean[enough], variance[enough]
    # The quantile of the negative binomial with that mean and variance.
    success = np.minimum(mean / variance, 1 - 1e-6)
    upper = np.ceil(nbdtrik(PROBABILITY, mean * success / (1 - success), success))
    expected[enough], threshold[enough] = mean, np.maximum(upper, MIN_THRESHOLD)
    return expected, threshold


def _lags(history: History) -> Ints:
    """How far back each reference count lies. Rounding each year's lag allows for week 53."""
    half = round(_HALF_WINDOW_DAYS / history.days)
    blocks = round(history.per_year) // (2 * half + 1)
    years = np.arange(1, MAX_YEARS + 1) - np.arange(blocks)[:, None] / blocks
    centres = np.rint(years * history.per_year).astype(np.int64)
    return centres[..., None] + np.arange(-half, half + 1)


def _means(counts: Floats, used: Flags) -> Floats:
    """The mean of each block in each year; NaN unless most of its weeks are used."""
    weeks = used.sum(_WEEK, keepdims=True)
    means = (counts * used).sum(_WEEK, keepdims=True) / weeks
    return np.where(2 * weeks > counts.shape[_WEEK], means, np.nan)


def _slopes(means: Floats, years: Floats) -> Floats:
    """The yearly change in log counts between each two years of each block."""
    logs, (one, other) = np.log(means + 0.1), np.triu_indices(MAX_YEARS, 1)
    slopes = (logs[:, one] - logs[:, other]) / (years[:, one] - years[:, other])
    return np.asarray(slopes.reshape(-1, *slopes.shape[2:]))


def _steady_slope(counts: Floats, used: Flags, years: Floats) -> Floats:
    """The median slope (seasonal Theil-Sen), shrunk where whole years stray from its line.

    A few years of a disease that comes in cycles can look like a trend, which will not go on.
    """
    means = _means(counts, used)
    slope, given = median(_slopes(means, years), 0), ~np.isnan(means)
    in_block = given.sum(_YEAR, keepdims=True)

    def variance(values: Floats) -> Floats:
        centred = values - np.nansum(values, _YEAR, keepdims=True) / in_block
        return np.asarray(np.nansum(centred**2, _CELLS) / (in_block - 1).clip(0).sum(_CELLS))

    weeks = used.sum(_WEEK, keepdims=True)
    errors = (np.square(counts - means) * used).sum(_WEEK, keepdims=True) / (weeks * (weeks - 1))
    noise = np.nansum(errors / (means + 0.1) ** 2, _CELLS) / given.sum(_CELLS)
    # Twice the noise of the means is taken off, so that chance alone shrinks nothing.
    between_years = np.maximum(variance(np.log(means + 0.1) - slope * years) - 2 * noise, 0)
    spread = variance(np.where(given, years, np.nan)) * (in_block.max(_CELLS) - 1)
    return np.asarray(np.nan_to_num(slope / (1 + between_years / spread / _SLOPE_PRIOR_SD**2)))


def _dispersion(excess: Floats, weights: Floats) -> Floats:
    """Each block's own, or that of the median block if it is larger."""
    own = excess.sum(_YEAR, keepdims=True) / weights.sum(_YEAR, keepdims=True)
    return np.asarray(np.fmax(np.fmax(own, median(own, _BLOCK)), 0))


def _outbreaks(counts: Floats, known: Flags, years: Floats) -> Flags:
    """The counts far above a fit by medians.

    Outbreaks only add cases, so the spread is measured below the fit, where they cannot widen it.
    Cube roots make the residuals of overdispersed counts about normal.
    """
    means = _means(counts, known)
    # A long outbreak is in many pairs of years, so a trend counts only if most pairs show it.
    low, high = (quantile(_slopes(means, years), share, 0) for share in (0.15, 0.85))
    trend = np.exp(np.nan_to_num(np.clip(0, low, high)) * years)
    fitted = median(means / trend, _YEAR) * trend + 0.5
    residuals = 3 * (np.cbrt((counts + 0.5) / fitted) - 1) * known
    weeks = known.sum(_WEEK, keepdims=True)
    below = np.square(np.minimum(residuals, 0)).sum(_WEEK, keepdims=True)
    variance = 1 / fitted + _dispersion(2 * below - weeks / fitted, weeks)
    far = residuals > _OUTBREAK_RESIDUAL * np.sqrt(variance)
    # The weeks in which an outbreak rises and falls go with it.
    return np.asarray(far | (3 * far.sum(_WEEK, keepdims=True) > counts.shape[_WEEK]))


def _predict(counts: Floats, used: Flags, years: Floats) -> tuple[Floats, Floats]:
    """The mean of the date's count, and its variance, which includes the error of the fit."""
    weeks, cases = used.sum(_WEEK, keepdims=True), (counts * used).sum(_WEEK, keepdims=True)
    trend = np.exp(_steady_slope(counts, used, years) * years)
    # Half a case keeps the level above 0 where there have been none.
    level = (cases.sum(_YEAR, keepdims=True) + 0.5) / (weeks * trend).sum(_YEAR, keepdims=True)
    fitted = level * trend
    squares = (np.square(counts - fitted) * used).sum(_WEEK, keepdims=True)
    in_block = weeks.sum(_YEAR, keepdims=True)
    unbiased = in_block / np.maximum(in_block - 1, 1)
    dispersion = _dispersion(unbiased * squares - weeks * fitted, weeks * fitted**2)
    variance = fitted + dispersion * fitted**2

    # Where whole seasons run high or low, the weeks of a block say less than independent ones.
    cells = np.nansum((cases - weeks * fitted) ** 2 / (weeks * variance), _CELLS)
    spare = ((weeks > 0).sum(_YEAR) - 1).clip(0).sum(_BLOCK)
    design_effect = np.fmax(cells / np.maximum(spare, 1), 1)
    information = np.nan_to_num(weeks * fitted**2 / variance)
    total = information.sum(_YEAR, keepdims=True)
    centre = (information * years).sum(_YEAR, keepdims=True) / total
    spread = np.nansum(information * (years - centre) ** 2, _CELLS)
    error = design_effect * (1 / total[0, 0] + centre[0, 0] ** 2 / spread)
    mean, dispersion = level[0, 0], dispersion[0, 0]
    return mean[0], (mean + (dispersion + error + dispersion * error) * mean**2)[0]
