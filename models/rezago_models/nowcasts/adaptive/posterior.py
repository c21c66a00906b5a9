"""The model's posterior: an average of accounts of the same reports, weighed by their evidence.

The first account has no break. Each further one adds a proposed break to the best so far.
"""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import logit, softmax

from rezago_models.arrays import Floats, Ints
from rezago_models.errors import EstimationError
from rezago_models.nowcasts.adaptive import prediction, scales
from rezago_models.nowcasts.adaptive.borrowing import borrow, is_small, is_tiny
from rezago_models.nowcasts.adaptive.breaks import PRIORS, Break, Finding, overlap
from rezago_models.nowcasts.adaptive.effects import dispersion, effects, shortfalls
from rezago_models.nowcasts.adaptive.laplace import Laplace, Model
from rezago_models.nowcasts.adaptive.priors import PACE
from rezago_models.nowcasts.adaptive.proposals import Scores
from rezago_models.nowcasts.adaptive.reports import Reports
from rezago_models.spreading import POOL, quantiles_in_ranks
from rezago_models.triangle import Triangle, by_report

_MOST_BREAKS = 3
_LEAST_WEIGHT = 0.01
# The prior probability that a territory shares a break in its parent's reporting.
_SHARED = 0.7


@dataclass(frozen=True, eq=False)
class Account:
    """The fit with some breaks. `sizes` are the estimates of their score tests."""

    triangle: Triangle
    breaks: tuple[Break, ...]
    sizes: tuple[float, ...]
    fitted: Laplace

    @cached_property
    def log_weight(self) -> float:
        odds = sum(event.log_odds for event in self.breaks if not event.declared)
        return self.fitted.log_evidence + odds

    @cached_property
    def findings(self) -> list[Finding]:
        """Its breaks in reporting. A shortfall's size is among the fitted values."""
        model, triangle, found = self.fitted.prior.model, self.triangle, []
        flows, week = iter(self.fitted.values[model.shortfalls]), triangle.period.week
        due = by_report(model.due(self.fitted.values))
        for event, size in zip(self.breaks, self.sizes, strict=True):
            if event.kind == "shortfall":
                size = float(next(flows))
            if event.kind not in ("step", "turn"):
                during, usual = (
                    due @ event.course(len(due)),
                    due[: max(len(due) + event.first, 1)][-week:].mean(),
                )
                cases = -np.expm1(size if event.kind == "shortfall" else -max(size, 0)) * during
                found.append(Finding(event, float(size), float(cases / (week * usual))))
        return found


