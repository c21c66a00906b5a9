"""Put deliveries into the warehouse."""

import hashlib
import json
from dataclasses import astuple
from typing import Any

import polars as pl

from rezago.archive.deliveries import Delivery
from rezago.messages import identities
from rezago.reading.results import Reading, SeriesReading
from rezago.warehouse.connection import Connection, query, transaction

_CELL = ("spelling_id", "event_date", "report_date", "case_id")


def mapping_id(db: Connection, dataset: str, reading: str) -> int:
    """The number of a dataset as read under one mapping of its columns, given on first use.

    The tables know it as `feed_id`.
    """
    key = [dataset, reading]
    found = db.execute("SELECT feed_id FROM feeds WHERE dataset = ? AND reading = ?", key)
    if row := found.fetchone():
        return int(row[0])
    mapping = _next_id(db, "feeds", "feed_id")
    db.execute("INSERT INTO feeds VALUES (?, ?, ?)", [mapping, *key])
    return mapping


def stored(db: Connection, mapping: int) -> set[tuple[int, bool]]:
    """The sequence and acceptance of each delivery that the mapping already has."""
    found = db.execute("SELECT sequence, accepted FROM deliveries WHERE feed_id = ?", [mapping])
    return {(sequence, accepted) for sequence, accepted in found.fetchall()}


def store(
    db: Connection, mapping: int, delivery: Delivery, content: Reading | SeriesReading | None
) -> None:
    """Add a delivery whole or not at all. A blocked one has its checks and no content."""
    with transaction(db):
        key = _next_id(db, "deliveries", "delivery_id")
        weekly = isinstance(content, Reading) and content.weekly
        row = (key, mapping, delivery.sequence, content is not None, delivery.name, delivery.sha256)
        when = (delivery.delivered_on, delivery.received_at.replace(tzinfo=None))
        notes = content.notes if content else ()
        _insert(db, "deliveries", [(*row, *when, weekly, notes, json.dumps(identities(notes)))])
        checks = delivery.verdict.checks if delivery.verdict else ()
        _insert(db, "checks", [(key, c.check, c.severity, c.passed, c.detail) for c in checks])
        if isinstance(content, SeriesReading):
            _append(db, "hospital_counts", content.frame.with_columns(delivery_id=key))
        elif content is not None:
            _insert(db, "ledger_entries", [(key, *astuple(entry)) for entry in content.entries])
            kept = content.by_group or content
            spellings = _store_spellings(db, mapping, key, kept.territories)
            cells = kept.cells.join(spellings, on="territory_id").select(*_CELL, "cases")
            _store_statements(db, mapping, key, _statements(content, cells))


def _store_spellings(db: Connection, mapping: int, key: int, written: pl.DataFrame) -> pl.DataFrame:
    """Number the spellings that are new, and return the number of each `territory_id`."""
    found = db.execute(
        "SELECT names, codes, population, spelling_id FROM spellings WHERE feed_id = ?", [mapping]
    )
    ids = {(tuple(n), tuple(c), population): i for n, c, population, i in found.fetchall()}
    first_new = _next_id(db, "spellings", "spelling_id")
    offset = first_new - len(ids)
    numbers = [
        ids.setdefault((tuple(names), tuple(codes), population), offset + len(ids))
        for names, codes, population in written["names", "codes", "population"].iter_rows()
    ]
    numbered = written.with_columns(spelling_id=pl.Series(numbers, dtype=pl.Int32))
    distinct = numbered.unique("spelling_id", keep="first", maintain_order=True)
    new = distinct.filter(pl.col("spelling_id") >= first_new).drop("territory_id", "first_row")
    _append(db, "spellings", new.with_columns(feed_id=mapping))
    _append(db, "delivery_spellings", distinct.select("spelling_id", "first_row", delivery_id=key))
    return numbered.select("territory_id", "spelling_id")


def _statements(reading: Reading, cells: pl.DataFrame) -> list[tuple[Any, Any, pl.DataFrame]]:
    """The snapshot date, first event date and cells of each statement."""
    if reading.shape == "reports":
        return [(None, None, cells)]
    parts = cells.partition_by("report_date", as_dict=True)
    undated = pl.lit(None, pl.Date).alias("report_date")
    return [
        (day, first, parts.get((day,), cells.clear()).with_columns(undated))
        for day, first in reading.snapshots.sort("report_date").iter_rows()
    ]


def _store_statements(
    db: Connection, mapping: int, key: int, statements: list[tuple[Any, Any, pl.DataFrame]]
) -> None:
    """Store each statement that the mapping does not have yet, as a difference from the last."""
    found = db.execute("SELECT digest, position FROM statements WHERE feed_id = ?", [mapping])
    positions: dict[str, int] = dict(found.fetchall())
    first = len(positions) + 1
    links, new, incoming = [], [], []
    for day, first_event_date, cells in statements:
        digest = hashlib.sha256(cells.sort(_CELL).write_csv().encode()).hexdigest()
        if digest not in positions:
            positions[digest] = len(positions) + 1
            new.append((mapping, positions[digest], digest))
            incoming.append(cells.with_columns(position=pl.lit(positions[digest], pl.Int32)))
        links.append((key, positions[digest], day, first_event_date))
    _insert(db, "delivery_statements", links)
    _insert(db, "statements", new)
    if incoming:
        db.register("incoming", pl.concat(incoming))
        db.execute(
            query("store_changes"), {"mapping": mapping, "first": first, "last": len(positions)}
        )
        db.unregister("incoming")


# Table and column names below are this module's own constants, never text from a file.


def _next_id(db: Connection, table: str, column: str) -> int:
    [(last,)] = db.execute(f"SELECT coalesce(max({column}), 0) FROM {table}").fetchall()
    return int(last) + 1


def _insert(db: Connection, table: str, rows: list[tuple[Any, ...]]) -> None:
    if rows:
        marks = ", ".join([f"({', '.join('?' * len(rows[0]))})"] * len(rows))
        values = [list(v) if isinstance(v, tuple) else v for row in rows for v in row]
        db.execute(f"INSERT INTO {table} VALUES {marks}", values)


def _append(db: Connection, table: str, frame: pl.DataFrame) -> None:
    db.register("appended", frame)
    db.execute(f"INSERT INTO {table} BY NAME SELECT * FROM appended")
    db.unregister("appended")
