"""The odds that a case in a cell of a triangle is of one kind rather than another.

    log odds[i, j] = course[i] + delay[j] + report period[i + j] + drift[i] * lateness[j] + noise

Whatever befalls both kinds alike, such as a weekend, cancels.
"""

from dataclasses import dataclass, replace

import numpy as np

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.groups.likelihood import BetaBinomialReports, beta_shapes, sizes_of
from rezago_models.nowcasts.adaptive import scales
from rezago_models.nowcasts.adaptive.algebra import cholesky
from rezago_models.nowcasts.adaptive.effects import ar1_correlation, matern_correlation, same_label
from rezago_models.nowcasts.adaptive.grid import Effect, Grid, Part
from rezago_models.nowcasts.adaptive.laplace import Laplace, Model

# How far the log odds may lie from those of all cells together.
_LEVEL_SD = 1.5
# A territory departs from its parent less than the parent from constant odds.
_DEPARTURE = 0.6
_LOG_LIMIT = 50


@dataclass(frozen=True, eq=False)
class Effects:
    """The posterior mean and covariance of each effect, on which a territory's parts build."""

    means: list[Floats]
    covariances: list[Floats]


@dataclass(frozen=True, eq=False)
class Odds:
    fitted: Laplace

    @property
    def effect_posteriors(self) -> Effects:
        spans = self.fitted.prior.model.spans
        return Effects([self.fitted.centre[span] for span in spans], self.fitted.effect_covariances)

    def draw_probabilities(self, wanted: Flags, draws: int, rng: np.random.Generator) -> Floats:
        """By cell and draw, the probability of the first kind in some cells of the last periods."""
        fitted, model = self.fitted, self.fitted.prior.model
        design = model.design[-wanted.size :][np.flatnonzero(wanted)]
        normal = rng.standard_normal((len(fitted.centre), draws))
        values = fitted.centre[:, None] + cholesky(fitted.covariance.copy().T) @ normal
        noise = fitted.prior.dispersion[np.nonzero(wanted)[1], None]
        return rng.beta(*beta_shapes(np.exp((design @ values).clip(max=_LOG_LIMIT)), noise))


def fit_odds(cases: Ints, others: Ints, effects: list[Effect], parent: Effects | None) -> Odds:
    """Both counts are by event period and delay, and `effects` are their `odds_effects`."""
    if parent:
        pairs = zip(effects, parent.means, parent.covariances, strict=True)
        effects = [_departing(*each) for each in pairs]
    else:
        level = np.log((cases.sum() + 0.5) / (others.sum() + 0.5))
        effects = [replace(effects[0], mean=effects[0].mean + level), *effects[1:]]
    noise = [Part("noise", 0.07, np.ones(cases.shape[1]))]
    model = Model(effects, None, noise, np.log(sizes_of(others.ravel())), shifts=False)
    return Odds(scales.fit(model, BetaBinomialReports.between(cases, others)))


def odds_effects(grid: Grid) -> list[Effect]:
    return [_course(grid), _delay(grid), _report_period(grid), _drift(grid)]


def _departing(effect: Effect, mean: Floats, covariance: Floats) -> Effect:
    parts = [replace(part, scale=_DEPARTURE * part.scale, rare=False) for part in effect.parts]
    return replace(effect, mean=mean, fixed=_DEPARTURE**2 * effect.fixed + covariance, parts=parts)


def _course(grid: Grid) -> Effect:
    """The difference between the two kinds' curves, each of which has a growth of its own."""
    time, each, step = grid.events, np.eye(len(grid.events)), grid.pace.step / 2
    summed = np.tril(np.ones_like(each), -1)
    summed -= summed.mean(axis=0)
    parts = [
        Part("walk", step, summed @ summed.T),
        Part(
            "trend", step / 2, summed @ ar1_correlation(time, grid.pace.trend) @ summed.T, rare=True
        ),
        Part("event_noise", 0.03, each),
    ]
    if grid.daily:
        parts.append(Part("event_weekday", 0.05, same_label(grid.weekday[time])))
    return grid.effect(each, grid.event_of, None, parts, fixed=np.full_like(each, _LEVEL_SD**2))


def _delay(grid: Grid) -> Effect:
    each = np.eye(len(grid.delays))
    parts = [
        Part("delay", 0.3, matern_correlation(grid.log_delay, 1), rare=True),
        Part("delay_noise", 0.03, each),
    ]
    return grid.effect(np.ones((1, 1)), np.zeros_like(grid.event_of), each, parts)


def _report_period(grid: Grid) -> Effect:
    """A care home or a laboratory may send all its cases at once."""
    each = np.eye(len(grid.reports))
    parts = [Part("report_noise", 0.05, each, heavy=True)]
    if grid.daily:
        parts.append(Part("report_weekday", 0.05, same_label(grid.weekday)))
    return grid.effect(each, grid.report_of, None, parts)


def _drift(grid: Grid) -> Effect:
    parts = [Part("drift", 0.07, ar1_correlation(grid.time_knots, grid.pace.lasting))]
    return grid.effect(grid.time_basis, grid.event_of, _lateness(grid), parts)


def _lateness(grid: Grid) -> Floats:
    """The same in every territory, so that a part can build on its parent's drift."""
    return np.asarray(2 * grid.log_delay / grid.log_delay[-1] - 1)[:, None]
