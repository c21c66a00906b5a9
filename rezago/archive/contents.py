"""Read an archived file under its dataset's settings."""

import logging
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import polars as pl

from rezago.archive.deliveries import Delivery
from rezago.archive.store import Archive
from rezago.config import Dataset
from rezago.config.reading import FileOptions, ReadOptions
from rezago.errors import InputError, RezagoError
from rezago.files import fingerprint, sha256_of
from rezago.reading import read_reports
from rezago.reading.ledger import ledger_table
from rezago.reading.readers.hospital import read_hospital
from rezago.reading.results import Reading, SeriesReading
from rezago.reading.values.discretion import discreetly
from rezago.reading.values.leniency import leniently
from rezago.versions import reader_version

_HOSPITAL_COLUMNS = ("date", "ward", "icu", "r")
_UNSET = {"cases": vars(ReadOptions()), "hospital": vars(FileOptions())}

log = logging.getLogger(__name__)


def open_delivery(
    archive: Archive,
    dataset: Dataset,
    delivery: Delivery,
    settings: dict[str, Any] | None = None,
    planned: dict[str, Any] | None = None,
) -> Reading | SeriesReading:
    """Read it with `settings`, or else the dataset's. No error or note quotes a value of a row.

    What those leave open is as `planned`, or else as in its verdict.
    """
    if settings:
        # Settings of an earlier version lack those added since.
        settings = _UNSET[dataset.kind] | settings
        dataset = replace(dataset, **{k: _as_setting(value) for k, value in settings.items()})
    if planned is None:
        planned = (delivery.verdict.planned if delivery.verdict else None) or {}
    left_open = {k: _as_setting(v) for k, v in planned.items() if not getattr(dataset, k)}
    dataset = replace(dataset, **left_open) if left_open else dataset
    given = [_as_setting(value) for value in reading_settings(dataset).values()]
    undated = dataset.undated_conditions if dataset.kind == "cases" else []
    given += [(c.column, c.listed, *c.values) for c in (*dataset.conditions, *undated)]
    with discreetly(str(text) for v in given for text in (v if isinstance(v, tuple) else [v])):
        try:
            return _read(archive, dataset, delivery)
        except (RezagoError, OSError, MemoryError):
            raise
        except Exception as error:  # A library's own message may hold anything.
            raise InputError(
                f"{delivery.name} cannot be read: {type(error).__name__}. Try `rezago inspect`."
            ) from None


def fault_in_full(archive: Archive, dataset: Dataset, delivery: Delivery) -> str:
    """Why a file cannot be read, with its values: for the quarantine alone."""
    try:
        _read(archive, dataset, delivery)
    except Exception as error:
        return str(error)
    return ""


def says_the_same(file: Path, archive: Archive, dataset: Dataset, delivery: Delivery) -> bool:
    """Whether a file and an archived one differ in nothing that the dataset's settings read."""
    try:
        one, other = (
            _read_file(path, dataset, delivery) for path in (file, archive.path_of(delivery))
        )
    except Exception:  # Whatever is wrong with it, validation will say.
        return False
    return all(a.equals(b) for a, b in zip(_essence(one), _essence(other), strict=True))


def _essence(content: Reading | SeriesReading) -> list[pl.DataFrame]:
    if isinstance(content, SeriesReading):
        return [content.frame]
    kept = content.by_group or content
    return [
        kept.cells.sort(pl.all()),
        kept.territories.drop("first_row"),
        content.snapshots,
        ledger_table(content.entries).drop("sample_rows"),
    ]


def reading_settings(dataset: Dataset) -> dict[str, Any]:
    """Those that say how a file is read, as JSON holds them."""
    hospital = dataset.kind == "hospital"
    names = [f.name for f in fields(FileOptions if hospital else ReadOptions)]
    values = {name: getattr(dataset, name) for name in (*names, *_HOSPITAL_COLUMNS * hospital)}
    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}


def reading_fingerprint(dataset: Dataset) -> str:
    """Names the settings on which a reading depends. When they change, files are read again."""
    if dataset.kind == "hospital":
        columns = [getattr(dataset, name) for name in _HOSPITAL_COLUMNS]
        return fingerprint([dataset.chosen(FileOptions), columns])
    return fingerprint(
        [dataset.chosen(ReadOptions), bool(dataset.case_id or dataset.where) and dataset.mode]
    )


def reader_in_use(archive: Archive, reading: str) -> str:
    """The name under which files are stored: this code's, once all of them can be read by it.

    While an archived file is missing, the warehouse alone has its cases, and so is kept on.
    """
    for delivery in archive.deliveries():
        verdict = delivery.verdict
        older = verdict and verdict.reading == reading and verdict.reader != reader_version()
        if verdict and older and delivery.accepted and not archive.path_of(delivery).exists():
            log.warning(
                "The archived %s is missing, so earlier files are not read again by this version. "
                "Restore it.",
                delivery.name,
            )
            return verdict.reader
    return reader_version()


def _as_setting(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _read(archive: Archive, dataset: Dataset, delivery: Delivery) -> Reading | SeriesReading:
    path = archive.path_of(delivery)
    if not path.exists() or sha256_of(path) != delivery.sha256:
        raise RezagoError(f"{path}, the archived {delivery.name}, is damaged. Restore it.")
    with leniently(delivery.accepted):
        return _read_file(path, dataset, delivery)


def _read_file(path: Path, dataset: Dataset, delivery: Delivery) -> Reading | SeriesReading:
    if dataset.kind == "hospital":
        return read_hospital(path, dataset, name=delivery.name)
    return read_reports(
        path,
        dataset,
        name=delivery.name,
        delivered_on=delivery.delivered_on,
        keep_ids=dataset.mode != "full",
        is_part=dataset.mode == "incremental",
    )
