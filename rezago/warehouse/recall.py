"""Ask the warehouse what some deliveries say."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import polars as pl

from rezago.archive.deliveries import Delivery
from rezago.messages import restored
from rezago.reading.ledger import Entry
from rezago.warehouse.connection import Connection, query

_CHOSEN = """
    (SELECT * FROM deliveries WHERE feed_id = $mapping AND accepted
     AND list_contains($sequences, sequence)) AS deliveries
"""


@dataclass(frozen=True, eq=False)
class Recalled:
    """Reports as they were delivered.

    Attributes:
        cells: spelling_id, event_date, report_date, case_id, cases. For snapshots, the change from
            each to the next, so they may be negative.
        spellings: spelling_id, names, codes, population, last_seen (the date of the latest delivery
            that has it) and first_row.
        snapshots: the earliest event date of each snapshot, by its date; empty for reports.
        entries: the ledger of reading.
        notes: how the latest delivery was read.
        weekly: whether it says that its event dates are weeks.
    """

    cells: pl.DataFrame
    spellings: pl.DataFrame
    snapshots: dict[date, date | None]
    entries: list[Entry]
    notes: tuple[str, ...]
    weekly: bool


def recall_reports(
    db: Connection, mapping: int, deliveries: Sequence[Delivery], as_of: date
) -> Recalled:
    """The sum of deliveries of reports, or the changes between their snapshots up to `as_of`."""
    chosen = _choosing(mapping, deliveries)
    statements = db.execute(
        f"SELECT snapshot_date, position, first_event_date FROM {_CHOSEN} JOIN delivery_statements"
        " USING (delivery_id) ORDER BY delivered_on, sequence, snapshot_date",
        chosen,
    ).fetchall()
    # Where two deliveries hold the same snapshot, the later one stands.
    snapshots = {day: (at, first) for day, at, first in statements if day and day <= as_of}
    snapshots = dict(sorted(snapshots.items()))
    if deliveries[-1].profile.shape == "snapshots":
        weights = _differences({day: position for day, (position, _) in snapshots.items()})
        deliveries = deliveries[-1:]
    else:
        weights = _sum([position for day, position, _ in statements if day is None])
    schema = {"position": pl.Int32, "snapshot_date": pl.Date, "weight": pl.Int64}
    db.register("weights", pl.DataFrame(weights, schema, orient="row"))
    cells = db.sql(query("sum_changes"), params={"mapping": mapping}).pl()
    db.unregister("weights")
    spellings = db.sql(
        "SELECT spelling_id, names, codes, population, max(delivered_on) AS last_seen,"
        f" arg_max(first_row, sequence) AS first_row FROM {_CHOSEN}"
        " JOIN delivery_spellings USING (delivery_id) JOIN spellings USING (spelling_id)"
        " GROUP BY ALL ORDER BY spelling_id",
        params=chosen,
    ).pl()
    counted = _choosing(mapping, deliveries)
    entries = db.execute(
        f"SELECT reason, cases, flagged_cases, sample_rows FROM {_CHOSEN}"
        " JOIN ledger_entries USING (delivery_id) ORDER BY sequence, reason",
        counted,
    ).fetchall()
    [(notes, identities, weekly)] = db.execute(
        f"SELECT notes, note_identities, weekly FROM {_CHOSEN}"
        " ORDER BY delivered_on DESC, sequence DESC LIMIT 1",
        counted,
    ).fetchall()
    return Recalled(
        cells=cells,
        spellings=spellings,
        snapshots={day: first for day, (_, first) in snapshots.items()},
        entries=[Entry(reason, n, flagged, tuple(rows)) for reason, n, flagged, rows in entries],
        notes=restored(notes, json.loads(identities)),
        weekly=weekly,
    )


def recall_hospital_counts(
    db: Connection, mapping: int, deliveries: Sequence[Delivery], as_of: date
) -> pl.DataFrame:
    """date, ward, icu and r up to `as_of`, each day from the latest delivery that has it."""
    counts: pl.DataFrame = db.sql(
        f"SELECT DISTINCT ON (date) date, ward, icu, r FROM {_CHOSEN} JOIN hospital_counts"
        " USING (delivery_id) WHERE date <= $as_of ORDER BY date, delivered_on DESC, sequence DESC",
        params=_choosing(mapping, deliveries) | {"as_of": as_of},
    ).pl()
    return counts


def _choosing(mapping: int, deliveries: Sequence[Delivery]) -> dict[str, object]:
    """The parameters of `_CHOSEN`."""
    return {"mapping": mapping, "sequences": [delivery.sequence for delivery in deliveries]}


def _sum(positions: list[int]) -> list[tuple[int, date | None, int]]:
    """Each change counts once for every chosen statement at or after it."""
    chosen, weights, weight = Counter(positions), [], 0
    for position in range(max(positions, default=0), 0, -1):
        weight += chosen[position]
        weights.append((position, None, weight))
    return list(weights)


def _differences(positions: dict[date, int]) -> list[tuple[int, date | None, int]]:
    """From each snapshot to the next: forwards through the changes, or back if it came late."""
    steps = zip(positions, pairwise([0, *positions.values()]), strict=True)
    return [
        (position, day, 1 if after > before else -1)
        for day, (before, after) in steps
        for position in range(min(before, after) + 1, max(before, after) + 1)
    ]
