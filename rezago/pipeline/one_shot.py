"""The whole pipeline on files that are given directly, with no config, archive or work files."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from io import BytesIO
from pathlib import Path
from typing import Any

from filelock import FileLock

from rezago.archive.deliveries import Delivery, Verdict, arrived_by, left_out
from rezago.archive.expectations import load_suite, run_suites
from rezago.archive.verdicts import checks_of
from rezago.config import CaseDataset
from rezago.config.checks import CheckOptions
from rezago.files import sha256_of
from rezago.messages import identities
from rezago.pipeline.analysis import analyse
from rezago.pipeline.drafts import draft_of
from rezago.pipeline.given import Given, load_files
from rezago.pipeline.identity import identify
from rezago.pipeline.workers import step
from rezago.reading.results import VALUES
from rezago.release import TABLES, Draft, Release, find_release, write_release
from rezago.release.descriptor import Stored
from rezago.release.tables.track_record import track_record
from rezago.release.tables.validation import failures, validation_table
from rezago.release.unpublished import Unpublished

_DRAWN = ".work"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Day:
    given: Given
    dataset: CaseDataset
    as_of: date
    key: str
    provenance: dict[str, Any]


def nowcast_files(
    paths: Sequence[Path],
    dataset: CaseDataset,
    as_of: date | None,
    out: Path | None,
    workers: int | None = None,
) -> Release:
    """One release, as of the latest report unless a date is given.

    It is published under `out`. With none, it stays in memory until its files are asked for.
    With `min_cell`, that release is the protected one.
    """
    if not dataset.min_cell:
        return _exact(paths, dataset, as_of, out, workers)
    from rezago.pipeline.protection import Protector, exact_out, private_folder_of_user

    protector = Protector(dataset, private_folder_of_user(), out and out / dataset.name)
    protector.rounding()
    exact = _exact(paths, dataset, as_of, out and exact_out(out), workers)
    with step("Protecting"):
        return protector.publish(exact)


def _exact(
    paths: Sequence[Path],
    dataset: CaseDataset,
    as_of: date | None,
    out: Path | None,
    workers: int | None,
) -> Release:
    day = _read(paths, dataset, as_of)
    if out is None:
        return Unpublished(_draft(day, None, workers))
    folder = out / dataset.name
    if published := find_release(folder, day.as_of, day.key):
        return published
    with FileLock(folder / ".work.lock"):
        try:
            draft = _draft(day, folder, workers)
            with step("Publishing"):
                return write_release(folder, draft)
        finally:
            shutil.rmtree(folder / _DRAWN, ignore_errors=True)


def _read(paths: Sequence[Path], dataset: CaseDataset, as_of: date | None) -> _Day:
    with step("Reading"):
        given = load_files(paths, dataset, as_of)
    for note in given.reading.notes:
        if note.startswith(VALUES):
            log.warning("%s", note)
    as_of = as_of or given.history.last_report
    used, suite = given.used(as_of), dataset.checks.suite
    load_suite(suite)
    upstream = {"suite": sha256_of(suite)} if suite else {}
    return _Day(given, dataset, as_of, *identify(dataset, as_of, used, **upstream))


def _draft(day: _Day, folder: Path | None, workers: int | None) -> Draft:
    """With the `folder` of the dataset's releases, the realizations wait there, not in memory."""
    dataset, history, tables = day.dataset, day.given.history, dict[str, Stored]()

    @contextmanager
    def sink(name: str) -> Iterator[Path | BytesIO]:
        if folder:
            (folder / _DRAWN).mkdir(exist_ok=True)
            tables[name] = file = folder / _DRAWN / f"{name}.parquet"
            yield file
        else:
            yield (content := BytesIO())
            tables[name] = content.getvalue()

    with step("Validating"):
        checked = _checked(day.given, dataset, day.as_of)
        tables["validation"] = validation_table(checked, day.as_of)
    with step("Replaying"):
        known = history.known(dataset, day.as_of)
    analysis = analyse(known, dataset, sink, workers)
    tables["track_record"] = (
        track_record(folder, known.facts, analysis.tables["nowcast"])
        if folder
        else TABLES["track_record"].schema.to_frame()
    )
    warnings = [*left_out(history.deliveries, day.as_of, history.mode), *analysis.warnings]
    provenance = day.provenance | analysis.provenance | {"warnings": warnings}
    said = [*provenance["notes"], *failures(checked, day.as_of), *warnings]
    provenance["messages"] = identities(said)
    tables |= analysis.tables
    return draft_of(dataset, day.as_of, day.key, tables, provenance)


def _checked(given: Given, dataset: CaseDataset, as_of: date) -> list[Delivery]:
    """The newest file, held to those before it. A person chose these files, so checks only warn."""
    deliveries = (
        given.files if given.files[0].profile.shape == "snapshots" else given.history.deliveries
    )
    *before, newest = arrived_by(deliveries, as_of)
    limits = CheckOptions(accept=(newest.name,), expectations="off", suite=dataset.checks.suite)
    checks = (
        *checks_of(newest, before, "full", limits),
        *run_suites(newest, given.reading, dataset.territory, limits),
    )
    return [replace(newest, verdict=Verdict(checks, newest.profile))]
