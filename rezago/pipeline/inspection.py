"""Look inside one territory's fit, from Python."""

import difflib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from rezago.config.nowcast import TOTAL
from rezago.errors import InputError
from rezago.estimation.problems import problems
from rezago.estimation.triangles import triangles_of
from rezago.pipeline.frames import as_file, dataset_of
from rezago.pipeline.given import load_files
from rezago.replay.hierarchy import Hierarchy
from rezago_models.arrays import Floats
from rezago_models.nowcasts.adaptive.summaries import Summaries
from rezago_models.threads import one_thread
from rezago_models.triangle import Triangle

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_DRAWS = 1000
_QUANTILES = {"q025": 0.025, "median": 0.5, "q975": 0.975}
_WEEKDAYS = pl.Schema(
    {"of": pl.String(), "weekday": pl.Int64()} | dict.fromkeys(_QUANTILES, pl.Float64())
)


@dataclass(frozen=True, eq=False)
class Inspection:
    """What `inspect_fit` returns.

    Attributes:
        triangles: the territory's completed data sets, as every method is given them.
    """

    triangles: list[Triangle] = field(repr=False)
    _title: str
    _tables: dict[str, pl.DataFrame] = field(repr=False)

    def table(self, name: str) -> pl.DataFrame:
        """One of "triangle", "delays", "weekdays" and "reports", for the dates that are fitted."""
        if name not in self._tables:
            raise InputError(f"There is no table {name!r}; choose from {', '.join(self._tables)}.")
        return self._tables[name]

    def plot(self, name: str | None = None) -> "Figure":
        """Draw one of the tables, or by default all four."""
        from rezago.report.fit_plots import plot_fit

        tables = {name: self.table(name)} if name else self._tables
        return plot_fit(tables, self._title, self.triangles[0].unit)


def inspect_fit(
    frame: "pl.DataFrame | pl.LazyFrame | pd.DataFrame",
    name: str = TOTAL,
    *,
    level: str | None = None,
    **settings: Any,
) -> Inspection:
    """Fit `adaptive` to one territory, as `nowcast` does, and keep what it has learnt.

    Args:
        frame: a line list, counts or snapshots.
        name: the territory. Default: the whole population.
        level: its level, where two levels share the name.
        settings: those of `nowcast`, such as `event_date` and `territory`.

    Returns:
        The triangle, the fitted delays over time, the weekday effects, and the observed and
        expected reports. `.table(name)` gives each as a Polars frame, and `.plot()` draws them.

    Raises:
        InputError: the frame or a setting cannot be used, or the territory cannot be fitted.
    """
    dataset = dataset_of(settings, "rezago.inspect_fit")
    with as_file(frame) as file, one_thread():
        history = load_files([file], dataset, dataset.as_of).history
        known = history.known(dataset, dataset.as_of or history.last_report)
        hierarchy = known.facts.hierarchy
        wanted = [_number_of(hierarchy, name, level)]
        [problem] = problems(triangles_of(known, dataset), hierarchy, dataset, wanted)
        if problem.posterior is None or not problem.posterior.converged:
            reason = problem.obstacle or ("not_converged" if problem.posterior else "short_history")
            raise InputError(f"{name!r} has no fit to inspect: {reason.replace('_', ' ')}.")
        rng = np.random.default_rng(problem.seed)
        tables = _tables(Summaries.of(problem.posterior, _DRAWS, rng), rng)
    return Inspection(problem.judged, f"{name}, as of {known.facts.as_of}", tables)


def _number_of(hierarchy: Hierarchy, name: str, level: str | None) -> int:
    within = [(n, t) for n, t in enumerate(hierarchy.territories) if level in (None, t.level)]
    found = {territory.level: number for number, territory in within if territory.name == name}
    if len(found) > 1:
        raise InputError(f"{name!r} is in several levels; give `level`: {', '.join(found)}.")
    if not within:
        levels = dict.fromkeys(territory.level for territory in hierarchy.territories)
        raise InputError(f"There is no level {level!r}; choose from {', '.join(levels)}.")
    if not found:
        near = difflib.get_close_matches(name, [t.name for _, t in within], n=5, cutoff=0)
        raise InputError(f"There is no territory {name!r}; the nearest: {', '.join(near)}.")
    return next(iter(found.values()))


def _tables(summaries: Summaries, rng: np.random.Generator) -> dict[str, pl.DataFrame]:
    triangle, dates = summaries.triangle, pl.Series(summaries.triangle.dates)
    row, delay = np.indices(triangle.counts.shape).reshape(2, -1)
    cells = {
        "date": dates[row],
        "delay": delay,
        "cases": np.where(triangle.observed, triangle.counts, np.nan).ravel(),
        "expected": summaries.due.mean(axis=-1).ravel(),
    }
    so_far, delays = summaries.mean_delays()
    observed, reports = summaries.reports(rng)
    weekdays = [
        pl.DataFrame({"of": kind, "weekday": np.arange(1, 8), **_quantiles(drawn)})
        for kind, drawn in summaries.weekdays().items()
    ]
    by_event = {"date": dates, "so_far": so_far, **_quantiles(delays)}
    by_report = {"date": dates, "observed": observed.astype(np.int64), **_quantiles(reports)}
    # The first report periods also brought cases of event dates before those that are fitted.
    begun = triangle.max_delay if triangle.periods > 2 * triangle.max_delay else 0
    return {
        "triangle": pl.DataFrame(cells, nan_to_null=True).cast({"cases": pl.Int64}),
        "delays": pl.DataFrame(by_event, nan_to_null=True)[triangle.period.week - 1 :],
        "weekdays": pl.concat([_WEEKDAYS.to_frame(), *weekdays]),
        "reports": pl.DataFrame(by_report)[begun:],
    }


def _quantiles(drawn: Floats) -> dict[str, Floats]:
    return dict(zip(_QUANTILES, np.quantile(drawn, [*_QUANTILES.values()], axis=1), strict=True))
