"""Write a table of realizations a series at a time: it can run to hundreds of millions of rows."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from rezago.config.nowcast import IMPUTATIONS, REALIZATIONS
from rezago.release.schema import TABLES
from rezago.replay.hierarchy import Territory
from rezago_models.arrays import Floats, Ints

_TEXT = pa.dictionary(pa.int32(), pa.large_string())
_GROUP_ROWS = 100_000

# A territory, its other columns of text, and its values by date and realization.
Series = tuple[Territory, Mapping[str, str], Mapping[str, Ints | Floats]]


def write_realizations(
    file: Path | IO[bytes], table: str, dates: Sequence[date], series: Iterable[Series]
) -> None:
    """A date whose values are NaN has no rows."""
    kinds = TABLES[table].schema
    schema = pa.schema(
        (name, _TEXT if kind == pl.String else _array([], kind).type)
        for name, kind in kinds.items()
    )
    numbers = np.tile(np.arange(REALIZATIONS, dtype=np.int16), len(dates))
    shared = {
        "date": _array(np.repeat(np.array(dates, dtype="datetime64[D]"), REALIZATIONS)),
        "realization": _array(numbers + 1),
        "imputation": _array(numbers // (REALIZATIONS // IMPUTATIONS) + 1, pl.Int8()),
    }
    zeros = _array(np.zeros(len(numbers), dtype=np.int32))

    def repeated(text: str) -> pa.DictionaryArray:
        return pa.DictionaryArray.from_arrays(zeros, _array([text]), safe=False)

    # Without Arrow's own schema, readers see plain text rather than categories.
    with pq.ParquetWriter(file, schema, compression="zstd", store_schema=False) as writer:
        waiting: list[pa.RecordBatch] = []
        for territory, keys, values in series:
            texts = {"level": territory.level, "territory": territory.name, **keys}
            columns = shared | {name: repeated(text) for name, text in texts.items()}
            columns |= {name: _array(each.ravel(), kinds[name]) for name, each in values.items()}
            batch = pa.record_batch([columns[name] for name in kinds], schema)
            given = ~np.isnan(next(iter(values.values()))[:, 0])
            # Each stretch of dates with values is a slice, which copies nothing.
            ends = np.flatnonzero(np.diff(given, prepend=False, append=False)) * REALIZATIONS
            waiting += [batch[first:end] for first, end in ends.reshape(-1, 2).tolist()]
            if sum(map(len, waiting)) >= _GROUP_ROWS:
                writer.write_table(pa.Table.from_batches(waiting))
                waiting.clear()
        if waiting:
            writer.write_table(pa.Table.from_batches(waiting))


def _array(values: Any, kind: pl.DataType | None = None) -> pa.Array:
    """Through Polars, since `pa.array` imports pandas, which takes longer than a small release."""
    series = pl.Series(values)
    return series.cast(kind or series.dtype).to_arrow(compat_level=pl.CompatLevel.oldest())
