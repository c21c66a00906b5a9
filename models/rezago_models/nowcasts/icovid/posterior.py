"""Sample the model for one triangle, with more effort until the chains converge."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from rezago_models.arrays import Floats, Ints
from rezago_models.convergence import MAX_DIVERGENT_SHARE, Convergence, judge
from rezago_models.engines import Chains, Sampling, SamplingError, Variables, sample
from rezago_models.nowcasts.icovid.approximation import CONCENTRATION, approximate
from rezago_models.nowcasts.icovid.cells import Cells, cells_of, report_weeks
from rezago_models.nowcasts.icovid.coordinates import stan_data
from rezago_models.nowcasts.icovid.trend import Trend
from rezago_models.triangle import Triangle

# In its coordinates the posterior is nearly standard normal, so that a short warm-up and short
# trajectories usually do. So short a warm-up overshoots its acceptance rate, by about 0.15.
_BRIEF = Sampling(step_size=0.25, adapt_metric=False)
_EFFORTS = (
    replace(_BRIEF, warmup=30, draws=120, max_depth=3, acceptance=0.65),
    replace(_BRIEF, warmup=40, draws=120, max_depth=4, acceptance=0.75),
    replace(_BRIEF, warmup=60, draws=200, max_depth=5, acceptance=0.9),
    Sampling(warmup=250, draws=400, max_depth=7, acceptance=0.97, step_size=0.05),
)
_CASES_WORTH_LAST_EFFORT = 100
_LENGTHENINGS = (0.5, 1.0)  # as shares of the first draws
_WORTH_LENGTHENING = 20  # effective draws
_BURN_IN = 10  # where the step size is known
_PARAMETERS = ("z_ar", "z_alpha", "z_theta")
_KEPT_PER_EFFORT = 100  # to keep more draws than this, the chains are lengthened in proportion
_LARGEST_MEAN = 1e15  # NumPy refuses a Poisson mean much above this


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of the `icovid` model; they are the last axis of every array.

    Attributes:
        dates: the event periods that were fitted.
        alpha: the log of the expected cases, by event period.
        sigma: the standard deviation of the innovations of alpha.
        phi: its two autoregressive coefficients.
        theta: the probability of each delay in the latest report week.
        unreported: the cases still to be reported, by pending event period.
        convergence: of the last attempt, from which the draws come.
        attempts: how many were made.
    """

    dates: list[date]
    alpha: Floats
    sigma: Floats
    phi: Floats
    theta: Floats
    unreported: Ints
    convergence: Convergence
    attempts: int


@dataclass(frozen=True, eq=False)
class Tuning:
    """What a fit has learnt that serves the next imputation, whose posterior is nearly the same.

    Attributes:
        trend: the approximation that chose its coordinates.
        attempt: the level of effort at which it ended, from 1.
        step_size: that of its chains.
    """

    trend: Trend
    attempt: int
    step_size: float


def fit(
    triangle: Triangle, kept: int, rng: np.random.Generator, engine: str, like: Tuning | None = None
) -> tuple[Posterior, Tuning]:
    """Fit a triangle with regular reporting, and keep `kept` evenly spaced draws."""
    cells = cells_of(triangle)
    trend, gammas = approximate(cells, like.trend if like else None)
    data = stan_data(cells, trend, gammas)
    for attempt, effort in _attempts(cells, like):
        sampling = replace(
            effort,
            draws=round(effort.draws * max(kept / _KEPT_PER_EFFORT, 1)),
            inits=[_init(cells, rng) for _ in range(effort.chains)],
        )
        try:
            for chains in _lengthening(data, sampling, rng, engine):
                posterior = _posterior(triangle, cells, chains, kept, attempt, rng)
                if not _is_near_miss(posterior.convergence):
                    break
        except SamplingError:
            if attempt == len(_efforts(cells)):
                raise
            continue
        if posterior.convergence.converged:
            break
    return posterior, Tuning(trend, attempt, chains.step_size)


