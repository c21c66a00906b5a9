"""The account of every case received."""

from dataclasses import dataclass

import polars as pl

SAMPLE_SIZE = 5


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


def ledger_table(entries: list[Entry]) -> pl.DataFrame:
    """One row for each reason, in order of first appearance."""
    rows = [(e.reason, e.cases, e.flagged_cases, list(e.sample_rows)) for e in entries]
    schema = {"reason": pl.String, "cases": pl.Int64, "flagged_cases": pl.Int64}
    frame = pl.DataFrame(rows, {**schema, "sample_rows": pl.List(pl.String)}, orient="row")
    samples = pl.col("sample_rows").explode().drop_nulls().head(SAMPLE_SIZE).str.join("; ")
    return frame.group_by("reason", maintain_order=True).agg(
        pl.col("cases", "flagged_cases").sum(), samples.replace("", None)
    )
