"""The signs of each kind of disruption, and how plain they must be."""

from dataclasses import dataclass

import numpy as np

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.disruptions.arrivals import Arrivals, by_report
from rezago_models.disruptions.episodes import SHUT, Episode
from rezago_models.disruptions.surprise import Surprises, first_judged, z_score

# Standard deviations. Some forty runs are on trial at a time, so chance reaches 3 too often.
_SURPRISING = 4.0
# Fewer runs begin at the year's end, or last until now, and missing one of them costs more.
_SUSPECT = 3.3
# Smaller departures are left to the methods, however sure.
LOW, _LATE, _DUMP = 0.7, 1.5, 2.0
_SMALLEST_DUMP = 20
# A run that lacks cases has at most this share of the usual, and lacks this share of a week's.
_FEWER, _LACKING_SHARE = 0.8, 0.08
# A removal takes this many cases, and this share of a week's.
_SMALLEST_REMOVAL, _REMOVED_SHARE = 5, 0.07
# With so many cases expected, none comes by chance once in 3,000 times.
_BUSY = 8


@dataclass(frozen=True, eq=False)
class Almanac:
    """By report period, what is known of it beforehand."""

    holidays: Flags
    year_end: Flags


def lack_scores(arrivals: Arrivals, judged: Surprises, almanac: Almanac, period: Ints) -> Floats:
    """For each run, how surprising its want of cases is; 0 where it is not."""
    needed = np.where(
        almanac.year_end[period[:, :1]] | (period == arrivals.last), _SUSPECT, _SURPRISING
    )
    older, least, whole = judged.older, judged.least, judged.all
    # The delays of a young series are too little known to expect its older cases by.
    weeks = 2 if arrivals.closed[0] else 4  # each snapshot shows every delay
    seasoned = period[:, :1] - arrivals.first >= weeks * max(arrivals.week, 2)
    # The two kinds of cases may tell together what the older ones nearly tell alone.
    at_every_delay = np.maximum(-older.z, np.minimum(-whole.z, 1 - older.z))
    at_every_delay *= (
        seasoned & (older.ratio <= LOW) & (judged.unaided <= _FEWER) & ~_sooner(judged)
    )
    scores = np.maximum(at_every_delay, -least.z * (least.ratio <= LOW))
    fewer = np.maximum(whole.ratio, judged.pace) <= np.where(seasoned, _FEWER, SHUT)
    pace = arrivals.pace(period[:, 0])[:, None]
    # Nor are its weekdays known, of which one may have been busy by chance.
    fewer &= seasoned | (whole.came <= SHUT * pace * (period - period[:, :1] + 1))
    material = whole.expected - whole.came >= _LACKING_SHARE * arrivals.week * pace
    # A holiday and the day after may well be quiet, so the run's other days must be low too.
    working = ~(almanac.holidays[period] | almanac.holidays[period - 1])
    if arrivals.unit == "day":
        # So may a weekday that was empty the week before: it is becoming a habit.
        working &= arrivals.flow[period - 7] > 0
    came, expected = (
        (np.diff(sums, prepend=0) * working).cumsum(axis=1) for sums in (whole.came, whole.expected)
    )
    unexplained = (came < _FEWER * expected) & (expected > whole.expected / 3)
    return np.asarray(scores * (scores >= needed) * (fewer & material & unexplained))


def dump_scores(arrivals: Arrivals, judged: Surprises, period: Ints) -> Floats:
    """The same for a dump of old or undated cases.

    A true surge is made of fresh cases that have their dates.
    """
    older, whole = judged.older, judged.all
    extra = whole.came - whole.expected
    # A dump is one delivery, however many closed periods came before it.
    single = (~arrivals.closed[period]).cumsum(axis=1) == 1
    large = (
        single
        & (whole.ratio >= _DUMP)
        & (judged.pace >= _FEWER * _DUMP)
        & (extra >= _SMALLEST_DUMP)
    )
    history = period[:, :1] - arrivals.first
    old = older.z * (older.came - older.expected >= extra / 3) * (history >= 2 * arrivals.week)
    # A sudden surge has more old cases too, but no more than their own first reports foretold.
    old *= judged.unaided >= 1 / _FEWER
    dump = large * np.maximum(old, judged.undated.z * mostly_undated(judged))
    return np.asarray(dump * (dump >= _SURPRISING))


def drift_scores(arrivals: Arrivals, judged: Surprises, period: Ints) -> Floats:
    """The same for delays that have changed: older cases and fresh ones part ways, and stay so."""
    older, whole, week = judged.older, judged.all, arrivals.week
    lasting = np.arange(period.shape[1]) >= max(week // 2, 1)
    seasoned = period[:, :1] - arrivals.first >= min(arrivals.counts.shape[1], 3 * week) + week
    material = np.abs(older.came - older.expected) >= 0.1 * whole.expected
    later = older.ratio >= _LATE * np.maximum(judged.fresh, 1)
    scores = np.abs(older.z) * (lasting & seasoned & material & (later | _sooner(judged)))
    return np.asarray(scores * (scores >= _SURPRISING))


def _sooner(judged: Surprises) -> Flags:
    """Cases that come earlier than they used to leave the older cells short, and not the fresh."""
    ratio = judged.older.ratio
    return np.asarray((ratio <= LOW) & (judged.fresh >= np.maximum(_LATE * ratio, _FEWER)))


def mostly_undated(judged: Surprises) -> Flags:
    """Whether undated cases beyond the usual make up much of a run's excess."""
    undated, extra = judged.undated, judged.all.came - judged.all.expected
    return np.asarray((undated.came - undated.expected >= extra / 3) & (undated.z >= _SURPRISING))


def removals(arrivals: Arrivals) -> list[Episode]:
    """The periods that took back far more than is usual, from event periods still pending."""
    if not arrivals.withdrawn.any():
        return []
    taken, week, found = by_report(arrivals.withdrawn).sum(axis=1), arrivals.week, []
    begin = max(first_judged(arrivals), arrivals.last - arrivals.counts.shape[1] + 1)
    for period in range(begin, arrivals.last + 1):
        before = slice(max(period - 8 * week, arrivals.first), period)
        usual = taken[before].sum() / max((~arrivals.closed[before]).sum(), 1)
        weekly = arrivals.flow[period - week : period].sum()
        large = taken[period] >= max(_SMALLEST_REMOVAL, _REMOVED_SHARE * weekly)
        if large and z_score(taken[period], usual + 0.2, 0.5) >= _SURPRISING:
            found.append(Episode("removal", period, period, 1, period))
    return found


def idle_periods(arrivals: Arrivals) -> Flags:
    """The runs of periods with no case at all, where ordinary ones would have had many.

    They are closed, whether or not that is the territory's habit and so no episode.
    """
    flow, idle = arrivals.flow, np.zeros(len(arrivals.flow), dtype=np.bool_)
    empty = (flow == 0) & (np.arange(len(flow)) > arrivals.first)
    for first, end in np.flatnonzero(np.diff(empty, prepend=False, append=False)).reshape(-1, 2):
        usual = flow[max(first - arrivals.week, arrivals.first) : first].sum() / arrivals.week
        # Beyond a week, it takes an episode to tell silence from an outbreak that has ended.
        idle[first:end] = end - first <= arrivals.week and usual * (end - first) ** 0.8 >= _BUSY
    return idle
