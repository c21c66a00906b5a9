"""List the territories of a table, with their codes and populations."""

from dataclasses import replace

import polars as pl

from rezago.config.reading import ReadOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading import limits
from rezago.reading.containers.grid import BATCH_ROWS
from rezago.reading.limits import check_limit
from rezago.reading.results import TERRITORIES
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.table import Table
from rezago.reading.values.numbers import read_people
from rezago.reading.values.text import convert, distinct, fold, is_placeholder, quote, where_true

_ID = pl.col("territory_id")


def filled_down(table: Table, layout: Layout, frame: pl.DataFrame) -> pl.DataFrame:
    """Repeat a name that heads its group of rows once, as a merged cell does."""
    for key, finer in zip(layout.territories, layout.territories[1:], strict=False):
        names = frame[key]
        heads = names.drop_nulls()
        followed = int((names.is_not_null() & names.shift(-1).is_null()).sum())
        once_each = len(heads) > 1 and heads.n_unique() == len(heads) and names[0] is not None
        nested = not frame[finer].filter(names.is_null()).has_nulls()
        if (
            once_each
            and nested
            and followed >= 0.7 * len(heads)
            and names.null_count() > len(heads)
        ):
            frame = frame.with_columns(pl.col(key).forward_fill())
            table.note(Message("filled_down", column=quote(table.title(key))))
    return frame


def list_territories(
    table: Table, layout: Layout, frame: pl.DataFrame, options: ReadOptions
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The frame with a `territory_id`, and the territories that it stands for."""
    if not options.territory_code:
        layout = _with_sound_codes(table, layout, frame)
    keys = list(dict.fromkeys(filter(None, (*layout.territories, *layout.codes))))
    if keys:
        spellings = _described(layout, _spellings(table, frame, keys))
        territories = numbered(spellings.group_by("names", "codes").agg(pl.col("row").min()))
        ids = spellings.join(territories, on=["names", "codes"]).select(*keys, _ID)
        found = (
            part.join(ids, on=keys, how="left", nulls_equal=True, maintain_order="left").select(_ID)
            for part in frame.select(keys).iter_slices(BATCH_ROWS)
        )
        frame = frame.with_columns(pl.concat(found, rechunk=True))
    else:
        frame = frame.with_columns(territory_id=pl.lit(0, pl.UInt32))
        territories = frame.select(_ID.first(), pl.col("row").min(), names=[], codes=[])
    populations = _populations(table, layout, frame, options)
    territories = territories.join(populations, on="territory_id", how="left").with_columns(
        first_row=pl.lit(f"{table.name}:") + pl.col("row").cast(pl.String)
    )
    return frame, territories.select(TERRITORIES.names()).cast(TERRITORIES).sort(_ID)


def _spellings(table: Table, frame: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Each combination of names and codes with its first row, found in slices to save memory."""
    rows = frame.select(*keys, "row")
    found = rows.clear()
    for part in rows.iter_slices(BATCH_ROWS):
        found = pl.concat([found, part]).group_by(keys).agg(pl.min("row"))
        check_territories(table.name, len(found))
    return found


def check_territories(where: str, count: int) -> None:
    advice = "Check that --territory names a column of territories, or choose a coarser one."
    check_limit(where, count, limits.TERRITORIES, "territories", advice)


def numbered(territories: pl.DataFrame) -> pl.DataFrame:
    """Number territories by name, the unknown last, so that ids do not depend on row order."""
    order = (
        pl.col(column).list.eval(pl.element().fill_null("\U0010ffff")).list.join("\0")
        for column in ("names", "codes")
    )
    return territories.sort(*order).with_row_index("territory_id")


def _described(layout: Layout, spellings: pl.DataFrame) -> pl.DataFrame:
    """Add `names` and `codes`. A placeholder is no name, and any code beside it no code."""
    names, codes = [], []
    for key, code in zip(layout.territories, layout.codes, strict=True):
        name = convert(spellings[key], as_names)
        placeholder = name.is_null() & spellings[key].is_not_null()
        names.append(name)
        codes.append(
            pl.when(~placeholder).then(convert(spellings[code], as_names))
            if code
            else pl.lit(None, pl.String)
        )
    return spellings.with_columns(names=pl.concat_list(names), codes=pl.concat_list(codes))


def as_names(texts: pl.Series) -> pl.Series:
    """Among codes of two letters, NA is Navarre and SD is South Dakota."""
    short = texts.str.contains("^[A-Z]{2}$")
    unknown = where_true(texts, is_placeholder)
    if (short & ~unknown).sum() > 0.5 * int((~unknown).sum()):
        unknown &= ~short
    return texts.str.replace(r"^(\d+)[.,]0+$", "${1}").set(unknown, None)


def _with_sound_codes(table: Table, layout: Layout, frame: pl.DataFrame) -> Layout:
    """Keep an evident column of codes if it tells territories apart as their names do."""
    codes: list[str | None] = []
    for key, code in zip(layout.territories, layout.codes, strict=True):
        if code:
            pairs = frame.select(key, code).unique()
            pairs = pairs.select(convert(cells, as_names) for cells in pairs).drop_nulls()
            names = len(set(map(fold, distinct(pairs[key]))))
            found = len({text.lstrip("0") for text in distinct(pairs[code])})
            if found and 0.8 * names <= found <= 1.25 * names + 1:
                column, named = quote(table.title(code)), quote(table.title(key))
                table.note(Message("code_column", column=column, names=named))
            else:
                code = None
        codes.append(code)
    return replace(layout, codes=tuple(codes))


def _populations(
    table: Table, layout: Layout, frame: pl.DataFrame, options: ReadOptions
) -> pl.DataFrame:
    """Each territory's population, as repeated on its rows or as summed over its parts."""
    none = pl.DataFrame(schema={"territory_id": pl.UInt32, "population": pl.Float64})
    if not layout.population:
        return none
    title = quote(table.title(layout.population))
    try:
        cells, place = frame[layout.population], table.place(layout.population, frame)
        people = read_people(cells, place, options.decimal_mark, usual=table.grid.decimal_mark)
    except InputError:
        if options.population:
            raise
        table.note(Message("population_unread", column=title))
        return none
    rows = frame.select(_ID, "report", "event", people=people).filter(pl.col("people") > 0)
    size = pl.col("people")
    overall = rows.group_by(_ID).agg(
        values=size.n_unique(), years=pl.col("event").dt.year().n_unique()
    )
    fullest = (
        rows.group_by(_ID, "report", "event")
        .agg(rows=pl.len(), parts=size.n_unique(), summed=size.sum(), one=size.max())
        .sort("parts", "report", "event")
        .group_by(_ID)
        .last()
    )
    parts = pl.col("parts")
    complete = pl.col("values") <= parts * pl.col("years")
    apart = (parts > 0.9 * pl.col("rows")) & bool(layout.counts)
    found = fullest.join(overall, on="territory_id").select(
        _ID,
        population=pl.when(complete & (parts == 1))
        .then("one")
        .when(complete & apart)
        .then("summed"),
    )
    if found["population"].has_nulls():
        table.warn(Message("population_varies", column=title, n=found["population"].null_count()))
    elif not options.population:
        table.note(Message("population_column", column=title))
    return found
