"""Tell each territory what its parts show of its reporting.

An outage that is plain in one part may be lost in the noise of the whole. The parent's model is
then fitted again, expecting a shortfall of that size, and may still find that there was none.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from rezago.config.nowcast import NowcastOptions
from rezago.estimation.fits import Fit, fit
from rezago.estimation.problems import problems
from rezago.estimation.realizations import Fits
from rezago.estimation.triangles import KnownSeries, Triangles
from rezago.replay.hierarchy import Hierarchy
from rezago_models.nowcasts.adaptive.breaks import Break, Finding, overlap, shortfall_of_parts
from rezago_models.reporting.cautions import DUMPS, MATERIAL, Caution, material
from rezago_models.reporting.record import LOST, without

# A shortfall of parts with more than this share of the cases is the parent's own.
_NEARLY_ALL = 0.8
_SHARE_WEEKS = 3


@dataclass(frozen=True)
class Parts:
    """`fits` and `cautions` are brought up to date in place, from the finest level up."""

    fits: Fits
    cautions: list[list[Caution]]
    series: Sequence[KnownSeries]
    triangles: Triangles
    hierarchy: Hierarchy
    options: NowcastOptions

    def pass_up(self) -> None:
        families = self.hierarchy.families_by_parent()

        def visit(number: int) -> None:
            for child in chain.from_iterable(families.get(number, [])):
                visit(child)
            # Every level holds all of a parent's cases, so its first family speaks for it.
            children = next(iter(families.get(number, [])), [])
            renamed = self._refit(number, children)
            self.cautions[number] += self._fit(number).cautions
            own = {caution.kind for caution in material(self.cautions[number])}
            # A part that begins as another is renamed brings no new cases.
            kinds = {*DUMPS, *(() if renamed else ("cut_start",))} - own
            self.cautions[number] += [
                caution.of_part(child, self._share(child, number, -1))
                for child in children
                for caution in material(self.cautions[child])
                if caution.kind in kinds
            ]

        visit(0)

    def _fit(self, number: int) -> Fit:
        return self.fits[number, self.options.methods[0]]

    def _share(self, child: int, parent: int, before: int) -> float:
        """Of the parent's cases in the weeks up to a period, those of the child."""
        periods = slice(before - _SHARE_WEEKS * self.triangles.calendar.period.week, before)
        part, whole = (self.series[n].completed[periods].sum() for n in (child, parent))
        return float(part / max(whole, 1))

    def _refit(self, parent: int, children: Sequence[int]) -> bool:
        """Returns whether some part's cases went to another, so that the parent lacks none."""
        expected = list(self._shortfalls(parent, children))
        if not expected:
            return False
        [problem] = problems(self.triangles, self.hierarchy, self.options, [parent])
        for each in fit(replace(problem, expected=(*problem.expected, *expected))):
            self.fits[parent, each.method] = each
        found = [f.event for f in self._fit(parent).findings if f.event.kind == "shortfall"]
        denied = [e for e in expected if not e.until and not any(overlap(e, f) for f in found)]
        for child in (child for event in denied for child in event.within):
            if not any(finding.event.declared for finding in self._fit(child).findings):
                self._withhold(child)
        return bool(denied)

    def _withhold(self, number: int) -> None:
        level = self.hierarchy.territories[number].level
        for method in self.hierarchy.methods_of(level, self.options.methods):
            own = self.fits[number, method]
            estimate = without(own.estimate, np.ones(len(own.estimate.status), np.bool_))
            self.fits[number, method] = replace(own, estimate=estimate, status=LOST)

    def _shortfalls(self, parent: int, children: Sequence[int]) -> Iterator[Break]:
        """One for each time at which enough of the parts were short."""
        week = self.triangles.calendar.period.week
        short: list[tuple[float, int, Finding]] = [
            (self._share(child, parent, found.event.first - week), child, found)
            for child in children
            for found in self._fit(child).findings
            if found.is_outage or found.event.declared
        ]
        while short:
            event = max(short, key=lambda each: each[0])[2].event
            alike = [each for each in short if overlap(each[2].event, event)]
            short = [each for each in short if each not in alike]
            lacking = sum(-np.expm1(found.size) * share for share, _, found in alike)
            known = any(
                f.event.kind == "shortfall" and overlap(f.event, event)
                for f in self._fit(parent).findings
            )
            everywhere = sum(share for share, _, _ in alike) > _NEARLY_ALL
            if lacking > MATERIAL and not (known and everywhere):
                within = tuple(child for _, child, _ in alike)
                yield shortfall_of_parts(event.first, event.last, event.until, lacking, within)
