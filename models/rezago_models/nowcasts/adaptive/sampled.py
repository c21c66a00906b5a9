"""The exact posterior, from stan/adaptive.stan: the reference for the fast approximation."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, replace
from datetime import date

import numpy as np
from scipy import linalg

from rezago_models.arrays import Floats
from rezago_models.engines import Chains, Sampling, Variables, sample
from rezago_models.nowcasts.adaptive.breaks import Break
from rezago_models.nowcasts.adaptive.effects import effects, relative_log_delay
from rezago_models.nowcasts.adaptive.grid import JITTER, Grid, hats
from rezago_models.nowcasts.adaptive.laplace import Model
from rezago_models.nowcasts.adaptive.posterior import model_of, parent_posterior, recent
from rezago_models.nowcasts.adaptive.prediction import to_come
from rezago_models.nowcasts.adaptive.priors import PRIORS
from rezago_models.nowcasts.adaptive.reports import Reports
from rezago_models.triangle import Triangle

_ROUNDING = 1e-9

SCALES = (
    *("walk", "trend", "event_noise", "event_weekday", "event_weekday_drift"),
    *("event_holiday", "round_day", "season", "delay", "delay_noise"),
    *("report_noise", "report_spell", "report_weekday", "report_weekday_drift", "report_holiday"),
    *("fresh_noise", "fresh_spell", "fresh_weekday", "fresh_holiday"),
    *("cohort_noise", "cohort_spell", "drift", "drift_noise", "drift_between", "slow_drift"),
    *("report_weekday_delay", "event_weekday_delay", "short_dispersion", "long_dispersion"),
    *("turn", "reform", "tail_dispersion"),
)


def sample_adaptive(
    triangle: Triangle,
    sampling: Sampling,
    *,
    parent: Triangle | None = None,
    holidays: Collection[date] = (),
    engine: str | None = None,
    breaks: Sequence[Break] = (),
) -> Chains:
    """Sample the model that `adaptive` approximates, in minutes instead of a fraction of a second.

    It is the account with the `breaks` given. The draws hold `unreported`, by pending event
    period, and `s`, the scales named in `SCALES`.
    """
    triangle = recent(triangle)
    model = model_of(triangle, holidays, parent_posterior(triangle, parent, holidays), breaks)
    return sample("adaptive", stan_data(triangle, holidays, model, breaks), sampling, engine)


def stan_data(
    triangle: Triangle, holidays: Collection[date], model: Model, breaks: Sequence[Break] = ()
) -> Variables:
    grid = Grid(triangle, holidays, breaks)
    medians = {part.name: part.scale for part in model.parts}
    backlogs = [event for event in breaks if event.kind == "backlog"]
    unaided = effects(replace(triangle, delay_prior=None), holidays, backlogs)
    plain, priors = [effect.fixed for effect in unaided.values()], PRIORS
    if triangle.delay_prior:
        # Its errors reach Stan with the spread of the centre, in place of the tilt.
        plain[1], priors = JITTER * np.eye(len(grid.delays)), replace(PRIORS, tilt_sd=0)
    short = [event for event in breaks if event.kind == "shortfall"]
    return {
        **_reports(triangle),
        **_axes(grid),
        **_centre(model, grid, plain),
        "S": len(short),
        "short_cells": model.design[:, model.shortfalls].toarray(),
        "flow_mean": [event.mean for event in short],
        "flow_sd": [event.sd for event in short],
        **asdict(priors),
        "median_scale": [medians.get(name, 0.0) for name in SCALES],
    }


def _reports(triangle: Triangle) -> Variables:
    reports = Reports.of(triangle)
    return {
        "N": len(reports.cases),
        "cases": reports.cases.astype(np.int64),
        "H": reports.cells.nnz,
        "held": reports.cells.indices + 1,
        "starts": reports.cells.indptr + 1,
        "relative_log_delay": relative_log_delay(triangle),
        "P": triangle.pending,
        "to_come": to_come(triangle),
    }


def _axes(grid: Grid) -> Variables:
    return {
        "T": len(grid.events),
        "W": len(grid.delays),
        "R": len(grid.reports),
        "weekday": np.eye(7)[grid.weekday],
        "holiday": grid.holiday,
        "backlog": grid.backlog,
        "cleared": grid.cleared,
        "round_day": grid.round_day,
        "periods_a_year": grid.pace.year,
        "trend_reach": grid.pace.trend,
        "turn_reach": grid.pace.turn,
        "spell_reach": grid.pace.spell,
        "cohort_reach": grid.pace.cohort,
        "drift_reach": grid.pace.drift,
        "lasting_reach": grid.pace.lasting,
        "slow_reach": grid.pace.slow,
        "freshness": grid.freshness,
        "lateness": grid.lateness,
        "KT": len(grid.time_knots),
        "time_knots": grid.time_knots,
        "time_basis": grid.time_basis,
        "KS": len(grid.slow_knots),
        "slow_knots": grid.slow_knots,
        "slow_basis": grid.slow_basis,
        "KD": len(grid.drift_knots),
        "drift_knots": grid.drift_knots,
        "drift_basis": grid.drift_basis,
        "drift_shares": grid.shares @ grid.drift_basis,
        "drift_lateness": grid.drift_lateness,
        "KW": len(grid.fine_knots),
        "fine_knots": grid.fine_knots,
        "fine_basis": hats(grid.log_delay, grid.fine_knots),
        "coarse_knots": grid.coarse_knots,
        "coarse_basis": hats(grid.log_delay, grid.coarse_knots),
    }


def _centre(model: Model, grid: Grid, plain: list[Floats]) -> Variables:
    """The prior means, and what a parent, breaks or a known delay add to `plain` covariances."""
    added = [effect.fixed - own for effect, own in zip(model.effects, plain, strict=False)]
    variances, directions = linalg.eigh(linalg.block_diag(*added))
    spread = directions[:, variances > _ROUNDING] * np.sqrt(variances[variances > _ROUNDING])
    mean = model.mean[: model.shortfalls.start]
    weekday_effects = 0 if grid.daily else 7 * (len(grid.fine_knots) + len(grid.coarse_knots))
    return {
        "E": len(mean) + weekday_effects,
        "centre": np.pad(mean, (0, weekday_effects)),
        "B": spread.shape[1],
        "centre_spread": np.pad(spread, ((0, weekday_effects), (0, 0))),
    }
