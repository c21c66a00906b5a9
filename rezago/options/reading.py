"""Settings that say how to read a file."""

from dataclasses import dataclass
from typing import Literal

from rezago.options import Options, option


@dataclass(frozen=True, kw_only=True)
class FileOptions(Options):
    """How any table is saved. Each is worked out from the file unless it is set."""

    sheet: str | None = option(None, "Sheet of a workbook.", "NAME")
    date_order: Literal["day-first", "month-first"] | None = option(
        None, "Order of dates such as 03/04/2020, where the file does not settle it."
    )
    week_start: Literal["sunday", "monday"] | None = option(
        None, "First day of a week. Default: as the dates show, otherwise Sunday."
    )


@dataclass(frozen=True, kw_only=True)
class ReadOptions(FileOptions):
    """Which columns of a case report mean what."""

    event_date: str | None = option(None, "Column with the event (onset) date.", "COL")
    report_date: str | None = option(None, "Column with the report date.", "COL")
    snapshot_date: str | None = option(None, "Column with the date of each snapshot.", "COL")
    count: str | None = option(None, "Column with counts. Default: one case a row.", "COL")
    case_id: str | None = option(None, "Column that identifies a case, to find duplicates.", "COL")
    territory: tuple[str, ...] = option((), "Territory column; repeat it, coarse to fine.", "COL")
    territory_code: tuple[str, ...] = option(
        (), "Code column of each territory column, in the same order; '' for none.", "COL"
    )
    population: str | None = option(None, "Column with the finest territory's population.", "COL")
