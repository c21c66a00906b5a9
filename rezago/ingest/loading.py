"""Load the archive into the warehouse."""

from contextlib import AbstractContextManager

from rezago.config import Config, Dataset
from rezago.history import History
from rezago.ingest.archive import Archive
from rezago.ingest.deliveries import Delivery
from rezago.ingest.opening import open_delivery, reading_fingerprint
from rezago.warehouse.connection import Connection, connect, held, warehouse_path
from rezago.warehouse.storing import feed_id, store, stored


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
