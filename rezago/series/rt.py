"""From the settings of Rt, and the files that they name, to an estimator."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from rezago.errors import InputError
from rezago.options.reading import FileOptions
from rezago.options.rt import RtOptions
from rezago.reading import find_column, fold, parse_dates, parse_numbers, read_table
from rezago_models import serial_interval
from rezago_models.arrays import Floats
from rezago_models.errors import EstimationError
from rezago_models.rt import RtEstimator


def rt_estimator(options: RtOptions, files: FileOptions | None = None) -> RtEstimator:
    """Build the estimator. Of `files`, only the order of dates applies to the side tables."""
    reading = replace(FileOptions(), date_order=files.date_order if files else None)
    return RtEstimator(
        _weights(options, reading),
        window=options.window,
        prior_mean=options.prior_mean,
        prior_sd=options.prior_sd,
        min_cases=options.min_cases,
    )


def _weights(options: RtOptions, reading: FileOptions) -> Floats:
    if path := options.serial_weights or options.serial_pairs:
        try:
            if options.serial_weights:
                return serial_interval.own_weights(_read_weights(path, reading))
            return serial_interval.fitted_weights(_read_intervals(path, reading))
        except EstimationError as error:
            raise InputError(f"{path.name}: {error}.") from None
    errors = options.serial_mean_error, options.serial_sd_error
    if any(errors):
        return serial_interval.uncertain_weights(options.serial_mean, options.serial_sd, *errors)
    return serial_interval.gamma_weights(options.serial_mean, options.serial_sd)


def _read_weights(path: Path, reading: FileOptions) -> Floats:
    table = read_table(path, reading)
    days, weights = (_numbers(table, name, path, reading) for name in ("day", "weight"))
    unusable = (days < 0) | (days > serial_interval.LONGEST) | (days % 1 != 0)
    if (wrong := unusable | days.is_duplicated()).any():
        raise InputError(
            f"{path.name}, column {days.name!r}: found {days.filter(wrong)[0]:g}. Give each day "
            f"once, as a whole number from 0 to {serial_interval.LONGEST}."
        )
    return np.bincount(days.cast(pl.Int64).to_numpy(), weights.to_numpy()).astype(np.float64)


def _read_intervals(path: Path, reading: FileOptions) -> Floats:
    table = read_table(path, reading)
    if "interval" in map(fold, table.columns):
        intervals = _numbers(table, "interval", path, reading)
    else:
        names = [find_column(table.columns, n, where=path.name) for n in ("infector", "infectee")]
        # Both columns are read as one, so that either can settle the order of day and month.
        onsets = parse_dates(pl.concat([table[name] for name in names]), reading, where=path.name)
        intervals = (onsets[table.height :] - onsets[: table.height]).dt.total_days()
        _refuse_blanks(intervals, path, "an onset date")
    if (early := intervals < 1).any():
        raise InputError(
            f"{path.name}: in {early.sum()} of {early.len()} pairs the infectee's onset is not "
            f"after the infector's, first in data row {early.arg_true()[0] + 1}. The method needs "
            "intervals of 1 day or more: remove those rows, or give --serial-mean and --serial-sd."
        )
    return intervals.to_numpy().astype(np.float64)


def _numbers(table: pl.DataFrame, wanted: str, path: Path, reading: FileOptions) -> pl.Series:
    column = find_column(table.columns, wanted, where=path.name)
    numbers = parse_numbers(table[column], reading, where=path.name).alias(column)
    _refuse_blanks(numbers, path, f"a value in column {column!r}")
    return numbers


def _refuse_blanks(values: pl.Series, path: Path, what: str) -> None:
    if values.has_nulls():
        row = values.is_null().arg_true()[0] + 1
        raise InputError(f"{path.name}, data row {row} lacks {what}; fill it in or remove the row.")
