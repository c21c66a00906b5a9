"""Round the realizations, and work out from the rounded ones all that could give a count away."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS, REALIZATIONS
from rezago.estimation.realizations import repeated
from rezago.release.protection.rounding import Rounding
from rezago.release.protection.support import FEWEST, pending_periods, periods_of_support
from rezago.release.realizations import Realizations, each_series
from rezago.release.release import Release
from rezago.release.schema import QUANTILE_COLUMNS, TABLES
from rezago.release.tables.groups import ratio, share_quantiles
from rezago.release.tables.realizations import Series
from rezago.replay.hierarchy import Territory
from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.periods import PERIODS
from rezago_models.pooling import summarize
from rezago_models.rt import RtEstimator
from rezago_models.windows import touches, trailing_sum

_BLOCK = REALIZATIONS // IMPUTATIONS
_ESTIMATES = ("mean", *QUANTILE_COLUMNS)
_RT = ("mean", "q025", "median", "q975", "p_above_1")


@dataclass(frozen=True, eq=False)
class Rebuilder:
    """Each public method yields the series of a table of realizations, and adds to `rows`.

    The `cells` that they take are rounded rows with their support, and with the `true_reported`.

    Attributes:
        rows: by table, frames of its keys, its new figures, and whether those are `supported`.
    """

    exact: Release
    rounding: Rounding
    rt: RtEstimator
    rows: dict[str, list[pl.DataFrame]] = field(default_factory=lambda: defaultdict(list))

    @cached_property
    def _facts(self) -> dict[str, Any]:
        return self.exact.provenance

    def nowcasts(self, cells: pl.DataFrame) -> Iterator[Series]:
        for series, own in self._each("realizations", cells):
            cases = self._counted("nowcast", series, own)
            self._indicators(own, cases)
            yield _series(series, cases=cases)

    def strata(self, cells: pl.DataFrame) -> Iterator[Series]:
        for series, own in self._each("strata_realizations", cells):
            yield _series(series, cases=self._counted("strata", series, own))

    def forecasts(self, cells: pl.DataFrame) -> Iterator[Series]:
        """`cells` are the rows of `forecast` that may be published."""
        for series, own in self._each("forecast_realizations", cells):
            cell = ["forecast", *series.key, str(self.exact.as_of)]
            cases = self.rounding.each(series.by_date("cases"), cell)
            figures = self.rounding.nearest(_summary(cases, np.zeros(len(cases))))
            self._keep("forecast", own, _ESTIMATES, figures, supported=np.full(len(own), True))
            yield _series(series, cases=cases)

    def shares(self, cells: pl.DataFrame) -> Iterator[Series]:
        """The count keeps its keys of `nowcast`, and the rest of the denominator has its own."""
        rounding, fewest = self.rounding, FEWEST * self.rounding.base
        for series, own in self._each("share_realizations", cells):
            cell, days = ["rest", *series.key[:2]], _days(own)
            part, share = own["true_reported"].to_numpy(), own["true_share"].to_numpy()
            others = series.by_date("denominator") - series.by_date("cases")
            least = others.min(axis=1)
            known = rounding.fixed(least, [*cell, "reported"], days)
            busy = trailing_sum(known.astype(float), periods_of_support(self.exact)) >= fewest
            supported = own["supported"].to_numpy() & busy
            rest = known[:, None] + self._beyond(others, least, cell, days) * supported[:, None]
            cases = self._cases("nowcast", series, own)
            # A share of none does not tell the denominator, and does not need it.
            reported = np.where(share > 0, np.round(part / share.clip(1e-12)) - part, least)
            reported = rounding.fixed(reported, [*cell, "reported"], days)
            figures = np.column_stack(
                [
                    ratio(np.column_stack([own["reported"], reported])),
                    share_quantiles(np.stack([cases, rest], axis=-1)),
                ]
            )
            # With a small denominator, the share would be mostly rounding.
            large = np.median(cases + rest, axis=1) >= fewest
            stands = large & (supported | ~own["pending"].to_numpy())
            self._keep("share", own, ("reported", *QUANTILE_COLUMNS), figures, supported=stands)
            yield _series(series, cases=cases, denominator=cases + rest)

    def _each(self, name: str, cells: pl.DataFrame) -> Iterator[tuple[Realizations, pl.DataFrame]]:
        """The exact series that have any cells, with those."""
        keys = [column.name for column in TABLES[name].key if column.type == "string"]
        by_series = cells.partition_by(keys, as_dict=True)
        if by_series:
            for series in each_series(self.exact.scan(name), cells["date"].n_unique()):
                if series.key in by_series:
                    yield series, by_series[series.key]

    def _counted(self, table: str, series: Realizations, own: pl.DataFrame) -> Ints:
        cases = self._cases(table, series, own)
        figures = self.rounding.nearest(self._sums(cases, own, 1))
        self._keep(table, own, _ESTIMATES, figures, supported=~_hidden(own))
        return cases

    def _cases(self, table: str, series: Realizations, own: pl.DataFrame) -> Ints:
        """The rounded count that was reported, plus the rounded remainder.

        Were the sum rounded, the share of draws that reach the next multiple would place the true
        count between the two. Without support, the remainder is only the published `imputed`.
        """
        cell, true = [table, *series.key[:-1]], series.by_date("cases")
        beyond = self._beyond(
            true, own["true_reported"].to_numpy(), cell, _days(own), series.key[-1]
        )
        reported, imputed, supported = (
            own[name].to_numpy()[:, None] for name in ("reported", "imputed", "supported")
        )
        return np.asarray(reported + np.where(supported, beyond, imputed), np.int64).clip(0)

    def _beyond(
        self, true: Ints, reported: Ints, cell: list[str], days: Ints, method: str = ""
    ) -> Ints:
        """What an imputation's draws share has a fixed key, so that a settled date stays put."""
        least = true.reshape(len(true), IMPUTATIONS, _BLOCK).min(axis=2)
        beyond = repeated(self.rounding.fixed(least - reported[:, None], [*cell, "imputed"], days))
        pending = slice(-pending_periods(self.exact), None)
        unreported = true[pending] - repeated(least[pending])
        beyond[pending] += self.rounding.each(unreported, [*cell, method, str(self.exact.as_of)])
        return beyond

    def _indicators(self, own: pl.DataFrame, cases: Ints) -> None:
        unit, config = self._facts["unit"], self._facts["config"]
        period, nearest, hidden = PERIODS[unit], self.rounding.nearest, _hidden(own)

        def clear(periods: float) -> Flags:
            return ~touches(hidden, periods, len(own))

        days = np.array([period.length(day) for day in own["date"]]) * period.week
        burden = nearest(self._sums(cases, own, period.week)) / days[:, None]
        self._keep("burden", own, _ESTIMATES, burden, supported=clear(period.week))

        span = config["active_days"] / period.days
        active = nearest(self._sums(cases, own, span))
        known = nearest(trailing_sum((own["reported"] + own["imputed"]).to_numpy(), span))
        unreported = (
            (active[:, 0] - known).clip(0) / active[:, 0].clip(1) * own["pending"].to_numpy()
        )
        figures = np.column_stack([active, known, unreported])
        names = (*_ESTIMATES, "reported", "unreported_share")
        self._keep("active", own, names, figures, supported=clear(span))

        self._rt(own, cases, hidden)

    def _rt(self, own: pl.DataFrame, cases: Ints, hidden: Flags) -> None:
        """Cori's posterior would give the exact count of its window, so it is worked out anew.

        Rounding adds a variance of about base² / 6 a period, which the interval ignores. That has
        to be small beside both terms of the ratio: the cases, and the pressure of earlier ones.
        """
        unit, base = self._facts["unit"], self.rounding.base
        window = -(-self.rt.window // PERIODS[unit].days)
        fewest = max(FEWEST * base, window * base**2 / 2)
        offspring = trailing_sum(cases.mean(axis=1), window)
        rt = np.full((len(own), len(_RT)), np.nan)
        if offspring.max() >= fewest:
            rt = self._by_parts(self._cori, cases, self.rt.lead_in(unit))
        many = np.minimum(offspring, offspring / rt[:, _RT.index("mean")]) >= fewest
        self._keep("rt", own, _RT, rt, supported=many & ~touches(hidden, window, len(own)))

    def _cori(self, cases: Ints, rows: slice, wanted: int) -> Floats:
        estimate = self.rt.estimate(cases, self._facts["unit"], last=wanted)
        return np.column_stack([getattr(estimate, name) for name in _RT])

    def _sums(self, cases: Ints, own: pl.DataFrame, periods: float) -> Floats:
        """The mean and the quantiles of the sums over the `periods` that end on each date."""
        certain = np.minimum(own["reported"].to_numpy(), cases.min(axis=1)).astype(float)

        def summed(part: Ints, rows: slice, wanted: int) -> Floats:
            sums, lower = (trailing_sum(x.astype(float), periods) for x in (part, certain[rows]))
            return _summary(sums[-wanted:], lower[-wanted:])

        return self._by_parts(summed, cases, int(np.ceil(periods)))

    def _by_parts(
        self, figures: Callable[[Ints, slice, int], Floats], cases: Ints, lead_in: int
    ) -> Floats:
        """Settled dates need only one realization of each imputation."""
        pending = min(pending_periods(self.exact), len(cases))
        old, recent = len(cases) - pending, slice(-pending - lead_in, None)
        settled = [figures(cases[:old, ::_BLOCK], slice(old), old)] if old else []
        return np.concatenate([*settled, figures(cases[recent], recent, pending)])

    def _keep(
        self,
        table: str,
        own: pl.DataFrame,
        names: Sequence[str],
        figures: Floats,
        supported: Flags,
    ) -> None:
        columns = {n: v for n, v in zip(names, figures.T, strict=True) if n in TABLES[table].schema}
        values = pl.DataFrame(columns | {"supported": supported}, nan_to_null=True)
        self.rows[table].append(own[[column.name for column in TABLES[table].key]].hstack(values))


def _summary(draws: Ints | Floats, lower: Floats) -> Floats:
    return np.column_stack(summarize(draws, IMPUTATIONS, lower=lower))


def _hidden(own: pl.DataFrame) -> Flags:
    """A settled date has only counts, which need no support."""
    return (own["pending"] & ~own["supported"]).to_numpy()


def _days(own: pl.DataFrame) -> Ints:
    return own["date"].to_physical().to_numpy()


def _series(exact: Realizations, **values: Ints) -> Series:
    keys = exact.rows.select(pl.col(pl.String).first()).row(0, named=True)
    territory = Territory(keys.pop("level"), keys.pop("territory"), None, None, None, ())
    return territory, keys, values
