"""The account of every case received."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

SAMPLE_SIZE = 5
# Cases that are left out by design, and so show no fault of a file.
FILTERED, EARLIER = "filtered", "before_first_date"
# This reason is followed by the name of a stratum.
NO_GROUP = "no_group:"


@dataclass(frozen=True)
class Entry:
    """Cases that share a reason.

    Attributes:
        reason: a snake_case name, such as `duplicate_id`.
        cases: cases accounted for here. Over all entries they sum to the cases received.
        flagged_cases: cases that have this trait but are accounted for in another entry, as those
            of an unknown territory are under `used`.
        sample_rows: where the first few stand, each as "<file name>:<row as an editor shows it>".
    """

    reason: str
    cases: int = 0
    flagged_cases: int = 0
    sample_rows: tuple[str, ...] = ()


def by_reason(entries: Iterable[Entry]) -> tuple[Entry, ...]:
    """One entry for each reason, in order of first appearance."""
    merged: dict[str, Entry] = {}
    for entry in entries:
        known = merged.get(entry.reason, Entry(entry.reason))
        merged[entry.reason] = Entry(
            entry.reason,
            known.cases + entry.cases,
            known.flagged_cases + entry.flagged_cases,
            (known.sample_rows + entry.sample_rows)[:SAMPLE_SIZE],
        )
    return tuple(merged.values())


def ledger_table(entries: Iterable[Entry]) -> pl.DataFrame:
    rows = [
        (e.reason, e.cases, e.flagged_cases, "; ".join(e.sample_rows) or None)
        for e in by_reason(entries)
    ]
    counts = {"cases": pl.Int64, "flagged_cases": pl.Int64}
    return pl.DataFrame(
        rows, {"reason": pl.String, **counts, "sample_rows": pl.String}, orient="row"
    )
