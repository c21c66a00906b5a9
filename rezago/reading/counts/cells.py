"""Sum screened rows into the cells and snapshots of a reading."""

import polars as pl

from rezago.reading.tables.table import Table

CELL_KEYS = ("territory_id", "event_date", "report_date", "case_id")

_CASES = pl.col("cases")


def snapshots_of(frame: pl.DataFrame) -> pl.DataFrame:
    first = pl.col("event_date").min()
    return frame.group_by("report_date").agg(first_event_date=first).sort("report_date")


def cells_of(table: Table, frame: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """The summed cells, zeros included, and where each came from if they keep their ids."""
    if "case_id" not in frame:
        summed = frame.lazy().group_by(CELL_KEYS[:3]).agg(_CASES.sum()).collect(engine="streaming")
        return summed.sort(CELL_KEYS[:3]).with_columns(case_id=pl.lit(None, pl.String)), None
    cells = summed_with_origins(frame.with_columns(file=pl.lit(table.name, pl.Categorical)))
    return cells.drop("file", "row"), cells.select("file", "row")


def summed_with_origins(rows: pl.DataFrame) -> pl.DataFrame:
    """Sum the rows that have no id; those with one are cells already."""
    rows = rows.select(*CELL_KEYS, _CASES.cast(pl.Int64), "file", "row")
    named = pl.col("case_id").is_not_null()
    rest = rows.filter(~named).group_by(CELL_KEYS).agg(_CASES.sum(), pl.first("file", "row"))
    return pl.concat([rows.filter(named), rest.sort(CELL_KEYS)]).filter(_CASES != 0)
