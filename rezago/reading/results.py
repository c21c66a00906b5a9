"""What the readers return."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import polars as pl

from rezago.config.reading import DateOrder
from rezago.messages import Message, identified
from rezago.reading.ledger import Entry

WARNING = "Warning: "
# Such a note lists values of a column, and so is for the terminal alone.
VALUES = "Values: "
# The labels in `Reading.by_group` of a count, and of the rest of its denominator.
PART, REST = "=part", "=rest"

CELLS = pl.Schema(
    {
        "territory_id": pl.UInt32(),
        "event_date": pl.Date(),
        "report_date": pl.Date(),
        "case_id": pl.String(),
        "cases": pl.Int64(),
    }
)
TERRITORIES = pl.Schema(
    {
        "territory_id": pl.UInt32(),
        "names": pl.List(pl.String),
        "codes": pl.List(pl.String),
        "population": pl.Float64(),
        "first_row": pl.String(),
    }
)
SNAPSHOTS = pl.Schema({"report_date": pl.Date(), "first_event_date": pl.Date()})


def says_months(notes: Iterable[str]) -> bool:
    """Whether a file's event dates can only be months. That is stored as one of its notes."""
    return Message("monthly") in notes


def warning_in(note: str) -> str:
    """A note that begins with `WARNING`, without that."""
    inner = note.identity["text"] if isinstance(note, Message) else None
    return identified(note.removeprefix(WARNING), inner)


@dataclass(frozen=True, eq=False)
class Reading:
    """The mapped columns of case reports, typed and summed.

    Attributes:
        shape: in `reports`, a cell counts the cases reported on its date, and is negative for a
            correction. In `snapshots`, it counts all the cases known on its date.
        cells: one row for each territory, event date, report date and case id; no row holds 0.
            The event date is null where it is to be imputed, and is the first day of the week for
            a week label, or of the month. A week that ends on a Saturday may keep that date.
            The case id is null unless ids were asked for.
        territories: one row for each spelling, with one name and one code for each territory
            column, null where unknown. `first_row` is a sample row, as in the ledger.
        snapshots: each snapshot, and the earliest event date that it speaks of. Empty for reports.
        entries: cases set aside (they are not in `cells`) or flagged (they are).
        notes: how the file was read, a short line each. Those that need a person's attention
            start with `WARNING`.
        rows: the number of data rows.
        weekly: whether the file says that its event dates are weeks.
        origins: the `file` and `row` of each cell, where ids were asked for.
        date_order: that of its dates, if they need one and all have the same.
        totals: the labels of rows that their sums showed to be totals.
        by_group: with strata or a denominator, the same cases kept further apart. The names of each
            of its territories go on with labels: `column=group` for each group that is known, and
            `PART` or `REST`. They say what they are, since a feed's settings may change.
    """

    shape: Literal["reports", "snapshots"]
    cells: pl.DataFrame
    territories: pl.DataFrame
    snapshots: pl.DataFrame
    entries: tuple[Entry, ...]
    notes: tuple[str, ...]
    rows: int
    weekly: bool = False
    origins: pl.DataFrame | None = None
    date_order: DateOrder | None = None
    totals: tuple[str, ...] = ()
    by_group: "Reading | None" = None


@dataclass(frozen=True, eq=False)
class SeriesReading:
    """A plain series: `date`, sorted and unique, then one nullable Float64 column for each role."""

    frame: pl.DataFrame
    notes: tuple[str, ...]
