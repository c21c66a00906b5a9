"""Fit one method to one territory. Whatever goes wrong, there is an answer and a status."""

import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before its threads can be limited)
from threadpoolctl import threadpool_limits

from rezago.config.nowcast import REALIZATIONS
from rezago_models.disruptions.repair import LOST, Repair
from rezago_models.estimate import OK, Diagnostics, Estimate, withheld
from rezago_models.methods import METHODS
from rezago_models.triangle import Triangle

_ABSURD_CASES = 10**9

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a fit needs, so that it can run in any process.

    `context` holds whatever any method may name among its `needs`.
    """

    territory: int
    method: str
    triangles: list[Triangle]
    repair: Repair
    seed: int
    context: dict[str, object]


@dataclass(frozen=True, eq=False)
class Fit:
    """
    Attributes:
        estimate: its diagnostics are those of the method asked for, even after a fallback.
        status: "ok", "fallback_<method>" or "withheld_<reason>".
    """

    territory: int
    method: str
    estimate: Estimate
    status: str
    seconds: float

    @property
    def statuses(self) -> list[str]:
        """The status of each pending period."""
        return [self.status if status == OK else status for status in self.estimate.status]

    def last_statuses(self, periods: int) -> list[str]:
        """Those of the last periods, settled ones included."""
        return ([OK] * periods + self.statuses)[-periods:]


def fit(problem: Problem) -> Fit:
    started = time.perf_counter()
    repair, given = problem.repair, problem.triangles
    mended = [repair.applied_to(triangle) for triangle in given]
    # One thread, so that the draws do not depend on how many cores the machine has.
    with threadpool_limits(1):
        estimate, status = _with_fallback(replace(problem, triangles=mended))
    estimate = repair.restored(estimate, given, problem.seed)
    return Fit(problem.territory, problem.method, estimate, status, time.perf_counter() - started)


def fit_each(problems: Iterable[Problem]) -> list[Fit]:
    return [fit(problem) for problem in problems]


def _with_fallback(problem: Problem) -> tuple[Estimate, str]:
    if problem.repair.lost[-problem.triangles[0].pending :].all():
        return _withheld(problem, LOST.removeprefix("withheld_"), Diagnostics(attempts=0))
    if np.count_nonzero(~problem.triangles[0].closed) < 2:
        return _withheld(problem, "no_delay_history", Diagnostics(attempts=0))
    estimate = _attempt(problem, problem.method)
    if estimate and _is_usable(estimate):
        return estimate, OK if OK in estimate.status else estimate.status[-1]
    failure = replace(estimate.diagnostics if estimate else Diagnostics(), converged=False)
    method = problem.method
    while simpler := METHODS[method].fallback:
        method = simpler
        estimate = _attempt(problem, method)
        if estimate and _is_usable(estimate):
            return replace(estimate, diagnostics=failure), f"fallback_{method}"
    return _withheld(problem, "fit_failed", failure)


def _is_usable(estimate: Estimate) -> bool:
    draws = estimate.unreported
    return estimate.diagnostics.converged and bool(0 <= draws.min() <= draws.max() < _ABSURD_CASES)


def _attempt(problem: Problem, method: str) -> Estimate | None:
    try:
        return METHODS[method](
            problem.triangles, draws=REALIZATIONS, seed=problem.seed, **problem.context
        )
    except OSError:
        raise  # a full disk is the machine's fault, not the territory's: the run is retried
    except Exception as error:
        log.warning("%s failed on territory %d: %r", method, problem.territory, error)
        return None


def _withheld(problem: Problem, reason: str, diagnostics: Diagnostics) -> tuple[Estimate, str]:
    estimate = withheld(problem.triangles[0], REALIZATIONS, reason, diagnostics)
    return estimate, estimate.status[-1]
