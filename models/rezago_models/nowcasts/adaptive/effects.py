"""The effects that add up to a cell's log mean, and their priors, as in stan/adaptive.stan.

Each effect is a Gaussian vector. Its covariance is a sum of parts, whose scales are estimated.
Time is counted in periods, and distance between delays in log(1 + delay).
"""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy import sparse

from rezago_models.arrays import Floats, Ints
from rezago_models.periods import Unit, period_dates
from rezago_models.triangle import Triangle

_WEEKS_A_YEAR = 52.18
_JITTER = 1e-6
_WEEKDAY_KNOTS = np.array([0, 1, 2, 3, 5, 9, 20])
_DRIFT_KNOTS = 6


@dataclass(frozen=True)
class Pace:
    """The settings that depend on the length of a period, in periods.

    Attributes:
        history: how many complete event periods are fitted, before the pending ones.
        step: the typical change of log cases from one period to the next.
        trend: how long a growth rate lasts.
        spell: how long a spell of quick or slow reporting lasts.
        cohort: how long event periods stay alike in their delays.
        short: the delays that count as short.
        drift: how long a change in the delay distribution lasts.
        knots: the time between the knots of that drift.
    """

    history: int
    step: float
    trend: float
    spell: float
    cohort: float
    short: float
    drift: float
    knots: int


PACE: dict[Unit, Pace] = {
    "day": Pace(history=49, step=0.03, trend=14, spell=5, cohort=14, short=3, drift=7, knots=7),
    "week": Pace(history=94, step=0.1, trend=4, spell=2, cohort=4, short=1, drift=12, knots=6),
}


@dataclass(frozen=True, eq=False)
class Part:
    """One source of variation: `scale` squared times `pattern`, `scale` being the prior median."""

    name: str
    scale: float
    pattern: Floats


@dataclass(frozen=True, eq=False)
class Effect:
    """A vector with prior Normal(mean, fixed + the parts), and its weight in each cell."""

    design: sparse.csr_array
    parts: list[Part]
    mean: Floats
    fixed: Floats


class Grid:
    """The axes of a triangle. Report periods run on until the last row is complete."""

    def __init__(self, triangle: Triangle, holidays: Collection[date]) -> None:
        self.pace, self.daily = PACE[triangle.unit], triangle.unit == "day"
        self.events = np.arange(triangle.periods)
        self.reports = np.arange(triangle.periods + triangle.max_delay)
        self.delays = np.arange(triangle.max_delay + 1)
        self.log_delay = np.log1p(self.delays)
        self.event_of = np.indices(triangle.counts.shape)[0]
        self.report_of = triangle.report_period
        dates = period_dates(triangle.start, len(self.reports), triangle.unit)
        self.weekday = np.array([day.weekday() for day in dates])
        self.holiday = np.array([day in holidays and day.weekday() < 5 for day in dates], float)
        self.round_day = np.array([_roundness(day) for day in dates[: triangle.periods]])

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
        basis = sparse.kron(sparse.csr_array(over_time), sparse.csr_array(over_delays), "csr")
        size = basis.shape[1]
        design = basis[(time_of * len(self.delays) + self.delays).ravel()]
        return Effect(design, parts, mean + np.zeros(size), fixed + _JITTER * np.eye(size))


def effects(triangle: Triangle, holidays: Collection[date]) -> list[Effect]:
    """The effects of the model. The first is the epidemic curve, one value for each row."""
    grid = Grid(triangle, holidays)
    backlog = np.pad(triangle.backlog, (0, triangle.max_delay)).astype(float)
    found = [
        _curve(grid, np.log((triangle.counts.sum() + 0.5) / triangle.periods)),
        _delay(grid),
        _report_period(grid, backlog),
        _short_delays(grid, backlog),
        _cohort(grid, triangle.counts.sum(axis=0)),
        _drift(grid),
    ]
    return found + _weekday_delays(grid) if grid.daily else found


def dispersion(triangle: Triangle) -> list[Part]:
    """The cells' overdispersion by delay, which runs from a short value to a long one."""
    length = np.log1p(np.arange(triangle.max_delay + 1)) / np.log1p(triangle.max_delay)
    return [Part("short_noise", 0.15, 1 - length), Part("long_noise", 0.25, length)]


def _curve(grid: Grid, level: float) -> Effect:
    time, size = grid.events, len(grid.events)
    summed = np.tril(np.ones((size, size)), -1)
    summed -= summed.mean(axis=0)
    parts = [
        Part("walk", grid.pace.step, summed @ summed.T),
        Part("trend", grid.pace.step, summed @ _fading(time, grid.pace.trend) @ summed.T),
        Part("event_noise", 0.05, np.eye(size)),
    ]
    if grid.daily:
        parts += [
            Part("event_weekday", 0.15, _same(grid.weekday[time])),
            Part("event_weekday_drift", 0.03, _changing_weekdays(grid, time)),
            Part("event_holiday", 0.15, _alike(grid.holiday[time])),
            Part("round_day", 0.05, _alike(grid.round_day)),
        ]
    else:
        angle = 2 * np.pi * np.subtract.outer(time, time) / _WEEKS_A_YEAR
        parts.append(Part("season", 0.3, np.cos(angle) + 0.2 * np.cos(2 * angle)))
    return grid.effect(np.eye(size), grid.event_of, None, parts, mean=level, fixed=3**2)


