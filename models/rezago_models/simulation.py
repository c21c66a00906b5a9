"""A seeded epidemic whose truth is known, reported as a health department would."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.special import expit, gammainc

from rezago_models.arrays import Floats, Ints
from rezago_models.errors import EstimationError
from rezago_models.serial_interval import gamma_weights
from rezago_models.triangle import Triangle

_MEMORY = 60
_DELAY_SHAPE = 2.5
_DRIFT_DAYS = 200
_STEERING = 0.1
_RESEEDING = 0.4


@dataclass(frozen=True, eq=False)
class Epidemic:
    """Every case, including those that are reported after the last day.

    Attributes:
        start: the first event date.
        dated: cases reported with their event date, of shape (days, territories, max_delay + 1).
        undated: cases reported without it, by their true event date, of the same shape.
        rt: the true reproduction number, of shape (days, territories).
    """

    start: date
    dated: Ints
    undated: Ints
    rt: Floats

    @property
    def cases(self) -> Ints:
        """The true cases by event date and territory."""
        return np.asarray(self.dated.sum(axis=2) + self.undated.sum(axis=2))

    def reports(self) -> tuple[Ints, Ints]:
        """By report date: dated cases by territory and delay, and undated ones by territory."""
        return _by_report(self.dated), _by_report(self.undated).sum(axis=2)

    def triangle(self, territory: int | None = None, *, days: int | None = None) -> Triangle:
        """What would be known after `days` days if no date were missing. Default: the total."""
        chosen = slice(None) if territory is None else [territory]
        counts = (self.dated[:days, chosen] + self.undated[:days, chosen]).sum(axis=1)
        report_day = np.add.outer(np.arange(len(counts)), np.arange(counts.shape[1]))
        return Triangle(np.where(report_day < len(counts), counts, 0), self.start)


def simulate(
    populations: Sequence[float],
    *,
    days: int = 120,
    start: date = date(2020, 3, 1),
    incidence: float = 10.0,
    rt: Floats | None = None,
    max_delay: int = 30,
    mean_delay: float = 5.0,
    drift: float = 0.25,
    weekend: float = 0.5,
    missing_share: float = 0.2,
    seed: int = 1,
) -> Epidemic:
    """Simulate I[t] ~ Poisson(R[t] * sum of I[t - s] w[s]) in each territory, and its reports.

    Args:
        populations: one for each territory.
        days: the number of event dates.
        start: the first of them.
        incidence: mean daily cases per 100,000; with `rt`, the level before the first day.
        rt: a reproduction number for each day. Default: an outbreak followed by waves.
        max_delay: the longest delay, in days.
        mean_delay: the mean of the gamma-distributed delay, in days.
        drift: how far that mean swings over the months, as a share of it.
        weekend: the rate of reporting on Saturday and Sunday, relative to a weekday.
        missing_share: the chance that a case has no event date.
        seed: the seed of all randomness.
    """
    level = np.asarray(populations, dtype=np.float64) * incidence / 1e5
    if not (level.size and np.all(level > 0) and days > 0 and max_delay >= 0 and mean_delay > 0):
        raise EstimationError("needs positive populations, incidence, days and mean_delay")
    if not (0 <= drift < 1 and 0 <= weekend <= 1 and 0 <= missing_share <= 1):
        raise EstimationError("needs drift, weekend and missing_share between 0 and 1")
    if rt is not None and np.shape(rt) != (days,):
        raise EstimationError(f"rt needs one value for each of {days} days; found {np.shape(rt)}")
    rng = np.random.default_rng(seed)
    course = level * (_waves(days, level.size, rng) if rt is None else np.ones((_MEMORY + days, 1)))
    cases, true_rt = _renew(course, rt, rng)
    phase = 2 * np.pi * (np.arange(days) / _DRIFT_DAYS + rng.random())
    shares = _delay_shares(mean_delay * (1 + drift * np.sin(phase)), max_delay, start, weekend)
    cells = rng.multinomial(cases, shares[:, None, :])
    undated = rng.binomial(cells, missing_share)
    return Epidemic(start, cells - undated, undated, true_rt)


def _waves(days: int, territories: int, rng: np.random.Generator) -> Floats:
    """The intended course, with a mean of 1: a national wave, and a shorter one in each place."""
    day = np.arange(-_MEMORY, days)[:, None]
    national = np.sin(2 * np.pi * (day / 170 + rng.random()))
    local = np.sin(2 * np.pi * (day / rng.uniform(70, 130, territories) + rng.random(territories)))
    course = expit((day - 28) / 7) * np.exp(0.7 * national + 0.5 * local)
    return np.asarray(course / course[_MEMORY:].mean(axis=0))


def _renew(course: Floats, rt: Floats | None, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Run the renewal equation. Unless it is given, R is what keeps cases near their course."""
    weights = gamma_weights()[_MEMORY:0:-1, 0]
    cases, true_rt = course.copy(), np.empty_like(course)
    for day in range(_MEMORY, len(course)):
        pressure = weights @ cases[day - _MEMORY : day]
        if rt is None:
            intended = weights @ course[day - _MEMORY : day]
            # Without arrivals from elsewhere, a small territory would fall silent for good.
            pressure = np.maximum(pressure, _RESEEDING * intended)
            true_rt[day] = course[day] / intended * (intended / pressure) ** _STEERING
        else:
            true_rt[day] = rt[day - _MEMORY]
        cases[day] = rng.poisson(true_rt[day] * pressure)
    return cases[_MEMORY:].astype(np.int64), true_rt[_MEMORY:]


def _delay_shares(means: Floats, max_delay: int, start: date, weekend: float) -> Floats:
    """For each event date, the probability of each delay."""
    edges = np.arange(max_delay + 2) * _DELAY_SHAPE / (means[:, None] + 0.5)
    weekday = (start.weekday() + np.add.outer(np.arange(means.size), np.arange(max_delay + 1))) % 7
    shares = np.diff(gammainc(_DELAY_SHAPE, edges)) * np.where(weekday >= 5, weekend, 1)
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def _by_report(cells: Ints) -> Ints:
    moved = np.zeros_like(cells)
    for delay in range(min(cells.shape[2], len(cells))):
        moved[delay:, :, delay] = cells[: len(cells) - delay, :, delay]
    return moved
