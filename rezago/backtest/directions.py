"""Score the calls of direction against what the later data showed."""

import numpy as np
import polars as pl

from rezago_models.arrays import Floats
from rezago_models.curve.directions import DIRECTIONS, direction
from rezago_models.periods import Unit

# So many periods on each side of a growth rate's place show which way the cases went.
_SIDE: dict[Unit, int] = {"day": 7, "week": 2, "month": 2}


def later_rise(cases: Floats, unit: Unit) -> pl.Series:
    """By period: had the span from it on more cases than that before it? Null for a tie."""
    side, rise = _SIDE[unit], np.full(len(cases), np.nan)
    if len(cases) >= 2 * side:
        gain = np.correlate(cases, np.repeat([-1, 1], side))
        rise[side : len(cases) + 1 - side] = np.where(np.abs(gain) < 1e-6, np.nan, gain > 0)
    return pl.Series("rose", rise, nan_to_null=True)


def direction_scores(rows: pl.DataFrame) -> pl.DataFrame:
    """By method and call, from the rows that have both a `p_growth` and a `rose`."""
    called = rows.drop_nulls(["p_growth", "rose"])
    calls = pl.Series([*map(direction, called["p_growth"])], dtype=pl.Enum(list(DIRECTIONS)))
    return (
        called.with_columns(call=calls)
        .group_by("method", "call", maintain_order=True)
        .agg(pl.len().alias("values"), pl.mean("p_growth"), pl.mean("rose"))
        .sort(pl.int_range(pl.len()).min().over("method"), "call")
        .cast({"call": pl.String})
    )
