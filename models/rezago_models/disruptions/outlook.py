"""What sound reporting would bring, judged only by what had come before some report period.

    expected[i, j] = size[i] * share[j] * habit[i + j]

The shares of each delay come from the last weeks' reports, by the hazard in reverse time. The size
of an event period is its cases so far over the share due by then, drawn towards the recent level
where that share is small.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rezago_models.arrays import Floats, Ints
from rezago_models.disruptions.arrivals import Arrivals, by_report, report_periods
from rezago_models.periods import Unit

# In periods: how far back reports give the delays, and how fast event periods leave the level.
_DELAY_MEMORY: dict[Unit, int] = {"day": 28, "week": 12}
_LEVEL_MEMORY: dict[Unit, float] = {"day": 4.0, "week": 0.8}
# The recent level weighs as much as this share of an event period's own cases.
_LEVEL_WEIGHT = 0.3


@dataclass(frozen=True, eq=False)
class Outlooks:
    """One row for each start. Age 0 is the event period just before it.

    Attributes:
        shares: by delay.
        known, due: by age, the cases so far and the share that should be in.
        level: the cases of a recent event period.
        lag: the age that the level speaks for.
        cases: how many cases the shares rest on.
    """

    shares: Floats
    known: Floats
    due: Floats
    level: Floats
    lag: Floats
    cases: Floats

    @classmethod
    def at(cls, arrivals: Arrivals, counts: Floats, starts: Ints) -> "Outlooks":
        """`counts` are those of the arrivals, with any earlier disruption mended."""
        width, memory = counts.shape[1], _DELAY_MEMORY[arrivals.unit]
        skip = max(int(starts[0]) - memory - width, 0)
        rows, at = counts[skip : starts[-1]], starts - skip
        came, so_far = by_report(rows), by_report(rows.cumsum(axis=1))
        counted = (np.arange(skip, starts[-1]) >= arrivals.first)[:, None]
        new, held = (_recent_sums(cells * counted, at, memory) for cells in (came, so_far))
        hazard = (new + 0.5 / (1 + np.arange(width)) ** 2) / (held + 0.5)
        by_then = np.cumprod(1 - hazard[:, :0:-1], axis=1)[:, ::-1]
        shares = np.diff(by_then, prepend=0, append=1)

        age = np.arange(width)
        habits = arrivals.habit[np.maximum(starts[:, None] - 1 - age, 0)]
        product = np.fft.rfft(shares, 2 * width) * np.fft.rfft(habits, 2 * width)
        due, known = np.fft.irfft(product)[:, :width].clip(1e-9), so_far[at - 1]
        weight = np.exp(-age / _LEVEL_MEMORY[arrivals.unit]) * (age < starts[:, None])
        exposure = (weight * due).sum(axis=1)
        level = (weight * known).sum(axis=1) / np.maximum(exposure, 0.01)
        return cls(shares, known, due, level, (weight * due) @ age / exposure, new.sum(axis=1))

    def ahead(self, steps: int, growth: float = 0) -> tuple[Floats, Floats, Floats]:
        """By start and step, before habit: cases of older event periods, of fresh ones, and the
        variance of the former that comes from not knowing their sizes.

        `growth` is the change in log cases a period, from the age that the level speaks for.
        """
        width, level, lag = self.shares.shape[1], self.level[:, None], self.lag[:, None]
        prior = level * np.exp(growth * np.maximum(lag - np.arange(width), 0))
        size = sizes(self.known, self.due, prior)
        coming = level * np.exp(growth * (lag + 1 + np.arange(steps)))
        shares = np.pad(self.shares, ((0, 0), (0, steps)))
        doubt = np.sqrt(size / (self.due + _LEVEL_WEIGHT))
        older, fresh, variance = np.zeros((3, len(level), steps))
        summed = np.zeros_like(size)
        for step in range(steps):
            theirs = shares[:, step + 1 : step + 1 + width]
            older[:, step] = (size * theirs).sum(axis=1)
            fresh[:, step] = (coming[:, : step + 1] * shares[:, step::-1]).sum(axis=1)
            summed += doubt * theirs
            variance[:, step] = (summed**2).sum(axis=1)
        return older, fresh, variance

    def unaided(self, steps: int) -> Floats:
        """The cases of older event periods from their own counts alone: noisy, but true whatever
        the epidemic is doing.
        """
        size = self.known / np.maximum(self.due, 0.02)
        shares = np.pad(self.shares, ((0, 0), (0, steps)))
        ahead = sliding_window_view(shares[:, 1:], size.shape[1], axis=1)
        return np.asarray(np.einsum("sa,ska->sk", size, ahead))


class Outlook:
    """From one start, cell by cell, for the event periods whose reports it concerns.

    Attributes:
        rows: those event periods.
        report: the report period of each cell.
        due: the share of its row that each cell should bring.
        prior: the size of each row, before its own cases are seen.
        older: the rows from before the start.
    """

    def __init__(self, arrivals: Arrivals, counts: Floats, start: int) -> None:
        whole = Outlooks.at(arrivals, counts, np.array([start]))
        self.start, self.level = start, float(whole.level[0])
        self.rows = slice(max(start - counts.shape[1], 0), len(counts))
        self.counts = counts[self.rows]
        self.report = report_periods(self.counts) + self.rows.start
        self.due = whole.shares * arrivals.habit[np.minimum(self.report, len(counts) - 1)]
        self.prior = np.full(len(self.counts), self.level)
        self.older = self.report[:, 0] < start

    def within(self, first: int, last: int) -> Floats:
        return np.asarray((first <= self.report) & (self.report <= last), dtype=np.float64)

    def sizes(self, until: int, openness: Floats | float = 1) -> Floats:
        """From the reports up to a period, of whose cases each cell let `openness` through."""
        seen = self.report <= until
        known, due = ((cells * seen).sum(axis=1) for cells in (self.counts, self.due * openness))
        return sizes(known, due, self.prior)

    def by_period(self, cells: Floats) -> Floats:
        """Sums by report period, from the start to the as-of period."""
        sums = np.bincount(self.report.ravel(), cells.ravel()).astype(np.float64)
        return sums[self.start : self.rows.stop]


def sizes(known: Floats, due: Floats, prior: Floats) -> Floats:
    weight = _LEVEL_WEIGHT * np.maximum(1 - due, 0)
    return np.asarray((known + weight * prior) / (due + weight))


def _recent_sums(cells: Floats, ends: Ints, periods: int) -> Floats:
    running = np.vstack([np.zeros(cells.shape[1]), cells.cumsum(axis=0)])
    return np.asarray(running[ends] - running[np.maximum(ends - periods, 0)])
