"""Go through a territory's report periods in order, and find its episodes.

Each episode is mended before the periods after it are judged.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rezago_models.arrays import Floats, Ints
from rezago_models.disruptions.arrivals import Arrivals
from rezago_models.disruptions.episodes import (
    Episode,
    Kind,
    flow_in,
    mended,
    repaid,
    shortfall,
)
from rezago_models.disruptions.outlook import Outlook
from rezago_models.disruptions.signs import (
    Almanac,
    drift_scores,
    dump_scores,
    lack_scores,
    mostly_undated,
    removals,
)
from rezago_models.disruptions.surprise import (
    LONGEST_RUN,
    first_judged,
    surprises,
)

_STARTS_AT_ONCE = 128
_FAINT_TO_PLAIN = (4, 6)


@dataclass(frozen=True)
class Notice:
    """The operator's word that some report periods are closed, or slow."""

    first: int
    last: int
    closed: bool


def find_episodes(
    arrivals: Arrivals, almanac: Almanac, notices: Sequence[Notice | Episode] = ()
) -> list[Episode]:
    counts, found = arrivals.counts.copy(), []
    start = first_judged(arrivals)
    given = [*notices, *removals(arrivals)]
    while start <= arrivals.last:
        pending = [each for each in given if each.last >= start and each.first <= arrivals.last]
        told = min(pending, key=lambda each: each.first, default=None)
        end = max(told.first, start) if told else arrivals.last + 1
        episode: Episode | None
        if told and end == start:
            episode, start = _as_told(arrivals, counts, told, start), told.last + 1
        else:
            starts = np.arange(start, min(start + _STARTS_AT_ONCE, end))
            episode, start = _next(arrivals, counts, almanac, starts, end)
        if episode:
            found.append(episode)
            start = episode.until + 1
            if not episode.moves_delays:
                outlook = Outlook(arrivals, counts, episode.first)
                counts[outlook.rows] = mended(arrivals, outlook, episode)
    return found


def _as_told(
    arrivals: Arrivals, counts: Floats, told: Notice | Episode, start: int
) -> Episode | None:
    if isinstance(told, Episode):
        return told
    outlook, last = Outlook(arrivals, counts, start), min(told.last, arrivals.last)
    if told.closed:
        flow = min(flow_in(outlook, last), 1)
        episode = repaid(arrivals, outlook, Episode("outage", start, last, flow, last, 1))
    elif flow_in(outlook, last) < 1:
        episode = shortfall(arrivals, outlook, last)
    else:
        return None
    return replace(episode, declared=episode.last <= last)


def _next(
    arrivals: Arrivals, counts: Floats, almanac: Almanac, starts: Ints, end: int
) -> tuple[Episode | None, int]:
    """The first episode from one of the starts, if any, and the period to go on from."""
    steps = LONGEST_RUN[arrivals.unit]
    # A run may be better described from a start just past these.
    every = np.arange(starts[0], min(starts[-1] + steps, end))
    judged = surprises(arrivals, counts, every)
    period = np.minimum(every[:, None] + np.arange(steps), len(counts) - 1)
    usable = judged.whole & (every[:, None] + np.arange(steps) < end)
    lack = lack_scores(arrivals, judged, almanac, period) * usable
    dump, drift = (
        score(arrivals, judged, period) * usable for score in (dump_scores, drift_scores)
    )
    flagged = np.flatnonzero((lack + dump + drift)[: len(starts)].any(axis=1))
    if not flagged.size:
        return None, int(starts[-1]) + 1
    at = flagged[0]
    near = slice(at, at + int(np.flatnonzero((lack + dump + drift)[at])[0]) + 1)
    # A long run may hold a dump, or the quiet before one; the simpler account is taken.
    scores = lack if lack[at].any() else dump if dump[near].any() else drift
    row, step = np.unravel_index(np.argmax(scores[near]), scores[near].shape)
    run = at + int(row), int(step)
    first, last = int(every[run[0]]), int(period[run])
    if scores is lack:
        episode = shortfall(arrivals, Outlook(arrivals, counts, first), last)
        days_off = (almanac.holidays | almanac.year_end)[first - 1 : episode.last + 1].any()
        # A slow day or two may be a holiday that nobody listed.
        days_off |= episode.last - first < arrivals.week // 3
        if episode.kind == "slowdown" and episode.unpaid:
            # On days off fewer cases may truly be found, and a faint sign may be chance.
            sure = 0 if days_off else float(np.interp(scores[run], _FAINT_TO_PLAIN, (0, 1)))
            episode = replace(episode, sure=sure)
        return episode, episode.until + 1
    ratio = float(judged.older.ratio[run])
    kind: Kind = "longer_delays" if ratio > 1 else "shorter_delays"
    if scores is dump:
        kind = "undated_backlog" if mostly_undated(judged)[run] else "backlog"
    return Episode(kind, first, last, ratio, last), last + 1