def _delay(grid: Grid) -> Effect:
    size = len(grid.delays)
    length = grid.delays / size
    parts = [Part("delay", 1, _fading(grid.log_delay, 2)), Part("delay_noise", 0.1, np.eye(size))]
    return grid.effect(
        np.ones((1, 1)),
        np.zeros_like(grid.event_of),
        np.eye(size),
        parts,
        mean=-3 * length - np.log(np.exp(-3 * length).sum()),
        fixed=2**2 * np.outer(length - 0.3, length - 0.3),
    )


def _report_period(grid: Grid, backlog: Floats) -> Effect:
    time, each = grid.reports, np.eye(len(grid.reports))
    parts = [Part("report_noise", 0.15, each), Part("spell", 0.1, _fading(time, grid.pace.spell))]
    if grid.daily:
        parts += [
            Part("report_weekday", 0.5, _same(grid.weekday)),
            Part("report_weekday_drift", 0.1, _changing_weekdays(grid, time)),
            Part("report_holiday", 0.6, _alike(grid.holiday)),
        ]
    return grid.effect(each, grid.report_of, None, parts, fixed=2**2 * np.diag(backlog))


def _short_delays(grid: Grid, backlog: Floats) -> Effect:
    """A report period can favour fresh cases or old ones. Only past periods get a value."""
    time = grid.events
    parts = [
        Part("short_noise_by_report", 0.15, np.eye(len(time))),
        Part("short_spell", 0.1, _fading(time, grid.pace.spell)),
    ]
    if grid.daily:
        parts += [
            Part("short_weekday", 0.1, _changing_weekdays(grid, time)),
            Part("short_holiday", 0.3, _alike(grid.holiday[time])),
        ]
    weight = np.exp(-grid.delays / grid.pace.short) * (grid.delays < 4 * grid.pace.short)
    past = np.eye(len(grid.reports), len(time))
    return grid.effect(past, grid.report_of, weight[:, None], parts, fixed=np.diag(backlog[time]))


def _cohort(grid: Grid, cases_by_delay: Ints) -> Effect:
    """The cases of one event period can all be early or all be late."""
    weights = cases_by_delay + 0.1
    lateness = grid.log_delay - np.average(grid.log_delay, weights=weights)
    lateness = np.clip(lateness / np.average(lateness**2, weights=weights) ** 0.5, -2, 2)
    each = np.eye(len(grid.events))
    parts = [
        Part("cohort_noise", 0.05, each),
        Part("cohort_spell", 0.05, _fading(grid.events, grid.pace.cohort)),
    ]
    return grid.effect(each, grid.event_of, lateness[:, None], parts)


def _drift(grid: Grid) -> Effect:
    """A surface over report periods and delays, held level from two knots after the as-of date."""
    step = grid.pace.knots
    times = np.arange(grid.events[-1] + 2 * step, -step, -step)[::-1]
    delays = np.linspace(0, grid.log_delay[-1], min(_DRIFT_KNOTS, len(grid.delays)))
    apart = np.abs(np.subtract.outer(times, times)) / grid.pace.drift
    parts = [
        Part("drift", 0.25, np.kron((1 + apart) * np.exp(-apart), _fading(delays, 3))),
        Part("drift_noise", 0.1, np.kron(np.eye(len(times)), _fading(delays, 3))),
    ]
    over_time, over_delays = _hats(grid.reports, times), _hats(grid.log_delay, delays)
    return grid.effect(over_time, grid.report_of, over_delays, parts)


def _weekday_delays(grid: Grid) -> list[Effect]:
    """Each report weekday, and each event weekday, bends the delay distribution its own way."""
    weekdays = np.eye(7)[grid.weekday]

    def bend(name: str, scale: float, time_of: Ints, knots: Floats, reach: float) -> Effect:
        part = Part(name, scale, np.kron(np.eye(7), _fading(knots, reach)))
        return grid.effect(weekdays, time_of, _hats(grid.log_delay, knots), [part])

    fine = np.log1p(_WEEKDAY_KNOTS[grid.delays[-1] >= _WEEKDAY_KNOTS])
    coarse = np.linspace(0, grid.log_delay[-1], 3)
    return [
        bend("report_weekday_delay", 0.2, grid.report_of, fine, 1),
        bend("event_weekday_delay", 0.1, grid.event_of, coarse, 2),
    ]


def _roundness(day: date) -> float:
    """Recalled dates heap on round days of the month."""
    return 1.0 if day.day in (1, 10, 15, 20) else 0.5 if day.day in (5, 25, 30) else 0.0


def _fading(places: Floats | Ints, reach: float) -> Floats:
    """The correlations of a first-order autoregression."""
    return np.asarray(np.exp(-np.abs(np.subtract.outer(places, places)) / reach))


def _same(labels: Ints) -> Floats:
    return np.asarray(np.equal.outer(labels, labels), dtype=float)


def _changing_weekdays(grid: Grid, time: Ints) -> Floats:
    return _same(grid.weekday[time]) * _fading(time, 42)


def _alike(weight: Floats) -> Floats:
    """Special days share one effect, and each has a smaller one of its own."""
    return np.outer(weight, weight) + 0.5 * np.diag(weight**2)


def _hats(places: Floats | Ints, knots: Floats | Ints) -> Floats:
    """The basis of linear interpolation between knots."""
    return np.stack([np.interp(places, knots, peak) for peak in np.eye(len(knots))], axis=1)
