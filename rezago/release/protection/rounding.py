"""Fixed random rounding: unbiased, and the same for a cell in every release.

    rounded = base * floor(count / base + u)

Each cell has its own u, uniform from 0 to 1, which a secret fixes. It depends on what the cell is,
and not on its count. A key that did, as in the cell key method, would draw again with each new
case: most additions would then show as a change, and the draws could be averaged.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from rezago.reading.values.text import comparable
from rezago.release.protection import to_nearest
from rezago_models.arrays import Floats, Ints

_DAYS_A_BLOCK = 256
_BLOCKS_BEFORE_1970 = 10_000


@dataclass(frozen=True)
class Rounding:
    base: int
    secret: bytes = field(repr=False)

    def fixed(self, counts: ArrayLike, cell: Sequence[str], days: Ints) -> Ints:
        """Round counts whose rows are `days` since 1970. All of a row's share one key."""
        blocks, within = np.divmod(days, _DAYS_A_BLOCK)
        keys = np.empty(len(days))
        for block in np.unique(blocks):
            own = blocks == block
            keys[own] = self._uniform([*cell, str(block + _BLOCKS_BEFORE_1970)], _DAYS_A_BLOCK)[
                within[own]
            ]
        return self._rounded(np.asarray(counts).T, keys).T

    def each(self, draws: Ints, cell: Sequence[str]) -> Ints:
        """Round draws of what is not yet known, each with a key of its own."""
        return self._rounded(draws, self._uniform(cell, draws.size).reshape(draws.shape))

    def column(self, table: str, rows: pl.DataFrame, column: str, keys: list[str]) -> pl.Series:
        """Round a column. A cell is named by its `keys` and any date, whatever the method."""
        days = rows["date"].to_physical().to_numpy() if "date" in rows else np.zeros(len(rows), int)
        counts, rounded = rows[column].to_numpy(), np.zeros(len(rows), np.int64)
        cells = rows.with_row_index().group_by(pl.lit(table).alias("table"), *keys).agg("index")
        for *cell, own in cells.iter_rows():
            rounded[own] = self.fixed(counts[own], [*cell, column], days[own])
        return pl.Series(column, rounded).cast(rows.schema[column])

    def nearest(self, figures: Floats) -> Floats:
        return to_nearest(figures, self.base)

    def _rounded(self, counts: Ints | Floats, keys: Floats) -> Ints:
        return np.asarray(self.base * np.floor(counts / self.base + keys), np.int64)

    def _uniform(self, cell: Sequence[str], size: int) -> Floats:
        # A name keeps its keys if it gains an accent or a capital.
        name = json.dumps([comparable(part) for part in cell]).encode()
        stream = hashlib.shake_256(hashlib.sha256(self.secret).digest() + name).digest(2 * size)
        return np.asarray((np.frombuffer(stream, "<u2") + 0.5) / 2**16)
