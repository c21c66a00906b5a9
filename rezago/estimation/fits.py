"""Fit the methods to one territory. Whatever goes wrong, there is an answer and a status."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import TypeVar

import numpy as np

from rezago.config.nowcast import REALIZATIONS
from rezago.errors import InputError
from rezago_models.errors import MethodError
from rezago_models.estimate import OK, Diagnostics, Estimate, withheld
from rezago_models.methods import METHODS, Method
from rezago_models.nowcasts.adaptive import posterior
from rezago_models.nowcasts.adaptive.breaks import Break, Finding, with_backlogs
from rezago_models.nowcasts.adaptive.nowcast import estimate_from
from rezago_models.reporting.cautions import HOLDING, Caution, material, of_finding
from rezago_models.reporting.record import LOST, Record
from rezago_models.threads import one_thread
from rezago_models.timeliness import Timeliness, timeliness
from rezago_models.triangle import Triangle

T = TypeVar("T")

MODEL = "adaptive"
_ABSURD_CASES = 10**9

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a territory's fits need, so that they can run in any process.

    Attributes:
        triangles: its completed data sets, as they are given.
        parent: the triangle one level up, as its record has it.
        expected: the breaks in reporting that are declared or suspected, or that its parts show.
        few_cases: whether the whole feed has too few to tell anything of its delays.
        young: whether it has too few settled ones to show the longest delays.
        settings: whatever else a method may name among its parameters.
    """

    territory: int
    methods: dict[str, Method]
    triangles: list[Triangle]
    record: Record
    parent: Triangle | None
    holidays: frozenset[date]
    expected: tuple[Break, ...]
    few_cases: bool
    young: bool
    seed: int
    settings: dict[str, object]

    @cached_property
    def recorded(self) -> list[Triangle]:
        return [self.record.applied_to(triangle) for triangle in self.triangles]

    @property
    def _one_report(self) -> bool:
        return bool(np.count_nonzero(~self.recorded[0].closed) < 2)

    @cached_property
    def obstacle(self) -> str | None:
        """Why no method can say anything."""
        if self.record.lost[-self.triangles[0].pending :].all():
            return LOST.removeprefix("withheld_")
        if self._one_report and not self.triangles[0].delay_prior:
            return "no_delay_history"
        return "few_cases" if self.few_cases else None

    @cached_property
    def posterior(self) -> posterior.Posterior | None:
        """The model is fitted whatever the methods, since it alone judges the reporting."""
        if self.obstacle or not posterior.can_fit(self.recorded[0]):
            return None
        given = (self.recorded, self.parent, self.holidays, self.expected)
        return _tried(lambda: posterior.fit(*given), MODEL, self.territory)

    @cached_property
    def modelled(self) -> Estimate | None:
        """The model's own estimate, which may stand in for each of the other methods too."""
        return estimate_from(self.posterior, REALIZATIONS, self.seed) if self.posterior else None

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        return tuple(self.posterior.findings) if self.posterior else ()

    @cached_property
    def cautions(self) -> tuple[Caution, ...]:
        """Those that the findings call for."""
        now, week = self.recorded[0].last_open, self.recorded[0].period.week
        return tuple(c for each in self.findings for c in of_finding(each, now, week))

    @cached_property
    def timeliness(self) -> Timeliness | None:
        return timeliness(self.posterior) if self.posterior and self.posterior.converged else None

    @property
    def holds_cases(self) -> bool:
        return any(caution.kind in HOLDING for caution in material(self.cautions))

    @property
    def needs_model(self) -> bool:
        """The other methods would take for a fall the cases that are held, and those whose delays
        are longer than the data can show, of which only the model's prior knows.
        """
        unseen = self.young or self._one_report
        return self.holds_cases or (unseen and self.triangles[0].delay_prior is not None)

    @cached_property
    def judged(self) -> list[Triangle]:
        """With the periods flagged that the model found to be made up for, or a backlog."""
        events, closed = [each.event for each in self.findings], self.recorded[0].closed.copy()
        for event in events:
            closed[event.first : event.until or event.first] = True
        backlog = with_backlogs(self.recorded[0].backlog, events)
        return [replace(triangle, closed=closed, backlog=backlog) for triangle in self.recorded]


