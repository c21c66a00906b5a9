"""Help for a small territory: its effects are its parent's, plus departures of its own."""

from dataclasses import replace

import numpy as np

from rezago_models.nowcasts.adaptive.effects import Effect
from rezago_models.nowcasts.adaptive.laplace import Laplace

_LARGEST_SHARE = 0.25
_DEPARTURE = 0.5
# These follow one office's habits more than the epidemic or the calendar.
_LOCAL = {"report_noise", "fresh_noise", "report_weekday", "drift", "drift_between"}


def is_small(cases: int, parent_cases: int) -> bool:
    """A large territory needs no help, and would mostly get its own data back as a prior."""
    return cases < _LARGEST_SHARE * parent_cases


def borrow(effects: list[Effect], cases: int, parent: Laplace) -> list[Effect]:
    """The same effects, with priors centred on the parent's posterior and widened by it."""
    model = parent.prior.model
    means = parent.prior.effects(parent.centre)
    means[: model.rows] += np.log((cases + 0.5) / (parent.reports.cases.sum() + 0.5))
    return [
        replace(
            effect,
            mean=means[span],
            fixed=effect.fixed + covariance,
            parts=[
                part if part.name in _LOCAL else replace(part, scale=_DEPARTURE * part.scale)
                for part in effect.parts
            ],
        )
        for effect, span, covariance in zip(
            effects, model.spans, parent.effect_covariances, strict=True
        )
    ]
