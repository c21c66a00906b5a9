"""Which estimates rest on enough cases to be published.

An estimate from few cases moves visibly with each new one, however the counts are rounded. The
rule reads only rounded counts, so that withholding a figure tells nothing of the true ones.
"""

import polars as pl

from rezago.release.release import Release
from rezago.release.schema import FALLBACK
from rezago_models.periods import PERIODS

# An estimate needs this many times `min_cell` cases, over so many days.
FEWEST, DAYS = 10, 28
# These methods read a date's level from its neighbours. Others may just scale the date's own count.
POOLING = ("adaptive",)

KNOWN = pl.col("reported") + pl.col("imputed")


def periods_of_support(release: Release) -> int:
    """At least two, since the last may have only just begun."""
    return max(DAYS // PERIODS[release.provenance["unit"]].days, 2)


def pending_periods(release: Release) -> int:
    """In weekly data, one more period than the maximum delay may be pending."""
    return int(release.provenance["max_delay"]) + 1


def with_support(
    rows: pl.DataFrame, series: list[str], release: Release, base: int
) -> pl.DataFrame:
    """Add flags to the rounded rows of `nowcast` or `strata`, which run by date in each series.

    `busy` rows end a span with enough cases. `supported` ones may also have an estimate by their
    method. `pending` ones may still gain cases.
    """
    recent = KNOWN.rolling_sum(periods_of_support(release), min_samples=1).over(series)
    pending = pl.col("date").rank("dense", descending=True) <= pending_periods(release)
    status = pl.col("status")
    stand_in = pl.when(status.str.starts_with(FALLBACK)).then(status.str.strip_prefix(FALLBACK))
    # Above twice the base, the true count is not small either.
    safe = pl.coalesce(stand_in, "method").is_in(POOLING) | (pl.col("reported") >= 2 * base)
    rows = rows.with_columns(busy=recent >= FEWEST * base, pending=pending)
    return rows.with_columns(supported=pl.col("busy") & (safe | ~pl.col("pending")))
