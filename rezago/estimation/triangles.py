"""The reporting triangles and known series of every territory of every level."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS, NowcastOptions
from rezago.estimation.calendar import Calendar, calendar_of
from rezago.estimation.disruptions import Disruptions, find_disruptions, refuse_if_stale
from rezago.estimation.grid import by_territory, rows_of
from rezago.estimation.imputation import DATED, complete
from rezago.replay.known import Known
from rezago_models.arrays import Ints
from rezago_models.periods import Unit
from rezago_models.reporting.record import Record
from rezago_models.triangle import Triangle

LATE = -1
# No method looks further back, so the cost of fitting does not grow with the years.
_FITTED_PERIODS: dict[Unit, int] = {"day": 366, "week": 260, "month": 120}


@dataclass(frozen=True, eq=False)
class KnownSeries:
    """A territory's known cases by event period; `imputed` has a column for each imputation.

    `certain` are those that no estimate may fall below: on a feed that is revised down, only
    those of settled periods.
    """

    reported: Ints
    imputed: Ints
    late: Ints
    certain: Ints

    @property
    def completed(self) -> Ints:
        return self.reported[:, None] + self.imputed


@dataclass(frozen=True, eq=False)
class Triangles:
    """
    Attributes:
        cells: territory, imputation, period, delay and cases, for the recent periods. Periods
            count from `start`; imputation 0 holds the cases that have a date of their own.
        totals: territory, imputation, period and cases, for all periods. Imputation -1 holds the
            late cases.
            Both are sorted by territory.
        loaded: the territories whose cells are here, where that is not all of them.
    """

    calendar: Calendar
    start: date
    cells: pl.DataFrame
    totals: pl.DataFrame
    disruptions: Disruptions
    loaded: frozenset[int] | None = None

    @property
    def dates(self) -> list[date]:
        return self.calendar.dates_from(self.start)

    @property
    def periods(self) -> int:
        return self.calendar.periods_from(self.start)

    def of(self, territory: int) -> list[Triangle]:
        """A territory's triangles: one for each imputation, or one if all are alike."""
        if self.loaded is not None and territory not in self.loaded:
            raise LookupError(f"the triangle of territory {territory} was not loaded")
        calendar = self.calendar
        periods = min(self.periods, _fitted_periods(calendar))
        start = calendar.before_last(periods - 1)
        cells = rows_of(self.cells, territory)
        counts = np.zeros((1 + IMPUTATIONS, periods, calendar.max_delay + 1), dtype=np.int64)
        imputation, period, delay = cells["imputation", "period", "delay"].to_numpy().T
        counts[imputation, period - (self.periods - periods), delay] = cells["cases"]
        closed = calendar.closed_from(start)
        imputed = counts[1:] if counts[1:].any() else counts[1:2]
        return [Triangle(counts[DATED] + part, start, calendar.unit, closed) for part in imputed]

    def record(self, territory: int) -> Record:
        """That of a territory's reporting, for every period."""
        return self.disruptions.record(territory, self.calendar, self.start)

    def recorded(self, territory: int) -> Triangle:
        """A territory's first triangle, as its record has it."""
        given = self.of(territory)[0]
        return self.record(territory).last(given.periods).applied_to(given)

    def series(self, territory: int) -> KnownSeries:
        totals = rows_of(self.totals, territory)
        counts = np.zeros((self.periods, IMPUTATIONS + 2), dtype=np.int64)
        counts[totals["period"], totals["imputation"]] = totals["cases"]
        dated, imputed = counts[:, DATED], counts[:, 1 : IMPUTATIONS + 1]
        certain = dated.copy()
        if self.disruptions.revised_down:
            certain[-self.calendar.max_delay :] = 0
        return KnownSeries(dated, imputed, counts[:, LATE], certain)


def triangles_of(known: Known, options: NowcastOptions) -> Triangles:
    """Survey, impute and build at once, where nothing is kept between the steps."""
    calendar = calendar_of(known)
    disruptions = find_disruptions(known, calendar, options)
    refuse_if_stale(known, disruptions)
    completed = complete(known, calendar, disruptions, options.seed)
    return build_triangles(known, completed, calendar, disruptions)


def build_triangles(
    known: Known, completed: pl.DataFrame, calendar: Calendar, disruptions: Disruptions
) -> Triangles:
    late = known.cells.filter("late").with_columns(imputation=pl.lit(LATE, pl.Int8))
    kept = ("imputation", "leaf", "event_date", "cases")
    everything = pl.concat([completed.select(kept), late.select(kept)])
    start = everything.select(pl.min("event_date")).item()
    period = calendar.index("event_date", start).alias("period")
    recent = pl.col("event_date") > calendar.before_last(_fitted_periods(calendar))
    hierarchy = known.facts.hierarchy
    return Triangles(
        calendar=calendar,
        start=start,
        cells=by_territory(completed.filter(recent), hierarchy, "imputation", period, "delay"),
        totals=by_territory(everything, hierarchy, "imputation", period),
        disruptions=disruptions,
    )


def _fitted_periods(calendar: Calendar) -> int:
    return max(_FITTED_PERIODS[calendar.unit], 3 * calendar.max_delay)
