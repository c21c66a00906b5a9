"""What makes a territory's recent figures doubtful."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rezago_models.arrays import Floats
from rezago_models.disruptions.arrivals import Arrivals, by_report
from rezago_models.disruptions.episodes import DUMPS, Episode

FALL, RISE = -1, 1
# Each kind, and the directions of the curve that it could pass for.
EXPLAINS: dict[str, tuple[int, ...]] = {
    "stopped": (FALL, RISE),
    "outage": (FALL,),
    "no_delivery": (FALL,),
    "slowdown": (FALL, RISE),
    "declared": (FALL,),
    "backlog": (RISE,),
    "undated_backlog": (FALL, RISE),
    "longer_delays": (FALL, RISE),
    "shorter_delays": (FALL, RISE),
    "removal": (FALL, RISE),
    "revisions": (RISE,),
    "short_series": (FALL, RISE),
    "cut_start": (FALL, RISE),
}
# The weeks after which an outage leaves nothing to estimate from.
FORECAST_WEEKS = 2
# A caution must bear on this share of a week's cases.
_MATERIAL = 0.05
_FEWEST_WITHDRAWN = 10
_SHORT_WEEKS = 2


@dataclass(frozen=True)
class Caution:
    """
    Attributes:
        since: the report period in which it began.
        cases: how many recent cases it puts in doubt.
        within: the territories in which it lies, if not in the whole of this one.
    """

    kind: str
    since: int
    cases: float = np.inf
    within: tuple[int, ...] = ()

    def of_part(self, territory: int) -> "Caution":
        """As the territory's parent sees it."""
        return replace(self, within=self.within or (territory,))


def of_episode(
    arrivals: Arrivals, episode: Episode, change: Floats, level: float
) -> Caution | None:
    """`change` is what mending it did to each cell, and `level` a period's cases before it."""
    week, ago = arrivals.week, arrivals.last - episode.until
    recent = float(np.abs(change[-2 * week :].sum(axis=1)).sum())
    if not episode.holds_cases:
        if ago >= week * (2 if episode.kind == "undated_backlog" else 1):
            return None
        late = level * week / 2 if episode.moves_delays else 0
        since = episode.last if episode.kind in DUMPS else episode.first
        return Caution(episode.kind, since, recent + late)
    length = episode.last - episode.first + 1
    if (
        episode.kind == "outage"
        and episode.last == arrivals.last
        and length > FORECAST_WEEKS * week
    ):
        return Caution("stopped", episode.first, level * week)
    if episode.unpaid:
        # Once reporting runs again, only a large hole bears on the latest figures.
        recent /= 1 if ago < week else 5
        return Caution("declared" if episode.declared else episode.kind, episode.first, recent)
    if ago <= week // 3 and not episode.declared:
        return Caution("backlog", episode.until, level * length * (1 - episode.flow))
    return None


def of_start(arrivals: Arrivals) -> Iterator[Caution]:
    week, width = arrivals.week, arrivals.counts.shape[1]
    if arrivals.cut and arrivals.last - arrivals.first < max(width, 3 * week):
        yield Caution("cut_start", arrivals.first, arrivals.flow[-week:].sum())


def of_revisions(arrivals: Arrivals, *, corrected: bool) -> Iterator[Caution]:
    """Withdrawals can be `corrected` for only once some periods have been followed through."""
    week = arrivals.week
    if corrected and arrivals.last - arrivals.first >= arrivals.counts.shape[1] + week:
        return
    recent = slice(max(arrivals.last + 1 - 4 * max(week, 2), arrivals.first), None)
    taken = by_report(arrivals.withdrawn).sum(axis=1)[recent]
    # One large removal is an episode; a habit shows without it.
    habitual = taken.sum() - taken.max(initial=0)
    if habitual >= max(_FEWEST_WITHDRAWN, _MATERIAL * arrivals.flow[recent].sum()):
        yield Caution("revisions", recent.start + int(np.argmax(taken > 0)), habitual / 4)


def of_feed(whole: Arrivals) -> Iterator[Caution]:
    """What the whole population's data say of every territory's."""
    history, by_delay = whole.last + 1 - whole.first, whole.counts.sum(axis=0)
    if whole.closed[0]:
        # Each snapshot shows every delay, so a few of them will do.
        if history < max(whole.week, 3):
            yield Caution("short_series", whole.first - 1)
    elif not whole.cut:
        # A history shorter than the maximum delay will do if the longest delays seen are rare.
        longest = by_delay[2 * history // 3 :].sum() * (history < len(by_delay))
        if history < max(_SHORT_WEEKS * whole.week, 4) or longest > _MATERIAL * by_delay.sum():
            yield Caution("short_series", whole.first)


def material(cautions: Iterable[Caution], weekly_cases: float) -> list[Caution]:
    """One caution for each kind that bears on enough of the territory's cases."""
    by_kind = defaultdict(list)
    for caution in sorted(cautions, key=lambda caution: -caution.cases):
        by_kind[caution.kind].append(caution)
    merged = []
    for kind in EXPLAINS:
        cases = sum(caution.cases for caution in by_kind[kind])
        if cases > _MATERIAL * weekly_cases:
            main = [c for c in by_kind[kind] if c.cases >= by_kind[kind][0].cases / 10]
            within = [c.within for c in main] if all(c.within for c in main) else []
            parts = tuple(dict.fromkeys(part for parts in within for part in parts))
            merged.append(Caution(kind, min(c.since for c in main), cases, parts))
    return merged
