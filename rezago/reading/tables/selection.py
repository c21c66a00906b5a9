"""Find the rows that `where` and `undated_where` name."""

import shlex
from collections.abc import Callable, Sequence

import polars as pl

from rezago.config.reading import Condition
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.results import VALUES
from rezago.reading.tables.table import Table
from rezago.reading.values.discretion import may_show
from rezago.reading.values.numbers import as_number
from rezago.reading.values.text import distinct, quote, where_true, without_accents

_LISTED = 20

Filters = Sequence[tuple[str, Condition]]


class NothingKept(InputError):
    """No row of a file meets the conditions."""


def find_filters(table: Table, conditions: Sequence[Condition]) -> Filters:
    """Each condition with the key of its column."""
    return [(table.find(condition.column), condition) for condition in conditions]


def kept_rows(
    table: Table, frame: pl.DataFrame, filters: Filters, *, may_be_none: bool = False
) -> pl.Series:
    """Which rows meet every condition."""
    kept = pl.repeat(True, len(frame), eager=True)
    for key, condition in filters:
        cells, title = frame[key], quote(table.title(key))
        before = kept
        kept = kept & _meeting(table, key, cells, condition)
        if not (kept.any() or may_be_none):
            among = "" if before.all() else " among the rows that meet the conditions before"
            raise NothingKept(
                f"{table.name}: --where on column {title} leaves no row. Its values{among} are "
                f"{_listed(cells.filter(before))}."
            )
    if filters:
        table.note(Message("where_keeps", kept=kept.sum(), n=len(frame)))
    return kept


def without_placeholder_dates(
    table: Table, frame: pl.DataFrame, event: str, filters: Filters
) -> pl.DataFrame:
    """Blank the event date of each row that meets any of the conditions."""
    met = pl.any_horizontal(_meeting(table, key, frame[key], wanted) for key, wanted in filters)
    undated = pl.select(met).to_series()
    table.note(Message("undated_where", n=undated.sum()))
    return frame.with_columns(pl.when(~undated).then(pl.col(event)).alias(event))


def _meeting(table: Table, key: str, cells: pl.Series, condition: Condition) -> pl.Series:
    # A value may hold a comma itself, as "Washington, DC" does.
    whole = _plain(condition.listed) in map(_plain, distinct(cells))
    values = [condition.listed] if whole else condition.values
    hits = {v: where_true(cells, _equal_to(v)) if v else cells.is_null() for v in values}
    if unmatched := [value for value, hit in hits.items() if value and not hit.any()]:
        title = quote(table.title(key))
        table.warn(Message("no_row_has", labels=[*map(quote, unmatched)], column=title))
        note_values(table, key, cells)
    return pl.select(pl.any_horizontal(*hits.values())).to_series() ^ condition.negated


def as_condition(column: str, values: Sequence[str], *, negated: bool = False) -> str:
    """A condition as a person would type it, for a message's advice."""
    if not all(may_show(text) for text in (column, *values) if text):
        return "'COLUMN=VALUE'"
    listed = ",".join(f'"{value}"' if "," in value else value for value in values)
    quoted = shlex.quote(f"{column}!={listed}" if negated else f"{column}={listed}")
    return quoted if quoted.startswith("'") else f"'{quoted}'"


def note_values(table: Table, key: str, cells: pl.Series) -> None:
    if all(map(may_show, distinct(cells))):
        table.notes.append(f"{VALUES}column {quote(table.title(key))} has {_listed(cells)}.")


def _listed(cells: pl.Series) -> str:
    """The commonest values, each with its rows."""
    found = cells.cast(pl.String).rename("text").value_counts()
    found = found.sort("count", "text", descending=[True, False])
    if not all(map(may_show, distinct(cells))):
        return "shown by `rezago inspect`"
    shown = [f"{quote(text) if text else 'blank'} ({n:,})" for text, n in found[:_LISTED].rows()]
    return ", ".join(shown) + (
        f" and {len(found) - _LISTED:,} more" if len(found) > _LISTED else ""
    )


def _equal_to(value: str) -> Callable[[str], bool]:
    """Case, accents and a last full stop do not matter, nor how a number is written."""
    plain, number = _plain(value), as_number(value)
    return lambda text: _plain(text) == plain or (number is not None and as_number(text) == number)


def _plain(text: str) -> str:
    return " ".join(without_accents(text).casefold().split()).rstrip(".*")
