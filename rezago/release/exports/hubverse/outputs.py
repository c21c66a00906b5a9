"""Turn realizations into the rows of a hub's output types."""

from collections.abc import Mapping, Sequence
from itertools import count, islice

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS, REALIZATIONS
from rezago.errors import InputError
from rezago.release.exports.hubverse.draws import Draws
from rezago.release.exports.hubverse.grid import Cell, LackingError
from rezago.release.exports.hubverse.tasks import (
    HORIZON,
    LOCATION,
    TARGET_DATES,
    ModelTask,
    OutputType,
)
from rezago.release.protection import to_nearest
from rezago_models.arrays import Floats
from rezago_models.pooling import summarize

OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")


def summary_rows(
    kind: str, output: OutputType, cells: Mapping[Cell, Draws], fixed: Mapping[str, str]
) -> pl.DataFrame:
    """Means, medians or quantiles, worked out as those of the release's tables are."""
    if kind not in ("mean", "median", "quantile"):
        raise LackingError("Rezago writes only means, medians, quantiles and samples.")
    levels = output.ids if kind == "quantile" else [0.5]
    if not (levels and all(isinstance(level, int | float) and 0 <= level <= 1 for level in levels)):
        raise InputError("The hub's quantile levels are not numbers from 0 to 1.")
    levels, draws = sorted(levels), cells.values()
    mean, quantiles = summarize(
        [each.values for each in draws], IMPUTATIONS, lower=[d.lower for d in draws], levels=levels
    )
    quantiles = np.minimum(quantiles, [[each.upper] for each in draws])
    ids = [str(level) if kind == "quantile" else None for level in levels]
    values = mean[:, None] if kind == "mean" else quantiles
    values = np.array([to_nearest(row, each.step) for row, each in zip(values, draws, strict=True)])
    return _rows(kind, output, _task_ids(cells, fixed), ids * len(cells), values)


def compound_columns(task: ModelTask) -> set[str]:
    """The task IDs that are constant within a sample. It is joint over the others."""
    given = task.output_type["sample"].output_type_id_params.compound_taskid_set
    columns, time = set(task.task_ids if given is None else given), {HORIZON, *TARGET_DATES}
    return columns | time if columns & time else columns


def sample_rows(
    task: ModelTask, cells: Mapping[Cell, Draws], fixed: Mapping[str, str], others: pl.DataFrame
) -> pl.DataFrame:
    """As many realizations as the hub takes, under ids that the file's `others` rows lack."""
    output = task.output_type["sample"]
    params = output.output_type_id_params
    size = min(params.max_samples_per_task, REALIZATIONS)
    if size < params.min_samples_per_task:
        raise LackingError(
            f"The hub takes no fewer than {params.min_samples_per_task}, and a release has "
            f"{REALIZATIONS} realizations."
        )
    if not cells:
        raise LackingError("Samples must all cover the same periods, and no location has them all.")
    keys, others = _task_ids(cells, fixed), others.filter(output_type="sample")
    compound = [column for column in keys.columns if column in compound_columns(task)]
    joint = [column for column in keys.columns if column not in compound]
    beside = others.filter(pl.col(c).is_in(task.values(c).allowed) for c in keys.columns)
    if beside.height and set(beside.select(joint).rows()) != set(keys.select(joint).rows()):
        raise LackingError(f"They must have the same {', '.join(joint)} as those in the file.")
    groups = [tuple(row[column] for column in compound) for row in keys.iter_rows(named=True)]
    taken = set(others["output_type_id"])
    free = (text for text in map(str, count(1)) if text not in taken)
    ids_of = {group: list(islice(free, size)) for group in dict.fromkeys(groups)}
    ids = [each for group in groups for each in ids_of[group]]
    if params.type == "character" and max(map(len, ids)) > (params.max_length or np.inf):
        raise LackingError(f"Their ids would be longer than {params.max_length} characters.")
    # Even spacing takes as many from each imputation.
    chosen = np.arange(size) * REALIZATIONS // size
    return _rows("sample", output, keys, ids, np.array([d.values[chosen] for d in cells.values()]))


def _task_ids(cells: Mapping[Cell, Draws], fixed: Mapping[str, str]) -> pl.DataFrame:
    return pl.DataFrame(
        {**fixed, **period.task_ids} | ({LOCATION: location} if location else {})
        for location, period in cells
    )


def _rows(
    kind: str,
    output: OutputType,
    keys: pl.DataFrame,
    ids: Sequence[str | None],
    values: Floats,
) -> pl.DataFrame:
    """All as text. `values` has a row for each row of `keys`."""
    allowed, whole = output.value, output.value.type == "integer"
    values = values.round() if whole else values
    outside = ~np.isfinite(values) | (values < allowed.minimum) | (values > allowed.maximum)
    if outside.any():
        raise InputError(
            f"A {kind} is {values[outside][0]:g}, outside the hub's range of {allowed.minimum:g} "
            f"to {allowed.maximum:g}; check that the release measures what the target does."
        )
    return keys[np.arange(keys.height).repeat(values.shape[1])].with_columns(
        output_type=pl.lit(kind),
        output_type_id=pl.Series(ids, dtype=pl.String),
        value=pl.Series([f"{v:.0f}" if whole else f"{v:.10g}" for v in values.ravel()]),
    )
