"""From hospital counts to the tables `infected`, `hospital_fit` and `hospital_days`."""

import polars as pl

from rezago.config.hospital import HospitalOptions
from rezago.config.nowcast import TOTAL
from rezago.estimation.by_date import estimate_columns, every_period
from rezago.messages import Message

_SIGNIFICANCE = 0.01


def estimate_infected(
    frame: pl.DataFrame, options: HospitalOptions
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """Fit the model to columns `date`, `ward`, `icu` and `r`, which may have gaps and nulls."""
    # statsmodels takes seconds to import, which a mere reading of the file should not cost.
    from rezago_models.hospital import Admission, infected

    days = every_period(frame.select("date", pl.col("ward", "icu", "r").cast(pl.Float64)))
    estimate = infected(
        days["ward"].to_numpy(),
        days["icu"].to_numpy(),
        days["r"].to_numpy(),
        form=options.form,
        ward_admission=Admission(options.ward_fraction, options.ward_lag),
        icu_admission=Admission(options.icu_fraction, options.icu_lag),
    )
    *values, status = estimate_columns(estimate, ("mean", "q025", "median", "q975"))
    keys = pl.lit(TOTAL).alias("level"), pl.lit(TOTAL).alias("territory"), "date"
    method = pl.lit(options.form).alias("method")
    table = days.select(*keys, method, *values, "ward", "icu", "r", status)
    fit = pl.DataFrame({"name": list(estimate.fit), "value": list(estimate.fit.values())})
    names = ["ward_fitted", "icu_fitted", "ward_residual", "icu_residual"]
    by_day = dict(zip(names, [*estimate.fitted.T, *estimate.residuals.T], strict=True))
    return table, fit, pl.DataFrame({"date": days["date"], **by_day}, nan_to_null=True)


def fit_warnings(hospital_fit: pl.DataFrame) -> list[str]:
    """What a reader of the estimate should know about how the model fits."""
    fit = dict(hospital_fit.iter_rows())
    warnings: list[str] = [] if fit["converged"] else [Message("not_maximized")]
    if failed := [n[:-2] for n, value in fit.items() if n.endswith("_p") and value < _SIGNIFICANCE]:
        warnings.append(Message("residuals_fail", tests=failed, level=_SIGNIFICANCE))
    return warnings
