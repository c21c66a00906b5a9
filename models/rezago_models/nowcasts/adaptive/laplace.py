"""The Gaussian approximation of the effects' posterior, for given scales.

    log mean[i, j] = curve[i] + shape[i, j] - shift * log(sum over k of exp(shape[i, k]))

where `shape` adds up every effect but the curve. With shift 1, cases that miss one delay come at
another; with shift 0, they never come. We solve for the row terms `curve - shift * log(...)` in
place of the curve: the likelihood is then that of a sparse log-linear model, and only the curve's
prior couples the effects.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from rezago_models.arrays import Floats
from rezago_models.nowcasts.adaptive.effects import Effect, Part
from rezago_models.nowcasts.adaptive.reports import Reports

_LOG_LIMIT = 50
_HALVINGS = 12
_REPORTS_AT_ONCE = 1000


class Model:
    """The effects laid end to end, as one vector of values."""

    def __init__(self, effects: list[Effect], noises: list[Part]) -> None:
        self.effects, self.noises = effects, noises
        self.design = sparse.hstack([effect.design for effect in effects], format="csr")
        self.mean = np.concatenate([effect.mean for effect in effects])
        edges = np.cumsum([0] + [len(effect.mean) for effect in effects])
        self.spans = [slice(start, stop) for start, stop in pairwise(edges)]
        self.rows = int(edges[1])
        self.parts = [part for effect in effects for part in effect.parts] + noises

    def log_means(self, values: Floats) -> Floats:
        """By event period and delay."""
        by_cell: Floats = np.clip(self.design @ values, -_LOG_LIMIT, _LOG_LIMIT)
        return by_cell.reshape(self.rows, -1)

    def log_sizes(self, values: Floats) -> Floats:
        """By event period, log(sum over k of exp(shape[i, k]))."""
        return np.asarray(np.log(np.exp(self.log_means(values)).sum(axis=1)) - values[: self.rows])


class Prior:
    """The priors of a model, given a scale for each of its parts and the shift.

    A heavy-tailed part is Gaussian too, once each value's variance is stretched by its own factor.
    """

    def __init__(
        self, model: Model, scales: Floats, shift: float, stretches: Mapping[Part, Floats]
    ) -> None:
        self.model, self.scales, self.shift = model, scales, shift
        self.variance = dict(zip(model.parts, scales**2, strict=True))
        self.covariance = {
            part: variance * part.pattern * stretches.get(part, 1)
            for part, variance in self.variance.items()
        }
        self.precisions = [
            _invert(linalg.cholesky(effect.fixed + self._sum(effect.parts), lower=True))
            for effect in model.effects
        ]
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
        offset = self.effects(values) - self.model.mean
        blocks = zip(self.precisions, self.model.spans, strict=True)
        return np.concatenate([precision @ offset[span] for precision, span in blocks])

    def log_density(self, values: Floats) -> float:
        return float(-0.5 * (self.effects(values) - self.model.mean) @ self.pull(values))


@dataclass(frozen=True, eq=False)
class Laplace:
    """The log posterior to second order around `values`."""

    prior: Prior
    reports: Reports
    values: Floats

    @cached_property
    def cell_means(self) -> Floats:
        return np.exp(self.prior.model.log_means(self.values))

    @cached_property
    def means(self) -> Floats:
        return np.asarray(self.reports.cells @ self.cell_means.ravel())

    @cached_property
    def dispersion(self) -> Floats:
        return self.reports.pooled(np.tile(self.prior.dispersion, self.prior.model.rows))

    @cached_property
    def slopes(self) -> Floats:
        return self.reports.slope(self.means, self.dispersion)

    @cached_property
    def weights(self) -> Floats:
        return self.reports.curvature(self.means, self.dispersion)

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        """Of each report's log mean."""
        return self._averaged_design(self.reports.cells)

    @cached_property
    def size_jacobian(self) -> Floats:
        """Of `Model.log_sizes`."""
        rows, width = self.cell_means.shape
        cells = np.arange(rows * width)
        by_row = sparse.csr_array((np.ones(rows * width), cells, np.arange(rows + 1) * width))
        jacobian: Floats = self._averaged_design(by_row).toarray()
        jacobian[:, :rows] = 0
        return jacobian

    @cached_property
    def curve_jacobian(self) -> Floats:
        return np.eye(*self.size_jacobian.shape) + self.prior.shift * self.size_jacobian

    def _averaged_design(self, groups: sparse.csr_array) -> sparse.csr_array:
        means = self.cell_means.ravel()
        shares = means[groups.indices] / np.repeat(groups @ means, np.diff(groups.indptr))
        weights = sparse.csr_array((shares, groups.indices, groups.indptr), shape=groups.shape)
        return weights @ self.prior.model.design

    @cached_property
    def gradient(self) -> Floats:
        pull, rows = self.prior.pull(self.values), self.prior.model.rows
        pull += self.prior.shift * pull[:rows] @ self.size_jacobian
        return np.asarray(self.slopes @ self.jacobian - pull)

    @cached_property
    def factor(self) -> Floats:
        """The lower Cholesky factor of the posterior precision."""
        curve, *others = self.prior.precisions
        weighted = sparse.diags_array(self.weights) @ self.jacobian
        precision = (self.jacobian.T.tocsr() @ weighted).toarray()
        precision += self.curve_jacobian.T @ (curve @ self.curve_jacobian)
        for block, span in zip(others, self.prior.model.spans[1:], strict=True):
            precision[span, span] += block
        return np.asarray(linalg.cholesky(precision.T, True, overwrite_a=True, check_finite=False))

    @cached_property
    def covariance(self) -> Floats:
        return _invert(self.factor)

    @cached_property
    def effect_covariances(self) -> list[Floats]:
        """The posterior covariance of each effect."""
        curve = self.curve_jacobian @ self.covariance @ self.curve_jacobian.T
        return [curve] + [self.covariance[span, span] for span in self.prior.model.spans[1:]]

    @cached_property
    def learnt(self) -> list[Floats]:
        """For each effect, the precision with which the data see it, its prior spread included."""
        pairs = zip(self.prior.precisions, self.effect_covariances, strict=True)
        return [precision - precision @ covariance @ precision for precision, covariance in pairs]

    @cached_property
    def report_variances(self) -> Floats:
        """The posterior variance of each report's log mean."""
        starts = range(0, len(self.means), _REPORTS_AT_ONCE)
        pieces = (self.jacobian[start : start + _REPORTS_AT_ONCE] for start in starts)
        return np.concatenate([rows.multiply(rows @ self.covariance).sum(1) for rows in pieces])

    def solve(self, right: Floats) -> Floats:
        return np.asarray(linalg.cho_solve((self.factor, True), right, check_finite=False))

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

    @cached_property
    def centre(self) -> Floats:
        """The posterior mean: the mode, corrected for the skew that small counts give a log."""
        excess = self.dispersion * self.means
        third_derivative = -self.weights * (1 - excess) / (1 + excess)
        # The expansion fails where a mean is unknown to within several times itself.
        skew = 0.5 * third_derivative * np.minimum(self.report_variances, 2)
        return self.values + self.solve(self.gradient + skew @ self.jacobian)


def _invert(factor: Floats) -> Floats:
    """The inverse of a matrix, from its lower Cholesky factor."""
    lower, _ = linalg.lapack.dpotri(factor, lower=True)
    inverse: Floats = np.add(lower, lower.T, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse
