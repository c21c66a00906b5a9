"""The reporting triangle, the input of every nowcasting method."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.delay_prior import DelayPrior
from rezago_models.errors import EstimationError
from rezago_models.periods import PERIODS, Period, Unit

_UNDER_WAY_CASES = 20
_UNDER_WAY_PERIODS = 3
_STRAY_CASES = 2


def _no_flags() -> Flags:
    return np.zeros(0, dtype=np.bool_)


@dataclass(frozen=True, eq=False)
class Triangle:
    """Cases by event period and delay, as known in the last period.

    `counts[i, j]` holds the cases of event period `i` that were reported in period `i + j`.
    The last row is the as-of period, and cells that lie beyond it hold 0.

    Weekly report periods are the seven-day blocks that end on the as-of date. Every diagonal is
    then whole, and a part-finished week is compared with past weeks seen at the same weekday.
    Monthly ones likewise end on the as-of date's day of the month.

    Attributes:
        counts: whole numbers, of shape (periods, max_delay + 1).
        start: the first day of the first event period.
        unit: the length of a period.
        closed: by report period, those in which nothing could be reported: a holiday, a file that
            never came, the time before the first snapshot. Their cases arrive in the next open
            period. Default: none.
        backlog: by report period, those in which held-back cases were dumped. Default: none.
        delay_prior: what is known of the delays in advance. Only `adaptive` uses it.
    """

    counts: Ints
    start: date
    unit: Unit = "day"
    closed: Flags = field(default_factory=_no_flags)
    backlog: Flags = field(default_factory=_no_flags)
    delay_prior: DelayPrior | None = None

    def __post_init__(self) -> None:
        counts = np.asarray(self.counts)
        if counts.ndim != 2 or 0 in counts.shape:
            raise EstimationError(f"counts needs shape (periods, delays); found {counts.shape}")
        if not np.all(np.isfinite(counts) & (counts >= 0) & (counts == np.round(counts))):
            raise EstimationError("counts needs whole numbers of 0 or more, with 0 where unknown")
        if self.unit == "month" and self.start.day != 1:
            raise EstimationError(f"start needs to be the first day of a month; found {self.start}")
        object.__setattr__(self, "counts", counts.astype(np.int64))
        for name in ("closed", "backlog"):
            flags = np.asarray(getattr(self, name), dtype=np.bool_)
            if flags.size == 0:
                flags = np.zeros(self.periods, dtype=np.bool_)
            if flags.shape != (self.periods,):
                raise EstimationError(f"{name} needs {self.periods} flags; found {flags.shape}")
            object.__setattr__(self, name, flags)
        if self.counts[self.report_period >= self.periods].any():
            raise EstimationError(
                "counts holds cases reported after its last period; needs 0 there"
            )

    @property
    def period(self) -> Period:
        return PERIODS[self.unit]

    @property
    def periods(self) -> int:
        """The number of event periods."""
        return int(self.counts.shape[0])

    @property
    def max_delay(self) -> int:
        """The longest delay that is counted, in periods."""
        return int(self.counts.shape[1]) - 1

    @property
    def dates(self) -> list[date]:
        """The first day of each event period."""
        return self.period.dates(self.start, self.periods)

    @property
    def reported(self) -> Ints:
        """Cases known so far, by event period."""
        return np.asarray(self.counts.sum(axis=1))

    @property
    def report_period(self) -> Ints:
        """The report period of each cell."""
        return np.add.outer(np.arange(self.periods), np.arange(self.max_delay + 1))

    @property
    def last_open(self) -> int:
        """The last open report period, counted back from the as-of period, which is -1."""
        return int(np.flatnonzero(~self.closed).max(initial=-1)) - self.periods

    @property
    def known_delay(self) -> Ints:
        """By event period, the longest delay whose reports are in; -1 where none is."""
        return np.clip(self.last_open - np.arange(-self.periods, 0), -1, self.max_delay)

    @property
    def observed(self) -> Flags:
        """The cells whose reports are in. A 0 in any other cell is not a count."""
        return np.arange(self.max_delay + 1) <= self.known_delay[:, None]

    @property
    def pending(self) -> int:
        """How many of the last event periods can still gain cases."""
        return min(self.max_delay, self.periods)

    def uncut(self) -> "Triangle":
        """Without any event periods from before the reports begin, which are incomplete."""
        cut = 0 if self.closed[0] else first_covered(self.counts, self.unit)
        return self.last(self.periods - cut)

    def last(self, periods: int) -> "Triangle":
        """The most recent `periods` event periods."""
        skip = max(self.periods - periods, 0)
        return replace(
            self,
            counts=self.counts[skip:],
            start=self.period.after(self.start, skip),
            closed=self.closed[skip:],
            backlog=self.backlog[skip:],
        )


def by_report(cells: Ints | Floats) -> Floats:
    """Cells by event period and delay, summed by report period up to the last event period."""
    report_period = np.add.outer(np.arange(len(cells)), np.arange(cells.shape[1]))
    return np.asarray(np.bincount(report_period.ravel(), cells.ravel())[: len(cells)], np.float64)


def first_covered(counts: Ints | Floats, unit: Unit) -> int:
    """The first report period that the data cover.

    A file may begin at some report date with the epidemic under way. Its very first period then
    holds cases of many earlier ones, or its first week mostly does. The zeros until then are not
    counts, even with a stray case or two among them.
    """
    report_period = np.add.outer(np.arange(len(counts)), np.arange(counts.shape[1]))
    so_far = by_report(counts).cumsum()
    first, after_strays = map(int, so_far.searchsorted([0, _STRAY_CASES], "right"))

    def under_way(first: int, periods: int) -> bool:
        cases = (counts * (report_period < first + periods)).sum(axis=1)
        many = cases[:first].sum() >= max(_UNDER_WAY_CASES, cases.sum() / 2)
        return bool(many and np.count_nonzero(cases[:first]) >= _UNDER_WAY_PERIODS)

    # Any triangle's first reports may take a third of the maximum delay.
    usual = (counts.shape[1] - 1) / 3
    if after_strays > usual and under_way(after_strays, 1):
        return after_strays
    slow = first > usual and under_way(first, PERIODS[unit].week)
    return first if slow or under_way(first, 1) else 0
