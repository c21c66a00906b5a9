"""What each episode changes in its territory's cells, and the repair that they add up to."""

from dataclasses import dataclass, replace

import numpy as np

from rezago_models.arrays import Floats, Ints
from rezago_models.disruptions.arrivals import Arrivals, report_periods
from rezago_models.disruptions.cautions import FORECAST_WEEKS, Caution, of_episode
from rezago_models.disruptions.episodes import DUMPS, Episode, mended
from rezago_models.disruptions.outlook import Outlook
from rezago_models.disruptions.repair import Repair
from rezago_models.disruptions.signs import idle_periods

_OWED_DAYS = 5
# Where reports are off by some factor, the unreported cases are off by a power of it.
_LATER, _UNSURE = 0.2, 0.45
# A part's dump is its parent's too where it makes up this share of the period's cases.
_DUMP_SHARE = 1 / 3


@dataclass(frozen=True, eq=False)
class Patch:
    """It mends the cells of its own territory, and of every one above it.

    Attributes:
        change: for the event periods from `first_row` on, by delay.
        level: a period's cases before the episode.
        moved: whether it only marks rows whose cases went from one part to another.
    """

    episode: Episode
    first_row: int
    change: Floats
    level: float
    caution: Caution | None
    moved: bool = False

    @property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + len(self.change))

    def within(self, territory: int) -> "Patch":
        """As its parent sees it."""
        return replace(self, caution=self.caution and self.caution.of_part(territory))


def patches_of(arrivals: Arrivals, episodes: list[Episode], guide: Arrivals | None) -> list[Patch]:
    """`guide` is a territory that is reporting, whose course this one is taken to follow."""
    counts, patches = arrivals.counts.copy(), []
    for episode in episodes:
        outlook = Outlook(arrivals, counts, episode.first)
        if guide and episode.holds_cases:
            led = Outlook(guide, guide.counts, episode.first)
            outlook.prior *= (led.sizes(guide.last) + 1) / (led.level + 1)
        change = mended(arrivals, outlook, episode) - outlook.counts
        counts[outlook.rows] += change
        if episode.kind == "removal":
            hit = arrivals.withdrawn[outlook.rows] * outlook.within(episode.first, episode.last)
            change += arrivals.revised[outlook.rows] * hit.any(axis=1, keepdims=True)
        caution = of_episode(arrivals, episode, change, outlook.level)
        first = outlook.rows.start
        patches.append(
            Patch(episode, first, change[: episode.until + 1 - first], outlook.level, caution)
        )
    return patches


def repair_of(arrivals: Arrivals, own: list[Patch], below: list[Patch]) -> Repair:
    """From a territory's own patches, and those of its parts."""
    periods, width = arrivals.counts.shape
    added, period = _regrouped(arrivals, below).astype(np.float64), np.arange(periods)
    unowed, guessed, later, unsure = np.zeros((4, periods))
    closed, backlog, lost = idle_periods(arrivals), *np.zeros((2, periods), dtype=np.bool_)
    for patch in (*own, *below):
        episode, is_own = patch.episode, patch in own
        change = patch.change * episode.sure
        gained = change.sum(axis=1)
        during = (episode.first <= period) & (period <= episode.last)
        ongoing = episode.kind == "outage" and episode.last == arrivals.last
        stopped = ongoing and during.sum() >= width
        if episode.kind in DUMPS:
            large = -gained.sum() >= _DUMP_SHARE * arrivals.flow[during].sum()
            backlog |= during & (is_own or large)
            continue
        # Where the data do not say how many are missing, the method's own estimate is widened.
        doubt = 1 if episode.moves_delays else 1 - episode.sure
        off = doubt * _how_far_off(arrivals, patch, is_own)
        later += _LATER * off * episode.moves_delays
        unsure = np.hypot(unsure, _UNSURE * off)
        if doubt == 1:
            continue
        if is_own and episode.holds_cases:
            # Once an event period has settled, nothing more can be owed to it.
            missing = gained > arrivals.counts[patch.rows].sum(axis=1) + 1
            lost[patch.rows] |= missing & (period[patch.rows] <= periods - width)
            closed[episode.first : episode.until + 1] = False
        if ongoing and is_own:
            # The methods forecast across closed periods better than mending can guess.
            closed |= during
            lost |= period >= episode.first + (0 if stopped else FORECAST_WEEKS * arrivals.week)
        elif not stopped:
            added[patch.rows] += change
            guessed[patch.rows] += gained.clip(0)
            unowed[patch.rows] += gained * (1 - episode.holds_cases * _fading(arrivals, episode))
    # Rounding the running sums keeps each event period's total.
    whole = np.diff(np.rint(added.cumsum(axis=1)), prepend=0).astype(np.int64)
    whole *= report_periods(whole) < periods
    partial = period < arrivals.first * arrivals.cut
    return Repair(whole, closed, backlog, unowed, guessed, later, unsure, lost, partial)


def unfolding_of(arrivals: Arrivals, patches: list[Patch]) -> Ints:
    """What turns the mended cells into signed changes. A removal has been undone already."""
    cells = arrivals.revised - arrivals.withdrawn.astype(np.int64) - _regrouped(arrivals, patches)
    report = report_periods(cells)
    for episode in (p.episode for p in patches if p.episode.kind == "removal" and not p.moved):
        cells[(arrivals.withdrawn * (report == episode.first)).any(axis=1)] = 0
    return cells


def _regrouped(arrivals: Arrivals, patches: list[Patch]) -> Ints:
    rows = np.zeros((len(arrivals.counts), 1), dtype=np.bool_)
    for patch in patches:
        rows[patch.rows] |= patch.moved
    return np.asarray(arrivals.regrouped * rows)


def _fading(arrivals: Arrivals, episode: Episode) -> float:
    """The longer reporting has run again without the held cases, the less they are expected."""
    return float(np.exp(-(arrivals.last - episode.last) * 7 / arrivals.week / _OWED_DAYS))


def _how_far_off(arrivals: Arrivals, patch: Patch, is_own: bool) -> float:
    """The log of an episode's flow, weighed by how much of the territory's last week it touches."""
    episode = patch.episode
    if patch.caution is None:
        return 0
    share = 1 if is_own else patch.level / max(arrivals.pace(np.array([episode.first]))[0], 1)
    weeks = 1 if episode.moves_delays else (episode.last - episode.first + 1) / arrivals.week
    weight = min(share, 1) * min(weeks, 1) * _fading(arrivals, episode)
    return float(weight * np.log(np.clip(episode.flow, 1 / 4, 4)))
