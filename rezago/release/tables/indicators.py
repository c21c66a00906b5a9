"""One territory's rows of the `nowcast`, `rt`, `burden`, `active` and `trend` tables.

Settled dates have only the five completed series, whatever the method. They are worked out once
from those, and only the pending dates from 200 realizations, so the cost barely grows with history.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rezago.config.nowcast import IMPUTATIONS
from rezago.estimation.calendar import Calendar
from rezago.estimation.fits import Fit
from rezago.estimation.realizations import realize
from rezago.estimation.triangles import KnownSeries
from rezago.release.schema import QUANTILE_COLUMNS, UNFINISHED, WITHHELD
from rezago.release.tables import conform
from rezago.release.tables.trend import trend_rows
from rezago.replay.hierarchy import Territory
from rezago_models.arrays import Ints
from rezago_models.disruptions.repair import LOST, Repair
from rezago_models.estimate import OK
from rezago_models.indicators import active_cases, burden
from rezago_models.pooling import summarize
from rezago_models.rt import RtEstimator
from rezago_models.rt_doubts import rt_doubts

NAMES = ("nowcast", "rt", "burden", "active", "trend")
_INTERVAL = ("mean", "q025", "median", "q975")

_Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Indicators:
    dates: pl.Series
    calendar: Calendar
    rt: RtEstimator
    active_days: int

    def tables(
        self,
        territory: Territory,
        series: KnownSeries,
        fits: Sequence[Fit],
        repair: Repair,
        cautions: pl.DataFrame,
    ) -> dict[str, pl.DataFrame]:
        periods, pending = len(self.dates), len(fits[0].estimate.status)
        old, settled = periods - pending, []
        earlier = [LOST if lost else OK for lost in repair.lost[:old]]
        if old:
            settled = [self._columns(series, slice(old), series.completed[:old], earlier, old)]
        span = min(periods, pending + max(self.rt.lead_in(self.calendar.unit), self.active_days, 7))
        frames: dict[str, list[pl.DataFrame]] = {name: [] for name in NAMES}
        for fit in fits:
            realizations, statuses = realize(series, fit, periods), earlier + fit.statuses
            recent = slice(-span, None)
            parts = [
                *settled,
                self._columns(series, recent, realizations[recent], statuses[recent], pending),
            ]
            whole = {name: pl.concat(part[name] for part in parts) for name in parts[0]}
            whole["rt"] = self._without_doubtful(whole["rt"], realizations, repair)
            whole["trend"] = trend_rows(
                realizations, statuses, repair.partial, cautions, self.dates, self.calendar
            )
            for name, frame in whole.items():
                frames[name].append(self._keyed(name, frame, territory, fit.method))
        return {name: pl.concat(parts) for name, parts in frames.items()}

    def _without_doubtful(
        self, rt: pl.DataFrame, realizations: Ints, repair: Repair
    ) -> pl.DataFrame:
        cases, begins = realizations.mean(axis=1), int(repair.partial.sum())
        for reason, flags in rt_doubts(self.rt, cases, self.calendar.unit, begins=begins).items():
            doubtful = pl.lit(pl.Series(flags)) & pl.col("median").is_not_null()
            rt = rt.with_columns(
                pl.when(~doubtful).then(pl.exclude("status")),
                status=pl.when(doubtful).then(pl.lit(WITHHELD + reason)).otherwise("status"),
            )
        return rt

    def _columns(
        self, series: KnownSeries, rows: slice, realizations: Ints, statuses: list[str], wanted: int
    ) -> dict[str, pl.DataFrame]:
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
        # What is derived from a fallback is marked as one too.
        own = pl.col("status")
        status = (
            pl.when(own == OK).then(pl.Series(statuses[-wanted:])).otherwise(own).alias("status")
        )
        return {
            name: pl.DataFrame(
                {column: values[-wanted:] for column, values in table.items()}, nan_to_null=True
            ).with_columns(status)
            for name, table in columns.items()
        }

    def _keyed(
        self, name: str, frame: pl.DataFrame, territory: Territory, method: str
    ) -> pl.DataFrame:
        if self.calendar.unfinished and name != "nowcast":
            # The running week's count is partly a forecast, too weak to build a rate on.
            finished = pl.lit(self.dates < self.calendar.last)
            frame = frame.with_columns(
                pl.when(finished).then(pl.exclude("reported", "status")),
                status=pl.when(finished).then("status").otherwise(pl.lit(UNFINISHED)),
            )
        if name == "burden":
            scale = 100_000 / territory.population if territory.population else None
            rates = pl.col(_INTERVAL) * pl.lit(scale, pl.Float64)
            frame = frame.with_columns(rates.name.suffix("_per_100k"))
        return conform(
            name,
            frame.with_columns(
                level=pl.lit(territory.level),
                territory=pl.lit(territory.name),
                date=self.dates,
                method=pl.lit(method),
            ),
        )