def _efforts(cells: Cells) -> tuple[Sampling, ...]:
    return _EFFORTS if cells.cases.sum() >= _CASES_WORTH_LAST_EFFORT else _EFFORTS[:-1]


def _attempts(cells: Cells, like: Tuning | None) -> list[tuple[int, Sampling]]:
    """The levels of effort by number, from the one that served the last imputation."""
    attempts = list(enumerate(_efforts(cells), start=1))
    if like is None:
        return attempts
    (number, effort), *further = attempts[min(like.attempt, len(attempts)) - 1 :]
    if number == like.attempt and not effort.adapt_metric:
        effort = replace(effort, warmup=_BURN_IN, acceptance=None, step_size=like.step_size)
    return [(number, effort), *further]


def _lengthening(
    data: Variables, sampling: Sampling, rng: np.random.Generator, engine: str
) -> Iterator[Chains]:
    """Chains, and then the same ones carried on from where they stopped."""
    chains = sample("icovid", data, replace(sampling, seed=int(rng.integers(2**31))), engine)
    yield chains
    for share in () if sampling.adapt_metric else _LENGTHENINGS:
        onward = replace(
            sampling,
            warmup=0,
            draws=round(share * sampling.draws),
            seed=int(rng.integers(2**31)),
            acceptance=None,
            step_size=chains.step_size,
            inits=[
                {name: chains.draws[name][chain, -1] for name in _PARAMETERS}
                for chain in range(sampling.chains)
            ],
        )
        chains = chains.followed_by(sample("icovid", data, onward, engine))
        yield chains


def _is_near_miss(verdict: Convergence) -> bool:
    """Whether chains that fail seem only too short. Stuck or diverging ones need smaller steps."""
    sound = verdict.rhat is not None and verdict.divergent_share < MAX_DIVERGENT_SHARE
    return not verdict.converged and sound and verdict.effective_draws >= _WORTH_LENGTHENING


def _init(cells: Cells, rng: np.random.Generator) -> Variables:
    sizes = zip(_PARAMETERS, (3, cells.period_cases.size, cells.cases.size), strict=True)
    return {name: rng.uniform(-1.5, 1.5, size) for name, size in sizes}


def _posterior(
    triangle: Triangle,
    cells: Cells,
    chains: Chains,
    kept: int,
    attempt: int,
    rng: np.random.Generator,
) -> Posterior:
    alpha, sigma = chains.draws["alpha"], chains.draws["sigma"]
    theta = chains.draws["theta"][..., -cells.delays.size :]
    theta = theta[..., np.argsort(cells.delays)]
    recent = alpha[..., -triangle.pending :]
    share = _share_to_come(triangle, theta, len(cells.cases) - 1, rng)
    means = np.exp(np.minimum(recent, np.log(_LARGEST_MEAN))) * share
    unreported = rng.poisson(means)
    published = np.dstack([recent, sigma, unreported, means.sum(axis=-1)])
    chosen = np.unravel_index(np.arange(kept) * sigma.size // kept, sigma.shape)
    return Posterior(
        dates=triangle.dates,
        alpha=alpha[chosen].T,
        sigma=sigma[chosen],
        phi=chains.draws["phi"][chosen].T,
        theta=theta[chosen].T,
        unreported=unreported[chosen].T,
        convergence=judge(published, chains.divergent, kept),
        attempts=attempt,
    )


def _share_to_come(
    triangle: Triangle, theta: Floats, week: int, rng: np.random.Generator
) -> Floats:
    """By pending period, the sum of theta over its unobserved delays, as theta drifts on."""
    weeks = report_weeks(triangle)[triangle.report_period[-triangle.pending :]]
    unobserved = ~triangle.observed[-triangle.pending :]
    share: Floats = theta @ (unobserved & (weeks == week)).T
    for later in range(week + 1, weeks.max() + 1):
        weights = rng.gamma(CONCENTRATION * theta)
        theta = weights / weights.sum(axis=-1, keepdims=True)
        share += theta @ (weeks == later).T
    return share
