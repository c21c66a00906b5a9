"""Open any file as a table: a header, and below it columns of tidy text."""

import re
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path

import polars as pl

from rezago.config.reading import DateOrder, FileOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading import limits
from rezago.reading.containers.formats import open_grids
from rezago.reading.containers.grid import Grid, letters
from rezago.reading.containers.packing import unpack
from rezago.reading.limits import check_limit
from rezago.reading.tables.columns import find_position, matching_headers
from rezago.reading.tables.header import header_index, names_found
from rezago.reading.values.date_forms import (
    date_form,
    date_in_name,
    is_written_date,
    without_time,
)
from rezago.reading.values.discretion import vouch_for
from rezago.reading.values.numbers import is_no_value, is_number
from rezago.reading.values.place import Place
from rezago.reading.values.text import convert, distinct, fold, is_placeholder, quote, tidy

_HEADER_WITHIN = 50


@dataclass(frozen=True, eq=False)
class Table:
    """A table, whose columns go by their keys: "0" for the first, and so on.

    Attributes:
        header_row: the row of the header, or 0 if it is not a row.
        dated: the date in the file's name.
        notes: how the file was read; each step of reading adds to them.
        orders, totals: likewise, the orders of its dates, and the labels found to be totals.
    """

    name: str
    grid: Grid
    header: list[str]
    header_row: int
    dated: date | None = None
    notes: list[str] = field(default_factory=list)
    orders: set[DateOrder] = field(default_factory=set)
    totals: list[str] = field(default_factory=list)

    @property
    def keys(self) -> list[str]:
        return self.grid.top.columns

    @cached_property
    def sample(self) -> pl.DataFrame:
        """The first rows below the header."""
        return pl.DataFrame(_tidy_frame(self.grid.top.slice(self.header_row)))

    def title(self, key: str) -> str:
        """What to call a column: its header, or its letter."""
        return self.header[int(key)] or letters(int(key))

    def find(self, wanted: str) -> str:
        position = find_position(self.header, wanted, where=self.name)
        if not matching_headers(self.header, wanted):
            column = quote(self.header[position] or "unnamed")
            self.note(Message("column_is", wanted=wanted, column=column))
        return str(position)

    def holds_dates(self, key: str) -> bool:
        """Whether most values of the sample are written as dates."""
        values = [text for text in distinct(self.sample[key]) if not is_placeholder(text)]
        return sum(map(is_written_date, values)) > len(values) / 2

    def holds_full_dates(self, key: str) -> bool:
        """Whether the sample has a date that does not lack its year."""
        forms = map(date_form, distinct(self.sample[key]))
        return any(isinstance(form, dict) or (form and form.year) for form in forms)

    @cached_property
    def date_order(self) -> DateOrder | None:
        """The order of day and month that the sample's dates show, in whichever column."""
        texts = (
            t for key in self.keys if self.holds_dates(key) for t in distinct(self.sample[key])
        )
        forms = (form for form in map(date_form, texts) if isinstance(form, dict))
        shown = {next(iter(form)) for form in forms if len(form.keys() - {"year-first"}) == 1}
        return shown.pop() if len(shown) == 1 else None

    def holds_numbers(self, key: str) -> bool:
        values = [text for text in distinct(self.sample[key]) if not is_no_value(text)]
        return sum(map(is_number, values)) > 0.8 * len(values)

    def place(self, key: str, frame: pl.DataFrame) -> Place:
        return Place(self.name, self.title(key), frame["row"])

    def note(self, text: Message) -> None:
        self.notes.append(text)

    def warn(self, text: Message) -> None:
        self.notes.append(Message("warning", text=Message("about_file", file=self.name, text=text)))

    def without_header(self) -> "Table":
        """The same cells, where what was taken for the header is the first row of data."""
        return replace(self, header=[""] * len(self.header), header_row=self.header_row - 1)

    def batches(self, keys: Sequence[str]) -> Iterator[pl.DataFrame]:
        """`row` and some columns, as they stand in the file."""
        rows = 0
        for batch in self.grid.batches(list(dict.fromkeys(keys)), self.header_row):
            rows += len(batch)
            check_limit(self.name, rows, limits.ROWS, "rows", "Split it into several files.")
            if len(batch):
                yield batch

    def read(
        self,
        keys: Sequence[str],
        *,
        dates: Collection[str] = (),
        extra: dict[str, pl.Expr] | None = None,
    ) -> pl.DataFrame:
        """`row` and some columns, tidy and as categories, so that a cell takes four bytes.

        Args:
            dates: the columns that lose their times of day.
            extra: further columns, each computed from the file's own.
        """
        extra = extra or {}
        keys = list(dict.fromkeys(keys))
        category = pl.Categorical(pl.Categories.random())
        sources = [key for column in extra.values() for key in column.meta.root_names()]

        def compact(cells: pl.Series) -> pl.Series:
            if cells.name in dates:
                return convert(cells, lambda texts: without_time(tidy(texts)).cast(category))
            return convert(cells, lambda texts: tidy(texts).cast(category))

        parts = [
            batch.select("row", *(compact(batch[key]) for key in keys), **extra)
            for batch in self.batches([*keys, *sources])
        ]
        if not parts:
            raise self.no_rows()
        # Joined a column at a time; otherwise Polars later copies them all at once.
        names = parts[0].columns
        frame = pl.DataFrame(
            [
                pl.concat([part.drop_in_place(name) for part in parts], rechunk=True)
                for name in names
            ]
        )

        return frame if frame["row"].is_sorted() else frame.sort("row")

    def whole_rows(self, rows: pl.Series) -> Iterator[pl.DataFrame]:
        """`row` and every column of some rows, tidy."""
        top = self.sample.with_row_index("row", self.header_row + 1)
        if rows.is_in(top["row"].implode()).all():
            yield top.filter(pl.col("row").is_in(rows.implode()))
            return
        for batch in self.batches(self.keys):
            found = batch.filter(pl.col("row").is_in(rows.implode()))
            if len(found):
                yield _tidy_frame(found.drop("row")).with_columns(found["row"])

    def no_rows(self) -> InputError:
        return InputError(
            f"{self.name} has a header but no rows of data: it is empty or truncated. "
            "Fetch or export it again."
        )


