"""Publish a release: built aside, checked, then moved into place and never changed."""

import os
import shutil
from contextlib import suppress
from datetime import date
from pathlib import Path

from filelock import FileLock, Timeout

from rezago.errors import RezagoError, UnavailableError
from rezago.release.descriptor import Draft, describe, write_descriptor
from rezago.release.exports.minciencia import write_minciencia
from rezago.release.exports.spreadsheet import spreadsheet_safe
from rezago.release.index import Version, versions_in
from rezago.release.invariants import broken_invariants
from rezago.release.locations import if_readable
from rezago.release.protection import min_cell_of
from rezago.release.release import BULLETIN, REPORT, Release, read_release
from rezago.release.schema import PARQUET_ONLY, TABLES, Definition
from rezago.release.site import update_site
from rezago.release.verification import altered_files

LOCK_WAIT_SECONDS = 1800
_LOCK = ".lock"
_ASIDE = ".building"
_FAULTS_SHOWN = 5


def write_release(folder: Path, draft: Draft) -> Release:
    """Publish the draft in a dataset's folder, unless its day's last revision is the same."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / _LOCK, timeout=LOCK_WAIT_SECONDS):
            _recover(folder)
            return _unchanged(folder, draft.as_of, draft.key) or _publish(folder, draft)
    except Timeout:
        raise UnavailableError(
            f"Another run has been publishing to {folder} for over {LOCK_WAIT_SECONDS // 60} "
            "minutes; try again once it has ended."
        ) from None


def find_release(folder: Path, as_of: date, key: str) -> Release | None:
    """The day's last revision, if it has this key. Also finishes what a killed run left undone."""
    if not folder.is_dir():
        return None
    tidy_up(folder)
    return _unchanged(folder, as_of, key)


def tidy_up(folder: Path) -> None:
    # Whoever holds the lock has already done so.
    with suppress(Timeout), FileLock(folder / _LOCK, timeout=0):
        _recover(folder)


def _unchanged(folder: Path, as_of: date, key: str) -> Release | None:
    revisions = [version for version in versions_in(folder) if version.as_of == as_of]
    last = if_readable(folder / str(revisions[-1])) if revisions else None
    return last if last and last.provenance["key"] == key else None


def _recover(folder: Path) -> None:
    shutil.rmtree(folder / _ASIDE, ignore_errors=True)
    for partial in folder.glob(".*.partial"):
        partial.unlink()
    update_site(folder)


def _publish(folder: Path, draft: Draft) -> Release:
    earlier = [version for version in versions_in(folder) if version.as_of <= draft.as_of]
    revisions = [version.revision for version in earlier if version.as_of == draft.as_of]
    version = Version(draft.as_of, max(revisions, default=0) + 1)
    aside, place = folder / _ASIDE / str(version), folder / str(version)
    try:
        aside.mkdir(parents=True)
        release = Release(aside, describe(draft, version))
        _build(release, draft, if_readable(folder / str(earlier[-1])) if earlier else None)
        _flush(*aside.rglob("*"), aside, aside.parent)
        # A day's first revision moves in with the day's folder, which is thus never seen empty.
        source, target = (aside, place) if place.parent.exists() else (aside.parent, place.parent)
        source.rename(target)
        _flush(target.parent)
    finally:
        shutil.rmtree(folder / _ASIDE, ignore_errors=True)
    update_site(folder)
    return read_release(place)


def _build(release: Release, draft: Draft, previous: Release | None) -> None:
    for name in release.tables:
        table, file = draft.tables[name], release.path / f"{name}.parquet"
        if isinstance(table, Path):
            shutil.copyfile(table, file)
        elif isinstance(table, bytes):
            file.write_bytes(table)
        else:
            table.write_parquet(file)
    refuse_if_broken(release)
    tables = {f"{name}.parquet": TABLES[name] for name in release.tables} | _write_csv(release)
    if "realizations" in release.tables:
        tables |= write_minciencia(release)
    if draft.options.shapes or draft.options.logo:
        from rezago.release.attachments import write_attachments

        write_attachments(release, draft.options)
    if previous and min_cell_of(release) not in (None, min_cell_of(previous)):
        # The report quotes the figures of the release before it.
        previous = None
    intact = previous if previous and not any(altered_files(previous)) else None
    (release.path / REPORT).write_bytes(draft.report(release, intact).encode())
    if draft.options.bulletin and draft.bulletin:
        (release.path / BULLETIN).write_bytes(draft.bulletin(release))
    if draft.summary:
        release.metadata["summary"] = draft.summary(release)
    write_descriptor(release, tables)


def refuse_if_broken(release: Release) -> None:
    if faults := broken_invariants(release):
        raise RezagoError(
            f"{release.provenance['dataset']} {release.version} failed its checks and was not "
            "published. This is a fault of Rezago, not of the data: "
            f"{'; '.join(faults[:_FAULTS_SHOWN])}."
        )


def _write_csv(release: Release) -> dict[str, Definition]:
    names = [name for name in release.tables if name not in PARQUET_ONLY]
    for name in names:
        spreadsheet_safe(release.scan(name)).sink_csv(release.path / f"{name}.csv")
    return {f"{name}.csv": TABLES[name] for name in names}


def _flush(*paths: Path) -> None:
    """Without this, a power cut could keep the move and lose what was moved."""
    if os.name != "posix":
        return
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
