"""Estimate the scales and the shift, at the mode of their approximate marginal posterior.

Each round takes one Newton step in the effects and one in the log scales. The latter uses the
average information of variance-component models, which costs one solve for each scale.
"""

from dataclasses import replace

import numpy as np

from rezago_models.arrays import Floats
from rezago_models.nowcasts.adaptive.grid import Part
from rezago_models.nowcasts.adaptive.laplace import Laplace, Layout, Model, Prior
from rezago_models.nowcasts.adaptive.priors import PRIORS
from rezago_models.nowcasts.adaptive.reports import Reports

NEAR_MODE = 1.0

_ROUNDS = 15
_NEWTON_STEPS = 40
_STEPS_ALIKE = 3
_ROUGHLY = 10.0
_SETTLED = 0.15
_RARE_START = 3


def fit(model: Model, reports: Reports, like: Laplace | None = None) -> Laplace:
    """The posterior of the effects, at the estimated scales. These start from those of `like`."""
    # Near 0 the data say nothing of a scale, so a rare one is approached from above.
    start = {part.name: part.scale * np.exp(_RARE_START * part.rare) for part in model.parts}
    if like:
        start |= {part.name: variance**0.5 for part, variance in like.prior.variance.items()}
    scales = np.array([start[part.name] for part in model.parts])
    shift = like.prior.shift if like else PRIORS.shift_mean
    prior = Prior(model, scales, shift if model.shifts else 0, {})
    flat = Laplace(prior, reports, _layout(model, reports, like), model.mean)
    posterior = at_mode(replace(flat, values=_start(flat)), _ROUGHLY)
    for _ in range(_ROUNDS):
        values = posterior.closer()
        step = _scale_step(posterior, values)
        shift = _next_shift(posterior, values) if model.shifts else 0
        prior = Prior(model, prior.scales * np.exp(step), shift, _next_stretches(posterior, values))
        posterior = at_mode(replace(posterior, prior=prior, values=values), _ROUGHLY)
        if np.abs(step).max() < _SETTLED:
            break
    return at_mode(posterior)


def _layout(model: Model, reports: Reports, like: Laplace | None) -> Layout:
    """That of `like`, which is a fit to the same reports, if only the priors differ."""
    design = like.prior.model.design if like else model.design
    if like and design.shape == model.design.shape and not (design != model.design).nnz:
        return like.layout
    return Layout(model, reports.cells)


def refit(posterior: Laplace, reports: Reports) -> Laplace:
    """The posterior for another imputation's reports, at the same scales.

    It keeps the curvature too, unless a few steps with that do not reach the mode.
    """
    cells, model = reports.cells, posterior.prior.model
    if cells.shape != posterior.reports.cells.shape:
        return at_mode(Laplace(posterior.prior, reports, Layout(model, cells), posterior.values))
    near = at_mode(replace(posterior, reports=reports, like=posterior), steps=_STEPS_ALIKE)
    return near if near.distance <= NEAR_MODE else at_mode(replace(near, like=None))


def at_mode(posterior: Laplace, within: float = NEAR_MODE, steps: int = _NEWTON_STEPS) -> Laplace:
    """The approximation moved to `within` standard deviations of the mode, if it gets there."""
    for _ in range(steps):
        if posterior.distance <= within:
            break
        posterior = replace(posterior, values=posterior.closer())
    return posterior


def _start(flat: Laplace) -> Floats:
    """A weighted regression of the log counts, since Newton steps from afar overshoot."""
    cases, cells = flat.reports.cases, flat.reports.cells
    counts = np.where(cases > 0, cases, np.minimum(flat.means, 0.5))
    logged = _Logged(counts, cells, flat.reports.known_dispersion)
    return flat.values + replace(flat, reports=logged).newton_step


