"""Read a serial interval: its weights by day, or the intervals of observed pairs."""

from pathlib import Path

import numpy as np
import polars as pl

from rezago.config.reading import FileOptions
from rezago.errors import InputError
from rezago.reading.readers.side_tables import parse_dates, parse_numbers, read_table
from rezago.reading.tables.columns import find_column
from rezago.reading.values.text import fold
from rezago_models import serial_interval
from rezago_models.arrays import Floats


def read_weights(path: Path, reading: FileOptions) -> Floats:
    table = read_table(path, reading)
    days, weights = (_numbers(table, name, path, reading) for name in ("day", "weight"))
    unusable = (days < 0) | (days > serial_interval.LONGEST) | (days % 1 != 0)
    if (wrong := unusable | days.is_duplicated()).any():
        raise InputError(
            f"{path.name}, column {days.name!r}: found {days.filter(wrong)[0]:g}. Give each day "
            f"once, as a whole number from 0 to {serial_interval.LONGEST}."
        )
    return np.bincount(days.cast(pl.Int64).to_numpy(), weights.to_numpy()).astype(np.float64)


def read_intervals(path: Path, reading: FileOptions) -> Floats:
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
