"""Recall reports from files that were just read, as the warehouse would if it held them."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import pairwise

import polars as pl

from rezago.archive.deliveries import Delivery
from rezago.reading.results import Reading
from rezago.warehouse.recall import Recalled

_CELL = ("spelling_id", "event_date", "report_date", "case_id")


def recall_reading(
    readings: Mapping[int, Reading], deliveries: Sequence[Delivery], as_of: date
) -> Recalled:
    """`readings` are by the deliveries' sequence. Each is whole, so only one is in force."""
    [delivery] = deliveries
    reading = readings[delivery.sequence]
    kept = reading.by_group or reading
    spelling = pl.col("territory_id").cast(pl.Int32).alias("spelling_id")
    cells = kept.cells.select(spelling, *_CELL[1:], "cases")
    snapshots = {day: first for day, first in sorted(reading.snapshots.rows()) if day <= as_of}
    if reading.shape == "snapshots":
        cells = cells.filter(pl.col("report_date") <= as_of)
        following = pl.DataFrame(
            list(pairwise(snapshots)), {"report_date": pl.Date, "next": pl.Date}, orient="row"
        )
        undone = cells.join(following, on="report_date").with_columns(
            -pl.col("cases"), report_date="next"
        )
        cells = pl.concat([cells, undone.drop("next")])
    return Recalled(
        cells=cells.group_by(_CELL).agg(pl.sum("cases")).filter(pl.col("cases") != 0),
        spellings=kept.territories.select(
            spelling,
            "names",
            "codes",
            "population",
            last_seen=delivery.delivered_on,
            first_row="first_row",
        ),
        snapshots=snapshots,
        entries=sorted(reading.entries, key=lambda entry: entry.reason),
        notes=reading.notes,
        weekly=reading.weekly,
    )
