"""From the cases known on a day to the tables of a release. Nothing here touches the disk.

`analyse` does it all at once. The daily service calls its parts, and keeps what each gives.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import IO, Any

import polars as pl

from rezago.config import CaseDataset
from rezago.estimation.almanac import notice_warnings
from rezago.estimation.calendar import Calendar, calendar_of
from rezago.estimation.conclusion import conclude
from rezago.estimation.disruptions import Disruptions, find_disruptions, refuse_if_stale
from rezago.estimation.fits import Fit
from rezago.estimation.forecasts import dates_ahead, refuse_if_too_far
from rezago.estimation.imputation import complete
from rezago.estimation.realizations import realize
from rezago.estimation.report_days import silence_warnings
from rezago.estimation.rt import renewal_of, rt_estimator
from rezago.estimation.thresholds import refuse_if_no_population
from rezago.estimation.triangles import Triangles, build_triangles
from rezago.pipeline.fitting import fitted, fitting_order
from rezago.pipeline.groups import share_of, strata_of
from rezago.pipeline.workers import in_parallel, step, timed, with_progress
from rezago.reading.ledger import ledger_table
from rezago.reading.results import VALUES
from rezago.release.tables.delays import (
    delay_trend_table,
    delays_table,
    diagnostics_table,
    timeliness_table,
)
from rezago.release.tables.exceedance import exceedance_table
from rezago.release.tables.forecast import forecast_table
from rezago.release.tables.groups import share_series, share_table, strata_series, strata_table
from rezago.release.tables.indicators import Indicators
from rezago.release.tables.realizations import Series, write_realizations
from rezago.replay.known import Known
from rezago.report.cautions import cautions_table
from rezago.report.wording import Wording
from rezago_models.arrays import Floats

# Where the caller wants a table of realizations, by its name. Such a table may not fit in memory,
# so it is written as Parquet while it is drawn.
Sink = Callable[[str], AbstractContextManager[Path | IO[bytes]]]
# Territories are derived in batches of about so many dates in all, each with 200 draws of Rt.
_DATES_AT_ONCE = 8000


@dataclass(frozen=True, eq=False)
class Analysis:
    """A day's tables, but for its realizations; and what provenance says of its cases."""

    tables: dict[str, pl.DataFrame]
    provenance: dict[str, Any]
    warnings: list[str]


def analyse(known: Known, dataset: CaseDataset, sink: Sink, workers: int | None) -> Analysis:
    with step("Surveying"):
        calendar, disruptions, found = survey(known, dataset)
    with step("Imputing"):
        completed = complete(known, calendar, disruptions, dataset.seed)
    with step("Building triangles"):
        triangles = build_triangles(known, completed, calendar, disruptions)
    hierarchy = known.facts.hierarchy
    with timed("Fitting"):
        fits = list(fitted(triangles, hierarchy, dataset, fitting_order(hierarchy), workers))
    with timed("Deriving"):
        tables = derive(fits, triangles, known, dataset, sink, workers)
    return replace(found, tables=found.tables | tables)


def survey(known: Known, dataset: CaseDataset) -> tuple[Calendar, Disruptions, Analysis]:
    """All that can be said before any fit."""
    # A mistake in these settings should show before the fits, not after.
    rt_estimator(dataset.rt, dataset)
    facts, calendar = known.facts, calendar_of(known)
    refuse_if_too_far(dataset, calendar)
    refuse_if_no_population(dataset, facts.hierarchy)
    disruptions = find_disruptions(known, calendar, dataset)
    refuse_if_stale(known, disruptions)
    tables = {
        "territories": facts.hierarchy.table(),
        "ledger": ledger_table(facts.ledger),
        "delay_trend": delay_trend_table(known),
    }
    provenance = {
        "unit": facts.unit,
        "max_delay": facts.max_delay,
        "revised_down": disruptions.revised_down,
        "heard_until": facts.heard_until.isoformat(),
        "levels": [
            {"name": level.name, "parent": level.parent, "minciencia": level.minciencia}
            | {"methods": facts.hierarchy.methods_of(level.name, dataset.methods)}
            for level in facts.hierarchy.levels
        ],
        "exclusions": [asdict(exclusion) for exclusion in facts.exclusions],
        "notes": [note for note in facts.notes if not note.startswith(VALUES)],
    }
    unmatched = notice_warnings(dataset, facts.hierarchy)
    warnings = [*unmatched, *facts.warnings, *silence_warnings(known)]
    return calendar, disruptions, Analysis(tables, provenance, warnings)