@dataclass(frozen=True, eq=False)
class Posterior:
    """
    Attributes:
        triangles: the recent part of each completed data set. The periods of a shortfall that has
            been made up are closed.
        accounts, weights: fitted to the first of them, the most probable first.
        made_up: those shortfalls.
    """

    triangles: list[Triangle]
    accounts: list[Account]
    weights: Floats
    made_up: tuple[Finding, ...] = ()

    @cached_property
    def _fits(self) -> list[list[Laplace]]:
        """By data set and account."""
        first = [account.fitted for account in self.accounts]
        reports = map(Reports.of, self.triangles[1:])
        return [first, *([scales.refit(fit, each) for fit in first] for each in reports)]

    @property
    def converged(self) -> bool:
        return all(fit.distance <= scales.NEAR_MODE for fits in self._fits for fit in fits)

    @cached_property
    def findings(self) -> list[Finding]:
        """The breaks in reporting that accounts with over half of the weight agree on."""
        found = list(self.made_up)
        for finding in (each for account in self.accounts for each in account.findings):
            holding = [any(_alike(finding, f) for f in a.findings) for a in self.accounts]
            is_new = not any(_alike(finding, f) for f in found[len(self.made_up) :])
            if is_new and self.weights @ holding > 0.5:
                found.append(finding)
        return found

    def unreported(self, draws: int, rng: np.random.Generator) -> Ints:
        """Joint draws by pending event period, in one block for each data set.

        Each period's values are evenly spaced quantiles of a larger pool.
        """
        blocks, size = [], draws // len(self.triangles)
        # The data sets differ only in their counts, so the same cells are to come in all.
        to_come = prediction.to_come(self.triangles[0])
        for triangle, fits in zip(self.triangles, self._fits, strict=True):
            parts = zip(self.accounts, fits, self._shared_out(size * POOL), strict=True)
            pool = np.hstack(
                [
                    prediction.unreported(fit, triangle, to_come, a.breaks, n, rng)
                    for a, fit, n in parts
                    if n
                ]
            )
            like = pool[:, rng.permutation(size) * POOL]
            blocks.append(quantiles_in_ranks(pool, like + rng.random(like.shape)))
        return np.hstack(blocks)

    def delays(self) -> Floats:
        """The probability of each delay, for the cases of the last seven days."""
        unit = self.triangles[0].unit
        each = [[prediction.current_delays(fit, unit) for fit in fits] for fits in self._fits]
        return np.asarray(self.weights @ np.mean(each, axis=0))

    def drawn_delays(self, draws: int, rng: np.random.Generator) -> Floats:
        """Draws of the same, by delay. The data sets share the spread of the first."""
        unit, sizes = self.triangles[0].unit, self._shared_out(draws // len(self.triangles))
        roots = [prediction.delay_spread(fit, unit) for fit in self._fits[0]]
        logs = [
            np.log(prediction.current_delays(fit, unit))[:, None]
            + root @ rng.standard_normal((len(root), size))
            for fits in self._fits
            for fit, root, size in zip(fits, roots, sizes, strict=True)
        ]
        return np.asarray(softmax(np.hstack(logs), axis=0))

    def _shared_out(self, draws: int) -> Ints:
        return np.asarray(np.diff(np.rint(draws * self.weights.cumsum()), prepend=0), np.int64)


def _alike(one: Finding, other: Finding) -> bool:
    return one.event.kind == other.event.kind and overlap(one.event, other.event)


def can_fit(triangle: Triangle) -> bool:
    """Whether there is enough history to say anything of the delays, or they are known."""
    triangle = recent(triangle)
    if triangle.delay_prior:
        return bool(triangle.max_delay and not triangle.closed.all())
    long_enough = triangle.known_delay[0] >= triangle.max_delay / 4
    return bool(triangle.max_delay and long_enough and (~triangle.closed).sum() >= 2)


def fit(
    triangles: Sequence[Triangle],
    parent: Triangle | None = None,
    holidays: Collection[date] = (),
    expected: Sequence[Break] = (),
) -> Posterior:
    """The posterior of one territory.

    Args:
        triangles: its completed data sets, which share the scales and the weights of the first.
        parent: the triangle one level up. Its breaks are proposed, and a small part borrows.
        holidays: public holidays, up to the maximum delay after the as-of date.
        expected: breaks for which something else speaks, with their odds.
    """
    sets = [recent(triangle) for triangle in triangles]
    if all(np.array_equal(triangle.counts, sets[0].counts) for triangle in sets):
        sets = sets[:1]
    first, few = sets[0], all(map(is_tiny, sets))
    if parent is None and not expected:
        posterior = _fit_alone(_Keyed.of(first), frozenset(holidays))
    else:
        above = parent_posterior(first, parent, holidays)
        posterior = _weighed(first, holidays, above, few, expected)
    closed = posterior.triangles[0].closed
    return replace(posterior, triangles=[replace(each, closed=closed) for each in sets])


def recent(triangle: Triangle) -> Triangle:
    """The event periods that are fitted."""
    return triangle.last(triangle.max_delay + PACE[triangle.unit].history)


def parent_posterior(
    triangle: Triangle, parent: Triangle | None, holidays: Collection[date]
) -> Posterior | None:
    if parent is None:
        return None
    if _axes(parent := recent(parent)) != _axes(triangle):
        raise EstimationError("parent needs the same dates and delays as the triangle")
    return _fit_alone(_Keyed.of(parent), frozenset(holidays)) if can_fit(parent) else None


def model_of(
    triangle: Triangle,
    holidays: Collection[date],
    parent: Posterior | None = None,
    breaks: Sequence[Break] = (),
    few: bool = False,
) -> Model:
    """The model of a recent triangle, which borrows from its parent if it is a small part of it.

    With `few`, one that borrows estimates only the effects that a handful of cases can tell.
    """
    cases, offset = int(triangle.counts.sum()), np.zeros(())
    if parent and is_small(cases, int(parent.triangles[0].counts.sum())):
        own = effects(triangle, holidays, breaks, few)
        ordinary, offset = borrow(own, cases, parent.accounts[0].fitted)
    else:
        ordinary = [*effects(triangle, holidays, breaks).values()]
    return Model(ordinary, shortfalls(triangle, breaks), dispersion(triangle), offset)


def _weighed(
    triangle: Triangle,
    holidays: Collection[date],
    parent: Posterior | None,
    few: bool,
    expected: Sequence[Break],
    made_up: tuple[Finding, ...] = (),
) -> Posterior:
    reports = Reports.of(triangle)

    def account(
        breaks: tuple[Break, ...], sizes: tuple[float, ...], like: Laplace | None
    ) -> Account:
        model = model_of(triangle, holidays, parent, breaks, few)
        return Account(triangle, breaks, sizes, scales.fit(model, reports, like))

    inherited = map(_inherited, parent.findings if parent else ())
    possible = [e for e in (*expected, *inherited) if _can_show(e, triangle)]
    given = [event for event in possible if not event.declared]
    declared = tuple(event for event in possible if event.declared)
    best = account(declared, (0,) * len(declared), None)
    accounts = [best]
    # A handful of cases could not show a break by themselves.
    kinds = () if few and parent else tuple(PRIORS)
    for breaks in range(_MOST_BREAKS + 1 if kinds or possible else 0):
        scores = Scores(best.fitted, triangle)
        if paid := _made_up(best, scores, made_up):
            # A shortfall and its catch-up add up to an ordinary report, as closed days do.
            closed = triangle.closed.copy()
            closed[paid.event.first : paid.event.until] = True
            rest = [e for e in expected if not (e.kind == "shortfall" and overlap(e, paid.event))]
            triangle = replace(triangle, closed=closed)
            return _weighed(triangle, holidays, parent, few, rest, (*made_up, paid))
        proposals = scores.proposals(best.breaks, given, kinds) if breaks < _MOST_BREAKS else []
        # Fits are large, so none is kept longer than it is needed.
        del scores
        for each in proposals:
            added = (*best.breaks, each.event), (*best.sizes, each.size)
            accounts = _most_probable([*accounts, account(*added, best.fitted)])
        if accounts[0] is best:
            break
        best = accounts[0]
    weights = softmax([each.log_weight for each in accounts])
    return Posterior([triangle], accounts, weights, made_up)


def _made_up(account: Account, scores: Scores, known: Sequence[Finding]) -> Finding | None:
    """One of its shortfalls whose cases have come since, with the period by which they had."""
    for finding in account.findings:
        event = finding.event
        is_new = event.kind == "shortfall" and not any(_alike(finding, each) for each in known)
        if is_new and (until := event.until or scores.catch_up(event, account.breaks)):
            return replace(finding, event=replace(event, until=until))
    return None


def _inherited(finding: Finding) -> Break:
    """A break in the parent's reporting, as a part may expect to share it."""
    event = replace(finding.event, log_odds=float(logit(_SHARED)), within=())
    return (
        replace(event, mean=finding.size, sd=event.sd / 2) if event.kind == "shortfall" else event
    )


def _can_show(event: Break, triangle: Triangle) -> bool:
    """Whether any of its periods is open, and among those fitted."""
    return bool((event.course(triangle.periods) * ~triangle.closed).any())


def _most_probable(accounts: list[Account]) -> list[Account]:
    """In order, without the improbable. A fit that did not converge has no evidence to go by."""
    converged = [each for each in accounts if each.fitted.distance <= scales.NEAR_MODE]
    ranked = sorted(converged or accounts[:1], key=lambda each: -each.log_weight)
    return [a for a in ranked if a.log_weight >= ranked[0].log_weight + np.log(_LEAST_WEIGHT)]


def _axes(triangle: Triangle) -> Hashable:
    return triangle.start, triangle.unit, triangle.counts.shape


@dataclass(frozen=True)
class _Keyed:
    triangle: Triangle = field(compare=False)
    contents: Hashable

    @classmethod
    def of(cls, triangle: Triangle) -> "_Keyed":
        arrays = (triangle.counts, triangle.closed, triangle.backlog)
        return cls(
            triangle, (_axes(triangle), triangle.delay_prior, *(a.tobytes() for a in arrays))
        )


@lru_cache(maxsize=1)
def _fit_alone(keyed: _Keyed, holidays: frozenset[date]) -> Posterior:
    """Siblings are fitted one after another, and would each fit their parent again."""
    return _weighed(keyed.triangle, holidays, None, False, ())
