"""Where cells stand in a file, so that a message can point at one."""

from dataclasses import dataclass

import polars as pl

from rezago.reading.values.text import quote


@dataclass(frozen=True, eq=False)
class Place:
    """A column of cells.

    Attributes:
        where: the file, or any other description of the cells' origin.
        column: the header; or the header of each cell, for the cells of a wide table.
        rows: the row of each cell, as a spreadsheet numbers it.
    """

    where: str
    column: str | pl.Series | None = None
    rows: pl.Series | None = None

    def __str__(self) -> str:
        if isinstance(self.column, str):
            return f"{self.where}, column {quote(self.column)}"
        return self.where

    def of(self, cells: pl.Series, text: str) -> str:
        """Point at the first cell that holds `text`."""
        index = cells.is_in([text]).arg_true()[0]
        column = self.column[index] if isinstance(self.column, pl.Series) else self.column
        row = "" if self.rows is None else f", row {self.rows[index]}"
        return self.where + row + ("" if column is None else f", column {quote(column)}")
