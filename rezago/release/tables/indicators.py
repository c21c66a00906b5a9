"""One territory's rows of the `nowcast`, `rt`, `burden` and `active` tables.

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
from rezago.release.schema import QUANTILE_COLUMNS, UNFINISHED
from rezago.release.tables import conform
from rezago.replay.hierarchy import Territory
from rezago_models.arrays import Ints
from rezago_models.estimate import OK
from rezago_models.indicators import active_cases, burden
from rezago_models.pooling import summarize
from rezago_models.rt import RtEstimator

NAMES = ("nowcast", "rt", "burden", "active")
_INTERVAL = ("mean", "q025", "median", "q975")

_Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Indicators:
    dates: pl.Series
    calendar: Calendar
    rt: RtEstimator
    active_days: int

    def tables(
        self, territory: Territory, series: KnownSeries, fits: Sequence[Fit]
    ) -> dict[str, pl.DataFrame]:
        periods, pending = len(self.dates), len(fits[0].estimate.status)
        settled = []
        if old := periods - pending:
            settled = [self._columns(series, slice(old), series.completed[:old], [OK] * old)]
        span = min(periods, pending + max(self.rt.lead_in(self.calendar.unit), self.active_days, 7))
        frames: dict[str, list[pl.DataFrame]] = {name: [] for name in NAMES}
        for fit in fits:
            realizations = realize(series, fit, span)
            parts = [
                *settled,
                self._columns(series, slice(-span, None), realizations, fit.statuses),
            ]
            for name in NAMES:
                frame = pl.concat(part[name] for part in parts)
                frames[name].append(self._keyed(name, frame, territory, fit.method))
        return {name: pl.concat(parts) for name, parts in frames.items()}

    def _columns(
        self, series: KnownSeries, rows: slice, realizations: Ints, statuses: list[str]
    ) -> dict[str, pl.DataFrame]:
        """The rows that have a status. Any realizations before them are lead-in for the windows."""
        wanted = len(statuses)
        reported, imputed = series.reported[rows], series.imputed[rows].mean(axis=1)
        unknown = np.zeros(len(reported), dtype=np.bool_)
        unknown[-wanted:] = [status.startswith("withheld") for status in statuses]
        mean, quantiles = summarize(realizations[-wanted:], IMPUTATIONS, lower=reported[-wanted:])
        blank = np.where(unknown[-wanted:], np.nan, 0)
        windowed: dict[str, Any] = {
            "imputations": IMPUTATIONS,
            "reported": reported,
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
        status = pl.when(own == OK).then(pl.Series(statuses)).otherwise(own).alias("status")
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
