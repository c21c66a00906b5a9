"""The fast fit and the Stan program define one model: the same priors and the same likelihood.

Stan builds each effect from standard values z, and the fast fit states its covariance. Given the
scales the effects are linear in z, so Stan's covariance is read off one z at a time.
"""

from dataclasses import replace

import numpy as np
import pytest
import stanli
from scipy import linalg, stats
from scipy.special import expit

from rezago_models.delay_prior import DelayPrior
from rezago_models.engines.programs import program_path
from rezago_models.nowcasts.adaptive.breaks import Break
from rezago_models.nowcasts.adaptive.grid import JITTER, Part
from rezago_models.nowcasts.adaptive.laplace import Laplace, Layout, Prior
from rezago_models.nowcasts.adaptive.posterior import model_of, parent_posterior
from rezago_models.nowcasts.adaptive.priors import PRIORS
from rezago_models.nowcasts.adaptive.reports import Reports
from rezago_models.nowcasts.adaptive.sampled import SCALES, stan_data
from tests.models.test_adaptive_stan import HOLIDAYS, triangle

CASES = {
    "daily": (triangle(30, closed=[11, 12], backlog=[16]), None),
    "weekly": (triangle(60, "week", backlog=[5]), None),
    "borrowing": (triangle(5), triangle(200, seed=2)),
    "known delay": (replace(triangle(30), delay_prior=DelayPrior(4, 2)), None),
    "breaks": (
        triangle(60, "week"),
        None,
        [
            Break("shortfall", -3, -1, -0.7, 0.7, 0),
            Break("backlog", -6, -6, 1, 1, 0),
            Break("delays", -9, -1, 0, 0.7, 0),
            Break("step", -5, -1, -3, 3, 0),
            Break("turn", -12, -1, 0, 0.1, 0),
        ],
    ),
}
FIRST_Z = 1 + len(SCALES)  # after the shift and the scales


class Both:
    """The two definitions, at points of Stan's unconstrained space."""

    def __init__(self, counts, parent, breaks=()):
        self.model = model_of(counts, HOLIDAYS, parent_posterior(counts, parent, HOLIDAYS), breaks)
        self.reports, data = Reports.of(counts), stan_data(counts, HOLIDAYS, self.model, breaks)
        self.stan = stanli.Model(stan_file=program_path("adaptive"), data=data)
        self.points = np.random.default_rng(1).normal(0, 0.6, (5, self.stan.n_unconstrained))

    def draws(self, points):
        return self.stan.sample(
            chains=len(points), inits=points, warmup=0, samples=1, adapt_engaged=False,
            step_size=1e-14, max_depth=1, refresh=0, parallel_chains=1,
        )  # fmt: skip

    def effects(self, points):
        draws, ordinary = self.draws(points), self.model.shortfalls.start
        flows = (
            [draws["log_flow"].reshape(len(points), -1)] if ordinary < len(self.model.mean) else []
        )
        return np.hstack([draws["effects"][:, :ordinary], *flows])

    def prior(self, point):
        z = dict(zip(SCALES, point[1:FIRST_Z], strict=True))
        scales = np.array([p.scale * np.exp(p.log_sd * z[p.name]) for p in self.model.parts])
        return Prior(self.model, scales, expit(point[0]), {})

    def heavy(self):
        """Which coordinates belong to the parts that the fast fit gives Student's tails."""
        marks = np.arange(self.stan.n_unconstrained) / 1e4
        draws, flags = self.draws(marks[None]), np.zeros(len(marks), bool)
        for part in (part for part in self.model.parts if part.heavy):
            flags[np.rint(draws[f"{part.name}_z"] * 1e4).astype(int)] = True
        return flags

    def log_likelihood(self, point):
        """By the fast fit's own design matrix, dispersions and likelihood."""
        prior, [effects] = self.prior(point), self.effects(point[None])
        values = effects - (prior.effects(effects) - effects)
        fit = Laplace(prior, self.reports, Layout(self.model, self.reports.cells), values)
        size, cases = 1 / fit.dispersion, self.reports.cases
        at_one = stats.nbinom.logpmf(cases, size, size / (size + 1)).sum()
        at_one -= self.reports.log_likelihood(np.ones(len(cases)), fit.dispersion)
        return self.reports.log_likelihood(fit.means, fit.dispersion) + at_one


@pytest.fixture(scope="module", params=CASES)
def both(request):
    return Both(*CASES[request.param])


@pytest.mark.ci
def test_the_effects_have_the_same_mean_and_covariance(both):
    origin = both.points[0] * (np.arange(both.stan.n_unconstrained) < FIRST_Z)
    steps = np.eye(len(origin))[FIRST_Z:]
    mean, *moved = both.effects(np.vstack([origin, origin + steps]))
    loadings = np.array(moved) - mean
    covariance = linalg.block_diag(*map(np.linalg.inv, both.prior(origin).precisions))
    np.testing.assert_allclose(mean, both.model.mean, atol=1e-9)
    np.testing.assert_allclose(
        loadings.T @ loadings + JITTER * np.eye(len(mean)), covariance, atol=1e-7
    )


def test_the_log_densities_differ_by_a_constant(both):
    heavy = both.heavy()

    def log_density(point):
        shift = expit(point[0])
        return (
            both.log_likelihood(point)
            + stats.norm.logpdf(shift, PRIORS.shift_mean, PRIORS.shift_sd)
            + np.log(shift * (1 - shift))
            + stats.t.logpdf(point[heavy], PRIORS.tail_degrees).sum()
            + stats.norm.logpdf(point[1:][~heavy[1:]]).sum()
        )

    gaps = [both.stan.log_prob_grad(point)[0] - log_density(point) for point in both.points]
    assert np.ptp(gaps) < 1e-6


def test_the_fit_climbs_those_same_priors():
    def slope(prior, x):
        return (prior.logpdf(x + 1e-5) - prior.logpdf(x - 1e-5)) / 2e-5

    x = np.array([-2.0, 0.4, 3.0])
    shift = stats.norm(PRIORS.shift_mean, PRIORS.shift_sd)
    assert PRIORS.shift_slope(0.8) == pytest.approx(slope(shift, 0.8))
    part = Part("any", 0.3, np.eye(1), rare=True)
    by_log_scale = stats.norm(np.log(part.scale), part.log_sd)
    assert part.prior_slope(np.exp(x[1])) == pytest.approx(slope(by_log_scale, x[1]))
    assert -x / PRIORS.stretch(x**2) == pytest.approx(slope(stats.t(PRIORS.tail_degrees), x))
