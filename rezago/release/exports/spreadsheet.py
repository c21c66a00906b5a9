"""Keep text from a file as text when a CSV is opened in a spreadsheet."""

from typing import TypeVar

import polars as pl

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

# Where the list separator is a semicolon, as in most of Europe and Latin America, a spreadsheet
# also starts a cell after one, or after a line break, whatever the quotes say.
_FORMULA = r"(^|[;\t\r\n])([\s\"]*[=+\-@])"
_NUMBER = r"^[+-]?\d+([.,]\d+)?$"


def spreadsheet_safe(frame: Frame) -> Frame:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    text = pl.col(pl.String)
    guarded = text.str.replace_all(_FORMULA, "${1}'${2}")
    return frame.with_columns(pl.when(text.str.contains(_NUMBER)).then(text).otherwise(guarded))
