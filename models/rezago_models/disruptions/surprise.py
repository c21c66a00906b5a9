"""How surprising each run of report periods is, given how erratic the territory usually is."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.disruptions.arrivals import Arrivals, by_report
from rezago_models.disruptions.outlook import Outlooks
from rezago_models.periods import DAYS_IN, Unit

LONGEST_RUN: dict[Unit, int] = {"day": 12, "week": 4}
# How many earlier runs of the same length show a territory's usual noise.
_NOISE_MEMORY: dict[Unit, int] = {"day": 56, "week": 40}
# Until they do, its dispersion is taken to be this, as if seen in so many runs.
_FIRST_DISPERSION, _FIRST_RUNS = 0.1, 2
_LEAST_DISPERSION = 0.05**2
# One outage must not hide the next.
_MOST_EXCESS = 0.8
# The fastest that true cases fall and rise, in log cases a day.
_COLLAPSE, _SURGE = -0.12, 0.15


@dataclass(frozen=True, eq=False)
class Comparison:
    """By start and length less 1: the cases of a run, those expected, and the gap as a z-score."""

    came: Floats
    expected: Floats
    z: Floats

    @property
    def ratio(self) -> Floats:
        return self.came / np.maximum(self.expected, 1e-9)


@dataclass(frozen=True, eq=False)
class Surprises:
    """
    Attributes:
        older: the cases of event periods from before the run, whose size was partly known.
        least: all its cases, against the fewest that a true collapse would leave.
        all: all its cases, against a steady epidemic.
        unaided: the older cases, over those that their own counts alone would bring.
        pace: all its cases, over those that would have come at the pace just before it.
        undated: its undated cases, against their usual share of a true surge.
        whole: the runs that begin and end with a delivery.
    """

    older: Comparison
    least: Comparison
    all: Comparison
    unaided: Floats
    pace: Floats
    undated: Comparison
    whole: Flags

    @property
    def fresh(self) -> Floats:
        """The cases of the run's own event periods, over those of a steady epidemic."""
        return (self.all.came - self.older.came + 1) / (self.all.expected - self.older.expected + 1)


def surprises(arrivals: Arrivals, counts: Floats, starts: Ints) -> Surprises:
    """Judge every run from each of some consecutive starts."""
    unit, steps = arrivals.unit, LONGEST_RUN[arrivals.unit]
    earliest = max(starts[0] - _NOISE_MEMORY[unit] - steps, first_judged(arrivals))
    every = np.arange(min(earliest, starts[0]), starts[-1] + 1)
    outlooks = Outlooks.at(arrivals, counts, every)
    period = np.minimum(every[:, None] + np.arange(steps), len(counts) - 1)
    whole = (every[:, None] + np.arange(steps) <= arrivals.last) & ~arrivals.closed[period]
    whole &= ~arrivals.closed[every - 1, None]

    def run(by_step: Floats) -> Floats:
        return np.asarray((by_step * arrivals.habit[period]).cumsum(axis=1))

    came, came_older = _came(counts, period)
    # A territory's noise includes the episodes that have been mended.
    raw, raw_older = _came(arrivals.counts, period)

    older, fresh, variance = outlooks.ahead(steps)
    unsure = variance / np.maximum(older.cumsum(axis=1), 1e-9) ** 2
    unsure += 1 / (outlooks.cases[:, None] + 1)
    older, steady = run(older), run(older + fresh)
    least, most = (
        run(np.add(*outlooks.ahead(steps, g * DAYS_IN[unit])[:2])) for g in (_COLLAPSE, _SURGE)
    )
    noise_older = unsure + _dispersion(raw_older, older, unsure, whole, unit)
    noise = 3 / (outlooks.cases[:, None] + 1)
    noise = noise + _dispersion(raw, steady, noise, whole, unit)

    undated = arrivals.undated[period].cumsum(axis=1)
    running = np.r_[0, arrivals.undated.cumsum()], np.r_[0, arrivals.flow.cumsum()]
    blank, total = (x[every] - x[np.maximum(every - 4 * arrivals.week, 0)] for x in running)
    share = ((blank + 0.5) / (total + 1))[:, None]

    def compare(cases: Floats, expected: Floats, dispersion: Floats) -> Comparison:
        own = slice(-len(starts), None)
        return Comparison(cases[own], expected[own], z_score(cases, expected, dispersion)[own])

    return Surprises(
        older=compare(came_older, older, noise_older),
        least=compare(came, least, noise),
        all=compare(came, steady, noise),
        unaided=(came_older / np.maximum(run(outlooks.unaided(steps)), 1e-9))[-len(starts) :],
        pace=(came / np.maximum(run(arrivals.pace(every)[:, None]), 1e-9))[-len(starts) :],
        undated=compare(undated, share * np.maximum(most, came - undated), noise),
        whole=whole[-len(starts) :],
    )


def _came(counts: Floats, period: Ints) -> tuple[Floats, Floats]:
    """The cases of each run, and those of them that are from before it."""
    skip, steps = max(period.min() - counts.shape[1], 0), period.shape[1]
    reports = np.pad(by_report(counts[skip : period.max() + 1]), ((0, 0), (0, steps)))
    from_delay = reports[:, ::-1].cumsum(axis=1)[:, ::-1]
    every, older = from_delay[period - skip, 0], from_delay[period - skip, np.arange(steps) + 1]
    return every.cumsum(axis=1), older.cumsum(axis=1)


def first_judged(arrivals: Arrivals) -> int:
    """A report period needs a week before it, or three weekly ones, to be held to."""
    return arrivals.first + max(arrivals.week, 3)


def z_score(cases: Floats, expected: Floats, dispersion: Floats | float) -> Floats:
    """The signed root of the negative binomial deviance."""
    expected, size = np.maximum(expected, 1e-3), 1 / dispersion
    cases = np.maximum(cases, 0)
    half = xlogy(cases, cases / expected) - (cases + size) * np.log(
        (cases + size) / (expected + size)
    )
    return np.asarray(np.sign(cases - expected) * np.sqrt(2 * np.maximum(half, 0)))


def _dispersion(came: Floats, expected: Floats, unsure: Floats, whole: Flags, unit: Unit) -> Floats:
    """The squared relative miss beyond chance, over the runs that had ended before each start."""
    middle = (came + expected) / 2 + 0.5
    excess = np.minimum(((came - expected) / middle) ** 2 - 1 / middle - unsure, _MOST_EXCESS)
    weight = whole * (middle / (middle + 10)) ** 2
    ends = np.maximum(np.subtract.outer(np.arange(len(came)), np.arange(came.shape[1])), 0)

    def earlier(values: Floats) -> Floats:
        running = np.vstack([np.zeros(came.shape[1]), values.cumsum(axis=0)])
        begins = np.maximum(ends - _NOISE_MEMORY[unit], 0)
        return np.asarray(
            np.take_along_axis(running, ends, 0) - np.take_along_axis(running, begins, 0)
        )

    seen = np.maximum(earlier(weight * excess), 0) + _FIRST_RUNS * _FIRST_DISPERSION
    return np.asarray(np.maximum(seen / (earlier(weight) + _FIRST_RUNS), _LEAST_DISPERSION))
