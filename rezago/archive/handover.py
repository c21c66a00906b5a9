"""Hand a new file's reading from validation to loading, which may be another process.

It waits among the work files. If it is lost, the file is read again.
"""

import shutil
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import TypeAdapter

from rezago.archive.deliveries import Delivery
from rezago.archive.store import Archive
from rezago.config.reading import DateOrder
from rezago.files import fingerprint, replacing
from rezago.messages import Identity, identities, restored
from rezago.reading.ledger import Entry
from rezago.reading.results import Reading

_FRAMES = ("cells", "territories", "snapshots")


@dataclass(frozen=True)
class _About:
    """What a reading holds besides its frames, and the identities of its notes."""

    shape: str
    entries: tuple[Entry, ...]
    notes: tuple[str, ...]
    rows: int
    weekly: bool
    date_order: DateOrder | None
    totals: tuple[str, ...]
    identities: dict[str, Identity]


def hand_over(archive: Archive, delivery: Delivery, reading: Reading) -> None:
    """Only what the warehouse keeps of it."""
    folder, kept = _folder(archive, delivery), reading.by_group or reading
    for name in _FRAMES:
        with replacing(folder / f"{name}.parquet") as partial:
            getattr(kept, name).write_parquet(partial)
    parts: dict[str, Any] = vars(reading) | {"identities": identities(reading.notes)}
    about = _About(**{field.name: parts[field.name] for field in fields(_About)})
    with replacing(folder / "about.json") as partial:
        partial.write_bytes(TypeAdapter(_About).dump_json(about))


def take_over(archive: Archive, delivery: Delivery) -> Reading | None:
    """The reading under the delivery's verdict, if it was handed over whole. It is then removed."""
    folder = _folder(archive, delivery)
    try:
        about = TypeAdapter(_About).validate_json((folder / "about.json").read_bytes())
        frames = {name: pl.read_parquet(folder / f"{name}.parquet", glob=False) for name in _FRAMES}
    except (OSError, ValueError, pl.exceptions.PolarsError):
        return None
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    parts: dict[str, Any] = vars(about) | frames
    parts["notes"] = restored(about.notes, parts.pop("identities"))
    return Reading(**parts)


def _folder(archive: Archive, delivery: Delivery) -> Path:
    verdict = delivery.verdict
    how = verdict and [verdict.reading, verdict.reader, verdict.settings, verdict.planned]
    return archive.work / f"read-{fingerprint([delivery.sequence, delivery.sha256, how])}"
