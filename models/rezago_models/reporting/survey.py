"""Draw up the record of every territory's reporting."""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from rezago_models.arrays import Flags
from rezago_models.nowcasts.adaptive import posterior
from rezago_models.nowcasts.adaptive.breaks import Break, shortfall_of_parts
from rezago_models.reporting import cautions
from rezago_models.reporting.arrivals import Arrivals
from rezago_models.reporting.cautions import MATERIAL, Caution
from rezago_models.reporting.record import Record
from rezago_models.reporting.rhythm import Days, closures
from rezago_models.threads import one_thread
from rezago_models.triangle import Triangle

# An outage that lasts longer leaves nothing to estimate from.
_STOPPED_WEEKS = 2
# Fewer cases than this in the weeks before a silence cannot show that reporting stopped.
_FEWEST_CASES = 20

Surveyed = tuple[int, Record, list[Caution]]


@dataclass(frozen=True, eq=False)
class Survey:
    """
    Attributes:
        arrivals_of: a territory's arrivals. They are made when needed, so that few are in memory.
        families: for each parent, its children in each level that nests in it.
        days: the first day of each period.
        delay_known: whether the delay is given in advance, so that a short series will do.
    """

    arrivals_of: Callable[[int], Arrivals]
    families: Mapping[int, Sequence[Sequence[int]]]
    days: Days
    holidays: Collection[date]
    delay_known: bool = False

    @cached_property
    def _whole(self) -> Arrivals:
        return self.arrivals_of(0)

    @cached_property
    def _days_off(self) -> Flags:
        days_off = np.array(sorted(self.holidays), "datetime64[D]")
        return np.isin(self.days, days_off) & (self._whole.unit == "day")

    def records(self, shared: Sequence[Caution] = ()) -> Iterator[Surveyed]:
        """Those of territory 0 and of all below it. `shared` cautions hold for them all."""
        shared = [*shared, *(() if self.delay_known else cautions.of_feed(self._whole))]
        yield from self._visit(0, self._whole.undelivered, self._whole.undelivered & False, shared)

    def _visit(
        self, number: int, known: Flags, unusual: Flags, shared: Sequence[Caution]
    ) -> Generator[Surveyed, None, list[Caution]]:
        """A part is closed whenever its parent is. Returns its cautions that reporting stopped."""
        arrivals, revised_down = self.arrivals_of(number), self._whole.revised_down
        found = closures(arrivals.flow + arrivals.taken, self.days, known, self._days_off)
        closed, unusual = found.closed, found.unusual | unusual
        since, own, parts = _silence(arrivals, closed), list[Caution](), list[Caution]()
        if since and self._shows(arrivals, closed, since):
            closed, own = (
                closed | (np.arange(-len(closed), 0) >= since),
                [Caution("stopped", since)],
            )
        inherited = [*shared, *own]
        for place, children in enumerate(self.families.get(number, ())):
            for child in children:
                theirs = yield from self._visit(child, closed, unusual, inherited)
                # Every level holds all the cases, so the first speaks for the parent.
                parts += self._of_part(arrivals, closed, child, theirs) if place == 0 else []

        retimed, unfolding = arrivals.retiming(revised_down=revised_down)
        backlog = arrivals.undated_dumps | arrivals.removals
        resumed = np.r_[False, unusual[:-1]] & ~unusual & ~closed
        record = Record(
            closed=closed,
            backlog=backlog,
            dumps=backlog | resumed,
            lost=_lost(arrivals, closed, stopped=any(c.kind == "stopped" for c in inherited)),
            partial=np.arange(len(closed)) < arrivals.cut,
            retimed=retimed,
            unfolding=unfolding,
        )
        yield (
            number,
            record,
            [*inherited, *parts, *cautions.of_deliveries(arrivals, revised_down=revised_down)],
        )
        return own + parts

    def _of_part(
        self, parent: Arrivals, closed: Flags, child: int, stopped: list[Caution]
    ) -> Iterator[Caution]:
        """A part that has stopped leaves its parent short, unless it was renamed or merged."""
        for caution in stopped:
            before = slice(caution.since - _STOPPED_WEEKS * parent.week, caution.since)
            cases = caution.share * self.arrivals_of(child).flow[before].sum()
            share = cases / max(parent.flow[before].sum(), 1)
            event = shortfall_of_parts(caution.since, -1, None, share, (child,))
            if share > MATERIAL and self._shows(parent, closed, caution.since, event):
                yield Caution("stopped", caution.since, share, caution.within or (child,))

    def _shows(
        self, arrivals: Arrivals, closed: Flags, since: int, expected: Break | None = None
    ) -> bool:
        """Whether the model, as of two weeks into a silence, takes it for a lack of reports."""
        weeks = _STOPPED_WEEKS * arrivals.week
        end = len(closed) + since + weeks
        counts = arrivals.changes[:end].clip(0)
        counts *= np.add.outer(np.arange(end), np.arange(counts.shape[1])) < end
        then = Triangle(counts, self.days[0].item(), arrivals.unit, closed[:end])
        if not posterior.can_fit(then):
            return False
        given = [replace(expected, first=-weeks)] if expected else []
        with one_thread():
            findings = posterior.fit([then], None, self.holidays, given).findings
        return any(
            found.event.kind == "shortfall"
            and found.event.until is None
            and (found.event.within if expected else found.is_outage)
            and found.event.last >= then.last_open
            for found in findings
        )


def _silence(arrivals: Arrivals, closed: Flags) -> int | None:
    """The start of a long silence that lasts until now, counted back from the end."""
    weeks, flow = _STOPPED_WEEKS * arrivals.week, arrivals.flow + arrivals.taken
    heard = int(np.flatnonzero(flow).max(initial=-1))
    silent = heard + 1 + np.flatnonzero(~closed[heard + 1 :])
    if not silent.size or silent[-1] - silent[0] < weeks:
        return None
    busy = flow[max(heard + 1 - weeks, arrivals.first) : heard + 1].sum() >= _FEWEST_CASES
    return int(silent[0]) - len(flow) if busy else None


def _lost(arrivals: Arrivals, closed: Flags, *, stopped: bool) -> Flags:
    """The event periods that have no open period in time to count half of their cases."""
    periods, width = arrivals.dated.shape
    due = arrivals.dated[arrivals.first :].sum(axis=0).cumsum()
    # The first snapshot holds all that came before it, and reporting that has stopped stays so.
    closed = np.r_[closed & (np.arange(periods) >= arrivals.first), np.full(width, stopped)]
    last_open = np.maximum.accumulate(np.where(closed, -1, np.arange(len(closed))))
    longest_delay = last_open[width - 1 : -1] - np.arange(periods)
    return np.asarray(longest_delay < due.searchsorted(due[-1] / 2))
