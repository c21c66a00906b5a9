"""Each territory's expected count, threshold and limits of intensity, for the last year."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from rezago.config.threshold import ThresholdOptions
from rezago.errors import InputError
from rezago.estimation.triangles import KnownSeries, Triangles
from rezago.replay.hierarchy import Hierarchy
from rezago_models.arrays import Flags, Floats
from rezago_models.baselines.farrington import farrington
from rezago_models.baselines.history import MIN_YEARS, History
from rezago_models.baselines.intensity import LEVELS, intensity_limits
from rezago_models.windows import trailing_sum

# So many dates and territories are fitted at once that the arrays stay in the processor's cache.
_FITS_AT_ONCE = 1000


@dataclass(frozen=True, eq=False)
class Thresholds:
    """Arrays end in the axes (date, territory), and hold NaN where there is no basis.

    Attributes:
        stride: the periods in a count. Daily data are compared by seven-day totals, in which the
            weekdays cancel.
        limits: the count above which each level of intensity after the first begins.
        incomplete: for all the release's dates, the periods that were not reported in full.
    """

    dates: list[date]
    stride: int
    expected: Floats
    threshold: Floats
    limits: Floats
    incomplete: Flags


def refuse_if_no_population(options: ThresholdOptions, hierarchy: Hierarchy) -> None:
    if options.threshold_per_100k is None or any(t.population for t in hierarchy.territories):
        return
    raise InputError(
        "--threshold-per-100k (threshold_per_100k) needs populations, and no territory has one. "
        "Give them with --population or --lookup, or give --threshold."
    )


def thresholds_of(
    series: Sequence[KnownSeries],
    triangles: Triangles,
    hierarchy: Hierarchy,
    options: ThresholdOptions,
) -> Thresholds | None:
    """None under three years of history, unless a threshold is given."""
    dates = triangles.dates
    ages = (np.datetime64(dates[-1]) - np.array(dates, "datetime64[D]")).astype(np.int64)
    has_history = ages[0] >= MIN_YEARS * 364
    if not (has_history or options.chosen(ThresholdOptions)):
        return None
    period = triangles.calendar.period
    stride, recent = period.week, np.flatnonzero(ages < 365)
    # Months differ in length, so the baselines learn from the cases of a standard period.
    exposure = np.array(period.exposure(dates[0], len(dates)))[:, None]
    incomplete = _incomplete(triangles, len(series))
    expected, threshold = np.full((2, len(recent), len(series)), np.nan)
    limits = np.full((len(LEVELS) - 1, *expected.shape), np.nan)
    step = max(1, _FITS_AT_ONCE // len(recent))
    for first in range(0, len(series), step) if has_history else ():
        some = slice(first, first + step)
        cases = np.column_stack([each.completed.mean(axis=1) for each in series[some]])
        unknown = incomplete[:, some].astype(np.float64)
        unknown[-triangles.calendar.max_delay :] = 1
        counts = np.where(trailing_sum(unknown, stride), np.nan, trailing_sum(cases, stride))
        counts[: stride - 1] = np.nan
        history = History(counts / exposure, stride, stride * ages[0] / (len(dates) - 1))
        expected[:, some], threshold[:, some] = farrington(history, recent)
        limits[..., some] = intensity_limits(history, recent)
    expected, limits = expected * exposure[recent], limits * exposure[recent]
    threshold = np.rint(threshold * exposure[recent])
    if options.threshold is not None:
        threshold[:] = options.threshold
    if options.threshold_per_100k is not None:
        people = np.array([territory.population or np.nan for territory in hierarchy.territories])
        threshold[:] = options.threshold_per_100k * people / 100_000
    return Thresholds(dates[recent[0] :], stride, expected, threshold, limits, incomplete)


def _incomplete(triangles: Triangles, territories: int) -> Flags:
    """The periods lost to a stop in reporting, and those from before the reports began.

    Where a large part has stopped, its parent's count lacks cases that its threshold allows for.
    """
    flagged = triangles.disruptions.periods.filter(
        pl.col("lost") | pl.col("partial"), pl.col("date") >= triangles.start
    )
    places = flagged.select(triangles.calendar.index("date", triangles.start), "territory")
    flags = np.zeros((triangles.periods, territories), np.bool_)
    flags[tuple(places.to_numpy().T)] = True
    stops = triangles.disruptions.cautions.filter(kind="stopped")
    for territory, since, parts in stops["territory", "since", "within"].iter_rows():
        after = slice(since - triangles.calendar.max_delay, None)
        flags[after, territory] |= flags[after, parts].any(axis=1)
    return flags
