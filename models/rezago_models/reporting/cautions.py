"""What makes a territory's recent figures doubtful."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rezago_models.nowcasts.adaptive.breaks import Finding
from rezago_models.reporting.arrivals import Arrivals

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
# The kinds under which cases are held, and those that name the day on which held ones came.
HOLDING, DUMPS = ("outage", "slowdown", "declared"), ("backlog", "undated_backlog")
# A caution must bear on this share of a week's cases.
MATERIAL = 0.05
# Once reporting runs again, only a large shortfall bears on the latest figures.
_WEIGHT_BY_WEEKS_SINCE = {0: 1.0, 1: 0.2}
_FEWEST_WITHDRAWN = 10
_SHORT_WEEKS = 2
# For so long a change of the delays is new to the model.
_NEW_DELAYS_WEEKS = 3
# The status of a direction that one of them explains.
EXPLAINED = "withheld_caution"


@dataclass(frozen=True)
class Caution:
    """
    Attributes:
        since: the report period in which it began, counted back from the as-of period, at -1.
        share: of a week's cases, those that it puts in doubt.
        within: the territories in which it lies, if not in the whole of this one.
    """

    kind: str
    since: int
    share: float = 1
    within: tuple[int, ...] = ()

    def of_part(self, territory: int, share: float) -> "Caution":
        """As the parent sees it, of whose cases the territory has that `share`."""
        return replace(self, share=self.share * share, within=self.within or (territory,))


def of_finding(finding: Finding, now: int, week: int) -> Iterator[Caution]:
    """`now` is the last open report period, and `week` the periods in a week."""
    event = finding.event
    if event.kind == "backlog" and now - event.last < week:
        yield Caution("backlog", event.last, min(finding.cases, 1))
    elif event.kind == "delays" and now - event.first < _NEW_DELAYS_WEEKS * week:
        yield Caution("longer_delays" if finding.size > 0 else "shorter_delays", event.first)
    elif event.kind == "shortfall" and event.until is None:
        weeks_since = max(now - event.last, 0) // week
        share = finding.cases * _WEIGHT_BY_WEEKS_SINCE.get(weeks_since, 0)
        kind = "declared" if event.declared else "outage" if finding.is_outage else "slowdown"
        yield Caution(kind, event.first, share, event.within)
    elif event.until is not None and now - event.until <= week // 3 and not event.declared:
        yield Caution("backlog", event.until, finding.cases, event.within)


def of_deliveries(arrivals: Arrivals, *, revised_down: bool) -> Iterator[Caution]:
    """Regular withdrawals need no caution once some periods have been followed to their end."""
    week, (periods, width), end = arrivals.week, arrivals.dated.shape, arrivals.last + 1
    if arrivals.cut and end - arrivals.first <= max(width, 3 * week):
        yield Caution("cut_start", arrivals.first - periods)
    for kind, flags, weeks in (
        ("undated_backlog", arrivals.undated_dumps, 2),
        ("removal", arrivals.removals, 1),
    ):
        recent = (period for period in np.flatnonzero(flags) if period >= end - weeks * week)
        yield from (Caution(kind, int(period) - periods) for period in recent)
    if revised_down and end - arrivals.first > width + week:
        return
    begin = max(end - 4 * max(week, 2), arrivals.first)
    taken = arrivals.taken[begin:]
    # A habit shows without the largest withdrawal.
    habitual = taken.sum() - taken.max(initial=0)
    if habitual >= max(_FEWEST_WITHDRAWN, MATERIAL * arrivals.flow[begin:].sum()):
        yield Caution("revisions", begin + int(np.argmax(taken > 0)) - periods)


def of_feed(whole: Arrivals) -> Iterator[Caution]:
    """What the whole population's data say of every territory's."""
    history, by_delay = whole.last + 1 - whole.first, whole.dated.sum(axis=0)
    first = whole.first - len(whole.flow)
    if whole.undelivered[0]:
        # Each snapshot shows every delay, so a few of them will do.
        if history < max(whole.week, 3):
            yield Caution("short_series", first - 1)
    elif not whole.cut:
        # A history shorter than the maximum delay will do if the longest delays seen are rare.
        longest = by_delay[2 * history // 3 :].sum() if history < len(by_delay) else 0
        if history < max(_SHORT_WEEKS * whole.week, 4) or longest > MATERIAL * by_delay.sum():
            yield Caution("short_series", first)


def material(cautions: Iterable[Caution]) -> list[Caution]:
    """One caution for each kind that bears on enough of the territory's cases."""
    by_kind = defaultdict(list)
    for caution in sorted(cautions, key=lambda caution: -caution.share):
        by_kind[caution.kind].append(caution)
    merged = []
    for kind in EXPLAINS:
        share = sum(caution.share for caution in by_kind[kind])
        if share > MATERIAL:
            main = [c for c in by_kind[kind] if c.share >= by_kind[kind][0].share / 10]
            within = [c.within for c in main] if all(c.within for c in main) else []
            parts = tuple(dict.fromkeys(part for parts in within for part in parts))
            merged.append(Caution(kind, min(c.since for c in main), min(share, 1), parts))
    return merged
