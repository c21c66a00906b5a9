"""Fit a day's territories on all the machine's cores."""

from collections.abc import Iterator, Sequence

from rezago.config.nowcast import NowcastOptions
from rezago.estimation.fits import Fit, fit
from rezago.estimation.problems import problems
from rezago.estimation.triangles import Triangles
from rezago.pipeline.workers import in_parallel, with_progress
from rezago.replay.hierarchy import Hierarchy


def fitting_order(hierarchy: Hierarchy) -> list[int]:
    """Siblings stay together, since each process that fits some of them fits their parent too."""
    territories = hierarchy.territories
    return sorted(range(len(territories)), key=lambda number: territories[number].parent or 0)


def fitted(
    triangles: Triangles,
    hierarchy: Hierarchy,
    options: NowcastOptions,
    territories: Sequence[int],
    workers: int | None,
) -> Iterator[Fit]:
    """The fits of some territories, as they finish."""
    unfitted = problems(triangles, hierarchy, options, territories)
    finished = in_parallel(fit, unfitted, workers if len(territories) > 1 else 1)
    for fits in with_progress(finished, "Fitting", len(territories)):
        yield from fits
