"""The `adaptive` method: from a territory's triangles to draws of its unreported cases."""

from collections.abc import Collection, Sequence
from datetime import date

import numpy as np

from rezago_models.estimate import (
    Diagnostics,
    Estimate,
    completed_sets,
    delay_intervals,
    withheld,
)
from rezago_models.nowcasts.adaptive.posterior import Posterior, can_fit, fit
from rezago_models.threads import one_thread
from rezago_models.triangle import Triangle

_DELAY_DRAWS = 1000


def adaptive(
    triangles: Triangle | Sequence[Triangle],
    *,
    draws: int = 200,
    seed: int = 1,
    parent: Triangle | None = None,
    holidays: Collection[date] = (),
) -> Estimate:
    """Nowcast with overdispersion, weekdays, holidays, drifting delays and breaks in reporting.

    Args:
        triangles: one territory's triangle, or its completed ones, which then share their scales.
        draws: how many draws in all.
        seed: the same seed gives the same draws.
        parent: the triangle of the territory one level up, from which a small one borrows.
        holidays: public holidays, up to the maximum delay after the as-of date.
    """
    sets = completed_sets(triangles, draws)
    if sets[0].max_delay == 0:
        return Estimate(np.zeros((0, draws), np.int64), (), None)
    if not can_fit(sets[0]):
        return withheld(sets[0], draws, "short_history")
    with one_thread():
        return estimate_from(fit(sets, parent, holidays), draws, seed)


def estimate_from(posterior: Posterior, draws: int, seed: int) -> Estimate:
    rng = np.random.default_rng(seed)
    unreported = posterior.unreported(draws, rng)
    diagnostics = Diagnostics(posterior.converged, engine="laplace")
    intervals = delay_intervals(posterior.drawn_delays(_DELAY_DRAWS, rng))
    return Estimate(unreported, (), posterior.delays(), diagnostics, intervals)
