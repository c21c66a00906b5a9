"""Which territories report slowly, and which are getting slower."""

from typing import Any

import polars as pl

from rezago.release.release import Release

_SHOWN = 10
# A smaller share of the delay is no news. In weekly data a turn of the epidemic can cause as much.
_MATERIAL = 0.1


def slowest(release: Release) -> list[dict[str, Any]]:
    """The whole population; and of each level the slowest, with those that have slowed most."""
    slowed = (pl.col("change_q025") > _MATERIAL * pl.col("median")).fill_null(False)
    rank = pl.col("median").rank("ordinal", descending=True).over("level")
    by_change = pl.col("change_q025").rank("ordinal", descending=True).over("level")
    return (
        release.table("timeliness")
        .drop_nulls("median")
        .with_columns(rank=rank, slowed=slowed, order=pl.col("level").rle_id())
        .filter((rank <= _SHOWN) | (slowed & (by_change <= _SHOWN)))
        .sort("order", "rank")
        .to_dicts()
    )
