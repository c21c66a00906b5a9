"""Walk through the realizations, which may not fit in memory, one series at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from rezago.config.nowcast import REALIZATIONS
from rezago_models.arrays import Ints

ROWS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Realizations:
    """The rows of one territory, method and any group, by date and then by realization."""

    rows: pl.DataFrame

    @cached_property
    def key(self) -> tuple[str, ...]:
        """Its columns of text: the level and the territory first, and the method last."""
        return self.rows.select(pl.col(pl.String).first()).row(0)

    def by_date(self, column: str) -> Ints:
        """A column as an array of shape (dates, realizations)."""
        return np.asarray(self.rows[column].to_physical()).reshape(-1, REALIZATIONS)


def in_batches(realizations: pl.LazyFrame, dates: int) -> Iterator[pl.DataFrame]:
    """Cut the table between its series, each of which covers all `dates` dates."""
    length = dates * REALIZATIONS
    step = length * max(1, ROWS_AT_ONCE // length)
    for offset in range(0, realizations.select(pl.len()).collect().item(), step):
        yield realizations.slice(offset, step).collect()


def each_series(realizations: pl.LazyFrame, dates: int) -> Iterator[Realizations]:
    for batch in in_batches(realizations, dates):
        yield from map(Realizations, batch.iter_slices(dates * REALIZATIONS))
