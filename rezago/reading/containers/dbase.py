"""Stream a dBase table, plain or in the packed form (.dbc) of Brazil's DATASUS."""

import struct
from collections.abc import Iterator, Sequence
from itertools import accumulate
from pathlib import Path

import numpy as np
import polars as pl
from dbfread import DBF, FieldParser

from rezago.errors import InputError, UnavailableError
from rezago.reading import limits
from rezago.reading.containers.encoding import Encoding, guess_encoding
from rezago.reading.containers.grid import TOP_ROWS, Grid, text_frame, unmistakable
from rezago.reading.limits import check_limit

_BATCH_BYTES = 2**27
_DELETED = ord("*")
_MEMOS = "MGP"


def dbase_grid(path: Path, name: str, given: str | None, scratch: Path) -> tuple[Grid, Encoding]:
    damaged = InputError(f"{name} is a truncated or damaged dBase file. Fetch or export it again.")
    try:
        table = DBF(
            path, ignorecase=False, ignore_missing_memofile=True, char_decode_errors="replace"
        )
    except (ValueError, struct.error):
        raise damaged from None
    rows, width, start = table.header.numrecords, table.header.recordlen, table.header.headerlen
    check_limit(name, rows * width, limits.UNPACKED_BYTES, "unpacked bytes", "Split it.")
    offsets = [*accumulate((field.length for field in table.fields), initial=1)]
    if _is_packed(path, start):
        path = _unpacked(path, scratch / "dbf", damaged)
    if path.stat().st_size < start + rows * width or offsets[-1] > width:
        raise damaged
    records = np.memmap(path, np.uint8, "r")[start : start + rows * width].reshape(rows, width)
    texts = [slice(*offsets[i : i + 2]) for i, f in enumerate(table.fields) if f.type == "C"]
    sample = records[:: max(rows // TOP_ROWS, 1)]
    written = b"\n".join(row[text].tobytes().rstrip(b"\0 ") for row in sample for text in texts)
    declared = None if table.encoding == "ascii" else table.encoding
    encoding = Encoding(given) if given else guess_encoding(written, declared)
    table.encoding = encoding.codec
    parser = FieldParser(table)

    def text_of(position: int, raw: bytes) -> str | None:
        field = table.fields[position]
        if field.type in _MEMOS or (field.type in "NF" and b"*" in raw):
            return None
        if field.type in "CNF":
            return encoding.decode(raw.rstrip(b"\0 "))
        try:
            value = parser.parse(field, raw)
        except (ValueError, OverflowError, struct.error):
            return raw.decode("latin-1")
        return None if value is None else str(value)

    def column(batch: np.ndarray, position: int) -> pl.Series:
        cells = np.ascontiguousarray(batch[:, offsets[position] : offsets[position + 1]])
        values, places = np.unique(cells.view(f"V{cells.shape[1]}"), return_inverse=True)
        found = pl.Series([text_of(position, value.tobytes()) for value in values], dtype=pl.String)
        if table.fields[position].type != "C":
            found = unmistakable(found.str.strip_chars())
        return found.gather(places.ravel())

    def batches(keys: Sequence[str], header_row: int, size: int = 0) -> Iterator[pl.DataFrame]:
        size, done = size or max(_BATCH_BYTES // width, 1), 0
        for first in range(0, rows, size):
            batch = records[first : first + size]
            batch = batch[batch[:, 0] != _DELETED]
            cells = pl.DataFrame({key: column(batch, int(key)) for key in keys})
            yield cells.with_row_index("row", done + 1)
            done += len(batch)

    header = list(table.field_names)
    top = next(batches([str(i) for i in range(len(header))], 0, TOP_ROWS), None)
    cells = text_frame([], len(header)) if top is None else top.drop("row")
    return Grid(cells, batches, header), encoding


def _is_packed(path: Path, start: int) -> bool:
    """After the header come a checksum and the packer's two settings, where text would be."""
    with path.open("rb") as file:
        file.seek(start)
        first = file.read(6)
    return len(first) == 6 and first[4] <= 1 and 4 <= first[5] <= 6


def _unpacked(path: Path, target: Path, damaged: InputError) -> Path:
    try:
        import datasus_dbc
    except ImportError:
        raise UnavailableError(
            "A .dbc file needs the package datasus-dbc. Install it, which on Python 3.13 or later "
            "needs a Rust compiler, or use Python 3.12."
        ) from None
    try:
        datasus_dbc.decompress(str(path), str(target))
    except ValueError:
        raise damaged from None
    return target
