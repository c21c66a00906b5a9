"""Open an unpacked file with the reader of its format, which is imported only then."""

import re
from pathlib import Path

from rezago.config.reading import FileOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.containers.delimited import SEPARATORS, delimited_grid
from rezago.reading.containers.encoding import Encoding, as_utf8
from rezago.reading.containers.grid import Grid
from rezago.reading.containers.packing import FORMATS, Unpacked
from rezago.reading.containers.records import json_grid

Opened = tuple[list[Grid], str, Encoding | None]


def open_grids(file: Unpacked, name: str, options: FileOptions, scratch: Path) -> Opened:
    """Its tables, what to call its format, and its encoding if that had to be found out."""
    try:
        return _opened(file, name, options, scratch)
    except BaseException as error:
        # A library written in Rust fails with this, which has no class to import.
        if type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{name} is truncated or damaged. Fetch or export it again.") from None


def _opened(file: Unpacked, name: str, options: FileOptions, scratch: Path) -> Opened:
    if file.kind == "text":
        return _text(file.path, name, options, scratch)
    if file.kind == "workbook":
        from rezago.reading.containers.workbooks import workbook_grids

        return workbook_grids(file.path, name, options.sheet), Message("workbook"), None
    if file.kind == "Parquet":
        from rezago.reading.containers.parquet import parquet_grid

        return [parquet_grid(file.path, name)], file.kind, None
    if file.kind == "dBase":
        from rezago.reading.containers.dbase import dbase_grid

        grid, encoding = dbase_grid(file.path, name, options.encoding, scratch)
        return [grid], Message("encoded", kind=file.kind, encoding=encoding.name), encoding
    if file.kind == "R":
        from rezago.reading.containers.r_data import r_grids

        grids = r_grids(file.path, name, options.sheet, options.encoding, _timezone(options))
        return grids, Message("r_data"), None
    from rezago.reading.containers.statistical import statistical_grid

    return [statistical_grid(file.path, name, file.kind, options.encoding)], file.kind, None


def _timezone(options: FileOptions) -> str:
    """Only the settings of a dataset have one."""
    return getattr(options, "timezone", "UTC")


def _text(path: Path, name: str, options: FileOptions, scratch: Path) -> Opened:
    path, encoding = as_utf8(path, name, options.encoding, scratch)
    with path.open(encoding="utf-8-sig") as text:
        start = text.read(4096).lstrip()
    if re.match(r"<(!|\?xml|(html|head|body|title|h1|div|meta|table|error)\b)", start, re.I):
        raise InputError(
            f"{name} is an HTML or XML page, not a table: often an error or login page saved in "
            f"place of the data. Check the address it came from. {FORMATS}"
        )
    if start.startswith("version https://git-lfs"):
        raise InputError(f"{name} is a Git LFS pointer, not the data. Run `git lfs pull`.")
    if re.match(r'((```|//|#).*\s+)?(\{\s*["}]|\[\s*([\[{\]"]|$))', start):
        grid, kind = json_grid(path, name, _timezone(options))
        return [grid], Message("encoded", kind=kind, encoding=encoding.name), encoding
    grid, separator = delimited_grid(path, name, options.separator)
    between = Message(SEPARATORS[separator]) if separator in SEPARATORS else repr(separator)
    return [grid], Message("delimited", encoding=encoding.name, separator=between), encoding
