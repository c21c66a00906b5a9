"""The `adaptive` method: from a territory's triangles to draws of its unreported cases."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from rezago_models.errors import EstimationError
from rezago_models.estimate import OK, Diagnostics, Estimate, completed_sets, withheld
from rezago_models.nowcasts.adaptive.borrowing import borrow, is_small, is_tiny
from rezago_models.nowcasts.adaptive.effects import dispersion, effects
from rezago_models.nowcasts.adaptive.laplace import Laplace, Model
from rezago_models.nowcasts.adaptive.prediction import current_delays, draw_unreported
from rezago_models.nowcasts.adaptive.priors import PACE
from rezago_models.nowcasts.adaptive.reports import Reports
from rezago_models.nowcasts.adaptive.scales import NEAR_MODE, fit, refit
from rezago_models.triangle import Triangle


def adaptive(
    triangles: Triangle | Sequence[Triangle],
    *,
    draws: int = 200,
    seed: int = 1,
    parent: Triangle | None = None,
    holidays: Collection[date] = (),
) -> Estimate:
    """Nowcast with overdispersion, weekdays, holidays and drifting delays.

    Args:
        triangles: one territory's triangle, or its completed ones, which then share their scales.
        draws: how many draws in all.
        seed: the same seed gives the same draws.
        parent: the triangle of the territory one level up, from which a small one borrows.
        holidays: public holidays, up to the maximum delay after the as-of date.
    """
    sets = [recent(triangle) for triangle in completed_sets(triangles, draws)]
    first = sets[0]
    if all(np.array_equal(triangle.counts, first.counts) for triangle in sets):
        sets = [first]
    if first.max_delay == 0:
        return Estimate(np.zeros((0, draws), np.int64), (), None)
    if first.known_delay[0] < first.max_delay / 4 or (~first.closed).sum() < 2:
        return withheld(first, draws, "short_history")

    rng = np.random.default_rng(seed)
    unreported, delays, converged = [], [], True
    # The matrices are small: more threads only get in each other's way.
    with threadpool_limits(1):
        model = model_of(first, holidays, parent, few=all(map(is_tiny, sets)))
        fitted = fit(model, Reports.of(first))
        for triangle in sets:
            posterior = fitted if triangle is first else refit(fitted, Reports.of(triangle))
            unreported.append(draw_unreported(posterior, triangle, draws // len(sets), rng))
            delays.append(current_delays(posterior, triangle))
            converged &= posterior.distance <= NEAR_MODE
    diagnostics = Diagnostics(converged, engine="laplace")
    return Estimate(np.hstack(unreported), (OK,) * first.pending, np.mean(delays, 0), diagnostics)


def recent(triangle: Triangle) -> Triangle:
    """The event periods that are fitted."""
    return triangle.last(triangle.max_delay + PACE[triangle.unit].history)


def model_of(
    triangle: Triangle, holidays: Collection[date], parent: Triangle | None, few: bool = False
) -> Model:
    """The model of a recent triangle, which borrows from its parent if it is a small part of it.

    With `few`, one that borrows estimates only the effects that a handful of cases can tell.
    """
    noises, cases = dispersion(triangle), int(triangle.counts.sum())
    if parent is not None:
        parent = recent(parent)
        if _axes(parent) != _axes(triangle):
            raise EstimationError("parent needs the same dates and delays as the triangle")
        if is_small(cases, int(parent.counts.sum())):
            arrays = (parent.counts, parent.closed, parent.backlog)
            keyed = _Keyed(parent, (_axes(parent), *(array.tobytes() for array in arrays)))
            above = _fit_parent(keyed, frozenset(holidays))
            return borrow(effects(triangle, holidays, few), noises, cases, above)
    return Model([*effects(triangle, holidays).values()], noises)


def _axes(triangle: Triangle) -> Hashable:
    return triangle.start, triangle.unit, triangle.counts.shape


@dataclass(frozen=True)
class _Keyed:
    triangle: Triangle = field(compare=False)
    contents: Hashable


@lru_cache(maxsize=2)
def _fit_parent(parent: _Keyed, holidays: frozenset[date]) -> Laplace:
    """Siblings are fitted one after another, and would each fit their parent again."""
    return fit(model_of(parent.triangle, holidays, None), Reports.of(parent.triangle))
