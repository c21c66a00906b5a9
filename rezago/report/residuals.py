"""The figures by which a reader can judge the hospital model's residuals."""

from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtri

from rezago_models.arrays import Floats

_LAGS = range(1, 15)
_FEWEST = 8


def residual_charts(days: pl.DataFrame) -> dict[str, dict[str, Any]]:
    """For each count that has residuals, their autocorrelations and their Q-Q plot."""
    found: dict[str, dict[str, Any]] = {"autocorrelation": {}, "quantiles": {}}
    for name in ("ward", "icu"):
        by_day = days[f"{name}_residual"].to_numpy()
        ranked = np.sort(by_day[~np.isnan(by_day)])
        if len(ranked) < _FEWEST or ranked[0] == ranked[-1]:
            continue
        found["autocorrelation"][name] = {
            "lag": list(_LAGS),
            "autocorrelation": _autocorrelations(by_day).round(3).tolist(),
            "limit": [round(float(ndtri(0.975) / np.sqrt(len(ranked))), 3)] * len(_LAGS),
        }
        found["quantiles"][name] = {
            "normal": ndtri((np.arange(len(ranked)) + 0.5) / len(ranked)).round(2).tolist(),
            "residual": ranked.round(2).tolist(),
        }
    return found


def _autocorrelations(by_day: Floats) -> Floats:
    """A day without a residual adds nothing, and lags stay in days."""
    centred = np.nan_to_num(by_day - np.nanmean(by_day))
    return np.asarray([centred[lag:] @ centred[:-lag] for lag in _LAGS] / (centred @ centred))