@contextmanager
def open_table(
    path: Path, options: FileOptions, name: str | None, wanted: Sequence[str] = ()
) -> Iterator[Table]:
    """Open a file. `wanted` are columns that it should have, which show its sheet and header."""
    name = (name or path.name).encode(errors="replace").decode()
    with tempfile.TemporaryDirectory(prefix="rezago-") as scratch:
        try:
            file = unpack(path, name, Path(scratch))
        except PermissionError:
            raise InputError(f"{path} may not be read. Check its permissions.") from None
        grids, saved_as, encoding = open_grids(file, name, options, Path(scratch))
        dated = date_in_name(name) or date_in_name(file.member or "")
        tables = [_table(grid, name, wanted, dated) for grid in grids]
        table = _choose_sheet([table for table in tables if table], name, wanted)
        if _is_header(table, wanted):
            vouch_for(map(table.title, table.keys))
        sheet = [Message("sheet", name=quote(table.grid.sheet))] if table.grid.sheet else []
        header = [Message("header_row", row=table.header_row)] if table.header_row > 1 else []
        table.note(Message("read_as", how=[*file.packing, saved_as, *sheet, *header]))
        if encoding and encoding.rivals:
            table.warn(Message("encoding_rivals", codec=encoding.codec, rivals=encoding.rivals))
        if len(grids) > 1 and not wanted:
            table.warn(Message("one_sheet", n=len(grids)))
        yield table


def _is_header(table: Table, wanted: Sequence[str]) -> bool:
    """Whether the row taken for the header is surely one, and so no person's."""
    named = {fold(name) for name in wanted} & {fold(title) for title in table.header if title}
    return bool(named) and not any(re.search(r"\d[ ./-]?\d{3}", title) for title in table.header)


def _tidy_frame(cells: pl.DataFrame) -> pl.DataFrame:
    """Tidy all the columns in one go, since a wide table has thousands."""
    if not cells.width:
        return cells
    texts = convert(pl.concat(cells.get_columns()), tidy)
    return pl.DataFrame(
        {key: texts.slice(i * len(cells), len(cells)) for i, key in enumerate(cells.columns)}
    )


def _table(grid: Grid, name: str, wanted: Sequence[str], dated: date | None) -> Table | None:
    if grid.header is not None:
        header = [text or "" for text in tidy(pl.Series(grid.header, dtype=pl.String))]
        return Table(name, grid, header, 0, dated) if header else None
    rows = [
        [text or "" for text in row] for row in _tidy_frame(grid.top.head(_HEADER_WITHIN)).rows()
    ]
    if not any(map(any, rows)):
        return None
    index = header_index(rows, wanted)
    table = Table(name, grid, rows[index], index + 1, dated)

    def heads_its_like(key: str) -> bool:
        """A date above a column of such dates is the first of them."""
        first = table.header[int(key)]
        if not (is_written_date(first) and table.holds_dates(key)):
            return False
        return type(date_form(first)) in {type(date_form(t)) for t in distinct(table.sample[key])}

    headless = any(map(heads_its_like, table.keys)) and not names_found(table.header, wanted)
    return table.without_header() if headless else table


def _choose_sheet(tables: list[Table], name: str, wanted: Sequence[str]) -> Table:
    """The one sheet with the wanted columns; or the first, if they are not named by header."""
    if not tables:
        raise InputError(f"{name} is empty. Fetch or export it again.")
    tables = [table for table in tables if table.sample.width > 1 and len(table.sample)] or tables
    found = [names_found(table.header, wanted) for table in tables]
    best = [table for table, count in zip(tables, found, strict=True) if count == max(found)]
    if len(best) > 1 and 0 < max(found) == len(set(wanted)):
        sheets = ", ".join(quote(table.grid.sheet or "") for table in best)
        raise InputError(f"{name} has several sheets that fit: {sheets}. Choose one with --sheet.")
    return best[0]
