"""The tables with a row for each territory, method and date, worked out territory by territory.

Settled dates have only the five completed series, whatever the method. They are worked out once
from those, and only the pending dates from 200 realizations, so the cost barely grows with history.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rezago.config.nowcast import IMPUTATIONS
from rezago.estimation.calendar import Calendar
from rezago.estimation.curves import Curves
from rezago.estimation.fits import Fit
from rezago.estimation.realizations import realize
from rezago.estimation.triangles import KnownSeries
from rezago.release.schema import QUANTILE_COLUMNS, WITHHELD
from rezago.release.tables import conform
from rezago.replay.hierarchy import Territory
from rezago.replay.units import days_in
from rezago_models.arrays import Floats, Ints
from rezago_models.curve.transmission import Renewal
from rezago_models.curve.trend import trend
from rezago_models.estimate import OK
from rezago_models.indicators import active_cases, burden
from rezago_models.pooling import summarize
from rezago_models.reporting.record import LOST, Record
from rezago_models.rt import RtEstimator
from rezago_models.rt_doubts import rt_doubts

NAMES = ("nowcast", "rt", "burden", "active", "trend", "transmission")
_INTERVAL = ("mean", "q025", "median", "q975")

_Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Indicators:
    curves: Curves
    rt: RtEstimator
    renewal: Renewal
    active_days: int

    @cached_property
    def dates(self) -> pl.Series:
        return pl.Series(self.curves.triangles.dates)

    @property
    def calendar(self) -> Calendar:
        return self.curves.triangles.calendar

    def rows(self, fits: Sequence[Fit]) -> tuple[dict[str, pl.DataFrame], list[Floats]]:
        """The values of some territories' fits, in their order and then by date; and for each
        territory the draws of Rt of its first."""
        each = [self._of_territory([*own]) for _, own in groupby(fits, lambda fit: fit.territory)]
        by_fit = [whole for by_method, _ in each for whole in by_method]
        frames = {name: _frame(_stacked([whole[name] for whole in by_fit])) for name in NAMES}
        return frames, [drawn for _, drawn in each]

    def _of_territory(self, fits: Sequence[Fit]) -> tuple[list[dict[str, _Columns]], Floats]:
        number = fits[0].territory
        series, record = self.curves.series[number], self.curves.triangles.record(number)
        periods, pending = len(self.dates), len(fits[0].estimate.status)
        old, settled = periods - pending, []
        earlier = [LOST if lost else OK for lost in record.lost[:old]]
        if old:
            settled = [self._columns(series, slice(old), series.completed[:old], earlier, old)]
        span = min(periods, pending + max(self.rt.lead_in(self.calendar.unit), self.active_days, 7))
        by_method, drawn = [], []
        for fit in fits:
            realizations, statuses = realize(series, fit, periods), earlier + fit.statuses
            recent = slice(-span, None)
            parts = [
                *settled,
                self._columns(series, recent, realizations[recent], statuses[recent], pending),
            ]
            whole = {name: _stacked([part[name] for part in parts]) for name in parts[0]}
            self._withhold_doubtful(whole["rt"], realizations, record)
            curve = self.curves.of(fit)
            whole["trend"] = vars(trend(curve))
            whole["transmission"] = vars(self.curves.transmission(fit, curve, self.renewal))
            drawn.append(whole["transmission"].pop("draws"))
            by_method.append(whole)
        return by_method, drawn[0]

    def _withhold_doubtful(self, rt: _Columns, realizations: Ints, record: Record) -> None:
        if np.isnan(rt["median"]).all():
            return
        cases, begins = realizations.mean(axis=1), int(record.partial.sum())
        for reason, flags in rt_doubts(self.rt, cases, self.calendar.unit, begins=begins).items():
            doubtful = flags & ~np.isnan(rt["median"])
            for name, values in rt.items():
                rt[name] = np.where(
                    doubtful, WITHHELD + reason if name == "status" else np.nan, values
                )

    def _columns(
        self, series: KnownSeries, rows: slice, realizations: Ints, statuses: list[str], wanted: int
    ) -> dict[str, _Columns]:
        """The last `wanted` of some rows. Those before them are lead-in for the windows."""
        reported, imputed = series.reported[rows], series.imputed[rows].mean(axis=1)
        certain = series.certain[rows]
        unknown = np.array([status.startswith(WITHHELD) for status in statuses])
        mean, quantiles = summarize(realizations[-wanted:], IMPUTATIONS, lower=certain[-wanted:])
        blank = np.where(unknown[-wanted:], np.nan, 0)
        windowed: dict[str, Any] = {
            "imputations": IMPUTATIONS,
            "reported": certain,
            "unknown": unknown,
        }
        columns: dict[str, _Columns] = {
            "nowcast": {
                "reported": reported,
                "imputed": imputed,
                "late": series.late[rows],
                "mean": mean + blank,
                **dict(zip(QUANTILE_COLUMNS, quantiles.T + blank, strict=True)),
                "status": np.array(statuses),
            },
            "rt": vars(
                self.rt.estimate(realizations, self.calendar.unit, unknown=unknown, last=wanted)
            ),
            "burden": vars(burden(realizations, self.calendar.unit, **windowed)),
            "active": vars(
                active_cases(
                    realizations,
                    reported + imputed,
                    self.calendar.unit,
                    days=self.active_days,
                    **windowed,
                )
            ),
        }
        for table in columns.values():
            table |= {column: values[-wanted:] for column, values in table.items()}
            # What is derived from a fallback is marked as one too.
            table["status"] = np.where(table["status"] == OK, statuses[-wanted:], table["status"])
        return columns

    def tables(
        self, rows: Sequence[dict[str, pl.DataFrame]], series: Sequence[tuple[Territory, str]]
    ) -> dict[str, pl.DataFrame]:
        """From the `rows` of every territory. `series` has each with each of its methods."""
        keys = pl.DataFrame(
            [(each.level, each.name, method, each.population or None) for each, method in series],
            dict.fromkeys(("level", "territory", "method"), pl.String) | {"population": pl.Int64},
            orient="row",
        ).join(self.dates.to_frame("date"), how="cross", maintain_order="left_right")
        whole = {name: pl.concat((part[name] for part in rows), rechunk=True) for name in NAMES}
        return {name: self._finished(name, keys.hstack(frame)) for name, frame in whole.items()}

    def _finished(self, name: str, frame: pl.DataFrame) -> pl.DataFrame:
        if self.calendar.unfinished and name not in ("nowcast", "transmission"):
            # The running period's count is partly a forecast, too weak to build a rate on.
            finished = pl.col("date") < self.calendar.last
            kept = ("level", "territory", "method", "date", "reported", "status")
            frame = frame.with_columns(
                pl.when(finished).then(pl.exclude(kept)),
                status=pl.when(finished)
                .then("status")
                .otherwise(pl.lit(self.calendar.period.unfinished)),
            )
        if name == "burden":
            exposure = days_in("date", self.calendar.unit) / self.calendar.days
            frame = frame.with_columns(pl.col(_INTERVAL) / exposure)
            rates = pl.col(_INTERVAL) * (100_000 / pl.col("population"))
            frame = frame.with_columns(rates.name.suffix("_per_100k"))
        return conform(name, frame)


def _stacked(parts: Sequence[_Columns]) -> _Columns:
    return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}


def _frame(columns: _Columns) -> pl.DataFrame:
    texts = {name: values.tolist() for name, values in columns.items() if values.dtype.kind == "U"}
    return pl.DataFrame(columns | texts, nan_to_null=True)
