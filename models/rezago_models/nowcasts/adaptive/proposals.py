"""Propose the breaks that are worth a fit, by score tests on the fit that lacks them.

For a pattern x over the reports, the score u and the information i, with every effect integrated
out, give its size as u / i and its z-score as u / sqrt(i) (de Jong and Penzer 1998). That is cheap
for all dates at once, but only approximate, so it decides nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from rezago_models.arrays import Floats, Ints
from rezago_models.nowcasts.adaptive.breaks import OUTAGE, OUTAGE_FLOW, PRIORS, Break, Kind, overlap
from rezago_models.nowcasts.adaptive.grid import Grid
from rezago_models.nowcasts.adaptive.laplace import Laplace, Prior
from rezago_models.triangle import Triangle, by_report

# A shortfall ends after this many days on average, and none is looked for beyond the longest.
_SHORTFALL_DAYS, _LONGEST_SHORTFALL_DAYS = 7, 28
# A slowdown of fewer open days is an ordinary dip.
_SHORTEST_SLOWDOWN_DAYS = 4
# So is nearly every one that ended with no catching up, as after a holiday. This scales its odds.
_ENDED_ODDS = 0.02
# From this day to the year's end, a shortfall is thirty times as likely to begin.
_YEAR_END, _YEAR_END_LOG_ODDS = (12, 20), 3.5
# A break needs this many periods before it, to differ from.
_LEAD = 3
_LEAST_Z, _Z_WORTH_A_FIT = 2, 3
_LOG_ODDS_WORTH_A_FIT = -3
_Z_OF_CATCH_UP = 2


@dataclass(frozen=True)
class Proposal:
    """A break, with the size that its score test gives it."""

    event: Break
    size: float


class Scores:
    """The score tests of one fit."""

    def __init__(self, fitted: Laplace, triangle: Triangle) -> None:
        # Heavy tails would have taken in the very periods that are being looked for.
        prior = Prior(fitted.prior.model, fitted.prior.scales, fitted.prior.shift, {})
        self._fit, self._triangle = replace(fitted, prior=prior), triangle
        self._shares = self._fit.shares(fitted.reports.cells)
        grid = Grid(triangle, ())
        by_event = self._by_period(grid.event_of, np.ones(len(grid.delays)))
        self._tests: dict[Kind, tuple[Floats, Floats]] = {
            "shortfall": self._by_period(grid.report_of, np.ones(len(grid.delays))),
            "backlog": self._by_period(grid.report_of, 1 - grid.freshness),
            "delays": self._by_period(grid.event_of, grid.lateness),
            "step": by_event,
            "turn": by_event,
        }
        self._last_open, self._days = triangle.last_open, grid.pace.break_days
        self._flow = by_report(triangle.counts)

    def _by_period(self, period_of: Ints, by_delay: Floats) -> tuple[Floats, Floats]:
        """The scores and the information of a pattern over delays, in each period by itself."""
        fit, periods = self._fit, self._triangle.periods
        weights = (by_delay * (period_of < periods)).ravel()
        columns = np.minimum(period_of, periods - 1).ravel()
        by_cell = (weights, columns, np.arange(period_of.size + 1))
        pattern = self._shares @ sparse.csr_array(by_cell, (period_of.size, periods))
        weighted = sparse.diags_array(fit.weights) @ pattern
        with_effects = (weighted.T @ fit.jacobian).toarray()
        score = fit.slopes @ pattern - with_effects @ fit.newton_step
        explained = with_effects @ fit.covariance @ with_effects.T
        return score, (weighted.T @ pattern).toarray() - explained

    def _test(self, events: Sequence[Break]) -> tuple[Floats, Floats, Floats]:
        """The size, z-score and log posterior odds of each of some breaks of one kind."""
        score, information = self._tests[events[0].kind]
        courses = np.array([event.course(len(score)) for event in events])
        u, i = courses @ score, np.maximum(((courses @ information) * courses).sum(axis=1), 1e-9)
        mean, sd, odds = np.array([(e.mean, e.sd, e.log_odds) for e in events]).T
        spread = 1 + i * sd**2
        log_factor = ((u * sd) ** 2 + 2 * u * mean - i * mean**2) / spread - np.log(spread)
        return u / i, u / np.sqrt(i), odds + log_factor / 2

    def proposals(
        self, taken: Sequence[Break], given: Sequence[Break], kinds: Sequence[Kind]
    ) -> list[Proposal]:
        """The best break of each of some kinds beside those `taken`, and any of those `given`."""
        found = []
        for event in given:
            if not any(_clash(event, other) for other in taken):
                [size], _, [log_odds] = self._test([event])
                # The test is too hard on a size far from 0, such as an outage's.
                if log_odds > _LOG_ODDS_WORTH_A_FIT or size * event.mean > 0:
                    found.append(Proposal(event, size))
        for kind in kinds:
            events = [e for e in self._possible(kind) if not any(_clash(e, t) for t in taken)]
            if not events:
                continue
            sizes, z, log_odds = self._test(events)
            direction = np.sign(PRIORS[kind][0]) or np.sign(z)
            log_odds[direction * z < _LEAST_Z] = -np.inf
            best, together = int(np.argmax(log_odds)), float(logsumexp(log_odds))
            stands_out = np.isfinite(together) and abs(z[best]) > _Z_WORTH_A_FIT
            if stands_out or together > _LOG_ODDS_WORTH_A_FIT:
                # The best stands for those on the dates around it too.
                odds = events[best].log_odds + together - log_odds[best]
                found.append(Proposal(replace(events[best], log_odds=odds), sizes[best]))
        return found

    def _possible(self, kind: Kind) -> Iterator[Break]:
        triangle, days, now = self._triangle, self._days, self._last_open
        mean, sd, days_apart = PRIORS[kind]
        log_odds = float(np.log(days / days_apart))
        begins = int(np.argmax(~triangle.closed)) - triangle.periods + _LEAD
        if kind in ("delays", "step", "turn"):
            sd *= days if kind == "turn" else 1
            # The model already lets the delays change with a backlog.
            cleared = np.flatnonzero(triangle.backlog).max(initial=-1) + 1 - triangle.periods
            earliest = max(begins, cleared) if kind == "delays" else _LEAD - triangle.periods
            firsts = range(earliest, now + 1)
            yield from (Break(kind, first, -1, mean, sd, log_odds) for first in firsts)
            return
        for first in range(max(begins, now - _LONGEST_SHORTFALL_DAYS // days + 1), now + 1):
            if triangle.closed[first]:
                continue
            if kind == "shortfall":
                yield from self._shortfalls(Break(kind, first, first, mean, sd, log_odds))
            elif not triangle.backlog[first]:
                yield Break(kind, first, first, mean, sd, log_odds)

    def _shortfalls(self, begun: Break) -> Iterator[Break]:
        """Those that begin so. One that looks like an outage is given the prior of an outage."""
        triangle, days, first = self._triangle, self._days, begun.first
        day = triangle.period.after(triangle.start, triangle.periods + first)
        log_odds = begun.log_odds
        if (day.month, day.day) >= _YEAR_END:
            log_odds += _YEAR_END_LOG_ODDS
        # Each period is held to the same weekday in the week before the shortfall.
        week = triangle.period.week
        usual = np.resize(self._flow[:first][-week:], -first)
        goes_on, came, due, periods = np.exp(-days / _SHORTFALL_DAYS), 0.0, 0.0, 0
        for last in range(first, self._last_open + 1):
            due += usual[last - first]
            if triangle.closed[last]:
                continue
            came, periods = came + self._flow[last], periods + 1
            caught_up = self._flow[last:][1 : 1 + week].max(initial=0) > 2 * usual.max()
            ends = 1 if last == self._last_open else (1 - goes_on) * (caught_up or _ENDED_ODDS)
            length = goes_on ** (last - first + 1) * ends
            event = replace(begun, last=last, log_odds=log_odds + float(np.log(length)))
            if came < OUTAGE_FLOW * due:
                # However large the feed, an outage may let nothing at all through.
                mean = min(OUTAGE[0], np.log((came + 0.1) / due))
                yield replace(event, mean=float(mean), sd=OUTAGE[1])
            elif periods * days >= _SHORTEST_SLOWDOWN_DAYS:
                yield event

    def catch_up(self, event: Break, taken: Sequence[Break]) -> int | None:
        """The period by which a shortfall's cases came, if an excess followed within a week."""
        triangle = self._triangle
        ends = range(event.last + 1, self._last_open + 1)[: max(triangle.period.week, 2)]
        if dumps := [
            other.last for other in taken if other.kind == "backlog" and other.last in ends
        ]:
            return max(dumps)
        runs = [replace(event, first=ends[0], last=end) for end in ends if not triangle.closed[end]]
        if not runs:
            return None
        _, z, _ = self._test(runs)
        return runs[int(np.argmax(z))].last if z.max() > _Z_OF_CATCH_UP else None


def _clash(one: Break, other: Break) -> bool:
    """Whether two breaks cannot both be in a model."""
    kinds = {one.kind, other.kind}
    if kinds <= {"shortfall", "backlog"} or kinds == {"delays"}:
        return overlap(one, other)
    return one.kind == other.kind and one.first == other.first
