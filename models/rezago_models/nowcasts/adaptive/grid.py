"""The axes of a triangle with their covariates and knots, and the form of an effect on them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy import sparse

from rezago_models.arrays import Floats, Ints
from rezago_models.nowcasts.adaptive.breaks import Break, with_backlogs
from rezago_models.nowcasts.adaptive.priors import PACE, PRIORS
from rezago_models.triangle import Triangle

JITTER = 1e-6
_WEEKDAY_KNOTS = np.array([0, 1, 2, 3, 5, 9, 20])
_DRIFT_KNOTS = 6


@dataclass(frozen=True, eq=False)
class Part:
    """One source of variation, with covariance scale^2 * `pattern`.

    Attributes:
        scale: the prior median of the scale.
        heavy: whether its values, which are then independent, have Student's tails.
        rare: whether its scale is usually near 0 and sometimes large, and so has a wide prior.
    """

    name: str
    scale: float
    pattern: Floats
    heavy: bool = False
    rare: bool = False

    @property
    def log_sd(self) -> float:
        return PRIORS.rare_sd if self.rare else PRIORS.scale_sd

    def prior_slope(self, scale: float) -> float:
        """The gradient of the log prior in the log of the scale."""
        return float(-np.log(scale / self.scale) / self.log_sd**2)


@dataclass(frozen=True, eq=False)
class Effect:
    """A vector with prior Normal(mean, fixed + the parts), and its weight in each cell."""

    design: sparse.csr_array
    parts: list[Part]
    mean: Floats
    fixed: Floats


class Grid:
    """The axes of a triangle, with their covariates and knots.

    Report periods run on until the last row is complete.
    """

    def __init__(
        self, triangle: Triangle, holidays: Collection[date], breaks: Sequence[Break] = ()
    ) -> None:
        self.pace, self.daily = PACE[triangle.unit], triangle.unit == "day"
        self.delay_prior = triangle.delay_prior
        self.events = np.arange(triangle.periods)
        self.reports = np.arange(triangle.periods + triangle.max_delay)
        self.delays = np.arange(triangle.max_delay + 1)
        self.log_delay = np.log1p(self.delays)
        self.event_of = np.indices(triangle.counts.shape)[0]
        self.report_of = triangle.report_period
        dates = triangle.period.dates(triangle.start, len(self.reports))
        self.log_exposure = np.log(triangle.period.exposure(triangle.start, triangle.periods))
        self.weekday = np.array([day.weekday() for day in dates])
        self.holiday = np.array([day in holidays and day.weekday() < 5 for day in dates], float)
        self.round_day = np.array([_roundness(day) for day in dates[: triangle.periods]])
        self.changes = [event for event in breaks if event.kind in ("step", "turn")]
        self.new_delays = [event for event in breaks if event.kind == "delays"]
        backlog = with_backlogs(triangle.backlog, breaks)
        self.backlog = np.pad(backlog, (0, triangle.max_delay)).astype(float)
        after = backlog.any() & (self.backlog[::-1].cumsum()[::-1] == 0)
        # The change is left out until some report can show it.
        self.cleared = 1.0 * after * (after[self.events] & ~triangle.closed).any()

        cases = triangle.counts.sum(axis=0) + 0.1
        self.shares = cases / cases.sum()
        self.level = np.log((triangle.counts.sum() + 0.5) / triangle.periods)
        self.lateness = _lateness(self.log_delay, self.shares)
        age = self.delays / self.pace.fresh
        self.freshness = np.exp(-age) * (age < 4)

        step, longest = self.pace.knots, self.log_delay[-1]
        self.time_knots = np.arange(self.events[-1] + 2 * step, -step, -step)[::-1]
        self.drift_knots = np.linspace(0, longest, min(_DRIFT_KNOTS, len(self.delays)))
        self.time_basis = hats(self.reports, self.time_knots)
        step = self.pace.slow_knots
        self.slow_knots = np.arange(self.events[-1], -step, -step)[::-1]
        self.slow_basis = hats(self.events, self.slow_knots)
        self.drift_basis = hats(self.log_delay, self.drift_knots)
        self.drift_lateness = _lateness(self.drift_knots, self.shares @ self.drift_basis)
        self.fine_knots = np.log1p(_WEEKDAY_KNOTS[triangle.max_delay >= _WEEKDAY_KNOTS])
        self.coarse_knots = np.linspace(0, longest, 3)

    def effect(
        self,
        over_time: Floats,
        time_of: Ints,
        over_delays: Floats | None,
        parts: list[Part],
        *,
        mean: Floats | float = 0,
        fixed: Floats | float = 0,
    ) -> Effect:
        """The effect whose basis is every product of one over time and one over delays."""
        if over_delays is None:
            over_delays = np.ones((len(self.delays), 1))
        size = over_time.shape[1] * over_delays.shape[1]
        (times, by_time), (delays, by_delay) = _entries(over_time), _entries(over_delays)
        columns = times[time_of][..., None] * over_delays.shape[1] + delays[:, None]
        weights = by_time[time_of][..., None] * by_delay[:, None]
        starts = np.arange(time_of.size + 1) * columns[0, 0].size
        design = sparse.csr_array((weights.ravel(), columns.ravel(), starts), (time_of.size, size))
        design.eliminate_zeros()
        return Effect(design, parts, mean + np.zeros(size), fixed + JITTER * np.eye(size))


def _entries(basis: Floats) -> tuple[Ints, Floats]:
    """The columns and values of each row's entries, padded with zeros to one length."""
    columns = np.argsort(basis == 0, axis=1, kind="stable")
    columns = columns[:, : max(np.count_nonzero(basis, axis=1).max(), 1)]
    return columns, np.take_along_axis(basis, columns, axis=1)


def _lateness(log_delays: Floats, shares: Floats) -> Floats:
    """How late each delay is for a case, in standard deviations."""
    later = log_delays - shares @ log_delays
    return np.asarray(np.clip(later / np.sqrt(shares @ later**2), -2, 2))


def _roundness(day: date) -> float:
    """Recalled dates heap on round days of the month."""
    return 1.0 if day.day in (1, 10, 15, 20) else 0.5 if day.day in (5, 25, 30) else 0.0


def hats(places: Floats | Ints, knots: Floats | Ints) -> Floats:
    """The basis of linear interpolation between knots."""
    return np.stack([np.interp(places, knots, peak) for peak in np.eye(len(knots))], axis=1)
