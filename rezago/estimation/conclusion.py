"""From the territories' own fits to what is published. Releases and backtests both end here."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from rezago.config.nowcast import NowcastOptions
from rezago.estimation.curves import Curves
from rezago.estimation.fits import Fit
from rezago.estimation.forecasts import Forecast, with_forecasts
from rezago.estimation.parts import Parts
from rezago.estimation.realizations import Fits, reconciled
from rezago.estimation.triangles import KnownSeries, Triangles
from rezago.replay.known import Facts
from rezago_models.reporting.cautions import DUMPS, Caution, material

_CAUTIONS = pl.Schema(
    {"territory": pl.Int32(), "kind": pl.String(), "since": pl.Date(), "within": pl.List(pl.Int32)}
)


@dataclass(frozen=True, eq=False)
class Conclusion:
    """
    Attributes:
        series, forecasts: by territory.
        fits: by territory and method, in the order of both.
        cautions: each with the day `since` which it holds, and the territories `within` which.
        report_days: the table of that name.
    """

    series: list[KnownSeries]
    fits: Fits
    curves: Curves
    forecasts: list[Forecast]
    cautions: pl.DataFrame
    report_days: pl.DataFrame


def conclude(
    own: Iterable[Fit], triangles: Triangles, facts: Facts, options: NowcastOptions
) -> Conclusion:
    """It needs the triangles of the whole population and of every other parent."""
    hierarchy, disruptions = facts.hierarchy, triangles.disruptions
    numbers = range(len(hierarchy.territories))
    given = {(fit.territory, fit.method): fit for fit in own}
    fits = {key: given[key] for key in hierarchy.fits(options.methods)}
    series = [triangles.series(number) for number in numbers]
    raised = [disruptions.cautions_of(number) for number in numbers]
    Parts(fits, raised, series, triangles, hierarchy, options).pass_up()
    cautions = _dated(raised, triangles, facts)
    fits = reconciled(fits, series, hierarchy, options)
    curves = Curves(dict(enumerate(series)), cautions, triangles, hierarchy, options)
    fits, forecasts = with_forecasts(fits, curves)
    marked = _irregular([fits[number, options.methods[0]] for number in numbers], triangles)
    return Conclusion(series, fits, curves, forecasts, cautions, disruptions.report_days([*marked]))


def _dated(raised: list[list[Caution]], triangles: Triangles, facts: Facts) -> pl.DataFrame:
    calendar, named = triangles.calendar, triangles.disruptions.named_days()

    def since(caution: Caution) -> date:
        if caution.kind == "no_delivery":
            return facts.heard_until + timedelta(days=1)
        period = calendar.before_last(-1 - caution.since)
        first = calendar.days_of(period)[0]
        return named.get(period, first) if caution.kind in DUMPS else first

    rows = [
        (number, caution.kind, since(caution), list(caution.within))
        for number, cautions in enumerate(raised)
        for caution in material(cautions)
    ]
    return pl.DataFrame(rows, _CAUTIONS, orient="row")


def _irregular(fits: list[Fit], triangles: Triangles) -> Iterator[tuple[date, str]]:
    """The report periods that brought a backlog anywhere, and those short in the whole."""
    for fit in reversed(fits):
        for finding in fit.findings:
            event, statuses = finding.event, dict[int, str]()
            if event.kind == "shortfall" and fit.territory == 0:
                status = "closed" if finding.is_outage and not event.within else "slow"
                statuses = dict.fromkeys(range(event.first, event.last + 1), status)
            if event.kind == "backlog" or event.until:
                statuses[event.until or event.last] = "backlog"
            yield from ((triangles.calendar.before_last(-1 - n), s) for n, s in statuses.items())
