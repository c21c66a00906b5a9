"""Nowcast a data frame from Python."""

import tempfile
from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from rezago.config import CaseDataset, parse_options
from rezago.errors import InputError
from rezago.pipeline.one_shot import nowcast_files
from rezago.release import Release
from rezago_models.errors import EstimationError
from rezago_models.periods import Unit

if TYPE_CHECKING:
    import pandas as pd


def nowcast(
    frame: "pl.DataFrame | pl.LazyFrame | pd.DataFrame",
    *,
    event_date: str | None = None,
    fallback_date: str | Sequence[str] = (),
    report_date: str | None = None,
    snapshot_date: str | None = None,
    count: str | None = None,
    territory: str | Sequence[str] = (),
    where: str | Sequence[str] = (),
    disease: str | None = None,
    as_of: date | str | None = None,
    max_delay: int | None = None,
    unit: Unit | None = None,
    method: str | Sequence[str] | None = None,
    seed: int | None = None,
    min_cell: int | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    **settings: Any,
) -> Release:
    """Correct the cases in a Polars or pandas frame, as `rezago nowcast` does those in a file.

    Args:
        frame: a line list, counts or snapshots.
        event_date: the column with the event (onset) date.
        fallback_date: columns with the event date where the one before has none, in order.
        report_date: the column with the report date.
        snapshot_date: instead, the column with the date of each snapshot.
        count: the column with counts. Default: one case a row.
        territory: territory columns, coarse to fine.
        where: conditions that a row must meet, each as "status=confirmed,probable" or "age!=all".
        disease: sets what Rt and the active cases assume. Default: as for COVID-19.
        as_of: use what was known on this day. Default: the latest report date.
        max_delay: the longest delay counted, in units. Default: 30 days, 10 weeks or 12 months.
        unit: "day", "week" or "month". Default: as the event dates show.
        method: the methods to run, the headline first. Default: all.
        seed: the seed of all randomness.
        min_cell: show no count from 1 to `min_cell` - 1; see docs/small-counts.md.
        out: where to publish the release. Default: it stays in memory, and its `path` makes the
            files in a folder that lasts until Python exits.
        workers: fits at a time. Default: one for each core.
        settings: any other key of a dataset in a config, such as `country` or `rt`.

    Returns:
        The release. `.table("nowcast")` gives a Polars frame, and `.plot()` a figure.

    Raises:
        InputError: the frame or a setting cannot be used.
    """
    named = {
        "event_date": event_date,
        "fallback_date": fallback_date,
        "report_date": report_date,
        "snapshot_date": snapshot_date,
        "count": count,
        "territory": territory,
        "where": where,
        "disease": disease,
        "as_of": as_of.date() if isinstance(as_of, datetime) else as_of,
        "max_delay": max_delay,
        "unit": unit,
        "method": method,
        "seed": seed,
        "min_cell": min_cell,
    }
    given = {key: value for key, value in named.items() if value is not None} | settings
    dataset = parse_options(CaseDataset, given, "rezago.nowcast")
    out = None if out is None else Path(out)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "frame.parquet")
        _as_polars(frame).write_parquet(file)
        try:
            return nowcast_files([file], dataset, dataset.as_of, out, workers)
        except EstimationError as error:
            raise InputError(str(error)) from None


def _as_polars(frame: Any) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().collect()
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"rezago.nowcast needs a Polars or pandas frame; found {type(frame)}.")
    if any(frame.index.names):
        frame = frame.reset_index()
    # A column may mix dates and words, which the reader sorts out as it does in a file.
    mixed = {name: "string" for name, kind in frame.dtypes.items() if kind == "object"}
    return pl.from_pandas(frame.astype(mixed))
