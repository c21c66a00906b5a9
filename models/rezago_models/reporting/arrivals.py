"""A territory's cases as they were delivered, before any imputation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rezago_models.arrays import Flags, Ints
from rezago_models.periods import PERIODS, Unit
from rezago_models.revisions import is_revised_down
from rezago_models.triangle import by_report, first_covered

# The first reports of a file that was cut off, over those that follow.
_MIN_EARLY_RATIO, _MAX_EARLY_RATIO = 0.2, 3
# A delivery stands out if it has this many times the most of the eight weeks before, and some more.
_USUAL_WEEKS, _OUTLIER_RATIO, _FEWEST_BEFORE = 8, 1.5, 4
_SMALLEST_DUMP, _SMALLEST_REMOVAL = 20, 5
# A removal takes this share of a week's cases.
_REMOVED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Arrivals:
    """
    Attributes:
        dated: by event period and delay, the cases that stand, with each withdrawal taken from
            the latest reports before it.
        changes: in the same cells, the signed changes as they were delivered.
        undated: by report period, the cases that have no event date.
        undelivered: the report periods for which nothing was delivered.
    """

    dated: Ints
    changes: Ints
    undated: Ints
    undelivered: Flags
    unit: Unit

    @property
    def week(self) -> int:
        """The periods in a week."""
        return PERIODS[self.unit].week

    @cached_property
    def flow(self) -> Ints:
        """The cases that each report period brought."""
        return by_report(self.changes.clip(0)).astype(np.int64) + self.undated

    @cached_property
    def taken(self) -> Ints:
        """Those that it took back."""
        return by_report((-self.changes).clip(0)).astype(np.int64)

    @cached_property
    def last(self) -> int:
        """The last report period for which something was delivered."""
        return int(np.flatnonzero(~self.undelivered).max(initial=-1))

    @cached_property
    def cut(self) -> int:
        """The report period in which the data begin with the epidemic under way; otherwise 0.

        Reports that were cut off begin at their full flow; those of a new outbreak swell, and a
        first batch that holds all history is followed by far fewer.
        """
        if self.undelivered[0]:
            return 0
        first = first_covered(self.changes.clip(0), self.unit)
        flow = self.flow[first:]
        early, later = (flow[:3], flow[3:7]) if self.unit == "day" else (flow[:1], flow[1:2])
        low, high = _MIN_EARLY_RATIO * later.sum(), _MAX_EARLY_RATIO * later.sum() + 20
        return first if low <= early.sum() <= high else 0

    @cached_property
    def first(self) -> int:
        """The first report period that holds only its own reports, as no first snapshot does."""
        if self.undelivered[0]:
            return int(np.argmin(self.undelivered)) + 1
        return self.cut or int(np.argmax(self.flow > 0))

    @property
    def revised_down(self) -> bool:
        """Whether cases are withdrawn regularly."""
        return is_revised_down(self.taken[self.first :], self.flow[self.first :], self.unit)

    @cached_property
    def removals(self) -> Flags:
        """The report periods that took back far more than is usual."""
        flags = np.zeros(len(self.flow), np.bool_)
        for period in np.flatnonzero(self.taken >= _SMALLEST_REMOVAL):
            if (before := self._deliveries_before(int(period))).size:
                weekly = self.flow[max(period - self.week, self.first) : period].sum()
                usual = 2 * _OUTLIER_RATIO * self.taken[before].max()
                flags[period] = self.taken[period] >= max(_REMOVED_SHARE * weekly, usual)
        return flags

    @cached_property
    def undated_dumps(self) -> Flags:
        """The report periods with far more cases than usual, where the excess has no dates."""
        flags = np.zeros(len(self.flow), np.bool_)
        for period in np.flatnonzero(self.undated >= _SMALLEST_DUMP):
            if (before := self._deliveries_before(int(period))).size:
                came, busiest = self.flow[period], self.flow[before].max()
                usual_share = self.undated[before].sum() / max(self.flow[before].sum(), 1)
                surplus = self.undated[period] - usual_share * came
                many = surplus >= max(_SMALLEST_DUMP, busiest / 2)
                flags[period] = many and came > _OUTLIER_RATIO * busiest
        return flags

    def _deliveries_before(self, period: int) -> Ints:
        """None, if they are too few to say what is usual."""
        periods = np.arange(max(period - _USUAL_WEEKS * self.week, self.first), period)
        periods = periods[~self.undelivered[periods]]
        return periods if len(periods) >= _FEWEST_BEFORE else periods[:0]

    def retiming(self, *, revised_down: bool) -> tuple[Ints, Ints | None]:
        """The `retimed` and `unfolding` of a record.

        A withdrawal that is taken from the latest reports would look like a lapse in them, so it
        is shared among all the reports of its event period. In a feed that is `revised_down`,
        they are estimated instead, and each case counts from the report after which it stayed.
        """
        running, standing = self.changes.clip(0).cumsum(axis=1), self.dated.cumsum(axis=1)
        final = standing[:, -1:]
        shared = np.rint(running * (final / np.maximum(running[:, -1:], 1))).astype(np.int64)
        if not revised_down:
            return np.diff(shared - standing, prepend=0), None
        removed = np.pad(self.removals, (0, running.shape[1]))[_report_periods(running)]
        hit = (removed & (self.changes < 0)).any(axis=1, keepdims=True)
        lowest = np.minimum.accumulate(self.changes.cumsum(axis=1)[:, ::-1], axis=1)[:, ::-1]
        cells = np.diff(np.where(hit, shared, lowest.clip(standing, final)), prepend=0)
        return cells - self.dated, np.where(hit, 0, self.changes - cells)


def _report_periods(cells: Ints) -> Ints:
    return np.add.outer(np.arange(len(cells)), np.arange(cells.shape[1]))
