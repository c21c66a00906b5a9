"""Split one territory's realizations among its groups, by its own reports and its parent's."""

from dataclasses import dataclass

import numpy as np

from rezago_models.arrays import Floats, Ints
from rezago_models.groups.odds import Effects, fit_odds, odds_effects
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
        order: the groups from the smallest to the largest, the same in every territory.
        losing: the groups that have such removals anywhere.
        delays: each group's `usual_delays` in the whole population.
        known: each group's cases so far, by pending period, draw and group.
        cases: the territory's realizations, by pending period and draw.
    """

    frame: Triangle
    changes: Ints
    order: tuple[int, ...]
    losing: tuple[int, ...]
    delays: Floats
    known: Ints
    cases: Ints
    parent: ParentEffects
    seed: int


def split(problem: Split) -> tuple[Ints, ParentEffects]:
    """The cases by pending period, draw and group, which add up to the territory's.

    Each group in turn is set against all larger ones (continuation ratios), so that the fits are
    independent and the shares add up to 1.
    """
    rng, posteriors = np.random.default_rng(problem.seed), ParentEffects()
    effects, (periods, draws) = odds_effects(Grid(problem.frame, ())), problem.cases.shape
    to_come = _to_come(problem)[-periods:]
    wanted = to_come > 0
    by_period = np.equal.outer(np.arange(periods), np.nonzero(wanted)[0]).astype(float)

    def probabilities(key: tuple[int, str], cases: Ints, others: Ints) -> Floats:
        odds = fit_odds(cases, others, effects, problem.parent.get(key))
        posteriors[key] = odds.effect_posteriors
        return odds.draw_probabilities(wanted, draws, rng)

    arrivals, kept = problem.changes.clip(0), problem.known.copy()
    shares, left = np.zeros(kept.shape), to_come[wanted, None]
    with one_thread():
        for place, group in enumerate(problem.order, start=1):
            larger = arrivals[list(problem.order[place:])]
            chance = (
                probabilities((group, "in"), arrivals[group], larger.sum(axis=0))
                if len(larger)
                else 1
            )
            shares[..., group], left = by_period @ (left * chance), left * (1 - chance)
        for group in problem.losing:
            changes = problem.changes[group]
            standing = (changes.cumsum(axis=1) - changes).clip(0) * problem.frame.observed
            removed = np.minimum((-changes).clip(0), standing)
            staying = 1 - probabilities((group, "out"), removed, standing - removed)
            survival = np.exp(by_period @ np.log(staying.clip(1e-12)))
            kept[..., group] = rng.binomial(kept[..., group], survival)
    new = problem.cases - kept.sum(axis=-1)
    added = rng.multinomial(new.clip(0), shares / shares.sum(axis=-1, keepdims=True))
    # A realization below the cases kept takes the same share from every group.
    fewer = whole_cases(kept, problem.cases, rng)
    return np.where(new[..., None] < 0, fewer, kept + added), posteriors


def usual_delays(changes: Ints, frame: Triangle) -> Floats:
    """By group, the probability that a case arrives at each delay, by the chain ladder."""
    arrivals = changes.clip(0) * frame.observed
    so_far = (arrivals.cumsum(axis=-1) * frame.observed).sum(axis=1)
    hazard = (arrivals.sum(axis=1) + 0.1) / (so_far + 0.1 * np.arange(1, so_far.shape[1] + 1))
    due = np.cumprod(1 - hazard[:, :0:-1], axis=1)[:, ::-1]
    return np.diff(due, prepend=0, append=1, axis=1)


def _to_come(problem: Split) -> Floats:
    """How each period's remaining arrivals will be spread over the delays, given its mix of groups.

    That mix is taken roughly, from the week up to the period.
    """
    frame, week = problem.frame, problem.frame.period.week
    arrivals = problem.changes.clip(0)
    arrived = trailing_sum(arrivals.sum(axis=-1).T, week) + 0.5
    due = trailing_sum(frame.observed @ problem.delays.T, week) + 0.01
    # The reports to come follow the weekdays of the last four weeks.
    flow = np.pad(by_report(arrivals.sum(axis=0)), (4 * week, 0))[-4 * week :]
    by_weekday = flow.reshape(4, week).sum(axis=0) + 1
    weights = (arrived / due) @ problem.delays
    weights *= by_weekday[(frame.report_period - frame.periods) % week]
    weights *= ~frame.observed / weights.sum(axis=1, keepdims=True)
    # Cases that were held back may still come to a period whose delays have all passed.
    weights[:, -1] += 1e-6
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
