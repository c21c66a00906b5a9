"""From the cases known on a day to the tables of a release. Nothing here touches the disk.

`analyse` does it all at once. The daily service calls its parts, and keeps what each gives.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import IO, Any

import polars as pl

from rezago.config import CaseDataset
from rezago.estimation.almanac import notice_warnings
from rezago.estimation.calendar import Calendar, calendar_of
from rezago.estimation.conclusion import conclude
from rezago.estimation.disruptions import Disruptions, find_disruptions, refuse_if_stale
from rezago.estimation.fits import Fit, fit
from rezago.estimation.forecasts import dates_ahead, refuse_if_too_far
from rezago.estimation.imputation import complete
from rezago.estimation.problems import problems
from rezago.estimation.realizations import realize
from rezago.estimation.report_days import silence_warnings
from rezago.estimation.rt import renewal_of, rt_estimator
from rezago.estimation.thresholds import refuse_if_no_population
from rezago.estimation.triangles import Triangles, build_triangles
from rezago.pipeline.workers import in_parallel, step, timed, with_progress
from rezago.reading.ledger import ledger_table
from rezago.reading.results import VALUES
from rezago.release.tables.delays import delay_trend_table, delays_table, diagnostics_table
from rezago.release.tables.exceedance import exceedance_table
from rezago.release.tables.forecast import forecast_table
from rezago.release.tables.indicators import Indicators
from rezago.release.tables.realizations import write_realizations
from rezago.replay.hierarchy import Hierarchy, Territory
from rezago.replay.known import Facts, Known
from rezago.report.cautions import cautions_table
from rezago.report.wording import Wording
from rezago_models.arrays import Floats

# Where the caller wants a table of realizations, by its name. Such a table may not fit in memory,
# so it is written as Parquet while it is drawn.
Sink = Callable[[str], AbstractContextManager[Path | IO[bytes]]]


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
        tables = derive(fits, triangles, known.facts, dataset, sink)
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


def fitting_order(hierarchy: Hierarchy) -> list[int]:
    """Siblings stay together, since each process that fits some of them fits their parent too."""
    territories = hierarchy.territories
    return sorted(range(len(territories)), key=lambda number: territories[number].parent or 0)


def fitted(
    triangles: Triangles,
    hierarchy: Hierarchy,
    dataset: CaseDataset,
    territories: Sequence[int],
    workers: int | None,
) -> Iterator[Fit]:
    """The fits of some territories, as they finish."""
    unfitted = problems(triangles, hierarchy, dataset, territories)
    finished = in_parallel(fit, unfitted, workers if len(territories) > 1 else 1)
    for fits in with_progress(finished, f"Fitting {dataset.name}", len(territories)):
        yield from fits


def derive(
    own: Iterable[Fit], triangles: Triangles, facts: Facts, dataset: CaseDataset, sink: Sink
) -> dict[str, pl.DataFrame]:
    """The realizations, and the tables that come from them."""
    hierarchy, methods = facts.hierarchy, dataset.methods
    numbers = range(len(hierarchy.territories))
    conclusion = conclude(own, triangles, facts, dataset)
    series, fits, forecasts = conclusion.series, conclusion.fits, conclusion.forecasts
    dates, ahead = triangles.dates, dates_ahead(triangles.calendar, dataset.ahead)
    rt, renewal = rt_estimator(dataset.rt, dataset), renewal_of(dataset.rt, dataset)
    indicators = Indicators(conclusion.curves, rt, renewal, dataset.days_active)
    parts = []

    def drawn_rt(pool: ThreadPoolExecutor) -> Iterator[tuple[Territory, str, Floats]]:
        """The draws are written as they come, and only the rows are kept."""
        each = pool.map(
            indicators.rows, ([fits[n, m] for m in methods if (n, m) in fits] for n in numbers)
        )
        for number, (rows, draws) in enumerate(with_progress(each, "Deriving", len(numbers))):
            parts.append(rows)
            yield hierarchy.territories[number], methods[0], draws

    def write_cases() -> None:
        realized = (
            (hierarchy.territories[number], method, realize(series[number], fit, len(dates)))
            for (number, method), fit in fits.items()
        )
        with sink("realizations") as file:
            write_realizations(file, dates, realized)
        if not ahead:
            return
        pairs = zip(hierarchy.territories, forecasts, strict=True)
        courses = ((place, methods[0], f.cases) for place, f in pairs if not f.withheld)
        with sink("forecast_realizations") as file:
            write_realizations(file, ahead, courses)

    # NumPy, SciPy and Arrow release the interpreter's lock, so two threads fill two cores.
    with ThreadPoolExecutor(2) as pool:
        written = pool.submit(write_cases)
        with sink("transmission_realizations") as file:
            write_realizations(file, dates, drawn_rt(pool), "rt")
        written.result()
    tables = indicators.tables(parts, [(hierarchy.territories[n], method) for n, method in fits])
    say = Wording(dataset.language, facts.unit)
    return tables | {
        "forecast": forecast_table(forecasts, hierarchy, ahead, methods[0]),
        "exceedance": exceedance_table(conclusion, triangles, hierarchy, dataset),
        "cautions": cautions_table(conclusion.cautions, hierarchy, say),
        "report_days": conclusion.report_days,
        "diagnostics": diagnostics_table(fits.values(), hierarchy),
        "delays": delays_table(fits.values(), hierarchy),
    }
