"""Judge every territory, each with the help of those around it.

A small territory cannot show an outage that its parent shows plainly, and a parent hides one that
a part shows plainly. So an episode that is general passes down, and what mends a part passes up.
"""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rezago_models.disruptions import cautions
from rezago_models.disruptions.arrivals import Arrivals, by_report
from rezago_models.disruptions.cautions import Caution
from rezago_models.disruptions.episodes import Episode, flow_in, weighed
from rezago_models.disruptions.outlook import Outlook
from rezago_models.disruptions.patches import Patch, patches_of, repair_of, unfolding_of
from rezago_models.disruptions.repair import Repair
from rezago_models.disruptions.scan import Notice, find_episodes
from rezago_models.disruptions.signs import LOW, Almanac
from rezago_models.disruptions.surprise import first_judged, z_score
from rezago_models.revisions import is_habit

# With less than this share of a territory outside its disrupted parts, the episode is general.
_SMALLEST_REST = 0.1
_SAME_EVENT_PERIODS = 2
# New reports hide some of a part's removal in its parent, but leave at least this share of it.
_SHOWN_REMOVAL = 0.15


@dataclass(frozen=True, eq=False)
class Finding:
    """All that was found of one territory."""

    territory: int
    episodes: list[Episode]
    repair: Repair
    cautions: list[Caution]


@dataclass(frozen=True, eq=False)
class Survey:
    """
    Attributes:
        arrivals_of: gives a territory's arrivals. It is asked again, so that few are in memory.
        families: for each parent, its children in each level that nests in it.
        notices: by territory, what is known beforehand. A parent's must be given for its parts too.
    """

    arrivals_of: Callable[[int], Arrivals]
    families: Mapping[int, Sequence[Sequence[int]]]
    almanac: Almanac
    notices: Mapping[int, Sequence[Notice | Episode]]

    @cached_property
    def revised_down(self) -> bool:
        """Whether the feed has a habit of withdrawing cases."""
        whole = self.arrivals_of(0)
        taken = by_report(whole.withdrawn).sum(axis=1)
        return is_habit(taken[whole.first :], whole.flow[whole.first :], whole.unit)

    def findings(self, shared: Sequence[Caution] = ()) -> Iterator[Finding]:
        """Those of territory 0 and of all below it, each before its parent's.

        `shared` are cautions that hold for them all.
        """
        whole = self.arrivals_of(0)
        episodes = find_episodes(whole, self.almanac, self.notices.get(0, ()))
        yield from self._visit(0, episodes, None, [*shared, *cautions.of_feed(whole)])

    def _visit(
        self, number: int, episodes: list[Episode], guide: Arrivals | None, shared: list[Caution]
    ) -> Generator[Finding, None, tuple[list[Patch], list[Caution]]]:
        """Returns what mends the territory and any caution of a late start, for its parent."""
        arrivals, below, kept = self.arrivals_of(number), list[Patch](), episodes
        raised = list(cautions.of_start(arrivals))
        for place, children in enumerate(self.families.get(number, ())):
            general, theirs, sound = self._judge_family(arrivals, episodes, children)
            for child in children:
                patches, late = yield from self._visit(child, theirs[child], sound or guide, shared)
                # Every level holds all the cases, so the first alone mends the parent.
                if place == 0:
                    kept = general
                    apart = [patch for patch in patches if not _is_among(patch.episode, kept)]
                    lacking = [p.within(child) for p in apart if not _has_moved(arrivals, p)]
                    below += [_if_shown(arrivals, patch) for patch in lacking]
                    raised += [] if arrivals.cut else [caution.of_part(child) for caution in late]
        own = patches_of(arrivals, kept, guide)
        found = [*shared, *raised, *cautions.of_revisions(arrivals, corrected=self.revised_down)]
        found += [patch.caution for patch in (*own, *below) if patch.caution]
        weekly = arrivals.flow[: arrivals.last + 1][-2 * arrivals.week :].sum() / 2
        repair = repair_of(arrivals, own, below)
        if self.revised_down:
            repair = replace(repair, unfolding=unfolding_of(arrivals, own + below))
        yield Finding(number, kept, repair, cautions.material(found, weekly))
        return own + below, raised

    def _judge_family(
        self, arrivals: Arrivals, episodes: list[Episode], children: Sequence[int]
    ) -> tuple[list[Episode], dict[int, list[Episode]], Arrivals | None]:
        """The parent's episodes that no part accounts for, each child's, and the sum of the
        children that are reporting, if only some are.
        """
        own = {
            child: find_episodes(self.arrivals_of(child), self.almanac, self.notices.get(child, ()))
            for child in children
        }
        general = []
        for episode in episodes:
            hit = [child for child in children if _accounts_for(own[child], episode)]
            if not hit or _is_general(arrivals, [self.arrivals_of(c) for c in hit], episode):
                general.append(episode)
        theirs = {child: self._with_inherited(child, own[child], general) for child in children}
        silent = [c for c in children if any(e.holds_cases and e.unpaid for e in own[c][-1:])]
        if not silent or any(e.holds_cases and e.unpaid for e in general[-1:]):
            return general, theirs, None
        return general, theirs, arrivals.without([self.arrivals_of(child) for child in silent])

    def _with_inherited(
        self, child: int, own: list[Episode], general: list[Episode]
    ) -> list[Episode]:
        """A general episode is the child's too, unless its own reports say otherwise."""
        own = [
            replace(
                e, sure=max([e.sure, *(g.sure for g in general if g.holds_cases and g.overlaps(e))])
            )
            for e in own
        ]
        lacking = [episode for episode in general if not _accounts_for(own, episode)]
        lacking = [e for e in lacking if e.holds_cases or e.moves_delays]
        arrivals = self.arrivals_of(child) if lacking else None
        for episode in lacking:
            if arrivals and episode.first >= first_judged(arrivals) and _fits(arrivals, episode):
                own = [*(other for other in own if not other.overlaps(episode)), episode]
        return sorted(own, key=lambda episode: episode.first)


