"""From the completed triangles of a territory to its `icovid` nowcast."""

from collections.abc import Sequence

import numpy as np

from rezago_models.arrays import Flags, Ints
from rezago_models.convergence import worst
from rezago_models.engines import SamplingError, engine_name
from rezago_models.errors import EstimationError
from rezago_models.estimate import (
    OK,
    Diagnostics,
    Estimate,
    completed_sets,
    delay_intervals,
    padded,
    withheld,
)
from rezago_models.lumps import even_out
from rezago_models.nowcasts.icovid.cells import report_weeks
from rezago_models.nowcasts.icovid.posterior import Posterior, fit
from rezago_models.triangle import Triangle

_WINDOW_WEEKS = 12
_SETTLED_WEEKS = 6
_FEWEST_PERIODS = 4
_FEWEST_CASES = 10
# Where the data hardly bound a period, the prior reaches counts that mean nothing. These limit
# quantiles of its draws, as multiples of the cases of the busiest period.
_REACH = {0.975: 50, 1.0: 1000}


def icovid(
    triangles: Triangle | Sequence[Triangle],
    *,
    draws: int = 200,
    seed: int = 1,
    engine: str | None = None,
) -> Estimate:
    """Nowcast with ICOVID Chile's model: Poisson counts, an AR(2) trend and weekly drifting delays.

    Args:
        triangles: the triangle of one territory, or one for each imputation.
        draws: how many to return, shared evenly among the triangles.
        seed: the same triangles, seed and engine give the same draws.
        engine: "cmdstan" or "embedded". Default: CmdStan where it is installed.

    Returns:
        The estimate. If there is too little to fit, or a fit fails at every level of effort, all
        its periods are withheld and `diagnostics.converged` is false.
    """
    sets = completed_sets(triangles, draws)
    engine = engine_name(engine)
    if sets[0].max_delay == 0:
        return Estimate(np.zeros((0, draws), dtype=np.int64), (), np.ones(1))
    whole = min(triangle.uncut().periods for triangle in sets)
    windows = [_window(triangle.last(whole)) for triangle in sets]
    if shortage := next(filter(None, map(_shortage, windows)), None):
        return withheld(sets[0], draws, shortage, Diagnostics(False, engine, attempts=0))
    try:
        posteriors = _fit_each(windows, draws, np.random.default_rng(seed), engine)
    except (SamplingError, np.linalg.LinAlgError):
        return withheld(sets[0], draws, "sampler_failed", Diagnostics(False, engine))
    diagnostics = _diagnostics(posteriors, engine)
    if not diagnostics.converged:
        return withheld(sets[0], draws, "not_converged", diagnostics)
    unreported = np.hstack([posterior.unreported for posterior in posteriors])
    bounded = _bounded(unreported, max(window.reported.max() for window in windows))
    theta = np.hstack([posterior.theta for posterior in posteriors])
    estimate = Estimate(
        unreported=unreported * bounded[:, None],
        status=tuple(OK if each else "withheld_too_uncertain" for each in bounded),
        delays=theta.mean(axis=1),
        diagnostics=diagnostics,
        delay_intervals=delay_intervals(theta),
    )
    return padded(estimate, sets[0])


def icovid_posterior(
    triangle: Triangle,
    *,
    draws: int = 1000,
    seed: int = 1,
    engine: str | None = None,
    window: int | None = None,
) -> Posterior:
    """The parameters of the `icovid` model for one triangle. Check `convergence` before use.

    `window` is how many of the last event periods to fit. Default: as `icovid` does.
    """
    completed_sets(triangle, draws)
    recent = _window(triangle) if window is None else triangle.last(window)
    if _shortage(recent) or recent.max_delay == 0:
        raise EstimationError(
            f"icovid needs {_FEWEST_CASES} recent cases, {_FEWEST_PERIODS} periods and a maximum "
            f"delay of 1; found {recent.reported.sum()}, {recent.periods} and {recent.max_delay}"
        )
    rng = np.random.default_rng(seed)
    return fit(even_out(recent, rng), draws, rng, engine_name(engine))[0]


def _window(triangle: Triangle) -> Triangle:
    """The last report weeks, from the first case on, but with every period that is pending."""
    weeks = report_weeks(triangle)[: triangle.periods]
    first_week = min(weeks[-1] - _WINDOW_WEEKS + 1, weeks[-triangle.pending] - _SETTLED_WEEKS)
    started = np.logical_or.accumulate(triangle.reported > 0)
    periods = int(np.count_nonzero(started & (weeks >= first_week)))
    return triangle.last(max(periods, triangle.pending, _FEWEST_PERIODS))


def _shortage(window: Triangle) -> str | None:
    if np.count_nonzero(window.known_delay >= 0) < _FEWEST_PERIODS:
        return "short_history"
    return "few_cases" if window.reported.sum() < _FEWEST_CASES else None


def _fit_each(
    windows: Sequence[Triangle], draws: int, rng: np.random.Generator, engine: str
) -> list[Posterior]:
    """One fit for each imputation, or one for all if they agree. The first failure ends it."""
    if all(np.array_equal(window.counts, windows[0].counts) for window in windows):
        windows = windows[:1]
    posteriors, tuning = [], None
    for window in windows:
        posterior, tuning = fit(even_out(window, rng), draws // len(windows), rng, engine, tuning)
        posteriors.append(posterior)
        if not posterior.convergence.converged:
            break
    return posteriors


def _bounded(unreported: Ints, busiest: int) -> Flags:
    reach = np.quantile(unreported, list(_REACH), axis=1).T / busiest
    return np.asarray(np.all(reach <= list(_REACH.values()), axis=1))


def _diagnostics(posteriors: Sequence[Posterior], engine: str) -> Diagnostics:
    verdict = worst([posterior.convergence for posterior in posteriors])
    return Diagnostics(
        converged=verdict.converged,
        engine=engine,
        attempts=max(posterior.attempts for posterior in posteriors),
        rhat=verdict.rhat,
        effective_draws=verdict.effective_draws,
        divergent_share=verdict.divergent_share,
    )
