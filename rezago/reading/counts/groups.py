"""Keep the cases of a table apart by group, and beside the rest of their denominator."""

from bisect import bisect_right
from math import inf

import polars as pl

from rezago.config.reading import MOST_GROUPS, ReadOptions, Stratum
from rezago.errors import InputError
from rezago.reading.counts.territories import as_names, numbered
from rezago.reading.ledger import NO_GROUP, SAMPLE_SIZE, Entry
from rezago.reading.limits import check_limit
from rezago.reading.results import PART, REST, TERRITORIES
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.table import Table
from rezago.reading.tables.vocabulary import PERCENTAGE, says_total
from rezago.reading.values.leniency import refuse_if_new
from rezago.reading.values.numbers import as_number, read_numbers
from rezago.reading.values.text import convert, distinct, fold, quote, where_true, words

_CASES, _WHOLE = pl.col("cases"), pl.col("denominator")


def refuse_percentages(table: Table, layout: Layout, options: ReadOptions) -> None:
    """Late reports change both terms of a ratio, and the ratio alone does not show how."""

    def is_percentage(key: str) -> bool:
        title, texts = table.title(key), distinct(table.sample[key])
        numbers = [number for number in map(as_number, texts) if number is not None]
        named = "%" in title or any(map(PERCENTAGE.fullmatch, words(title)))
        return any(text.endswith("%") for text in texts) or (
            named and max(numbers, default=inf) <= 100
        )

    suspects = [layout.count] if layout.count else []
    if options.count is None and not (layout.counts or layout.case_id):
        # Each row would be taken for one case, though no two have the same dates and territory.
        cells = table.sample.select(*dict.fromkeys([*layout.dates, *layout.territories]))
        others = [key for key in table.keys if key not in layout.keys]
        if not cells.is_duplicated().any() and all(map(is_percentage, others)):
            suspects = others
    if key := next(filter(is_percentage, suspects), None):
        refuse_if_new(
            f"{table.name}: column {quote(table.title(key))} holds percentages, which cannot be "
            "corrected alone. Give their two counts: the part as --count, and the whole as "
            "--denominator."
            + ("" if layout.count else " If each row is one case, give --count ''.")
        )


def with_groups(
    table: Table, layout: Layout, frame: pl.DataFrame, options: ReadOptions
) -> pl.DataFrame:
    """Add each row's `denominator`, and its group in each stratum, which is null if unknown."""
    totals = {fold(label) for label in (*options.total_label, *table.totals) if label}
    for key, stratum in zip(layout.strata, options.strata, strict=True):
        if stratum.edges:
            groups = _banded(table, key, frame, stratum, options)
        else:
            # A total that is still here stands in for parts that the file lacks.
            whole = where_true(frame[key], lambda text: says_total(text) or fold(text) in totals)
            groups = convert(frame[key], as_names).set(whole, None)
            check_limit(
                f"{table.name}, column {quote(table.title(key))},",
                groups.drop_nulls().n_unique(),
                MOST_GROUPS,
                "groups",
                f"Cut a number into groups with --bands '{stratum.column}=0,5,15,65'.",
            )
        frame = frame.with_columns(groups.cast(pl.Categorical).alias(_column(key)))
    if layout.denominator:
        frame = frame.with_columns(denominator=_denominators(table, layout, frame, options))
    return frame


def _column(key: str) -> str:
    return f"group {key}"


def _banded(
    table: Table, key: str, frame: pl.DataFrame, stratum: Stratum, options: ReadOptions
) -> pl.Series:
    usual, place = table.grid.decimal_mark, table.place(key, frame)
    numbers = read_numbers(frame[key], place, options.decimal_mark, usual=usual)
    return band_of(numbers, stratum)


def band_of(numbers: pl.Series, stratum: Stratum) -> pl.Series:
    """A number below the first edge is in none."""
    names = [None, *stratum.bands]
    bands = {n: names[bisect_right(stratum.edges, n)] for n in numbers.unique().drop_nulls()}
    return numbers.replace_strict(bands, default=None, return_dtype=pl.String)


def _denominators(
    table: Table, layout: Layout, frame: pl.DataFrame, options: ReadOptions
) -> pl.Series:
    key = str(layout.denominator)
    usual, place = table.grid.decimal_mark, table.place(key, frame)
    wholes = read_numbers(frame[key], place, options.decimal_mark, usual=usual, whole=True)
    if len(rows := frame["row"].filter(wholes.is_null() & (frame["cases"] != 0))):
        raise InputError(
            f"{table.name}, row {rows[0]}: there is a count, but column {quote(table.title(key))} "
            "has no denominator. Fill it in, or leave the row out with --where."
        )
    return wholes.fill_null(0).round().cast(pl.Int64)


def check_within_denominator(table: Table, layout: Layout, frame: pl.DataFrame) -> None:
    """Only in the sum: a result may be reported on a later day than its test."""
    if layout.count and layout.denominator and frame["cases"].sum() > frame["denominator"].sum():
        part, whole = (quote(table.title(key)) for key in (layout.count, layout.denominator))
        raise InputError(
            f"{table.name}: column {part} adds up to more than {whole}. Give the part as --count, "
            "and the whole that includes it as --denominator."
        )


def unknown_groups(
    table: Table, layout: Layout, frame: pl.DataFrame, options: ReadOptions
) -> list[Entry]:
    """A case is in every snapshot from its first, so only the last one is entered."""
    if layout.strata and layout.snapshots:
        frame = frame.filter(pl.col("report_date") == pl.max("report_date"))
    entries = []
    for key, stratum in zip(layout.strata, options.strata, strict=True):
        found = frame.select("row", "cases").filter(frame[_column(key)].is_null(), _CASES != 0)
        if len(found):
            rows = found["row"].unique().bottom_k(SAMPLE_SIZE).sort()
            samples = tuple(f"{table.name}:{row}" for row in rows)
            entries.append(Entry(NO_GROUP + stratum.column, 0, int(found["cases"].sum()), samples))
    return entries


def by_group(
    layout: Layout, frame: pl.DataFrame, territories: pl.DataFrame, options: ReadOptions
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows and the territories of a `Reading.by_group`."""
    columns = [_column(key) for key in layout.strata]
    pairs = zip(options.strata, columns, strict=True)
    labels = [stratum.label + pl.col(column).cast(pl.String) for stratum, column in pairs]
    if layout.denominator:
        kinds = pl.Enum([PART, REST])
        rest = frame.with_columns(
            (pl.lit(None, pl.Categorical).alias(column) for column in columns),
            cases=_WHOLE - _CASES,
            kind=pl.lit(REST, kinds),
        )
        frame = pl.concat([frame.with_columns(kind=pl.lit(PART, kinds)), rest])
        columns, labels = [*columns, "kind"], [*labels, pl.col("kind").cast(pl.String)]
    keys = ["territory_id", *columns]
    found = frame.select(keys).unique().join(territories, on="territory_id", how="right")
    names = pl.concat_list("names", pl.concat_list(labels).list.drop_nulls())
    finer = numbered(found.with_columns(names=names).rename({"territory_id": "coarse"}))
    ids = finer.select(*columns, territory_id="coarse", finer="territory_id")
    frame = frame.join(ids, on=keys, nulls_equal=True, maintain_order="left")
    return frame.with_columns(territory_id="finer"), finer.select(TERRITORIES.names())
