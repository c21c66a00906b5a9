"""The tables of the groups within each territory, and of a count's share of its denominator."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS
from rezago.estimation.strata import Stratified
from rezago.release.schema import QUANTILE_COLUMNS, WITHHELD
from rezago.release.tables import conform
from rezago.release.tables.realizations import Series
from rezago.replay.known import Groups
from rezago_models.arrays import Floats, Ints
from rezago_models.pooling import summarize

_ESTIMATES = ("mean", *QUANTILE_COLUMNS)
NO_DENOMINATOR = f"{WITHHELD}no_denominator"


def strata_table(strata: Sequence[tuple[Groups, Stratified]], method: str) -> pl.DataFrame:
    parts = []
    for number, territory in enumerate(strata[0][1].hierarchy.territories):
        for groups, stratified in strata:
            named = {"group": groups.names, "population": groups.populations(territory)}
            keys = pl.DataFrame(named, {"group": pl.String, "population": pl.Float64}).with_columns(
                level=pl.lit(territory.level),
                territory=pl.lit(territory.name),
                stratum=pl.lit(groups.stratum),
            )
            days = pl.DataFrame({"date": stratified.dates, "status": stratified.statuses[number]})
            rows = keys.join(days, how="cross", maintain_order="left_right")
            parts.append(rows.hstack(_values(stratified, number)))
    table = _blanked(pl.concat(parts), _ESTIMATES).with_columns(method=pl.lit(method))
    rates = pl.col("mean", "q025", "median", "q975") * (100_000 / pl.col("population"))
    return conform("strata", table.with_columns(rates.name.suffix("_per_100k")))


def _values(stratified: Stratified, territory: int) -> pl.DataFrame:
    """By group and then period. Settled periods have only the five completed series."""
    series, pending = stratified.series, stratified.pending[territory].swapaxes(1, 2)
    reported, late, completed = (
        stratified.summed(each, territory)
        for each in (series.reported, series.late, series.completed)
    )
    # A correction may have been taken from the whole and not from the group.
    reported = np.minimum(reported, completed.min(axis=-1))
    old = len(completed) - len(pending)
    summaries = [_summary(completed[:old], reported[:old]), _summary(pending, reported[old:])]
    estimates = np.concatenate(summaries).T.reshape(len(_ESTIMATES), -1)
    imputed = completed.mean(axis=-1) - reported
    known = {"reported": reported, "imputed": imputed, "late": late}
    columns = {name: values.T.ravel() for name, values in known.items()}
    return pl.DataFrame(columns | dict(zip(_ESTIMATES, estimates, strict=True)))


def _summary(cases: Ints, reported: Ints) -> Floats:
    """The mean and the quantiles, by period and group. The draws come last."""
    rows = cases.reshape(-1, cases.shape[-1])
    mean, quantiles = summarize(rows, IMPUTATIONS, lower=np.minimum(reported.ravel(), rows.min(1)))
    return np.column_stack([mean, quantiles]).reshape(*reported.shape, len(_ESTIMATES))


def _blanked(table: pl.DataFrame, estimates: Sequence[str]) -> pl.DataFrame:
    stands = ~pl.col("status").str.starts_with(WITHHELD)
    return table.with_columns(pl.when(stands).then(pl.col(estimates)))


def strata_series(strata: Sequence[tuple[Groups, Stratified]], method: str) -> Iterator[Series]:
    for number, territory in enumerate(strata[0][1].hierarchy.territories):
        for groups, stratified in strata:
            for name, cases in zip(groups.names, stratified.realized(number).T, strict=True):
                keys = {"stratum": groups.stratum, "group": name, "method": method}
                yield territory, keys, {"cases": cases.T}


def share_series(shared: Stratified, method: str) -> Iterator[Series]:
    for number, territory in enumerate(shared.hierarchy.territories):
        cases = shared.realized(number)
        yield territory, {"method": method}, {"cases": cases[..., 0], "denominator": cases.sum(-1)}


def share_table(shared: Stratified, method: str) -> pl.DataFrame:
    parts = []
    for number, territory in enumerate(shared.hierarchy.territories):
        quantiles = share_quantiles(shared.realized(number))
        statuses = np.array(shared.statuses[number], dtype=object)
        stands = [not status.startswith(WITHHELD) for status in statuses]
        statuses[np.isnan(quantiles[:, 0]) & stands] = NO_DENOMINATOR
        columns = {
            "date": shared.dates,
            "reported": ratio(shared.summed(shared.series.reported, number)),
            **dict(zip(QUANTILE_COLUMNS, quantiles.T, strict=True)),
            "status": statuses.tolist(),
        }
        keys = {"level": pl.lit(territory.level), "territory": pl.lit(territory.name)}
        parts.append(pl.DataFrame(columns, nan_to_null=True).with_columns(**keys))
    table = _blanked(pl.concat(parts), list(QUANTILE_COLUMNS))
    return conform("share", table.with_columns(method=pl.lit(method)))


def ratio(cases: Ints | Floats) -> Floats:
    """The first of two groups over both, and NaN where there are none. The groups come last."""
    whole = cases.sum(axis=-1)
    return np.asarray(cases[..., 0] / np.where(whole > 0, whole, np.nan))


def share_quantiles(cases: Ints) -> Floats:
    """By period, from cases by period, draw and group. NaN where most draws have no case at all."""
    shares = ratio(cases)
    empty = np.isnan(shares)
    # A draw with no case takes the share of the next one that has any.
    ahead = np.where(np.tile(empty, 2), 2 * empty.shape[1] - 1, np.arange(2 * empty.shape[1]))
    following = np.minimum.accumulate(ahead[:, ::-1], axis=1)[:, ::-1][:, : empty.shape[1]]
    filled = np.nan_to_num(np.take_along_axis(shares, following % empty.shape[1], axis=1))
    quantiles = summarize(filled, IMPUTATIONS)[1].clip(0, 1)
    return np.where(empty.mean(axis=1, keepdims=True) > 0.5, np.nan, quantiles)
