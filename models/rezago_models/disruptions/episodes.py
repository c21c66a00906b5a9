"""An episode is a run of report periods that were not like the others: how far it goes, and what
its cells would have held without it.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rezago_models.arrays import Floats
from rezago_models.disruptions.arrivals import Arrivals
from rezago_models.disruptions.outlook import Outlook
from rezago_models.periods import DAYS_IN

Kind = Literal[
    "outage", "slowdown", "backlog", "undated_backlog", "longer_delays", "shorter_delays", "removal"
]
DUMPS = ("backlog", "undated_backlog")

# With less of its cases getting through, a period is as good as closed.
SHUT = 0.25
# Fresh cases count for this much beside older ones, since their number may truly have changed.
_FRESH_WEIGHT = 0.15
_LONGEST_SLOWDOWN_WEEKS = 4
# A debt this small may be an error in what was expected.
_PAID = 0.3
# While nothing comes, the true cases may be changing this fast, in log cases a day.
_UNSEEN_CHANGE = 0.03
# A slowdown is over once reports come at about their former pace.
_FASTER = 1.15
# No held cell is guessed to have more than this many times the most that its delay has ever had.
_CEILING = 5


@dataclass(frozen=True)
class Episode:
    """
    Attributes:
        first, last: its report periods.
        flow: the cases that came in them, over those expected.
        until: the period by which the held cases had come, as far as they have.
        unpaid: the share of the held cases that has not come.
        declared: whether the operator gave notice of it.
        sure: how far the cases that a slowdown lacks are taken to exist, from 0 to 1.
    """

    kind: Kind
    first: int
    last: int
    flow: float
    until: int
    unpaid: float = 0
    declared: bool = False
    sure: float = 1

    @property
    def holds_cases(self) -> bool:
        return self.kind in ("outage", "slowdown")

    @property
    def moves_delays(self) -> bool:
        return self.kind in ("longer_delays", "shorter_delays")

    def overlaps(self, other: "Episode") -> bool:
        return self.first <= other.until and other.first <= self.until


def shortfall(arrivals: Arrivals, outlook: Outlook, last: int) -> Episode:
    """Follow a run that lacks cases to its end, and on until they come."""
    first, run = outlook.start, slice(outlook.start, last + 1)
    at_pace = arrivals.pace(np.array([first])) * arrivals.habit[first:]
    # However many were expected, no more are missed than a growing epidemic would have brought.
    growth = np.exp(_UNSEEN_CHANGE * DAYS_IN[arrivals.unit] * (arrivals.week + last - first) / 2)
    least = arrivals.flow[run].sum() / max(growth * at_pace[: last + 1 - first].sum(), 1e-9)
    flow = max(flow_in(outlook, last), float(least))
    if flow < SHUT:
        last = _end_of_outage(arrivals, first, last, at_pace)
    else:
        last = _end_of_slowdown(arrivals, outlook, last, flow, at_pace)
    episode = Episode("outage" if flow < SHUT else "slowdown", first, last, min(flow, 1), last, 1)
    return repaid(arrivals, outlook, episode)


def flow_in(outlook: Outlook, last: int) -> float:
    came, expected = weighed(outlook, last)
    return (came + 1e-6) / (expected + 1e-6)


def weighed(outlook: Outlook, last: int) -> tuple[float, float]:
    """The cases of a run and those expected, with the fresh ones counting for little."""
    weight = np.where(outlook.older, 1, _FRESH_WEIGHT)[:, None] * outlook.within(
        outlook.start, last
    )
    expected = outlook.sizes(outlook.start - 1)[:, None] * outlook.due
    return float((weight * outlook.counts).sum()), float((weight * expected).sum())


def _end_of_outage(arrivals: Arrivals, first: int, last: int, at_pace: Floats) -> int:
    falling = at_pace * np.exp(-_UNSEEN_CHANGE * DAYS_IN[arrivals.unit] * np.arange(len(at_pace)))
    after = slice(last + 1 - first, arrivals.last + 1 - first)
    came = arrivals.flow[first:]
    return last + _continuing(came[after], 1.5 * SHUT * falling[after], arrivals.week)


def _end_of_slowdown(
    arrivals: Arrivals, outlook: Outlook, last: int, flow: float, at_pace: Floats
) -> int:
    """Each further period is judged with the sizes that the slowdown so far implies."""
    limit = min(outlook.start + _LONGEST_SLOWDOWN_WEEKS * arrivals.week - 1, arrivals.last)
    came = outlook.by_period(outlook.counts)
    while last < limit:
        openness = 1 - (1 - flow) * outlook.within(outlook.start, last)
        expected = outlook.by_period(outlook.sizes(last, openness)[:, None] * outlook.due)
        expected = np.minimum(expected, _FASTER * at_pace)
        near = min(last + max(arrivals.week // 2, 1), limit)
        after = slice(last + 1 - outlook.start, near + 1 - outlook.start)
        if not (more := _continuing(came[after], (1 + flow) / 2 * expected[after], arrivals.week)):
            break
        last += more
    return last


def _continuing(came: Floats, threshold: Floats, week: int) -> int:
    """How many periods, taken together, stay under their thresholds."""
    below = np.r_[0, (threshold - came).cumsum()]
    # A week's worth of cases ends it, whatever follows.
    ended = np.maximum.accumulate(below) - below > week * threshold[:week].sum() / max(
        len(threshold[:week]), 1
    )
    below[np.logical_or.accumulate(ended)] = -np.inf
    return int(len(below) - 1 - np.argmax(below[::-1]))


def repaid(arrivals: Arrivals, outlook: Outlook, episode: Episode) -> Episode:
    """Hold the cases since the episode began to those expected, on each later period."""
    width = outlook.counts.shape[1]
    later = np.arange(episode.last + 1, min(episode.last + width, arrivals.last + 1))
    later = later[~arrivals.closed[later]]
    if not later.size:
        return episode
    expected = outlook.sizes(episode.first - 1)[:, None] * outlook.due
    event = outlook.report[:, 0]
    owing = ((expected - outlook.counts) * (outlook.report >= episode.first)).cumsum(axis=1)
    held = (1 - episode.flow) * (expected * outlook.within(episode.first, episode.last)).sum(axis=1)
    delay = later - event[:, None]
    # Only an event period that is still pending can be repaid.
    weight = (np.where(outlook.older, 1, _FRESH_WEIGHT) * (event <= episode.last))[:, None]
    weight = weight * (delay < width)
    debt = (weight * np.take_along_axis(owing, delay.clip(0, width - 1), axis=1)).sum(axis=0)
    unpaid = np.r_[1, (debt / np.maximum(held @ weight, 1e-9)).clip(0, 1)]
    paid = int(np.argmax(unpaid <= unpaid.min() + _PAID / 2))
    share = float(unpaid[paid:].min())
    until = int(np.r_[episode.last, later][paid])
    return replace(episode, until=until, unpaid=share if share > _PAID else 0)


def mended(arrivals: Arrivals, outlook: Outlook, episode: Episode) -> Floats:
    """The outlook's cells as regular reporting would have filled them."""
    during = outlook.within(episode.first, episode.last)
    most = arrivals.counts.max(axis=0) + 1
    if not episode.holds_cases:
        expected = np.minimum(outlook.sizes(episode.first - 1)[:, None] * outlook.due, most)
        bound = np.maximum if episode.kind == "removal" else np.minimum
        return np.where(during, bound(outlook.counts, expected), outlook.counts)
    expired = outlook.report[:, -1:] < episode.until
    lacking = (1 - episode.flow) * np.where(expired, 1, episode.unpaid) * during
    size = outlook.sizes(arrivals.last, 1 - lacking)
    expected = np.minimum(size[:, None] * outlook.due, _CEILING * most)
    # An event period that began after the episode had nothing held by it.
    stretch = outlook.within(episode.first, episode.until) * during.any(axis=1, keepdims=True)
    cases = (outlook.counts * stretch + expected * lacking).sum(axis=1)
    shares = (outlook.due + 1e-12) * stretch
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    return np.where(stretch, cases[:, None] * shares, outlook.counts)
