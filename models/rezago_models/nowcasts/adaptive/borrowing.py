"""Help for a small territory: its effects are its parent's, plus departures of its own."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rezago_models.arrays import Floats
from rezago_models.nowcasts.adaptive.grid import Effect
from rezago_models.nowcasts.adaptive.laplace import Laplace
from rezago_models.triangle import Triangle

_LARGEST_SHARE = 0.25
_TINY_CASES = 5  # in the busiest period
_DEPARTURE = 0.5
# These follow one office's habits more than the epidemic or the calendar.
_LOCAL = {"report_noise", "fresh_noise", "report_weekday", "drift", "drift_between"}


def is_small(cases: int, parent_cases: int) -> bool:
    """A large territory needs no help, and would mostly get its own data back as a prior."""
    return cases < _LARGEST_SHARE * parent_cases


def is_tiny(triangle: Triangle) -> bool:
    """Counts this low are nearly all Poisson noise, and tell little of how the delays change."""
    return bool(triangle.reported.max() <= _TINY_CASES)


def borrow(
    effects: Mapping[int, Effect], cases: int, parent: Laplace
) -> tuple[list[Effect], Floats]:
    """The effects with priors centred on the parent's posterior and widened by it.

    Any of the parent's that are not among them are held at its estimate, as an offset by cell.
    """
    model = parent.prior.model
    means = parent.prior.effects(parent.centre)
    means[: model.rows] += np.log((cases + 0.5) / (parent.reports.cases.sum() + 0.5))
    held, centred = means.copy(), []
    held[model.shortfalls] = 0
    for place, effect in effects.items():
        held[model.spans[place]] = 0
        parts = [
            part if part.name in _LOCAL else replace(part, scale=_DEPARTURE * part.scale)
            for part in effect.parts
        ]
        fixed = effect.fixed + parent.effect_covariances[place]
        centred.append(replace(effect, mean=means[model.spans[place]], fixed=fixed, parts=parts))
    return centred, model.design @ held
