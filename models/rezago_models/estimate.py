"""What every nowcasting method returns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rezago_models.arrays import Floats, Ints
from rezago_models.errors import EstimationError
from rezago_models.triangle import Triangle

OK = "ok"
_STATUS = re.compile(r"ok|withheld_[a-z0-9_]+")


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
            Default: all are "ok".
        delays: the current probability of each delay from 0 to the maximum, or None.
        diagnostics: how the fit went.
        delay_intervals: the 2.5% and 97.5% quantiles of each of the `delays`, and then those of
            their running sum, of shape (4, delays); or None.
    """

    unreported: Ints
    status: tuple[str, ...] = ()
    delays: Floats | None = None
    diagnostics: Diagnostics = Diagnostics()
    delay_intervals: Floats | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "status", tuple(self.status) or (OK,) * len(self.unreported))


def fault_of(estimate: object, triangle: Triangle, draws: int) -> str | None:
    """What a method should have returned for a triangle, if it returned something else."""
    if not isinstance(estimate, Estimate):
        return f"an Estimate; found {type(estimate).__name__}"
    unreported, shape = estimate.unreported, (triangle.pending, draws)
    if not isinstance(unreported, np.ndarray) or unreported.dtype.kind != "i":
        found = getattr(unreported, "dtype", type(unreported).__name__)
        return f"`unreported` as a NumPy array of signed integers; found {found}"
    if unreported.shape != shape:
        return f"`unreported` of shape (pending, draws), {shape}; found {unreported.shape}"
    statuses = [_STATUS.fullmatch(str(status)) for status in estimate.status]
    if len(statuses) != shape[0] or not all(statuses):
        return f'for each of the {shape[0]} pending periods the status "ok" or "withheld_<reason>"'
    delays, intervals, width = estimate.delays, estimate.delay_intervals, triangle.max_delay + 1
    if delays is not None and (np.shape(delays) != (width,) or abs(np.sum(delays) - 1) > 1e-6):
        return f"`delays` as None, or as {width} probabilities that add up to 1"
    if intervals is not None and (delays is None or np.shape(intervals) != (4, width)):
        return f"`delay_intervals` as None, or beside `delays` and of shape {(4, width)}"
    return None


def delay_intervals(drawn: Floats) -> Floats:
    """`Estimate.delay_intervals`, from draws of the probabilities by delay and draw."""
    both = drawn, np.minimum(drawn.cumsum(axis=0), 1)
    return np.vstack([np.quantile(each, (0.025, 0.975), axis=1) for each in both])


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
