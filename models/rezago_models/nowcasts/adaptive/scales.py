"""Estimate the scales and the shift, at the mode of their approximate marginal posterior.

Each round takes one Newton step in the effects and one in the log scales. The latter uses the
average information of variance-component models, which costs one solve for each scale.
"""

from dataclasses import replace

import numpy as np

from rezago_models.arrays import Floats
from rezago_models.nowcasts.adaptive.effects import Part
from rezago_models.nowcasts.adaptive.laplace import Laplace, Model, Prior
from rezago_models.nowcasts.adaptive.priors import PRIORS
from rezago_models.nowcasts.adaptive.reports import Reports

NEAR_MODE = 1.0

_ROUNDS = 15
_NEWTON_STEPS = 40
_ROUGHLY = 10.0
_SETTLED = 0.15
_RARE_START = 3


def fit(model: Model, reports: Reports) -> Laplace:
    """The posterior of the effects, at the estimated scales."""
    # Near 0 the data say nothing of a scale, so a rare one is approached from above.
    scales = np.array([part.scale * np.exp(_RARE_START * part.rare) for part in model.parts])
    prior = Prior(model, scales, PRIORS.shift_mean, {})
    posterior = at_mode(Laplace(prior, reports, _start(prior, reports)), _ROUGHLY)
    for _ in range(_ROUNDS):
        values = posterior.closer()
        step = _scale_step(posterior, values)
        shift, stretches = _next_shift(posterior, values), _next_stretches(posterior, values)
        prior = Prior(model, prior.scales * np.exp(step), shift, stretches)
        posterior = at_mode(Laplace(prior, reports, values), _ROUGHLY)
        if np.abs(step).max() < _SETTLED:
            break
    return at_mode(posterior)


def at_mode(posterior: Laplace, within: float = NEAR_MODE) -> Laplace:
    """The approximation moved to `within` standard deviations of the mode, if it gets there."""
    for _ in range(_NEWTON_STEPS):
        if posterior.distance <= within:
            break
        posterior = replace(posterior, values=posterior.closer())
    return posterior


def _start(prior: Prior, reports: Reports) -> Floats:
    """A weighted regression of the log counts, since Newton steps from afar overshoot."""
    flat = Laplace(prior, reports, prior.model.mean)
    counts = np.where(reports.cases > 0, reports.cases, np.minimum(flat.means, 0.5))
    linear = Laplace(prior, _Logged(counts, reports.cells), prior.model.mean)
    return linear.values + linear.newton_step


class _Logged(Reports):
    """The counts' logs, taken as Gaussian."""

    def curvature(self, mean: Floats, dispersion: Floats) -> Floats:
        return self.cases / (1 + dispersion * self.cases)

    def slope(self, mean: Floats, dispersion: Floats) -> Floats:
        return self.curvature(mean, dispersion) * np.log(self.cases / mean)


def _scale_step(posterior: Laplace, values: Floats) -> Floats:
    """The step in the log scales, with `values` as the mode."""
    prior = posterior.prior
    by_part = _effect_parts(posterior, values) + _noise_parts(posterior, values)
    gradient = np.array([slope for slope, _ in by_part])
    shares = np.stack([share for _, share in by_part], axis=1)
    weighted = posterior.weights[:, None] * shares
    explained = posterior.jacobian.T @ weighted
    information = 2 * (shares.T @ weighted - explained.T @ posterior.covariance @ explained)
    # Near 0 a variance has almost no average information, but the curvature of its log is there.
    parts = prior.model.parts
    information += np.diag([part.log_sd**-2 for part in parts] + np.maximum(-gradient, 0))
    gradient += [part.prior_slope(s) for part, s in zip(parts, prior.scales, strict=True)]
    return np.asarray(np.clip(np.linalg.solve(information, gradient), -1, 1))


def _effect_parts(posterior: Laplace, values: Floats) -> list[tuple[float, Floats]]:
    """For each part of an effect, the gradient in its log scale and its share of each log mean."""
    prior, model = posterior.prior, posterior.prior.model
    pull, found = prior.pull(values), []
    for effect, span, learnt in zip(model.effects, model.spans, posterior.learnt, strict=True):
        for part in effect.parts:
            share = np.zeros(len(values))
            share[span] = prior.covariance[part] @ pull[span]
            slope = share @ pull - np.vdot(learnt, prior.covariance[part])
            share[: model.rows] -= prior.shift * (posterior.size_jacobian @ share)
            found.append((float(slope), posterior.jacobian @ share))
    return found


def _noise_parts(posterior: Laplace, values: Floats) -> list[tuple[float, Floats]]:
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
    return [(float(2 * slopes @ each), each * mode.slopes) for each in dispersions]


def _next_shift(posterior: Laplace, values: Floats) -> float:
    prior, model = posterior.prior, posterior.prior.model
    precision, sizes = prior.precisions[0], model.log_sizes(values)
    spread = precision @ posterior.size_jacobian @ posterior.covariance
    slope = -prior.pull(values)[: model.rows] @ sizes - np.vdot(spread, posterior.curve_jacobian)
    slope += PRIORS.shift_slope(prior.shift)
    information = sizes @ precision @ sizes + np.vdot(spread, posterior.size_jacobian) / 2
    return float(np.clip(prior.shift + slope / (information + PRIORS.shift_sd**-2), 0, 1))


def _next_stretches(posterior: Laplace, values: Floats) -> dict[Part, Floats]:
    """Student's t as a mixture of normals: a value that looks large is given more room."""
    prior, model = posterior.prior, posterior.prior.model
    pull, stretches = prior.pull(values), {}
    for effect, span, learnt in zip(model.effects, model.spans, posterior.learnt, strict=True):
        for part in (part for part in effect.parts if part.heavy):
            variance = prior.covariance[part].diagonal()
            square = variance + variance**2 * (pull[span] ** 2 - learnt.diagonal())
            stretches[part] = PRIORS.stretch(square / prior.variance[part])
    return stretches
