"""A backtest's estimates of groups and of shares, and the truth to score them against."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from rezago.backtest.plan import Plan, sums
from rezago.config.nowcast import IMPUTATIONS, NowcastOptions
from rezago.estimation.conclusion import Conclusion
from rezago.estimation.group_series import group_series
from rezago.estimation.strata import Stratified
from rezago.estimation.triangles import Triangles, triangles_of
from rezago.pipeline.groups import share_of, strata_of
from rezago.release.schema import QUANTILE_COLUMNS
from rezago.release.tables.groups import NO_DENOMINATOR, ratio, share_quantiles
from rezago.replay.groups import denominator_of
from rezago.replay.known import SHARE, Known
from rezago_models.pooling import summarize

GROUP = ["stratum", "group"]
# In a backtest's files, a share stands under this stratum, with its count's column as the group.
SHARE_NAME = "(share)"


def group_estimates(
    known: Known, conclusion: Conclusion, options: NowcastOptions, plan: Plan
) -> Iterator[pl.DataFrame]:
    """The other processes are busy with later days, so this one does the work."""
    for groups, stratified in strata_of(known, conclusion, options, workers=1):
        yield from _estimates(stratified, groups.stratum, groups.names, plan)
    if share := share_of(known, options, workers=1):
        yield from _estimates(share, SHARE_NAME, (str(options.count),), plan)


def _estimates(
    stratified: Stratified, stratum: str, names: tuple[str, ...], plan: Plan
) -> Iterator[pl.DataFrame]:
    span = min(plan.horizons + plan.summed - 1, len(stratified.dates))
    for number, territory in enumerate(stratified.hierarchy.territories):
        cases = sums(stratified.realized(number)[-span:], plan.summed)
        known = sums(stratified.known(number, span), plan.summed)
        for place, name in enumerate(names):
            if stratum == SHARE_NAME:
                quantiles, then = share_quantiles(cases), ratio(known.mean(axis=1))
            else:
                own, then = cases[..., place], known[..., place].mean(axis=1)
                reported = stratified.summed(stratified.series.reported, number)[-span:, place]
                lowest = np.minimum(sums(reported, plan.summed), own.min(axis=1))
                _, quantiles = summarize(own, IMPUTATIONS, lower=lowest)
            statuses = np.where(
                np.isnan(quantiles[:, 0]), NO_DENOMINATOR, stratified.statuses[number][-span:]
            )
            columns = {
                "date": stratified.dates[-span:],
                "horizon": np.arange(span)[::-1],
                "known": then,
                **dict(zip(QUANTILE_COLUMNS, quantiles.T, strict=True)),
                "status": statuses,
            }
            keys = {"level": territory.level, "territory": territory.name}
            keys |= {"stratum": stratum, "group": name}
            rows = pl.DataFrame(columns, nan_to_null=True).with_columns(plan.status)
            yield rows.tail(plan.horizons).with_columns(**{k: pl.lit(v) for k, v in keys.items()})


def group_truth(
    known: Known, triangles: Triangles, options: NowcastOptions, plan: Plan
) -> Iterator[pl.DataFrame]:
    """As completed on the dates that can gain no more."""
    named = {n: (groups.stratum, groups.names) for n, groups in enumerate(known.facts.strata)}
    if options.denominator:
        named[SHARE] = SHARE_NAME, (str(options.count),)
    for number, (stratum, names) in named.items():
        if number == SHARE:
            triangles = triangles_of(known := denominator_of(known), options)
        settled = max(triangles.periods - triangles.calendar.max_delay, 0)
        completed = group_series(known, number, triangles, options.seed).completed[:, :settled]
        dates = pl.Series("date", triangles.dates[:settled], pl.Date).to_frame()
        for territory in known.facts.hierarchy.territories:
            cases = sums(completed[list(territory.leaves)].sum(axis=0), plan.summed).mean(axis=-1)
            for place, name in enumerate(names):
                yield dates.with_columns(
                    level=pl.lit(territory.level),
                    territory=pl.lit(territory.name),
                    stratum=pl.lit(stratum),
                    group=pl.lit(name),
                    truth=ratio(cases) if number == SHARE else cases[:, place],
                ).drop_nans("truth")
