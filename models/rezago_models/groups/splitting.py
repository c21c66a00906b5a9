"""Split one territory's realizations among its groups, by its own reports and its parent's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.groups.flows import Flows
from rezago_models.groups.odds import Effects, fit_odds, odds_effects
from rezago_models.nowcasts.adaptive.breaks import Finding
from rezago_models.nowcasts.adaptive.grid import Grid
from rezago_models.reconciliation import whole_cases
from rezago_models.threads import one_thread
from rezago_models.triangle import Triangle, by_report
from rezago_models.windows import trailing_sum

# What a territory's parts build on, by group and by whether it is of arrivals or of removals.
ParentEffects = dict[tuple[int, str], Effects]


@dataclass(frozen=True, eq=False)
class Split:
    """
    Attributes:
        frame: a triangle with the dates, delays and closed periods of `changes`.
        changes: each group's reports by event period and delay. They are negative where cases
            were withdrawn, or moved to another group.
        findings: the breaks in the territory's reporting.
        flows: the same in every territory.
        known: each group's cases so far, by pending period, draw and group.
        cases: the territory's realizations, by pending period and draw.
    """

    frame: Triangle
    changes: Ints
    findings: tuple[Finding, ...]
    flows: Flows
    known: Ints
    cases: Ints
    parent: ParentEffects
    seed: int

    @cached_property
    def arrivals(self) -> Ints:
        return self.flows.arrivals(self.changes)

    @cached_property
    def outstanding(self) -> Floats:
        """By event period and delay, the share of a cell's reports that are still to come."""
        came = np.ones(self.frame.periods)
        for finding in self.findings:
            if finding.event.kind == "shortfall" and finding.event.until is None:
                came *= np.exp(min(finding.size, 0) * finding.event.course(len(came)))
        by_cell = came.take(self.frame.report_period, mode="clip")
        return np.where(self.frame.observed, 1 - by_cell, 1.0)

    @cached_property
    def regular_periods(self) -> Flags:
        """The report periods whose reports were neither held back nor came with a backlog."""
        regular = np.ones(self.frame.periods, np.bool_)
        for event in (finding.event for finding in self.findings):
            if event.kind in ("shortfall", "backlog"):
                regular &= replace(event, last=event.until or event.last).course(len(regular)) == 0
        return regular

    @cached_property
    def regular(self) -> Flags:
        """The observed cells of those periods. A backlog's cell mixes cases of several delays."""
        by_cell = self.regular_periods.take(self.frame.report_period, mode="clip")
        return np.asarray(by_cell & self.frame.observed)


def split(problem: Split) -> tuple[Ints, ParentEffects]:
    """The cases by pending period, draw and group, which add up to the territory's.

    Each group in turn is set against all larger ones (continuation ratios), so that the fits are
    independent and the shares add up to 1.
    """
    rng, posteriors, flows = np.random.default_rng(problem.seed), ParentEffects(), problem.flows
    effects, (periods, draws) = odds_effects(Grid(problem.frame, ())), problem.cases.shape
    to_come = _to_come(problem, sorted(flows.order))
    wanted = to_come > 0
    by_period = np.equal.outer(np.arange(periods), np.nonzero(wanted)[0]).astype(float)

    def probabilities(key: tuple[int, str], cases: Ints, others: Ints) -> Floats:
        odds = fit_odds(cases, others, effects, problem.parent.get(key))
        posteriors[key] = odds.effect_posteriors
        return odds.draw_probabilities(wanted, draws, rng)

    def survival_in(group: int) -> Floats:
        """By period, delay and draw, the chance of staying in a group from then on."""
        removed, remaining = flows.removals(problem.changes, group) * problem.regular
        leaving = np.zeros((*wanted.shape, draws))
        leaving[wanted] = probabilities((group, "out"), removed, remaining)
        staying = 1 - leaving * problem.outstanding[-periods:, :, None]
        return staying[:, ::-1].cumprod(axis=1)[:, ::-1]

    arrivals, kept = problem.arrivals * problem.regular, problem.known.copy()
    shares, left = np.zeros(kept.shape), to_come[wanted, None]
    with one_thread():
        for place, group in enumerate(flows.order, start=1):
            larger = arrivals[list(flows.order[place:])]
            chance = (
                probabilities((group, "in"), arrivals[group], larger.sum(axis=0))
                if len(larger)
                else 1
            )
            shares[..., group], left = by_period @ (left * chance), left * (1 - chance)
        for group in flows.losing:
            kept[..., group] = rng.binomial(kept[..., group], survival_in(group)[:, 0])
        if flows.waiting is not None:
            # It gains the cases to come and those that leave other groups, less any withdrawn.
            group = flows.waiting
            survival, entering = survival_in(group), problem.cases - kept.sum(axis=-1)
            standing = (kept[..., group] + entering.clip(max=0)).clip(0)
            stays = np.einsum("pj,pjd->pd", _to_come(problem, [group]), survival).clip(max=1)
            kept[..., group] = rng.binomial(standing, survival[:, 0])
            kept[..., group] += rng.binomial(entering.clip(0), stays)
    new = problem.cases - kept.sum(axis=-1)
    added = rng.multinomial(new.clip(0), shares / shares.sum(axis=-1, keepdims=True))
    # A realization below the cases kept takes the same share from every group.
    fewer = whole_cases(kept, problem.cases, rng)
    return np.where(new[..., None] < 0, fewer, kept + added), posteriors


def _to_come(problem: Split, groups: list[int]) -> Floats:
    """How the remaining arrivals of some groups will be spread over each pending period's delays.

    The mix of those groups is taken roughly, from the week up to the period.
    """
    frame, week = problem.frame, problem.frame.period.week
    arrivals, delays = problem.arrivals[groups], problem.flows.delays[groups]
    arrived = trailing_sum(arrivals.sum(axis=-1).T, week) + 0.5
    due = trailing_sum((1 - problem.outstanding) @ delays.T, week) + 0.01
    # The reports to come follow the weekdays of the last four weeks, where those were regular.
    by_period = np.stack([by_report(arrivals.sum(axis=0)), problem.regular_periods])
    flow, regular = np.pad(by_period, ((0, 0), (4 * week, 0)))[:, -4 * week :].reshape(2, 4, week)
    by_weekday = ((flow * regular).sum(axis=0) + 1) / regular.sum(axis=0).clip(1)
    weights = (arrived / due) @ delays
    weights *= by_weekday[(frame.report_period - frame.periods) % week]
    weights *= problem.outstanding / weights.sum(axis=1, keepdims=True)
    # Cases that were held back may still come to a period whose delays have all passed.
    weights[:, -1] += 1e-6
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))[-len(problem.cases) :]
