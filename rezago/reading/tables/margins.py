"""Leave out the rows that are not data: blanks, repeated headers, units, footnotes."""

import re
from collections.abc import Sequence

import polars as pl

from rezago.messages import Message
from rezago.reading.tables.table import Table
from rezago.reading.tables.vocabulary import says_total
from rezago.reading.values.date_forms import is_date, month_labels, unmarked_week
from rezago.reading.values.numbers import is_number
from rezago.reading.values.text import fold, is_placeholder, where_true

_CREDIT = re.compile(r"\W*(fuentes?|fontes?|sources?|notas?|notes?) ?:.*", re.IGNORECASE)
_PROSE = re.compile(
    r"([*#`(©]|\d\d?[.)] \w+ ).*|.*\w:( .*)?|(\S+ ){5}.*|(Fuente|Fonte|Source) [A-Z]{3}.*"
)


def is_datum(text: str) -> bool:
    return is_date(text) or is_number(text) or bool(unmarked_week(text) or month_labels([text]))


def data_rows(
    table: Table, frame: pl.DataFrame, values: Sequence[str], *, line_list: bool = False
) -> pl.DataFrame:
    """The rows with data. `values` are the columns that should hold dates or numbers.

    A row with none of either is kept unless something shows it to be no data: in a line list, it
    may be a case that lacks its dates.
    """
    suspect = frame.select("row", *dict.fromkeys(values))
    for key in values:
        suspect = suspect.filter(~where_true(suspect[key], is_datum))
    if table.keys[0] in frame:
        # A number in such a row is a year or a sum.
        closing = where_true(
            frame[table.keys[0]],
            lambda text: _CREDIT.match(text) or (line_list and "0" in values and says_total(text)),
        )
        suspect = pl.concat([suspect, frame.select(suspect.columns).filter(closing)])
    if suspect.is_empty():
        return frame
    blank: list[int] = []
    worded: list[int] = []
    for rows in table.whole_rows(suspect["row"]):
        filled = rows.select(pl.sum_horizontal(pl.exclude("row").is_not_null())).to_series()
        blank += rows["row"].filter(filled == 0).to_list()
        rows = rows.filter(filled > 0)
        worded += rows["row"].filter(_is_margin(table, rows, values, line_list)).to_list()
    if worded:
        shown = ", ".join(map(str, sorted(worded)[:5])) + (", ..." if len(worded) > 5 else "")
        table.note(Message("margins", rows=shown))
    frame = frame.filter(~pl.col("row").is_in(blank + worded))
    if frame.is_empty():
        raise table.no_rows()
    return frame


def _is_margin(
    table: Table, rows: pl.DataFrame, values: Sequence[str], line_list: bool
) -> pl.Series:
    cells = pl.exclude("row")
    first = rows.select(pl.coalesce(cells)).to_series()
    filled = rows.select(pl.sum_horizontal(cells.is_not_null())).to_series()
    header = fold(table.title(values[0]))
    repeated = where_true(rows[values[0]], lambda text: fold(text) == header)
    sparse = filled <= max(1, len(table.keys) // 2)
    prose = sparse & where_true(first, lambda text: _PROSE.fullmatch(text) and not is_datum(text))
    total = where_true(first, lambda text: says_total(text) or _CREDIT.match(text))
    under_header = rows["row"] == table.header_row + 1
    if table.header_row and under_header.any():
        texts = [text for text in rows.filter(under_header).drop("row").row(0) if text]
        if not any(is_datum(text) or is_placeholder(text) for text in texts):
            in_values = rows.select(pl.any_horizontal(pl.col(values).is_not_null())).to_series()
            return repeated | prose | total | (under_header & (in_values | (not line_list)))
    return repeated | prose | total
