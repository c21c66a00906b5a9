"""A dataset's deliveries and their warehouse: the means to replay any day."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date

import polars as pl

from rezago.config import Config, Dataset
from rezago.errors import InputError
from rezago.ingest.archive import Archive
from rezago.ingest.deliveries import Delivery, Mode, in_force
from rezago.ingest.opening import open_delivery, reading_fingerprint
from rezago.options.nowcasting import CaseOptions
from rezago.replay.known import Known
from rezago.replay.replaying import replay
from rezago.warehouse.connection import Connection, connect, held, warehouse_path
from rezago.warehouse.recalling import recall_hospital_counts, recall_reports
from rezago.warehouse.storing import feed_id, store, stored


@dataclass(frozen=True)
class History:
    deliveries: list[Delivery]
    mode: Mode | None
    feed: int
    connect: Callable[[], AbstractContextManager[Connection]]

    def in_force(self, as_of: date) -> list[Delivery]:
        if chosen := in_force(self.deliveries, as_of, self.mode):
            return chosen
        days = [delivery.delivered_on for delivery in self.deliveries if delivery.accepted]
        first = f"The first is of {min(days)}: give a later --as-of." if days else "Check `source`."
        raise InputError(f"No usable file had been delivered by {as_of}. {first}")

    def known(self, options: CaseOptions, as_of: date) -> Known:
        chosen = self.in_force(as_of)
        with self.connect() as db:
            recalled = recall_reports(db, self.feed, chosen, as_of)
        return replay(recalled, options, as_of, chosen[-1].delivered_on)

    def hospital_counts(self, as_of: date) -> pl.DataFrame:
        with self.connect() as db:
            return recall_hospital_counts(db, self.feed, self.in_force(as_of), as_of)

    @property
    def last_report(self) -> date:
        days = [d.profile.last_date for d in self.deliveries if d.accepted and d.profile.last_date]
        if not days:
            raise InputError("No file holds a case with a usable report date.")
        return max(days)


def load_archive(config: Config, dataset: Dataset) -> History:
    """Bring the warehouse up to date with a dataset's validated deliveries."""

    def open_warehouse() -> AbstractContextManager[Connection]:
        return connect(warehouse_path(config.state), config.warehouse_wait_seconds)

    with open_warehouse() as db:
        deliveries, feed = _load(db, config, dataset)
    return History(deliveries, dataset.mode, feed, open_warehouse)


def rebuild_warehouse(config: Config) -> int:
    """Replace the warehouse by one loaded afresh from the archive; returns its deliveries."""
    path = warehouse_path(config.state)
    fresh = path.with_name("rebuilt.duckdb")
    with held(path):
        for leftover in (fresh, fresh.with_suffix(".duckdb.wal")):
            leftover.unlink(missing_ok=True)
        with connect(fresh, 0) as db:
            count = sum(len(_load(db, config, dataset)[0]) for dataset in config.datasets.values())
        path.with_suffix(".duckdb.wal").unlink(missing_ok=True)
        fresh.replace(path)
    return count


def _load(db: Connection, config: Config, dataset: Dataset) -> tuple[list[Delivery], int]:
    archive = Archive(config.state, dataset.name)
    reading = reading_fingerprint(dataset)
    judged = [d for d in archive.deliveries() if d.verdict and d.verdict.reading == reading]
    feed = feed_id(db, dataset.name, reading)
    done = stored(db, feed)
    for delivery in sorted(judged, key=lambda delivery: delivery.order):
        if (delivery.sequence, delivery.accepted) not in done:
            content = open_delivery(archive, dataset, delivery) if delivery.accepted else None
            store(db, feed, delivery, content)
    return judged, feed
