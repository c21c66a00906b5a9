"""Apply to a table the treatment that the schema declares for each of its columns."""

import polars as pl

from rezago.errors import RezagoError
from rezago.release.protection.rounding import Rounding
from rezago.release.schema import SMALL_COUNT, TABLES, WITHHELD
from rezago.release.tables import conform
from rezago_models.periods import BY_MONTH, PERIODS

# These follow from the calendar alone, and so stand whatever the counts.
_OF_CALENDAR = [BY_MONTH, *(period.unfinished for period in PERIODS.values())]
# What stands for a label that would come from too few cases.
_UNSUPPORTED = {"status": SMALL_COUNT, "basis": "none"}


def refuse_if_undeclared(name: str) -> None:
    table = TABLES[name]
    declared = table.treated(*table.treatments)
    if sorted(declared) != sorted(column.name for column in table.values):
        raise RezagoError(
            f"The schema does not say how to protect each column of {name}, so nothing was "
            "published. This is a fault of Rezago, not of the data."
        )


def with_rounded_counts(name: str, exact: pl.DataFrame, rounding: Rounding) -> pl.DataFrame:
    table = TABLES[name]
    keys = [c.name for c in table.key if c.type == "string" and c.name != "method"]
    return exact.with_columns(
        rounding.column(name, exact, c, keys) for c in table.treated("rounded")
    )


def treated(name: str, rounded: pl.DataFrame, found: pl.DataFrame, base: int) -> pl.DataFrame:
    """A table as it is published.

    Args:
        rounded: the exact table, with its counts rounded.
        found: for some of its columns, whether the rows are `supported`, and every figure that is
            worked out anew. A row that it lacks is not supported.
        base: `min_cell`.
    """
    table = TABLES[name]
    rebuilt = table.treated("summary", "derived")
    rows = rounded.drop(rebuilt)
    keys = [column for column in found.columns if column in rows]
    rows = (
        rows.join(found, keys, "left", maintain_order="left")
        if keys
        else rows.join(found, how="cross")
    )
    estimates = [column.name for column in table.values if column.blank == "withheld"]
    supported = pl.col("supported").fill_null(False)
    if not estimates:
        # With no status to say why it is blank, a row is left out.
        rows = rows.filter(supported)
    else:
        withheld = pl.col("status").str.starts_with(WITHHELD)
        whole = withheld | pl.all_horizontal(pl.col(estimates).is_not_null())
        kept = {"status": pl.col("status").is_in(_OF_CALENDAR)}
        rows = rows.with_columns(
            pl.when((supported & whole) | kept.get(column, False))
            .then(column)
            .otherwise(pl.lit(_UNSUPPORTED.get(column)))
            for column in table.treated("model")
        )
        optional = [c.name for c in table.values if c.name in rebuilt and c.blank != "never"]
        rows = rows.with_columns(
            pl.when(~withheld).then(column) for column in {*estimates, *optional}
        )
    rows = rows.with_columns(
        *(pl.lit(None).alias(column) for column in table.treated("private")),
        *(
            pl.when(pl.col(column) < base).then(0).otherwise(column).alias(column)
            for column in table.treated("limit")
        ),
    )
    return conform(name, rows)
