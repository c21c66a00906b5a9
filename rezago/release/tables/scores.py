"""Score past nowcasts against what was reported in the end."""

from collections.abc import Sequence

import polars as pl

from rezago.release.schema import QUANTILE_COLUMNS
from rezago_models.scoring import bias, covered, weighted_interval_score


def score_each(nowcasts: pl.DataFrame) -> pl.DataFrame:
    """Add scores to rows that have the quantile columns, `known` (at the time) and `truth`."""
    quantiles = nowcasts.select(*QUANTILE_COLUMNS).to_numpy().reshape(-1, len(QUANTILE_COLUMNS))
    truth = nowcasts["truth"].to_numpy()
    return nowcasts.with_columns(
        wis=weighted_interval_score(quantiles, truth),
        wis_uncorrected=(pl.col("truth") - pl.col("known")).abs(),
        bias=bias(quantiles, truth),
        coverage_50=covered(quantiles, truth, 50),
        coverage_95=covered(quantiles, truth, 95),
    )


def mean_scores(scored: pl.DataFrame, by: Sequence[str], withheld: pl.Expr) -> pl.DataFrame:
    """The rows that were `withheld` are counted apart, and in no mean."""
    figures = pl.col("wis", "wis_uncorrected", "bias", "coverage_50", "coverage_95")
    return scored.group_by(by, maintain_order=True).agg(
        (~withheld).sum().alias("values"),
        figures.filter(~withheld).mean(),
        withheld.sum().alias("withheld"),
    )
