"""Settings that say how to read a file."""

import csv
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from rezago.config.options import Options, option
from rezago.errors import InputError

MOST_GROUPS = 40

DateOrder = Literal["day-first", "month-first", "year-first"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class Condition:
    """An entry of `where`: a column's cell is one of some values, or none of them."""

    column: str
    listed: str
    negated: bool

    @classmethod
    def of(cls, text: str, key: str = "where") -> "Condition":
        match = re.fullmatch(r"([^=]*?[^=!<>\s])\s*(!=|==?)(.*)", text.strip())
        if not match:
            raise InputError(
                f"--{key.replace('_', '-')} ({key}) is {text!r}; write 'COLUMN=a,b' for the rows "
                "with those values, or 'COLUMN!=a' for all the others."
            )
        return cls(match[1], match[3].strip(), match[2] == "!=")

    @property
    def values(self) -> list[str]:
        fields = next(csv.reader([self.listed], skipinitialspace=True), [])
        return [value.strip() for value in fields] or [""]


@dataclass(frozen=True)
class Stratum:
    """A column of groups, or of numbers that are cut into bands at some `edges`."""

    column: str
    edges: tuple[int, ...] = ()

    @classmethod
    def banded(cls, text: str) -> "Stratum":
        column, _, listed = text.rpartition("=")
        if column.strip() and re.fullmatch(r" *\d{1,9}( *, *\d{1,9})+ *", listed):
            edges = tuple(map(int, listed.split(",")))
            if len(edges) <= MOST_GROUPS and all(low < high for low, high in pairwise(edges)):
                return cls(column.strip(), edges)
        raise InputError(
            f"--bands (bands) has {text!r}; write 'COLUMN=0,5,15,65', with the whole number at "
            f"which each band begins, in rising order: 2 to {MOST_GROUPS} of them."
        )

    @property
    def label(self) -> str:
        """What stands before the name of one of its groups, where that is stored."""
        return f"{self.column.casefold()}="

    @property
    def bands(self) -> tuple[str, ...]:
        closed = (str(a) if b == a + 1 else f"{a}-{b - 1}" for a, b in pairwise(self.edges))
        return (*closed, *(f"{last}+" for last in self.edges[-1:]))


@dataclass(frozen=True, kw_only=True)
class FileOptions(Options):
    """How any table is saved. Each is worked out from the file unless it is set."""

    sheet: str | None = option(
        None, "Sheet of a workbook, or data frame of an R workspace.", "NAME"
    )
    encoding: str | None = option(None, "Text encoding, such as cp850. Default: as seen.", "NAME")
    separator: str | None = option(
        None, "Character between fields, or 'tab'. Default: as seen.", "CHAR"
    )
    decimal_mark: DecimalMark | None = option(
        None, "Decimal mark, where the file does not settle numbers such as 1.234."
    )
    date_order: DateOrder | None = option(
        None, "Order of dates such as 03/04/2020, where the file does not settle it."
    )
    week_start: Literal["sunday", "monday"] | None = option(
        None, "First day of a week. Default: as the dates show, otherwise Sunday."
    )
    year: int | None = option(
        None, "Year of labels that lack one, such as SE7. Default: from the file's date.", "YEAR"
    )
    where: tuple[str, ...] = option(
        (),
        "Keep only the rows with COL=a,b, or COL!=a; repeat it, and all must hold.",
        "COL=VALUES",
    )

    @property
    def conditions(self) -> list[Condition]:
        return [Condition.of(text) for text in self.where]

    def check(self) -> None:
        _ = self.conditions
        mark = self.separator
        if mark is not None and mark != "tab" and (len(mark.encode()) != 1 or mark in '"\r\n'):
            raise InputError(f"--separator (separator) is {mark!r}; give one character, or 'tab'.")
        if self.year is not None and not 1900 <= self.year <= 2099:
            raise InputError(f"--year (year) is {self.year}; give a year such as 2020.")
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding (encoding) is {self.encoding!r}; give one such as utf-8 or cp1252."
            ) from None


@dataclass(frozen=True, kw_only=True)
class CountOptions(FileOptions):
    """How a table of case counts is saved."""

    counts: Literal["new", "cumulative"] | None = option(
        None, "Whether counts are new cases or running totals. Default: checked against the file."
    )


@dataclass(frozen=True, kw_only=True)
class ReadOptions(CountOptions):
    """Which columns of a case report mean what."""

    event_date: str | None = option(None, "Column with the event (onset) date.", "COL")
    fallback_date: tuple[str, ...] = option(
        (), "Column with the event date where the one before has none; repeat it, in order.", "COL"
    )
    undated_where: tuple[str, ...] = option(
        (),
        "Rows with COL=a,b, or COL!=a, have a placeholder as event date; repeat it for others.",
        "COL=VALUES",
    )
    week_date: Literal["first", "last"] | None = option(
        None, "Which day of its week a weekly event date is. Default: as the file shows."
    )
    report_date: str | None = option(None, "Column with the report date.", "COL")
    snapshot_date: str | None = option(None, "Column with the date of each snapshot.", "COL")
    count: str | None = option(None, "Column with counts. Default: one case a row.", "COL")
    case_id: str | None = option(None, "Column that identifies a case, to find duplicates.", "COL")
    territory: tuple[str, ...] = option((), "Territory column; repeat it, coarse to fine.", "COL")
    territory_code: tuple[str, ...] = option(
        (), "Code column of each territory column, in the same order; '' for none.", "COL"
    )
    population: str | None = option(None, "Column with the finest territory's population.", "COL")
    total_label: tuple[str, ...] = option(
        (),
        "Label of rows that sum other rows, besides 'Total'; repeat it for several, or give '' "
        "for no other. Default: as the sums show.",
        "TEXT",
    )
    stratum: tuple[str, ...] = option(
        (), "Column of groups, such as sex, to estimate in every territory; repeatable.", "COL"
    )
    bands: tuple[str, ...] = option(
        (), "A stratum cut from numbers, as in age=0,5,15,65; repeatable.", "COL=EDGES"
    )
    denominator: str | None = option(
        None, "Column with the count of which --count is a part, such as tests.", "COL"
    )

    @property
    def strata(self) -> list[Stratum]:
        """A column with bands is a stratum, whether or not it is named as one too."""
        named = [Stratum(column.strip()) for column in self.stratum if column.strip()]
        given = [*named, *map(Stratum.banded, self.bands)]
        return list({stratum.column.casefold(): stratum for stratum in given}.values())

    @property
    def undated_conditions(self) -> list[Condition]:
        return [Condition.of(text, "undated_where") for text in self.undated_where]

    def check(self) -> None:
        _ = self.undated_conditions
        territories = {column.strip().casefold() for column in self.territory}
        if both := [s.column for s in self.strata if s.column.casefold() in territories]:
            raise InputError(f"{both[0]!r} is both a --territory and a stratum; keep one.")
        if self.denominator and (self.case_id or not self.count):
            raise InputError(
                "--denominator (denominator) goes with a column of counts, given as --count, and "
                "no --case-id. For a line list of tests, give their result as --stratum."
            )
        if self.report_date and self.snapshot_date:
            raise InputError(
                "Both --report-date and --snapshot-date are given. Keep the first if a row holds "
                "the cases reported on that date, the second if it holds all those known by then."
            )
        if len(self.territory_code) > len(self.territory):
            raise InputError(
                f"There are {len(self.territory_code)} --territory-code columns for "
                f"{len(self.territory)} --territory columns; give at most one for each."
            )
