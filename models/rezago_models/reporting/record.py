"""The record of a territory's reporting, and how its triangles are put to the methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rezago_models.arrays import Flags, Ints
from rezago_models.estimate import OK, Estimate
from rezago_models.revisions import Revisions
from rezago_models.triangle import Triangle

LOST = "withheld_reporting_stopped"


@dataclass(frozen=True, eq=False)
class Record:
    """Every array has one row for each period. No case is added to a row, and none guessed.

    Attributes:
        closed: the report periods whose cases come with a later one.
        backlog: those that brought a dump of undated cases, or took back very many.
        dumps: those, and the first after each silence that the rhythm does not account for.
        lost: the event periods for which reporting was closed too long to say anything.
        partial: those from before the data began, of which only the later reports are known.
        retimed: by delay, what moves the cases that stand to the reports that first had them.
        unfolding: by delay, what turns the retimed cells into the signed changes as delivered.
            None unless the feed is regularly revised down.
    """

    closed: Flags
    backlog: Flags
    dumps: Flags
    lost: Flags
    partial: Flags
    retimed: Ints
    unfolding: Ints | None = None

    def last(self, periods: int) -> "Record":
        return replace(self, **{k: v[-periods:] for k, v in vars(self).items() if v is not None})

    def applied_to(self, triangle: Triangle) -> Triangle:
        flagged = self._flagged(triangle)
        if self.unfolding is None:
            return flagged
        return Revisions.of(flagged, self.unfolding).applied_to(flagged)

    def _flagged(self, triangle: Triangle) -> Triangle:
        counts, closed = triangle.counts + self.retimed, triangle.closed | self.closed
        return replace(triangle, counts=counts, closed=closed, backlog=self.backlog)

    def restored(
        self, estimate: Estimate, given: Sequence[Triangle], seed: int, *, held: bool
    ) -> Estimate:
        """An estimate for triangles to which this was applied, as one for those given.

        While cases are `held`, the standing counts are no guide to the final ones.
        """
        if self.unfolding is not None:
            flagged = [self._flagged(triangle) for triangle in given]
            revisions = Revisions.of(flagged[0], self.unfolding)
            if held:
                revisions = replace(revisions, scale=revisions.scale + np.inf)
            estimate = revisions.restored(estimate, flagged, seed)
        return without(estimate, self.lost[-len(estimate.status) :])


def without(estimate: Estimate, lost: Flags) -> Estimate:
    """Withhold the pending periods that are `lost`."""
    status = tuple(LOST if gone else s for gone, s in zip(lost, estimate.status, strict=True))
    usable = np.array([each == OK for each in status])[:, None]
    return replace(estimate, unreported=estimate.unreported * usable, status=status)