class _Logged(Reports):
    """The counts' logs, taken as Gaussian."""

    def curvature(self, mean: Floats, dispersion: Floats) -> Floats:
        return self.cases / (1 + dispersion * self.cases)

    def slope(self, mean: Floats, dispersion: Floats) -> Floats:
        return self.curvature(mean, dispersion) * np.log(self.cases / mean)


def _scale_step(posterior: Laplace, values: Floats) -> Floats:
    """The step in the log scales, with `values` as the mode."""
    prior = posterior.prior
    by_kind = _effect_parts(posterior, values), _noise_parts(posterior, values)
    gradient, shares = (np.hstack(each) for each in zip(*by_kind, strict=True))
    weighted = posterior.weights[:, None] * shares
    explained = posterior.jacobian.T @ weighted
    information = 2 * (shares.T @ weighted - explained.T @ posterior.covariance @ explained)
    # Near 0 a variance has almost no average information, but the curvature of its log is there.
    parts = prior.model.parts
    information += np.diag([part.log_sd**-2 for part in parts] + np.maximum(-gradient, 0))
    gradient += [part.prior_slope(s) for part, s in zip(parts, prior.scales, strict=True)]
    return np.asarray(np.clip(np.linalg.solve(information, gradient), -1, 1))


def _effect_parts(posterior: Laplace, values: Floats) -> tuple[Floats, Floats]:
    """For each part of an effect, the gradient in its log scale and its share of each log mean."""
    prior, model = posterior.prior, posterior.prior.model
    pull, found, expected = prior.pull(values), [], []
    for effect, span, precision in zip(
        model.effects, model.spans, posterior.marginal_precisions, strict=True
    ):
        for part in effect.parts:
            found.append(np.zeros(len(values)))
            found[-1][span] = prior.covariance[part] @ pull[span]
            expected.append(np.vdot(precision, prior.covariance[part]))
    shares = np.stack(found, axis=1)
    slopes = pull @ shares - expected
    shares[: model.rows] -= prior.shift * (posterior.size_jacobian @ shares)
    return slopes, posterior.jacobian @ shares


def _noise_parts(posterior: Laplace, values: Floats) -> tuple[Floats, Floats]:
    """The same for each part of the overdispersion."""
    prior, reports, mode = posterior.prior, posterior.reports, replace(posterior, values=values)
    slopes = reports.dispersion_slope(mode.means, mode.dispersion)
    # Fitted means lie closer to the counts than true ones do.
    expected_weights = mode.means / (1 + mode.dispersion * mode.means)
    slopes += 0.5 * posterior.report_variances * mode.weights * expected_weights
    dispersions = [
        reports.pooled(np.tile(prior.covariance[part], prior.model.rows))
        for part in prior.model.noises
    ]
    return 2 * np.dot(dispersions, slopes), (dispersions * mode.slopes).T


def _next_shift(posterior: Laplace, values: Floats) -> float:
    prior, model = posterior.prior, posterior.prior.model
    precision, sizes = prior.precisions[0], model.log_sizes(values)
    with_curve, own = posterior.size_covariances
    slope = -prior.pull(values)[: model.rows] @ sizes - np.vdot(precision, with_curve)
    slope += PRIORS.shift_slope(prior.shift)
    information = sizes @ precision @ sizes + np.vdot(precision, own) / 2
    return float(np.clip(prior.shift + slope / (information + PRIORS.shift_sd**-2), 0, 1))


def _next_stretches(posterior: Laplace, values: Floats) -> dict[Part, Floats]:
    """Student's t as a mixture of normals: a value that looks large is given more room."""
    prior, model = posterior.prior, posterior.prior.model
    pull, stretches = prior.pull(values), {}
    for effect, span, precision in zip(
        model.effects, model.spans, posterior.marginal_precisions, strict=True
    ):
        for part in (part for part in effect.parts if part.heavy):
            variance = prior.covariance[part].diagonal()
            square = variance + variance**2 * (pull[span] ** 2 - precision.diagonal())
            stretches[part] = PRIORS.stretch(square / prior.variance[part])
    return stretches