@dataclass(frozen=True, eq=False)
class Fit:
    """
    Attributes:
        estimate: its diagnostics are those of the method asked for, even after a fallback.
        status: "ok", "fallback_<method>" or "withheld_<reason>".
        findings, cautions, timeliness: the model's, and so the same for all a territory's fits.
    """

    territory: int
    method: str
    estimate: Estimate
    status: str
    seconds: float
    findings: tuple[Finding, ...] = ()
    cautions: tuple[Caution, ...] = ()
    timeliness: Timeliness | None = None

    @property
    def statuses(self) -> list[str]:
        """The status of each pending period."""
        return [self.status if status == OK else status for status in self.estimate.status]

    def last_statuses(self, periods: int) -> list[str]:
        """Those of the last periods, settled ones included."""
        return ([OK] * periods + self.statuses)[-periods:]


def fit(problem: Problem) -> list[Fit]:
    """One for each method. The time of the model's fit counts with the first."""
    fits = []
    with one_thread():
        for method in problem.methods:
            started = time.perf_counter()
            estimate, status = _with_fallback(problem, method)
            estimate = problem.record.restored(
                estimate, problem.triangles, problem.seed, held=problem.holds_cases
            )
            judgement = problem.findings, problem.cautions, problem.timeliness
            seconds = time.perf_counter() - started
            fits.append(Fit(problem.territory, method, estimate, status, seconds, *judgement))
    return fits


def _with_fallback(problem: Problem, method: str) -> tuple[Estimate, str]:
    failure = Diagnostics(attempts=0)
    if problem.obstacle:
        return _withheld(problem, problem.obstacle, failure)
    if method != MODEL and problem.needs_model:
        simpler: str | None = MODEL
    else:
        estimate = _attempt(problem, method)
        if estimate and _is_usable(estimate):
            return estimate, OK if OK in estimate.status else estimate.status[-1]
        failure = replace(estimate.diagnostics if estimate else Diagnostics(), converged=False)
        simpler = problem.methods[method].fallback
    while simpler and (simpler == MODEL or not problem.needs_model):
        estimate = _attempt(problem, simpler)
        if estimate and _is_usable(estimate):
            return replace(estimate, diagnostics=failure), f"fallback_{simpler}"
        simpler = METHODS[simpler].fallback
    return _withheld(problem, "fit_failed", failure)


def _is_usable(estimate: Estimate) -> bool:
    draws = estimate.unreported
    return estimate.diagnostics.converged and bool(0 <= draws.min() <= draws.max() < _ABSURD_CASES)


def _attempt(problem: Problem, method: str) -> Estimate | None:
    def estimate() -> Estimate:
        if method == MODEL and problem.modelled:
            return problem.modelled
        known = {"parent": problem.parent, "holidays": problem.holidays, **problem.settings}
        run = problem.methods.get(method) or METHODS[method]
        return run(problem.judged, draws=REALIZATIONS, seed=problem.seed, **known)

    return _tried(estimate, method, problem.territory)


def _tried(work: Callable[[], T], method: str, territory: int) -> T | None:
    try:
        return work()
    except OSError:
        raise  # a full disk is the machine's fault, not the territory's: the run is retried
    except MethodError as error:
        raise InputError(str(error)) from None
    except Exception as error:
        log.warning("%s failed on territory %d: %r", method, territory, error)
        return None


def _withheld(problem: Problem, reason: str, diagnostics: Diagnostics) -> tuple[Estimate, str]:
    estimate = withheld(problem.triangles[0], REALIZATIONS, reason, diagnostics)
    return estimate, estimate.status[-1]
