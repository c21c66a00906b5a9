"""What every nowcasting method returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rezago_models.arrays import Floats, Ints
from rezago_models.errors import EstimationError
from rezago_models.triangle import Triangle

OK = "ok"


@dataclass(frozen=True)
class Diagnostics:
    """How a fit went. Figures that do not apply to a method are None."""

    converged: bool = True
    engine: str | None = None
    attempts: int = 1
    rhat: float | None = None
    effective_draws: float | None = None
    divergent_share: float | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """Draws of the cases that are still to be reported.

    Attributes:
        unreported: whole numbers, of shape (pending, draws), for the last `Triangle.pending`
            event periods. Given several completed data sets, the draws come in equal consecutive
            blocks, one for each. No method draws below 0, but withdrawals may take a draw there.
        status: for each of those periods, "ok" or "withheld_<reason>". Withheld draws are 0.
        delays: the current probability of each delay from 0 to the maximum, or None.
        diagnostics: how the fit went.
    """

    unreported: Ints
    status: tuple[str, ...]
    delays: Floats | None
    diagnostics: Diagnostics = Diagnostics()


def completed_sets(triangles: Triangle | Sequence[Triangle], draws: int) -> list[Triangle]:
    """The triangles of one territory as a list, checked to share `draws` evenly."""
    sets = [triangles] if isinstance(triangles, Triangle) else list(triangles)
    if len({(t.counts.shape, t.start, t.unit) for t in sets}) != 1:
        raise EstimationError("needs one triangle, or several with the same dates and delays")
    if draws < 1 or draws % len(sets):
        raise EstimationError(f"draws needs to be a multiple of {len(sets)}; found {draws}")
    return sets


def withheld(
    triangle: Triangle, draws: int, reason: str, diagnostics: Diagnostics | None = None
) -> Estimate:
    """No estimate for any pending period."""
    nothing = np.zeros((triangle.pending, draws), dtype=np.int64)
    status = (f"withheld_{reason}",) * triangle.pending
    return Estimate(nothing, status, None, diagnostics or Diagnostics())


def padded(estimate: Estimate, triangle: Triangle) -> Estimate:
    """An estimate for the later pending periods of a triangle, with the earlier ones withheld."""
    missing = triangle.pending - len(estimate.status)
    unreported = np.pad(estimate.unreported, ((missing, 0), (0, 0)))
    status = ("withheld_short_history",) * missing + estimate.status
    return replace(estimate, unreported=unreported, status=status)
