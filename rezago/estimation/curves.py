"""Each territory's curve, from which its trend, its Rt and its forecast are all read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property

import numpy as np
import polars as pl

from rezago.config.nowcast import MOST_DAYS_AHEAD, NowcastOptions
from rezago.estimation.almanac import holidays_of
from rezago.estimation.fits import Fit
from rezago.estimation.grid import rows_of
from rezago.estimation.problems import seed_of
from rezago.estimation.realizations import realize
from rezago.estimation.triangles import KnownSeries, Triangles
from rezago.replay.hierarchy import Hierarchy
from rezago_models.arrays import Flags, Floats
from rezago_models.curve.posterior import Curve, fit_curve
from rezago_models.curve.transmission import Renewal, Transmission
from rezago_models.days_off import days_off
from rezago_models.estimate import OK
from rezago_models.reporting.cautions import EXPLAINED, EXPLAINS
from rezago_models.reporting.record import LOST
from rezago_models.windows import stands

# A caution bears on the event dates from this long before it began.
_LEAD_DAYS = 7
_STEP_DAYS = 28


@dataclass(frozen=True, eq=False)
class Curves:
    """A curve is large and quick to fit, so none is kept. The same fit gives the same curve."""

    series: Mapping[int, KnownSeries]
    cautions: pl.DataFrame
    triangles: Triangles
    hierarchy: Hierarchy
    options: NowcastOptions

    @cached_property
    def days_off(self) -> Floats:
        """Those of every period, and of as many more as may be forecast."""
        start, calendar = self.triangles.start, self.triangles.calendar
        holidays = holidays_of(self.options.country, start, calendar.anchor + timedelta(7))
        periods = self.triangles.periods + MOST_DAYS_AHEAD // calendar.days
        return days_off(start, periods, calendar.unit, holidays)

    @cached_property
    def _exposure(self) -> Floats:
        """Without it, February would show as a fall and March as a rise."""
        period, start = self.triangles.calendar.period, self.triangles.start
        return np.array(period.exposure(start, self.triangles.periods))[:, None]

    def only(self, territories: range) -> "Curves":
        """With nothing of the others, to be sent to another process."""
        triangles, own = self.triangles, pl.col("territory").is_in(territories)
        tables = {
            name: table.filter(own)
            for name, table in vars(triangles.disruptions).items()
            if "territory" in table
        }
        bare = replace(
            triangles,
            cells=triangles.cells.clear(),
            totals=triangles.totals.clear(),
            disruptions=replace(triangles.disruptions, **tables),
        )
        series = {number: self.series[number] for number in territories}
        return replace(self, series=series, cautions=self.cautions.filter(own), triangles=bare)

    def of(self, fit: Fit) -> Curve:
        """Its statuses are those of the trend: no direction stands that a caution explains."""
        number, periods, calendar = fit.territory, self.triangles.periods, self.triangles.calendar
        record, settled = self.triangles.record(number), periods - len(fit.statuses)
        own = np.append(np.where(record.lost[:settled], LOST, OK), fit.statuses)
        unknown = ~stands(own) | record.partial
        unknown[-1] |= calendar.unfinished
        curve = fit_curve(
            realize(self.series[number], fit, periods) / self._exposure,
            calendar.unit,
            unknown=unknown,
            days_off=self.days_off[:, :periods],
            seed=seed_of(self.hierarchy.territories[number], self.options.seed),
        )
        status = np.where(self._explained(curve, number), EXPLAINED, own)
        return replace(curve, status=np.where(curve.status == OK, status, curve.status))

    def transmission(self, fit: Fit, curve: Curve, renewal: Renewal) -> Transmission:
        """The cases of a running week are not in the curve, and support nothing."""
        periods, pending = self.triangles.periods, len(fit.statuses)
        known = self.series[fit.territory].completed[-pending:].mean(axis=1) + 1
        reported = np.ones(periods)
        reported[-pending:] = known / (known + fit.estimate.unreported.mean(axis=1).clip(0))
        return renewal.transmission(curve, reported[: periods - self.triangles.calendar.unfinished])

    def _explained(self, curve: Curve, territory: int) -> Flags:
        calendar, explained = self.triangles.calendar, np.zeros(len(curve.status), np.bool_)
        for kind, since in rows_of(self.cautions, territory)["kind", "since"].iter_rows():
            after = np.array([(day - since).days for day in self.triangles.dates])
            recent = after > -_LEAD_DAYS - calendar.days
            if kind == "stopped":
                # A part that has stopped for good leaves one step in its parent's curve.
                recent &= after < max(calendar.max_delay * calendar.days, _STEP_DAYS)
            growth = np.median(np.diff(curve.log_cases, axis=0, prepend=0), axis=1)
            explained |= recent & np.isin(np.sign(growth), EXPLAINS[kind])
        return explained
