"""The Gaussian approximation of the effects' posterior, for given scales.

    log mean[i, j] = curve[i] + shape[i, j] - shift * log(sum over k of exp(shape[i, k]))

where `shape` adds up every effect but the curve. The cells of a shortfall bring only a share of
that mean. With shift 1, cases that miss one delay come at another; with shift 0, they never come.
We solve for the row terms `curve - shift * log(...)` in place of the curve: the likelihood is
then that of a sparse log-linear model, and only the curve's prior couples the effects.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from rezago_models.arrays import Floats
from rezago_models.nowcasts.adaptive.algebra import Squares, cholesky, invert
from rezago_models.nowcasts.adaptive.grid import Effect, Part
from rezago_models.nowcasts.adaptive.priors import PRIORS
from rezago_models.nowcasts.adaptive.reports import Reports

_LOG_LIMIT = 50
_HALVINGS = 12
_REPORTS_AT_ONCE = 2000


class Model:
    """The effects laid end to end, as one vector of values, with any shortfalls last.

    `offset` is added by cell. Unless the model `shifts`, its shift is held at 0.
    """

    def __init__(
        self,
        ordinary: list[Effect],
        shortfalls: Effect | None,
        noises: list[Part],
        offset: Floats,
        *,
        shifts: bool = True,
    ) -> None:
        effects = [*ordinary, shortfalls] if shortfalls else ordinary
        self.effects, self.noises, self.offset, self.shifts = effects, noises, offset, shifts
        self.design = sparse.hstack([effect.design for effect in effects], format="csr")
        self.mean = np.concatenate([effect.mean for effect in effects])
        edges = np.cumsum([0] + [len(effect.mean) for effect in effects])
        self.spans = [slice(start, stop) for start, stop in pairwise(edges)]
        self.rows, self.shortfalls = int(edges[1]), slice(int(edges[len(ordinary)]), None)
        self.parts = [part for effect in effects for part in effect.parts] + noises

    def log_means(self, values: Floats) -> Floats:
        """By event period and delay."""
        by_cell: Floats = np.clip(self.design @ values + self.offset, -_LOG_LIMIT, _LOG_LIMIT)
        return by_cell.reshape(self.rows, -1)

    def due(self, values: Floats) -> Floats:
        """The mean of each cell, had nothing been held back."""
        ordinary = values.copy()
        ordinary[self.shortfalls] = 0
        return np.exp(self.log_means(ordinary))

    def log_sizes(self, values: Floats) -> Floats:
        """By event period, log(sum over k of exp(shape[i, k]))."""
        return np.asarray(np.log(self.due(values).sum(axis=1)) - values[: self.rows])


class Prior:
    """The priors of a model, given a scale for each of its parts and the shift.

    A heavy-tailed part is Gaussian too, once each value's variance is stretched by its own factor.
    """

    def __init__(
        self, model: Model, scales: Floats, shift: float, stretches: Mapping[Part, Floats]
    ) -> None:
        self.model, self.scales, self.shift, self.stretches = model, scales, shift, stretches
        self.variance = dict(zip(model.parts, scales**2, strict=True))
        self.covariance = {
            part: variance * stretches.get(part, 1) * part.pattern
            for part, variance in self.variance.items()
        }
        roots = [cholesky((effect.fixed + self._sum(effect.parts)).T) for effect in model.effects]
        self._log_volume = sum(np.log(root.diagonal()).sum() for root in roots)
        self.precisions = [invert(root) for root in roots]
        self.dispersion = self._sum(model.noises)

    def _sum(self, parts: list[Part]) -> Floats:
        return np.asarray(sum(self.covariance[part] for part in parts))

    def effects(self, values: Floats) -> Floats:
        """The values with the curve in place of the row terms."""
        effects = values.copy()
        effects[: self.model.rows] += self.shift * self.model.log_sizes(values)
        return effects

    def pull(self, values: Floats) -> Floats:
        """Minus the gradient of the log prior in the effects."""
        return self._pull(self.effects(values) - self.model.mean)

    def _pull(self, offset: Floats) -> Floats:
        blocks = zip(self.precisions, self.model.spans, strict=True)
        return np.concatenate([precision @ offset[span] for precision, span in blocks])

    def log_density(self, values: Floats) -> float:
        offset = self.effects(values) - self.model.mean
        return float(-0.5 * offset @ self._pull(offset))

    @property
    def log_constant(self) -> float:
        """What `log_density` leaves out, with the priors of the scales, shift and stretches."""
        pairs = zip(self.model.parts, self.scales, strict=True)
        squares = sum((np.log(scale / part.scale) / part.log_sd) ** 2 for part, scale in pairs)
        squares += ((self.shift - PRIORS.shift_mean) / PRIORS.shift_sd) ** 2
        tails = sum(PRIORS.log_stretch_prior(each) for each in self.stretches.values())
        return float(tails - squares / 2 - self._log_volume)


class Layout:
    """How a model's values reach some reports, as far as that stays the same throughout a fit.

    A report of a single cell has that cell's row of the design. That of a pooled one depends on
    how the means of its cells compare.
    """

    def __init__(self, model: Model, cells: sparse.csr_array) -> None:
        sizes = np.diff(cells.indptr)
        self.single, self.pooled = sizes == 1, np.flatnonzero(sizes > 1)
        self.design = model.design[cells.indices[cells.indptr[:-1]]]
        self.squares = Squares(self.design)


@dataclass(frozen=True, eq=False)
class Laplace:
    """The log posterior to second order around `values`.

    With `like`, the approximation of nearly the same reports, its curvature is taken from there.
    """

    prior: Prior
    reports: Reports
    layout: Layout
    values: Floats
    like: "Laplace | None" = None

    @cached_property
    def cell_means(self) -> Floats:
        return np.exp(self.prior.model.log_means(self.values))

    @cached_property
    def means(self) -> Floats:
        return np.asarray(self.reports.cells @ self.cell_means.ravel())

    @cached_property
    def dispersion(self) -> Floats:
        by_cell = np.tile(self.prior.dispersion, self.prior.model.rows)
        return self.reports.pooled(by_cell) + self.reports.known_dispersion

    @cached_property
    def slopes(self) -> Floats:
        return self.reports.slope(self.means, self.dispersion)

    @cached_property
    def weights(self) -> Floats:
        return self.reports.curvature(self.means, self.dispersion)

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        """Of each report's log mean."""
        if self.layout.pooled.size:
            return self.shares(self.reports.cells) @ self.prior.model.design
        return self.layout.design

    @cached_property
    def size_jacobian(self) -> Floats:
        """Of `Model.log_sizes`."""
        model, means = self.prior.model, self.prior.model.due(self.values)
        shape, design = (model.rows, len(model.mean)), model.design
        shares = np.repeat(means / means.sum(axis=1, keepdims=True), np.diff(design.indptr))
        # A row's cells are laid end to end, and entries that fall on one place are added up.
        by_row = (shares * design.data, design.indices, design.indptr[:: means.shape[1]])
        jacobian: Floats = sparse.csr_array(by_row, shape).toarray()
        jacobian[:, : model.rows] = jacobian[:, model.shortfalls] = 0
        return jacobian

    @cached_property
    def curve_jacobian(self) -> Floats:
        return np.eye(*self.size_jacobian.shape) + self.prior.shift * self.size_jacobian

    def shares(self, groups: sparse.csr_array) -> sparse.csr_array:
        """Each cell's share of the mean of its group."""
        means = self.cell_means.ravel()
        shares = means[groups.indices] / np.repeat(groups @ means, np.diff(groups.indptr))
        return sparse.csr_array((shares, groups.indices, groups.indptr), shape=groups.shape)

    @cached_property
    def gradient(self) -> Floats:
        pull, rows = self.prior.pull(self.values), self.prior.model.rows
        pull += self.prior.shift * pull[:rows] @ self.size_jacobian
        return np.asarray(self.slopes @ self.jacobian - pull)

    @cached_property
    def factor(self) -> Floats:
        """The lower Cholesky factor of the posterior precision."""
        if self.like:
            return self.like.factor
        layout, (curve, *others) = self.layout, self.prior.precisions
        precision = layout.squares.weighted_sum(self.weights * layout.single)
        if layout.pooled.size:
            pooled = self.jacobian[layout.pooled]
            weighted = sparse.diags_array(self.weights[layout.pooled]) @ pooled
            precision += (pooled.T.tocsr() @ weighted).toarray().T
        for block, span in zip(others, self.prior.model.spans[1:], strict=True):
            precision[span, span] += block.T
        root = self.curve_jacobian.T @ cholesky(curve.copy().T)
        return cholesky(linalg.blas.dsyrk(1, root.T, 1, precision, 1, True, overwrite_c=True))

    @cached_property
    def covariance(self) -> Floats:
        return self.like.covariance if self.like else invert(self.factor)

    @cached_property
    def size_covariances(self) -> tuple[Floats, Floats]:
        """Of the log sizes with the curve, and with themselves."""
        with_values = self.size_jacobian @ self.covariance
        own = with_values @ self.size_jacobian.T
        return with_values[:, : len(own)] + self.prior.shift * own, own

    @cached_property
    def effect_covariances(self) -> list[Floats]:
        """The posterior covariance of each effect."""
        rows, *others = (self.covariance[span, span] for span in self.prior.model.spans)
        (with_curve, own), shift = self.size_covariances, self.prior.shift
        return [rows + shift * (with_curve + with_curve.T) - shift**2 * own, *others]

    @cached_property
    def marginal_precisions(self) -> list[Floats]:
        """For each effect, the inverse of its prior covariance plus that of the data's estimate."""
        pairs = zip(self.prior.precisions, self.effect_covariances, strict=True)
        return [precision - precision @ covariance @ precision for precision, covariance in pairs]

    @cached_property
    def report_variances(self) -> Floats:
        """The posterior variance of each report's log mean."""
        if self.like:
            return self.like.report_variances
        variances = self.layout.squares.variances(self.covariance)
        for first in range(0, self.layout.pooled.size, _REPORTS_AT_ONCE):
            some = self.layout.pooled[first : first + _REPORTS_AT_ONCE]
            pooled = self.jacobian[some]
            variances[some] = pooled.multiply(pooled @ self.covariance).sum(1)
        return variances

    def solve(self, right: Floats) -> Floats:
        return np.asarray(linalg.lapack.dpotrs(self.factor, right, lower=True)[0])

    @cached_property
    def newton_step(self) -> Floats:
        return self.solve(self.gradient)

    @property
    def distance(self) -> float:
        """How far `values` is from the mode, in posterior standard deviations."""
        return float(np.sqrt(abs(self.gradient @ self.newton_step)))

    def closer(self) -> Floats:
        """Values nearer the mode: a Newton step, halved until it gains."""
        step, before = self.newton_step, self._log_posterior(self.values)
        for _ in range(_HALVINGS):
            if self._log_posterior(self.values + step) >= before:
                break
            step = step / 2
        return self.values + step

    def _log_posterior(self, values: Floats) -> float:
        means = self.reports.cells @ np.exp(self.prior.model.log_means(values)).ravel()
        return self.reports.log_likelihood(means, self.dispersion) + self.prior.log_density(values)

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood at these scales, by Laplace's method, with their priors."""
        at_mode = self._log_posterior(self.values) + self.distance**2 / 2
        constants = self.reports.log_constant(self.dispersion) + self.prior.log_constant
        return float(at_mode + constants - np.log(self.factor.diagonal()).sum())

    @cached_property
    def centre(self) -> Floats:
        """The posterior mean: the mode, corrected for the skew that small counts give a log."""
        excess = self.dispersion * self.means
        third_derivative = -self.weights * (1 - excess) / (1 + excess)
        # The expansion fails where a mean is unknown to within several times itself.
        skew = 0.5 * third_derivative * np.minimum(self.report_variances, 2)
        return self.values + self.solve(self.gradient + skew @ self.jacobian)
