"""Write the `realizations` table a series at a time: it can run to hundreds of millions of rows."""

from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from rezago.config.nowcast import IMPUTATIONS, REALIZATIONS
from rezago.replay.hierarchy import Territory
from rezago_models.arrays import Ints

_TEXT = pa.dictionary(pa.int32(), pa.large_string())
_SCHEMA = pa.schema(
    [
        ("level", _TEXT),
        ("territory", _TEXT),
        ("date", pa.date32()),
        ("method", _TEXT),
        ("realization", pa.int16()),
        ("imputation", pa.int8()),
        ("cases", pa.int32()),
    ]
)
_GROUP_ROWS = 100_000


def write_realizations(
    path: Path, dates: Sequence[date], series: Iterable[tuple[Territory, str, Ints]]
) -> None:
    """`series` gives each territory and method with its (date, realization) cases."""
    numbers = np.tile(np.arange(REALIZATIONS, dtype=np.int16), len(dates))
    day = _array(np.repeat(np.array(dates, dtype="datetime64[D]"), REALIZATIONS))
    imputation = _array((numbers // (REALIZATIONS // IMPUTATIONS) + 1).astype(np.int8))
    realization = _array(numbers + 1)
    zeros = _array(np.zeros(len(numbers), dtype=np.int32))

    def repeated(text: str) -> pa.DictionaryArray:
        return pa.DictionaryArray.from_arrays(zeros, _array([text]), safe=False)

    # Without Arrow's own schema, readers see plain text rather than categories.
    with pq.ParquetWriter(path, _SCHEMA, compression="zstd", store_schema=False) as writer:
        waiting: list[pa.RecordBatch] = []
        for territory, method, cases in series:
            keys = [repeated(territory.level), repeated(territory.name), day, repeated(method)]
            values = _array(cases.ravel(), pl.Int32)
            waiting.append(pa.record_batch([*keys, realization, imputation, values], _SCHEMA))
            if len(waiting) * len(numbers) >= _GROUP_ROWS:
                writer.write_table(pa.Table.from_batches(waiting))
                waiting.clear()
        if waiting:
            writer.write_table(pa.Table.from_batches(waiting))


def _array(values: Any, kind: type[pl.DataType] | None = None) -> pa.Array:
    """Through Polars, since `pa.array` imports pandas, which takes longer than a small release."""
    series = pl.Series(values)
    return series.cast(kind or series.dtype).to_arrow(compat_level=pl.CompatLevel.oldest())
