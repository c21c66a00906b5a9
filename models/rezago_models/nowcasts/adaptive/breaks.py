"""The rare events that the model allows for, beyond its ordinary variation.

Three are breaks in reporting, and two are true changes of the epidemic. They compete to account for
the same reports: a shortfall lowers a report period's cases at every delay, also for event periods
whose size is known, while a true fall lowers only the cases of the event periods after it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rezago_models.arrays import Flags, Floats

Kind = Literal["shortfall", "backlog", "delays", "step", "turn"]

# With less than this share of its cases getting through, a shortfall is an outage.
OUTAGE_FLOW = 0.25
# For each kind: the mean and sd of its size, and the days from one to the next in a feed.
PRIORS: dict[Kind, tuple[float, float, float]] = {
    "shortfall": (-0.7, 0.7, 400),
    "backlog": (1, 1, 1000),
    "delays": (0, 0.7, 10_000),
    "step": (-3, 3, 1000),
    "turn": (0, 0.15, 300),
}
# The mean and sd of a shortfall's size where it is an outage, instead of a slowdown.
OUTAGE = (-4, 2.5)
# A part's outage is its parent's, unless the part was renamed. Its size is known to this share.
_PART_LOG_ODDS, _PART_SD = 2, 0.2
_SUSPECTED_LOG_ODDS = 3


@dataclass(frozen=True)
class Break:
    """One such event. Its periods count back from the as-of period, which is -1.

    | Kind | Periods | Its size is |
    |---|---|---|
    | shortfall | report | the log of the share of their cases that came; the rest are held |
    | backlog | report | the log of the excess among their older cases |
    | delays | event | how much later their cases come |
    | step | event | the change in log cases |
    | turn | event | the change in the growth rate |

    Attributes:
        mean, sd: the normal prior of its size.
        log_odds: its prior odds. They are infinite for days that the operator has declared.
        until: for a shortfall that has been made up, the period by which its cases had come.
        within: for a shortfall that parts of the territory show, those parts.
    """

    kind: Kind
    first: int
    last: int
    mean: float
    sd: float
    log_odds: float
    until: int | None = None
    within: tuple[int, ...] = ()

    @property
    def declared(self) -> bool:
        return self.log_odds == np.inf

    def course(self, periods: int) -> Floats:
        """Its weight in each of the last `periods`."""
        period = np.arange(-periods, 0)
        during = (self.first <= period) & (period <= self.last)
        return np.asarray(during.cumsum() if self.kind == "turn" else during, dtype=np.float64)


@dataclass(frozen=True)
class Finding:
    """A break in reporting that is more probable than not.

    Attributes:
        size: its estimate.
        cases: those that a shortfall held or a backlog brought, over those of a week.
    """

    event: Break
    size: float
    cases: float

    @property
    def is_outage(self) -> bool:
        """Whether next to nothing came, from the territory or from the parts that are short."""
        few = self.size < np.log(OUTAGE_FLOW) or bool(self.event.within)
        return self.event.kind == "shortfall" and few


def overlap(one: Break, other: Break) -> bool:
    return one.first <= other.last and other.first <= one.last


def with_backlogs(flags: Flags, breaks: Iterable[Break]) -> Flags:
    """Flags by report period, with those of any backlogs among the `breaks` set too."""
    courses = [event.course(len(flags)) > 0 for event in breaks if event.kind == "backlog"]
    return np.asarray(np.any([flags, *courses], axis=0))


def declared_shortfall(first: int, last: int, *, closed: bool) -> Break:
    mean, sd = OUTAGE if closed else PRIORS["shortfall"][:2]
    return Break("shortfall", first, last, mean, sd, np.inf)


def suspected_backlog(first: int, last: int) -> Break:
    """For the weeks of a delivery that was far larger than any before, which their sums hide."""
    mean, sd, _ = PRIORS["backlog"]
    return Break("backlog", first, last, mean, sd, _SUSPECTED_LOG_ODDS)


def shortfall_of_parts(
    first: int, last: int, until: int | None, share: float, parts: tuple[int, ...]
) -> Break:
    """As it would show in their parent, which lacks that `share` of its reports if it is true."""
    mean = float(np.log1p(-min(share, 1 - OUTAGE_FLOW)))
    return Break("shortfall", first, last, mean, -_PART_SD * mean, _PART_LOG_ODDS, until, parts)
