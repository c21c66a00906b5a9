"""Fit the hospital model by maximum likelihood, smooth it and test its residuals."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import ndtri
from scipy.stats import kstest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tools.numdiff import approx_fprime

from rezago_models.arrays import Floats
from rezago_models.errors import EstimationError
from rezago_models.estimate import OK
from rezago_models.hospital.forms import Admission, AsPublished, Equations, Form
from rezago_models.indicators import Indicator
from rezago_models.windows import statuses

FEWEST_DAYS = 21
WARD, ICU = Admission(0.14, 3), Admission(0.05, 5)
_FORMS = {"equations": Equations, "as-published": AsPublished}
_COUNTS = {"ward": "k1", "icu": "k2"}
_FEWEST_RESIDUALS = 8
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Infected(Indicator):
    """Infected people by day, NaN where `status` is not "ok"; parameters and tests by name.

    Attributes:
        fitted: the smoothed ward and intensive-care counts, of shape (days, 2).
        residuals: their standardized errors one day ahead; NaN where a day tests nothing.
    """

    fit: dict[str, float]
    fitted: Floats
    residuals: Floats


def infected(
    ward: ArrayLike,
    icu: ArrayLike,
    r: ArrayLike,
    *,
    form: Literal["equations", "as-published"] = "equations",
    ward_admission: Admission = WARD,
    icu_admission: Admission = ICU,
) -> Infected:
    """Estimate the infected people on each day. The equations are in `hospital.forms`.

    Args:
        ward, icu: patients on consecutive days; NaN where missing.
        r: the reproduction number on those days. A day without it, or with 0, is withheld.
        form: the equations, or the author's program, which differs from them.
        ward_admission, icu_admission: the fraction and lag of each count.
    """
    counts, r = _checked(ward, icu, r)
    no_r = ~(r > 0)
    counts[no_r] = np.nan
    # A count that is always 0 would be fitted perfectly by no infections, whatever the other says.
    counts[:, np.nansum(counts, axis=0) == 0] = np.nan
    counted = np.flatnonzero(~np.isnan(counts).all(axis=1))
    if counted.size < FEWEST_DAYS:
        raise EstimationError(
            f"The hospital model needs {FEWEST_DAYS} days or more with both R and a count of "
            f"patients that is not always 0. Found R on {np.sum(~no_r)} days, and such a count on "
            f"{counted.size} of them."
        )
    # The author's program starts at the first row; the equations lose only precision by that.
    days = slice(counted[0] if form == "equations" else 0, counted[-1] + 1)
    model = _FORMS[form](counts[days], np.where(no_r, 1, r)[days], [ward_admission, icu_admission])
    parameters, converged = _maximize(model)
    mean, variance = model.estimate(parameters)
    reach = ndtri(0.975) * np.sqrt(np.maximum(variance, 0))
    values, day = np.zeros((3, len(r))), np.arange(len(r))
    values[:, days] = np.maximum([mean, mean - reach, mean + reach], 0)
    status = statuses(missing_r=no_r, no_counts=(day < counted[0]) | (day > counted[-1]))
    mean, low, high = np.where(status == OK, values, np.nan)
    fitted, residuals = np.full((2, *counts.shape), np.nan)
    fitted[days], residuals[days] = _fitted(model, parameters, counts[days])
    fitted[status != OK] = np.nan
    fit = _report(model, parameters, fitted, residuals) | {"converged": float(converged)}
    return Infected(mean, low, mean, high, status, fit, fitted, residuals)


def _checked(ward: ArrayLike, icu: ArrayLike, r: ArrayLike) -> tuple[Floats, Floats]:
    if np.ndim(r) != 1 or not np.shape(ward) == np.shape(icu) == np.shape(r):
        raise EstimationError("ward, icu and r need one value each for the same days")
    table = np.column_stack([ward, icu, r]).astype(np.float64)
    if (bad := np.isinf(table) | (table < 0)).any():
        raise EstimationError(f"ward, icu and r need values of 0 or more; found {table[bad][0]:g}")
    return table[:, :2], table[:, 2]


def _maximize(model: Form) -> tuple[Floats, bool]:
    # The likelihood is too noisy for the optimizer's own small steps: they stall at the start.
    def gradient(parameters: Floats) -> Floats:
        return np.asarray(approx_fprime(parameters, model.cost, 2 * _STEP, centered=True))

    results = [
        minimize(model.cost, start, jac=gradient, bounds=model.bounds, options={"maxiter": 200})
        for start in model.starts
    ]
    best = min(results, key=lambda result: np.nan_to_num(result.fun, nan=np.inf))
    if not np.isfinite(best.fun):
        raise EstimationError("The hospital model found no finite likelihood; check the columns.")
    low, high = np.transpose(model.bounds)
    slope_left = np.abs(np.clip(best.x - best.jac, low, high) - best.x).max()
    return best.x, bool(best.success or slope_left < 0.1)


def _fitted(model: Form, parameters: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The smoothed counts and the residuals, both NaN for a count that was never given."""
    smoothed, seen = model.smooth(parameters), ~np.isnan(counts)
    fitted = np.einsum("cst,st->tc", model.space["design"], smoothed.smoothed_state)
    tested, residuals = seen & (seen.cumsum(axis=0) > model.settling), np.full(counts.shape, np.nan)
    variances = np.diagonal(smoothed.forecasts_error_cov)
    residuals[tested] = smoothed.forecasts_error.T[tested] / np.sqrt(variances[tested])
    return np.where(seen.any(axis=0), np.maximum(fitted, 0), np.nan), residuals


def _report(model: Form, parameters: Floats, fitted: Floats, residuals: Floats) -> dict[str, float]:
    """The parameters and the tests, without those of a count that was never given."""
    fit = model.describe(parameters) | {"log_likelihood": -model.cost(parameters)}
    for (name, k), counts, errors in zip(_COUNTS.items(), fitted.T, residuals.T, strict=True):
        fit |= _residual_tests(name, errors[~np.isnan(errors)])
        if np.isnan(counts).all():
            del fit[k], fit[f"{name}_variance"]
    return {name: float(value) for name, value in fit.items()}


def _residual_tests(name: str, residuals: Floats) -> dict[str, float]:
    """Ljung-Box at lag 1 for independence, and Kolmogorov-Smirnov against a standard normal."""
    if residuals.size < _FEWEST_RESIDUALS or not residuals.std() > 1e-9:
        return {}
    independence, normality = acorr_ljungbox(residuals, lags=[1]).iloc[0], kstest(residuals, "norm")
    return {
        f"{name}_ljung_box": independence["lb_stat"],
        f"{name}_ljung_box_p": independence["lb_pvalue"],
        f"{name}_kolmogorov_smirnov": normality.statistic,
        f"{name}_kolmogorov_smirnov_p": normality.pvalue,
    }
