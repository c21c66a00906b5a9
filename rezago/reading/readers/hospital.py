"""Read a series of hospital counts."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from rezago.config.hospital import HospitalOptions
from rezago.errors import InputError
from rezago.reading.readers.series import read_series
from rezago.reading.results import SeriesReading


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
