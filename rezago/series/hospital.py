"""From a file of hospital counts to the tables `infected` and `hospital_fit`."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from rezago.errors import InputError
from rezago.options.hospital import HospitalOptions
from rezago.options.nowcasting import TOTAL
from rezago.reading import read_series
from rezago.reading.results import SeriesReading
from rezago.series.frames import estimate_columns, every_period

_SIGNIFICANCE = 0.01


def read_hospital(
    path: Path, options: HospitalOptions, *, name: str | None = None
) -> SeriesReading:
    """Read `date`, `ward` and `icu`, and `r` if the settings name its column."""
    if not (options.ward or options.icu):
        raise InputError("Name the columns of patients with --ward (ward), --icu (icu) or both.")
    named = {"ward": options.ward, "icu": options.icu, "r": options.r}
    columns = {role: column for role, column in named.items() if column}
    reading = read_series(path, options.date, columns, options, name=name)
    for role, column in columns.items():
        negative = reading.frame.filter(pl.col(role) < 0)
        if not negative.is_empty():
            raise InputError(
                f"{name or path.name}, column {column!r}, {negative['date'][0]}: found "
                f"{negative[role][0]:g}. Give 0 or more, or leave the cell blank."
            )
    absent = {role: pl.lit(None, pl.Float64) for role in ("ward", "icu") if role not in columns}
    return replace(reading, frame=reading.frame.with_columns(**absent))


def estimate_infected(
    frame: pl.DataFrame, options: HospitalOptions
) -> tuple[pl.DataFrame, pl.DataFrame]:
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
    return table, pl.DataFrame({"name": list(estimate.fit), "value": list(estimate.fit.values())})


def fit_warnings(hospital_fit: pl.DataFrame) -> list[str]:
    """What a reader of the estimate should know about how the model fits."""
    fit = dict(hospital_fit.iter_rows())
    warnings = [] if fit["converged"] else ["The hospital model's likelihood was not maximized."]
    if failed := [n[:-2] for n, value in fit.items() if n.endswith("_p") and value < _SIGNIFICANCE]:
        warnings.append(
            f"The hospital model's residuals fail {', '.join(failed)} at the "
            f"{_SIGNIFICANCE:.0%} level, so its intervals may be too narrow. Check that the "
            "fractions and lags suit these hospitals."
        )
    return warnings
