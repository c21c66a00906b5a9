"""The tables of the fits and of delays: `diagnostics`, `delays`, `delay_trend`, `timeliness`."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from datetime import timedelta

import numpy as np
import polars as pl

from rezago.estimation.calendar import Calendar
from rezago.estimation.fits import Fit
from rezago.estimation.grid import by_territory
from rezago.estimation.report_days import report_days_of
from rezago.release.schema import TABLES, WITHHELD
from rezago.release.tables import conform
from rezago.replay.hierarchy import Hierarchy
from rezago.replay.known import Known
from rezago.replay.units import period_of, periods_between
from rezago_models.estimate import OK
from rezago_models.periods import Unit
from rezago_models.timeliness import Timeliness

_Z_95 = 1.96
_NO_MODEL = f"{WITHHELD}no_delay_history"
_TREND_QUANTILES = {"q25": 0.25, "median": 0.5, "q75": 0.75, "q90": 0.9}


def diagnostics_table(fits: Iterable[Fit], hierarchy: Hierarchy) -> pl.DataFrame:
    rows = [
        _keys(fit, hierarchy)
        | asdict(fit.estimate.diagnostics)
        | {"status": fit.status, "seconds": round(fit.seconds, 3)}
        for fit in fits
    ]
    # A chain that never moved has no R-hat; the fit is already marked as not converged.
    figures = pl.col(pl.Float64)
    table = pl.DataFrame(rows, TABLES["diagnostics"].schema)
    return table.with_columns(pl.when(figures.is_finite()).then(figures))


def delays_table(fits: Iterable[Fit], hierarchy: Hierarchy) -> pl.DataFrame:
    rows = []
    for fit in fits:
        shares, limits = fit.estimate.delays, fit.estimate.delay_intervals
        if shares is not None:
            limits = np.full((4, len(shares)), np.nan) if limits is None else limits
            figures = np.column_stack([shares, np.minimum(np.cumsum(shares), 1), *limits])
            keys = _keys(fit, hierarchy).values()
            rows += [(*keys, delay, *row) for delay, row in enumerate(figures.tolist())]
    return pl.DataFrame(rows, TABLES["delays"].schema, orient="row").fill_nan(None)


def timeliness_table(fits: Sequence[Fit], hierarchy: Hierarchy, calendar: Calendar) -> pl.DataFrame:
    """From one fit of each territory. The intervals are normal, that of the delay in its log."""
    # Report periods that end before the calendar's own add the difference to every delay.
    early = (calendar.period.end(calendar.last) - calendar.anchor).days / calendar.days
    figures = pl.DataFrame(
        [asdict(fit.timeliness) if fit.timeliness else {} for fit in fits],
        {field.name: pl.Float64 for field in fields(Timeliness)},
    )
    delay, change = pl.col("delay"), pl.col("change")
    reach = (_Z_95 * pl.col("delay_sd") / delay).exp()
    return conform(
        "timeliness",
        hierarchy.table()
        .hstack(figures)
        .with_columns(
            median=(delay - early).clip(0),
            q025=(delay / reach - early).clip(0),
            q975=(delay * reach - early).clip(0),
            change_q025=change - _Z_95 * pl.col("change_sd"),
            change_q975=change + _Z_95 * pl.col("change_sd"),
            status=pl.when(delay.is_null()).then(pl.lit(_NO_MODEL)).otherwise(pl.lit(OK)),
        ),
    )


def delay_trend_table(known: Known) -> pl.DataFrame:
    """Quantiles of the delays reported each week or month, late cases included."""
    facts = known.facts
    timed = known.cells.drop_nulls("event_date")
    if facts.snapshots:
        timed = timed.filter(pl.col("report_date") > facts.snapshots[0])
    delay = periods_between(pl.col("event_date"), pl.col("report_date"), facts.unit)
    span: Unit = "month" if facts.unit == "month" else "week"
    reported = period_of("report_date", span, facts.week_start).alias("date")
    if span == facts.unit and report_days_of(known).step == 1:
        # The first days of a period bring few of its own cases, and so seem to have long delays.
        running = facts.period.start(facts.heard_until + timedelta(1), facts.week_start)
        timed = timed.filter(reported < running)
    counts = by_territory(timed, facts.hierarchy, reported, delay.alias("delay"))
    share = pl.col("cases").cum_sum() / pl.col("cases").sum()
    trend = (
        counts.sort("territory", "date", "delay")
        .with_columns(share=share.over("territory", "date"))
        .group_by(number="territory", date="date", maintain_order=True)
        .agg(
            pl.sum("cases"),
            *(
                pl.col("delay").filter(pl.col("share") >= level).first().alias(name)
                for name, level in _TREND_QUANTILES.items()
            ),
        )
    )
    names = facts.hierarchy.table().select("level", "territory")[trend["number"]]
    return conform("delay_trend", trend.hstack(names))


def _keys(fit: Fit, hierarchy: Hierarchy) -> dict[str, object]:
    territory = hierarchy.territories[fit.territory]
    return {"level": territory.level, "territory": territory.name, "method": fit.method}