def _accounts_for(own: list[Episode], episode: Episode) -> bool:
    """A want of cases explains the excess that follows it, and not the other way round."""
    return any(e.overlaps(episode) and (e.holds_cases or not episode.holds_cases) for e in own)


def _is_general(parent: Arrivals, disrupted: list[Arrivals], episode: Episode) -> bool:
    """Whether the rest of the territory, without its disrupted parts, shows the episode too."""
    rest = parent.without(disrupted)
    outlook, whole = (Outlook(each, each.counts, episode.first) for each in (rest, parent))
    if outlook.level < _SMALLEST_REST * whole.level:
        return True
    flow = flow_in(outlook, episode.last)
    return flow < LOW if episode.flow < 1 else flow > 1 / LOW


def _fits(arrivals: Arrivals, episode: Episode) -> bool:
    came, expected = weighed(Outlook(arrivals, arrivals.counts, episode.first), episode.last)
    z = float(z_score(np.array(came), np.array(episode.flow * expected + 0.2), 0.02))
    return z < 2 if episode.flow < 1 else z > -2


def _has_moved(parent: Arrivals, patch: Patch) -> bool:
    """Whether the parent got the cases that a part lacks, as when that is renamed or merged."""
    episode = patch.episode
    if not (episode.holds_cases and patch.caution):
        return False
    outlook = Outlook(parent, parent.counts, episode.first)
    came, expected = weighed(outlook, min(episode.last, episode.first + parent.week - 1))
    lacking = expected * (1 - episode.flow) * min(patch.level / max(outlook.level, 1e-9), 1)
    beyond = float(z_score(np.array(came), np.array(expected - lacking), 0.003))
    return came > expected - lacking / 3 and beyond > 3


def _if_shown(parent: Arrivals, patch: Patch) -> Patch:
    """A part's removal that its parent does not show has moved the cases to another part."""
    episode = patch.episode
    if episode.kind != "removal":
        return patch
    lost = by_report(parent.withdrawn)[episode.first : episode.last + 1].sum()
    if lost >= _SHOWN_REMOVAL * patch.change.sum():
        return patch
    return replace(patch, change=0 * patch.change, caution=None, moved=True)


def _is_among(episode: Episode, others: list[Episode]) -> bool:
    """Whether a part's episode is just its share of one of its parent's."""
    slack = _SAME_EVENT_PERIODS
    return any(
        other.overlaps(episode)
        and (other.holds_cases or other.kind == episode.kind)
        and other.first - slack <= episode.first
        and episode.last <= other.until + slack
        for other in others
    )
