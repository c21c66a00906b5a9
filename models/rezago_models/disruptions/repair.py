"""From episodes to a triangle that any method can fit, and from its estimate back to the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.disruptions.arrivals import arrival_periods, report_periods
from rezago_models.estimate import OK, Estimate
from rezago_models.revisions import Revisions
from rezago_models.spreading import GOLDEN, evenly
from rezago_models.triangle import Triangle

LOST = "withheld_reporting_stopped"
# The log standard deviation of the cases that mending has guessed at.
_GUESS_SD = 0.35


@dataclass(frozen=True, eq=False)
class Repair:
    """How one territory's triangle is mended. Every array has one row for each period.

    Attributes:
        added: by delay, the cases to add for the fit, or to take away.
        closed, backlog: the report periods to be flagged so.
        unowed: of the cases added, those that are not still to be reported.
        guessed: of the cases added, those that nobody has counted.
        later, unsure: the mean and standard deviation of a log factor on the unreported cases.
        lost: the event periods for which too little was reported to say anything.
        partial: those from before the data began, of which only the later reports are known.
        unfolding: by delay, what turns the mended cells into the signed changes as delivered.
            None unless the feed has a habit of withdrawing cases.
    """

    added: Ints
    closed: Flags
    backlog: Flags
    unowed: Floats
    guessed: Floats
    later: Floats
    unsure: Floats
    lost: Flags
    partial: Flags
    unfolding: Ints | None = None

    def last(self, periods: int) -> "Repair":
        return replace(self, **{k: v[-periods:] for k, v in vars(self).items() if v is not None})

    def applied_to(self, triangle: Triangle) -> Triangle:
        mended = self._mended(triangle)
        if self.unfolding is None:
            return mended
        return Revisions.of(mended, self.unfolding).applied_to(mended)

    def _mended(self, triangle: Triangle) -> Triangle:
        closed = triangle.closed | self.closed
        counts = triangle.counts
        if self.added.any() or self.closed.any():
            counts = np.maximum(_lumped(counts + self.added, closed, triangle.closed), 0)
        return replace(triangle, counts=counts, closed=closed, backlog=self.backlog)

    def restored(self, estimate: Estimate, given: Sequence[Triangle], seed: int) -> Estimate:
        """An estimate for triangles to which this was applied, as one for those given."""
        mended = [self._mended(triangle) for triangle in given]
        if self.unfolding is not None:
            estimate = Revisions.of(mended[0], self.unfolding).restored(estimate, mended, seed + 1)
        pending, draws = estimate.unreported.shape
        own = self.last(pending)
        known, fitted = (
            np.repeat([t.reported[-pending:] for t in sets], draws // len(sets), axis=0).T
            for sets in (given, mended)
        )
        rng = np.random.default_rng(seed)
        guess, late = _spread_among(estimate.unreported.sum(axis=0), rng)
        stretch = np.exp(own.later[:, None] + np.outer(own.unsure, late))
        total = fitted + estimate.unreported * stretch
        share = np.minimum(own.guessed[:, None] / np.maximum(fitted, 1), 1)
        total *= 1 + share * np.expm1(_GUESS_SD * guess)
        unreported = np.floor(total - known - own.unowed[:, None] + rng.random(draws))
        unreported = np.maximum(unreported, 0 if self.unfolding is None else -known)
        status = tuple(
            LOST if lost else s for lost, s in zip(own.lost, estimate.status, strict=True)
        )
        usable = np.array([each == OK for each in status])[:, None]
        return replace(estimate, unreported=unreported.astype(np.int64) * usable, status=status)


def _spread_among(totals: Ints, rng: np.random.Generator) -> Floats:
    """Two standard normal values for each draw, evenly spread among large and small draws alike.

    Paired at random, their products would have outer quantiles that move more with the seed.
    """
    rank = (totals + rng.random(len(totals))).argsort().argsort()
    lattice = (np.outer([np.sqrt(2), GOLDEN], rank) + rng.random((2, 1))) % 1
    return np.asarray(ndtri(evenly(lattice)))


def _lumped(counts: Ints, closed: Flags, undelivered: Flags) -> Ints:
    """Move the cases of closed periods to the next open one. With none yet, they are left out."""
    periods, width = counts.shape
    report = np.minimum(report_periods(counts), periods - 1)
    arrival = arrival_periods(closed)[report]
    # The first snapshot's oldest cases stand in the last column, and stay there.
    moving = closed[report] & ~np.logical_and.accumulate(undelivered)[report] & (counts != 0)
    lumped = np.where(moving, 0, counts)
    row, delay = np.nonzero(moving & (arrival < periods))
    np.add.at(lumped, (row, np.minimum(arrival[row, delay] - row, width - 1)), counts[row, delay])
    return lumped
