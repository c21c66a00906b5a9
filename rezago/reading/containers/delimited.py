"""Stream CSV and its kin, and refuse those whose fields cannot be trusted."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import polars as pl
import pyarrow as pa
from pyarrow import csv as arrow_csv

from rezago.config.reading import DecimalMark
from rezago.errors import InputError
from rezago.reading import limits
from rezago.reading.containers.encoding import chunks
from rezago.reading.containers.grid import TOP_ROWS, Grid, text_frame
from rezago.reading.limits import check_limit
from rezago.reading.values.date_forms import is_date
from rezago.reading.values.leniency import refuse_if_new
from rezago.reading.values.numbers import is_number

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}

_USUAL_MARK: dict[str, DecimalMark] = {",": "point", ";": "comma"}
_NOT_A_TABLE = "Check that it is a table, and that no quotation mark is left open."

csv.field_size_limit(max(csv.field_size_limit(), 4 * limits.LINE_BYTES))


def delimited_grid(path: Path, name: str, separator: str | None) -> tuple[Grid, str]:
    """The cells of a UTF-8 file, and its separator."""
    with path.open("rb") as file:
        start = file.read(limits.LINE_BYTES)
    lines = start.splitlines(keepends=True)
    if len(start) == limits.LINE_BYTES:
        lines.pop()
        if not lines:
            check_limit(name, len(start) + 1, limits.LINE_BYTES, "bytes in a row", _NOT_A_TABLE)
    lines = lines[: 2 * TOP_ROWS]
    texts = [line.decode("utf-8-sig") for line in lines]
    separator = "\t" if separator == "tab" else separator or _separator(texts)
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=separator != " ")
    records, ends = [], [0]
    for record in islice(reader, TOP_ROWS):
        records.append(record)
        ends.append(reader.line_num)
    width = max(map(len, records), default=0)
    check_limit(name, width, limits.COLUMNS, "columns", _NOT_A_TABLE)
    text = _Text(
        path, name, separator, records, [sum(map(len, lines[:n])) for n in ends[:60]], ends
    )
    text.name_row_labels()
    grid = Grid(text_frame(records, width), text.batches, decimal_mark=_USUAL_MARK.get(separator))
    return grid, separator


def _separator(lines: list[str]) -> str:
    """The one that splits most lines, and most of them evenly."""
    if declared := re.fullmatch(r'"?sep=([!-~\t])"?\s*', lines[0], re.IGNORECASE):
        return declared[1]

    def evenness(separator: str) -> tuple[int, int]:
        rows = csv.reader(lines[:200], delimiter=separator, skipinitialspace=True)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return widths.total() + max(widths.values(), default=0), separator != ","

    best = max(SEPARATORS, key=evenness)
    return best if evenness(best)[0] else ","


@dataclass(frozen=True, eq=False)
class _Text:
    """A file, its first records, and the byte and the line at which each of those ends."""

    path: Path
    name: str
    separator: str
    records: list[list[str]]
    end_bytes: list[int]
    end_lines: list[int]

    def name_row_labels(self) -> None:
        """R writes its row numbers with no header above them: give them a blank one."""
        rows = [record for record in self.records[1:] if record]
        if (
            len(rows) > 1
            and len(self.records[0]) > 1
            and all(len(row) == len(self.records[0]) + 1 and row[0].isdigit() for row in rows)
            and len({row[0] for row in rows}) == len(rows)
            and rows[0][0] == "1"
            and all(row[-1] for row in rows)
        ):
            self.records[0].insert(0, "")

    def batches(self, keys: Sequence[str], header_row: int) -> Iterator[pl.DataFrame]:
        if self.end_bytes[header_row] >= self.path.stat().st_size:
            return
        named = len(self.records[max(header_row - 1, 0)])
        widths = Counter(len(record) for record in self.records[header_row:] if record)
        width = widths.most_common(1)[0][0] if widths else named
        # Fields past the header must be empty, or a separator in a value has shifted the row.
        spare = [str(i) for i in range(named, width)]
        present = [key for key in keys if int(key) < width]
        absent = [pl.lit(None, pl.String).alias(key) for key in keys if key not in present]
        uneven: list[tuple[int, str]] = []
        last = header_row
        for batch in self._even_rows(header_row, width, [*present, *spare], uneven):
            others = [row for row, _ in uneven]
            rows = pl.int_range(
                last + 1, last + 1 + len(batch) + len(others), dtype=pl.UInt32, eager=True
            )
            rows = rows.filter(~rows.is_in(others)).head(len(batch))
            batch = batch.with_columns(*absent, row=rows)
            for key in spare:
                if len(shifted := batch.filter(pl.col(key).str.strip_chars() != "")):
                    raise self._too_many(shifted["row"][0], named)
            yield batch.select("row", *keys)
            last = rows[-1] if len(rows) else last
            yield self._mended([item for item in uneven if item[0] < last], keys, named)
            uneven[:] = [item for item in uneven if item[0] > last]
        yield self._mended(uneven, keys, named)
        last = max([last, *(row for row, _ in uneven)])
        self._check_quotes(last - header_row + self.end_lines[header_row])
        self._check_end(header_row, last)

    def _even_rows(
        self, header_row: int, width: int, keys: list[str], uneven: list[tuple[int, str]]
    ) -> Iterator[pl.DataFrame]:
        """The rows of `width` fields. The others are added to `uneven`, with their numbers."""

        def put_aside(row: arrow_csv.InvalidRow) -> str:
            uneven.append((header_row + row.number, row.text))
            return "skip"

        keys = list(dict.fromkeys(keys)) or ["0"]
        read = arrow_csv.ReadOptions(
            use_threads=False,
            block_size=2 * limits.LINE_BYTES,
            column_names=[str(i) for i in range(width)],
        )
        parse = arrow_csv.ParseOptions(
            delimiter=self.separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=put_aside,
        )
        convert = arrow_csv.ConvertOptions(
            check_utf8=False, column_types=dict.fromkeys(keys, pa.string()), include_columns=keys
        )
        try:
            source = pa.OSFile(bytes(self.path))
            source.seek(self.end_bytes[header_row])
            for batch in arrow_csv.open_csv(source, read, parse, convert):
                yield pl.DataFrame(batch)
        except pa.ArrowInvalid:
            raise InputError(
                f"{self.name} has a row of more than {limits.LINE_BYTES:,} bytes. {_NOT_A_TABLE}"
            ) from None

    def _fields(self, text: str) -> list[str]:
        lines = text.splitlines(keepends=True)
        return next(csv.reader(lines, delimiter=self.separator, skipinitialspace=True), [])

    def _mended(
        self, uneven: list[tuple[int, str]], keys: Sequence[str], named: int
    ) -> pl.DataFrame:
        """Rows that leave out empty fields at their end, or add some, or are a line of prose."""
        records = []
        for row, text in uneven:
            fields = self._fields(text)
            if any(field.strip() for field in fields[named:]):
                if any(is_date(field) or is_number(field) for field in fields[:-1]):
                    raise self._too_many(row, named)
                fields = [text]
            records.append([fields[int(key)] if int(key) < len(fields) else None for key in keys])
        frame = pl.DataFrame(records, dict.fromkeys(keys, pl.String), orient="row")
        rows = pl.Series([row for row, _ in uneven], dtype=pl.UInt32)
        return frame.with_columns(row=rows).select("row", *keys)

    def _too_many(self, row: int, named: int) -> InputError:
        return InputError(
            f"{self.name}, row {row}: there are more fields than the header's {named}. Put quotes "
            f"around values that hold {self.separator!r}, or name another --separator."
        )

    def _check_quotes(self, lines_if_unbroken: int) -> None:
        """Where fields span lines, make sure that no stray quotation mark has swallowed rows."""
        if not any(b'"' in chunk for chunk in chunks(self.path)):
            return
        with self.path.open(encoding="utf-8-sig") as file:
            lines = sum(text.count("\n") for text in iter(lambda: file.read(2**22), ""))
        last = self._last_line()
        lines += 1 if last else 0
        if lines <= lines_if_unbroken and not last.count('"') % 2:
            return
        with self.path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file, delimiter=self.separator, strict=True)
            while True:
                first = reader.line_num + 1
                try:
                    if next(reader, None) is None:
                        return
                except csv.Error as error:
                    if reader.line_num > first or "end of data" in str(error):
                        raise InputError(
                            f"{self.name}, line {first}: a quotation mark is never closed. "
                            "Close it, or fetch the file again if it is truncated."
                        ) from None

    def _last_line(self) -> str:
        """What follows the last line end."""
        with self.path.open("rb") as file:
            file.seek(max(0, self.path.stat().st_size - 2**16))
            tail = file.read().removeprefix(codecs.BOM_UTF8)
        return re.split(rb"[\r\n]", tail)[-1].decode(errors="replace")

    def _check_end(self, header_row: int, last_row: int) -> None:
        """A file that stops within a row, or within a date, was cut off on its way."""
        line = self._last_line()
        fields = self._fields(line)
        others = [row for row in self.records[header_row : last_row - 1] if len(row) > 1]
        if not "".join(fields).strip() or not others or line.count('"') % 2:
            return
        width = min(map(len, others))
        starts_as_data = any(row[0].startswith(fields[0]) for row in others) or any(
            is_date(field) or is_number(field) for field in fields
        )
        endings = {row[-1] for row in others if is_date(row[-1]) and not is_number(row[-1])}
        lengths = set(map(len, endings))
        short_date = (
            len(fields) == width
            and len(lengths) == 1
            and fields[-1][:1].isdigit()
            and len(fields[-1]) < min(*lengths, 10)
        )
        triangular = len({len(row) for row in others}) > 2
        cut = len(fields) < width and starts_as_data and not _only_omits_blanks(fields, others)
        fault = (
            f"{self.name} is truncated: it stops in the middle of row {last_row}. "
            "Fetch or export it again."
        )
        if (cut and not triangular) or short_date:
            raise InputError(fault)
        if len(fields) == 1 and _is_like_a_name(fields[0], [row[0] for row in others]):
            refuse_if_new(fault)


def _is_like_a_name(text: str, names: list[str]) -> bool:
    """Whether a lone word is a name that its column has not had yet, rather than a footnote."""
    worded = not any(is_date(name) or is_number(name) for name in names)
    closing = text.strip().casefold() in ("end", "eof", "fin", "fim", "ende", "total")
    return worded and text.isalpha() and not closing and len(text) <= max(map(len, names))


def _only_omits_blanks(fields: list[str], others: list[list[str]]) -> bool:
    """Whether a short row ends as many others do: in a whole value, and then nothing."""
    last = len(fields) - 1
    alike = [row[last] for row in others if not "".join(row[last + 1 :]).strip()]
    dates = is_date(fields[last]) and len(fields[last]) in map(len, alike)
    return len(alike) > 0.2 * len(others) and (fields[last] in alike or dates)
