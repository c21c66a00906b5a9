"""Nowcast a data frame from Python."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from rezago.config import CaseDataset, parse_options
from rezago.config.options import option
from rezago.errors import InputError
from rezago.pipeline.one_shot import nowcast_files
from rezago.release import Release
from rezago_models.errors import EstimationError, MethodError
from rezago_models.estimate import Estimate
from rezago_models.methods import Method, method_of
from rezago_models.periods import Unit

if TYPE_CHECKING:
    import pandas as pd

MethodOrName = str | Callable[..., Estimate]


@dataclass(frozen=True, kw_only=True)
class _FrameDataset(CaseDataset):
    """Only from Python can a method be a function."""

    functions: tuple[Callable[..., Any], ...] = option((), "Those among the methods.", flag=False)

    def method_named(self, name: str) -> Method:
        own = (method for method in map(method_of, self.functions) if method.title == name)
        return next(own, None) or super().method_named(name)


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
    method: MethodOrName | Sequence[MethodOrName] | None = None,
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
        method: the methods to run, the headline first: names, or functions of your own.
            Default: our four.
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
        "as_of": as_of,
        "max_delay": max_delay,
        "unit": unit,
        "method": method,
        "seed": seed,
        "min_cell": min_cell,
    }
    given = {key: value for key, value in named.items() if value is not None} | settings
    dataset = dataset_of(given, "rezago.nowcast")
    out = None if out is None else Path(out)
    with as_file(frame) as file:
        return nowcast_files([file], dataset, dataset.as_of, out, workers)


def dataset_of(given: dict[str, Any], where: str) -> CaseDataset:
    """From arguments in Python, which may hold a time for a date, and functions for methods."""
    given, chosen = dict(given), given.get("method")
    if isinstance(as_of := given.get("as_of"), datetime):
        given["as_of"] = as_of.date()
    chosen = [chosen] if callable(chosen) else chosen
    if not (isinstance(chosen, list | tuple) and any(map(callable, chosen))):
        return parse_options(CaseDataset, given, where)
    try:
        methods = {function: method_of(function) for function in filter(callable, chosen)}
        functions = {method.title: method.load() for method in methods.values()}
    except MethodError as error:
        raise InputError(f"{where}: {error}") from None
    if len(functions) < len(methods):
        raise InputError(f"{where}: two of the methods have the same name; rename one.")
    given["method"] = [methods[each].title if callable(each) else each for each in chosen]
    return parse_options(_FrameDataset, given | {"functions": [*functions.values()]}, where)


@contextmanager
def as_file(frame: Any) -> Iterator[Path]:
    """A frame is read as a Parquet file is, and so gets the same guesses and checks."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "frame.parquet")
        _as_polars(frame).write_parquet(file)
        try:
            yield file
        except EstimationError as error:
            raise InputError(str(error)) from None


def _as_polars(frame: Any) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().collect()
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Rezago needs a Polars or pandas frame; found {type(frame)}.")
    if any(frame.index.names):
        frame = frame.reset_index()
    # A column may mix dates and words, which the reader sorts out as it does in a file.
    mixed = {name: "string" for name, kind in frame.dtypes.items() if kind == "object"}
    return pl.from_pandas(frame.astype(mixed))
