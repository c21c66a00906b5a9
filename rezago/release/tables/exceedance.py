"""The `exceedance` table: the realizations of the last year against their thresholds."""

import numpy as np
import polars as pl

from rezago.config.threshold import ThresholdOptions
from rezago.estimation.conclusion import Conclusion
from rezago.estimation.fits import Fit
from rezago.estimation.realizations import realize
from rezago.estimation.thresholds import Thresholds, thresholds_of
from rezago.estimation.triangles import KnownSeries, Triangles
from rezago.release.schema import TABLES, WITHHELD
from rezago.release.tables import conform
from rezago.replay.hierarchy import Hierarchy
from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.baselines.intensity import LEVELS
from rezago_models.estimate import OK


def exceedance_table(
    conclusion: Conclusion, triangles: Triangles, hierarchy: Hierarchy, options: ThresholdOptions
) -> pl.DataFrame:
    found = thresholds_of(conclusion.series, triangles, hierarchy, options)
    if found is None:
        return TABLES["exceedance"].schema.to_frame()
    fits, wanted = list(conclusion.fits.values()), len(found.dates)
    numbers = [fit.territory for fit in fits]
    p_above, middle, certain = np.stack(
        [_compared(conclusion.series[fit.territory], fit, found) for fit in fits], axis=1
    )
    threshold, limits = found.threshold.T[numbers], found.limits.transpose(0, 2, 1)[:, numbers]
    nowcast = pl.Series("nowcast", [s for fit in fits for s in fit.last_statuses(wanted)])
    withheld = nowcast.str.starts_with(WITHHELD).to_numpy().reshape(len(fits), wanted)
    # The periods before the first count as incomplete too.
    gaps = np.pad(found.incomplete, ((found.stride - 1, 0), (0, 0)), constant_values=True)
    values = {
        "expected": found.expected.T[numbers].round(2),
        "threshold": threshold,
        "p_above": p_above,
        "rank": np.where(np.isnan(limits[0]), np.nan, (middle > limits).sum(axis=0)),
        "unknown": _totals(withheld.T, found.stride, wanted).T > 0,
        "gap": _totals(gaps, found.stride, wanted).T[numbers] > 0,
        "sure": certain > threshold,
    }
    frame = pl.DataFrame({name: each.ravel() for name, each in values.items()}, nan_to_null=True)
    keys = hierarchy.table().select("level", "territory")[numbers]
    keys = keys.with_columns(method=pl.Series([fit.method for fit in fits]))
    keys = keys.join(pl.DataFrame({"date": found.dates}), how="cross", maintain_order="left_right")
    frame = keys.hstack(frame).with_columns(nowcast)
    return conform("exceedance", _with_status(frame, triangles, options))


def _compared(series: KnownSeries, fit: Fit, found: Thresholds) -> Floats:
    """By date: the share of realizations above the threshold, their median, and the certain cases.

    Only the pending dates need all 200 realizations. The others have five completed series.
    """
    stride, wanted = found.stride, len(found.dates)
    pending = min(len(fit.estimate.status), wanted)
    threshold = found.threshold[:, fit.territory, None]
    settled = _totals(series.completed, stride, wanted)[:-pending]
    recent = _totals(realize(series, fit, pending + stride - 1), stride, pending)
    above = [settled > threshold[:-pending], recent > threshold[-pending:]]
    return np.array(
        [
            np.concatenate([each.mean(axis=1) for each in above]),
            np.concatenate([np.sort(each)[:, each.shape[1] // 2] for each in (settled, recent)]),
            _totals(series.certain, stride, wanted),
        ]
    )


def _totals(cases: Ints | Flags, stride: int, wanted: int) -> Ints:
    """The sums over `stride` periods that end on each of the last `wanted`."""
    sums: Ints = cases[-(wanted + stride - 1) :].cumsum(axis=0)
    sums[stride:] -= sums[:-stride].copy()
    return sums[-wanted:]


def _with_status(
    frame: pl.DataFrame, triangles: Triangles, options: ThresholdOptions
) -> pl.DataFrame:
    """Where the count cannot be estimated, the cases already reported may still settle it."""
    calendar, nowcast = triangles.calendar, pl.col("nowcast")
    doubt = (
        pl.when((pl.col("date") == calendar.last) & calendar.unfinished)
        .then(pl.lit(calendar.period.unfinished))
        .when(nowcast.str.starts_with(WITHHELD))
        .then(nowcast)
        .when("unknown")
        .then(pl.lit(WITHHELD + "unknown_count"))
        .when("gap")
        .then(pl.lit(WITHHELD + "reporting_gap"))
    )
    lacking = "short_history" if options.threshold_per_100k is None else "no_population"
    frame = frame.with_columns(doubt=doubt).with_columns(
        status=pl.when(pl.col("threshold").is_null())
        .then(pl.lit(WITHHELD + lacking))
        .when(pl.col("doubt").is_not_null() & pl.col("sure"))
        .then(pl.lit(OK))
        .otherwise(pl.coalesce("doubt", nowcast))
    )
    stands = ~pl.col("status").str.starts_with(WITHHELD)
    level = pl.lit(pl.Series(LEVELS)).gather(pl.col("rank").cast(pl.Int8))
    return frame.with_columns(
        p_above=pl.when(stands).then("p_above"),
        intensity=pl.when(stands & pl.col("doubt").is_null()).then(level),
    )
