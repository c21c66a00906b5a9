"""How long a territory's cases take to be reported, and whether that is changing.

It goes by event date. Delays taken by report date would not do: they look shorter while an
epidemic grows, and longer as it declines.
"""

from dataclasses import dataclass

import numpy as np

from rezago_models.arrays import Floats
from rezago_models.nowcasts.adaptive.posterior import Posterior
from rezago_models.reporting.rhythm import open_ahead
from rezago_models.triangle import Triangle

WEEKS = 4
# So that a handful of cases cannot top the ranking, the model's delays count as this many more.
_MODEL_CASES = 10


@dataclass(frozen=True)
class Timeliness:
    """In periods, each with its posterior standard deviation.

    Attributes:
        delay: the mean delay of the cases of the `WEEKS` before the last one.
        change: from as many weeks before those, unless the history is too short.
    """

    delay: float
    delay_sd: float
    change: float | None = None
    change_sd: float | None = None


def timeliness(posterior: Posterior) -> Timeliness | None:
    """The cases that are in count as they came, and the rest as the model expects them."""
    fitted, triangle = posterior.accounts[0].fitted, posterior.triangles[0]
    model, week = fitted.prior.model, triangle.period.week
    if triangle.periods <= week:
        return None
    due, waits = model.due(fitted.centre), _waits(triangle)
    # What came with the first report may have been known long before.
    timed = triangle.observed & (triangle.report_period > np.argmax(~triangle.closed))

    def mean_delay(rows: slice) -> tuple[float, Floats, float]:
        """With its gradient in the model's values, and its sampling variance."""
        modelled, cases = np.zeros_like(due), np.zeros_like(due)
        modelled[rows] = due[rows] * (~timed[rows] + _MODEL_CASES / due[rows].sum())
        cases[rows] = modelled[rows] + triangle.counts[rows] * timed[rows]
        mean = float((cases * waits).sum() / cases.sum())
        pull = (waits - mean) / cases.sum()
        gradient = (modelled * pull).ravel() @ model.design
        gradient[model.shortfalls] = 0
        return mean, gradient, float((cases * pull**2).sum())

    def spread(gradient: Floats, variance: float) -> float:
        return float(np.sqrt(gradient @ fitted.covariance @ gradient + variance))

    # The very last week would rest on the model alone, which is slow to see a change.
    span = WEEKS * week
    now, gradient, variance = mean_delay(slice(-span - week, -week))
    if np.count_nonzero(np.logical_or.accumulate(~triangle.closed)) < 2 * span + week:
        return Timeliness(now, spread(gradient, variance))
    before, gradient_before, variance_before = mean_delay(slice(-2 * span - week, -span - week))
    change_sd = spread(gradient - gradient_before, variance + variance_before)
    return Timeliness(now, spread(gradient, variance), now - before, change_sd)


def _waits(triangle: Triangle) -> Floats:
    """By cell, the periods until its cases come in, which is not before the next open one."""
    dates = triangle.period.dates(triangle.start, triangle.periods + triangle.max_delay)
    ahead = open_ahead(triangle.closed, np.array(dates, "datetime64[D]"))
    is_open, periods = np.append(~triangle.closed, ahead > 0.5), np.arange(len(dates))
    # Before reports began to be followed, they are taken to have come on time.
    is_open |= ~np.logical_or.accumulate(is_open)
    following = np.minimum.accumulate(np.where(is_open, periods, len(dates))[::-1])[::-1]
    waits = following[triangle.report_period] - periods[: triangle.periods, None]
    return np.asarray(np.minimum(waits, triangle.max_delay), np.float64)
