"""The likelihood: each report is negative binomial around the sum of the cells it holds.

A report holds one cell, or after closed periods every cell of its row since the last open one.
Very long delays, which have few cases each, are summed in the same way.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import digamma, gammaln

from rezago_models.arrays import Flags, Floats
from rezago_models.triangle import Triangle, first_covered

# Beyond this delay, a report holds cells over a tenth of its own delay.
_LONGEST_SINGLE, _POOLED_SHARE = 60, 0.1


@dataclass(frozen=True, eq=False)
class Reports:
    """Counts, each with variance mean + dispersion * mean^2.

    Attributes:
        cases: the count of each report.
        cells: of shape (reports, cells), 1 where the report holds the cell.
        known_dispersion: what each has besides the model's.
    """

    cases: Floats
    cells: sparse.csr_array
    known_dispersion: Floats | float = 0

    @classmethod
    def of(cls, triangle: Triangle) -> "Reports":
        report_period = np.minimum(triangle.report_period, triangle.periods - 1)
        arrives = triangle.observed & ~triangle.closed[report_period]
        # Cells after the last arrival of their row came too late to count, or are yet to come.
        held = np.flatnonzero(np.logical_or.accumulate(arrives[:, ::-1], axis=1)[:, ::-1])
        if triangle.max_delay > _LONGEST_SINGLE:
            arrives = _fewer_at_long_delays(arrives)
        report = np.searchsorted(np.flatnonzero(arrives), held)
        shape = (arrives.sum(), arrives.size)
        cells = sparse.csr_array((np.ones(len(held)), (report, held)), shape=shape)
        cells = cells[
            np.flatnonzero(report_period[arrives] >= first_covered(triangle.counts, triangle.unit))
        ]
        return cls(cells @ triangle.counts.ravel(), cells)

    def pooled(self, dispersion: Floats) -> Floats:
        """The dispersion of each report from that of each cell; the cells' noise averages out."""
        return np.asarray(self.cells @ dispersion / np.diff(self.cells.indptr) ** 2)

    def log_likelihood(self, mean: Floats, dispersion: Floats) -> float:
        """Up to terms that do not depend on the mean."""
        excess = (self.cases + 1 / dispersion) * np.log1p(dispersion * mean)
        return float((self.cases * np.log(mean) - excess).sum())

    def log_constant(self, dispersion: Floats) -> float:
        """Those of the other terms that depend on the dispersion."""
        size = 1 / dispersion
        return float((gammaln(self.cases + size) - gammaln(size) - self.cases * np.log(size)).sum())

    def slope(self, mean: Floats, dispersion: Floats) -> Floats:
        """The derivative of the log likelihood in the log mean."""
        return (self.cases - mean) / (1 + dispersion * mean)

    def curvature(self, mean: Floats, dispersion: Floats) -> Floats:
        """Minus its second derivative."""
        return mean * (1 + dispersion * self.cases) / (1 + dispersion * mean) ** 2

    def dispersion_slope(self, mean: Floats, dispersion: Floats) -> Floats:
        """The derivative of the log likelihood in the dispersion."""
        size = 1 / dispersion
        expected = np.log1p(dispersion * mean) + dispersion * self.slope(mean, dispersion)
        return np.asarray(size**2 * (expected - digamma(self.cases + size) + digamma(size)))


def _fewer_at_long_delays(arrives: Flags) -> Flags:
    """Only the last arrival of each row in each band of delays."""
    delay = np.arange(arrives.shape[1])
    beyond = np.log(np.maximum(delay / _LONGEST_SINGLE, 1)) / _POOLED_SHARE
    band = np.minimum(delay, _LONGEST_SINGLE) + np.ceil(beyond)
    row, column = np.nonzero(arrives)
    followed = np.flatnonzero((np.diff(row) == 0) & (np.diff(band[column]) == 0))
    fewer = arrives.copy()
    fewer[row[followed], column[followed]] = False
    return fewer
