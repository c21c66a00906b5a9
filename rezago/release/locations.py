"""Find a release from whatever names it: a folder at any depth, or an address."""

from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

from rezago.errors import InputError
from rezago.release.index import LATEST, Version, choose, parse_versions, versions_in
from rezago.release.protection import min_cell_of
from rezago.release.release import CHECKSUM, DESCRIPTOR, ENTRY_FILES, Release, read_release


def open_release(location: str | Path, version: str | date | None = None) -> Release:
    """Open the latest release, the last revision of a day, or a version such as `2020-05-25/r1`.

    Args:
        location: the folder or HTTP(S) address of a dataset or of one release. A folder that holds
            a single dataset will do too.
        version: which release; by default the latest.
    """
    if str(location).lower().startswith(("http://", "https://")):
        from rezago.release.remote import open_address

        release = open_address(str(location), version)
    else:
        release = _open_folder(Path(location).expanduser().resolve(), version)
    # A location that is itself a release has not yet been held to the version asked for.
    choose(parse_versions([release.version]), version, release.provenance["dataset"])
    return release


def list_releases(folder: Path, since: date = date.min) -> list[Release]:
    """A dataset's releases from some day on, oldest first, less any that cannot be read."""
    wanted = (version for version in versions_in(folder) if version.as_of >= since)
    return list(filter(None, (if_readable(folder / str(version)) for version in wanted)))


def newest_first(folder: Path, until: date = date.max) -> Iterator[Release]:
    """The same up to some day, each read only when it is reached."""
    wanted = (version for version in reversed(versions_in(folder)) if version.as_of <= until)
    return filter(None, (if_readable(folder / str(version)) for version in wanted))


def version_of(release: Release) -> Version:
    return parse_versions([release.version])[0]


def unpublished(folder: Path, elsewhere: Sequence[Version], release: Release) -> list[Release]:
    """Those that a destination has missed since its newest, and then this one.

    None goes along that was protected less than this one is.
    """
    this = version_of(release)
    newest = max(elsewhere, default=this)
    least = min_cell_of(release) or 0
    since = (r for r in list_releases(folder, newest.as_of) if (min_cell_of(r) or 0) >= least)
    return [*(r for r in since if newest < version_of(r) < this and not r.thinned), release]


def if_readable(folder: Path) -> Release | None:
    """For the pipeline, where damage to one release must not stop every later one."""
    try:
        return read_release(folder)
    except InputError:
        return None


def _open_folder(folder: Path, version: str | date | None) -> Release:
    if folder.name in ENTRY_FILES:
        folder = folder.parent
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}; give that of a release or of a dataset.")
    if any((folder / name).exists() for name in (DESCRIPTOR, CHECKSUM)):
        return read_release(folder)
    revisions = parse_versions(f"{folder.name}/{child.name}" for child in folder.iterdir())
    if revisions:
        return read_release(folder.parent / str(choose(revisions, version, folder)))
    dataset = folder if versions_in(folder) else _only_dataset(folder)
    return read_release(dataset / str(choose(versions_in(dataset), version, dataset)))


def _only_dataset(folder: Path) -> Path:
    pointers = [*folder.glob(f"*/{LATEST}")] or [*folder.glob(f"*/*/{LATEST}")]
    datasets = sorted(pointer.parent for pointer in pointers if versions_in(pointer.parent))
    if not datasets:
        raise InputError(f"{folder} holds no release; give the folder of one, or of a dataset.")
    if len(datasets) > 1:
        names = ", ".join(str(dataset.relative_to(folder)) for dataset in datasets)
        raise InputError(f"{folder} holds several datasets; add one to the path: {names}.")
    return datasets[0]