def derive(
    own: Iterable[Fit],
    triangles: Triangles,
    known: Known,
    dataset: CaseDataset,
    sink: Sink,
    workers: int | None,
) -> dict[str, pl.DataFrame]:
    """The realizations, and the tables that come from them."""
    facts, hierarchy, methods = known.facts, known.facts.hierarchy, dataset.methods
    places, numbers = hierarchy.territories, range(len(hierarchy.territories))
    conclusion = conclude(own, triangles, facts, dataset)
    series, fits, forecasts = conclusion.series, conclusion.fits, conclusion.forecasts
    dates, ahead = triangles.dates, dates_ahead(triangles.calendar, dataset.ahead)
    rt, renewal = rt_estimator(dataset.rt, dataset), renewal_of(dataset.rt, dataset)
    indicators = Indicators(conclusion.curves, rt, renewal, dataset.days_active)
    parts = []

    def drawn_rt() -> Iterator[Series]:
        """The draws are written as they come, and only the rows are kept."""
        step = max(_DATES_AT_ONCE // len(dates), 1)
        batches = [numbers[first : first + step] for first in numbers[::step]]
        tasks = (
            (
                replace(indicators, curves=conclusion.curves.only(batch)),
                [fits[n, m] for n in batch for m in methods if (n, m) in fits],
            )
            for batch in batches
        )
        each = in_parallel(_rows, tasks, workers if len(batches) > 1 else 1, in_order=True)
        for batch, (rows, draws) in zip(
            batches, with_progress(each, "Deriving", len(batches)), strict=True
        ):
            parts.append(rows)
            for number, rt in zip(batch, draws, strict=True):
                yield places[number], {"method": methods[0]}, {"rt": rt}

    def write(name: str, dates: Sequence[date], each: Iterable[Series]) -> None:
        with sink(name) as file:
            write_realizations(file, name, dates, each)

    def write_cases() -> None:
        realized = (
            (places[n], {"method": method}, {"cases": realize(series[n], fit, len(dates))})
            for (n, method), fit in fits.items()
        )
        write("realizations", dates, realized)
        if ahead:
            given = (n for n in numbers if not forecasts[n].withheld)
            courses = (
                (places[n], {"method": methods[0]}, {"cases": forecasts[n].cases}) for n in given
            )
            write("forecast_realizations", ahead, courses)

    # Arrow releases the interpreter's lock while it writes.
    with ThreadPoolExecutor(1) as aside:
        written = aside.submit(write_cases)
        write("transmission_realizations", dates, drawn_rt())
        written.result()
    tables = indicators.tables(parts, [(places[n], method) for n, method in fits])
    if strata := strata_of(known, conclusion, dataset, workers):
        tables["strata"] = strata_table(strata, methods[0])
        write("strata_realizations", dates, strata_series(strata, methods[0]))
    if share := share_of(known, dataset, workers):
        tables["share"] = share_table(share, methods[0])
        write("share_realizations", share.dates, share_series(share, methods[0]))
    say = Wording(dataset.language, facts.unit, dataset.outcome)
    return tables | {
        "forecast": forecast_table(forecasts, hierarchy, ahead, methods[0]),
        "exceedance": exceedance_table(conclusion, triangles, hierarchy, dataset),
        "cautions": cautions_table(conclusion.cautions, hierarchy, say),
        "report_days": conclusion.report_days,
        "diagnostics": diagnostics_table(fits.values(), hierarchy),
        "timeliness": timeliness_table(
            [fits[n, methods[0]] for n in numbers], hierarchy, triangles.calendar
        ),
        "delays": delays_table(fits.values(), hierarchy),
    }


def _rows(task: tuple[Indicators, list[Fit]]) -> tuple[dict[str, pl.DataFrame], list[Floats]]:
    indicators, fits = task
    return indicators.rows(fits)
