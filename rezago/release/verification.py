"""Whether a release is still what was published."""

from collections.abc import Iterator

from rezago.release.descriptor import checksum_line, files_in, hash_of
from rezago.release.invariants import broken_invariants
from rezago.release.release import CHECKSUM, DESCRIPTOR, THINNED, Release
from rezago.release.retention import survives


def faults_of(release: Release) -> list[str]:
    """A line for each changed or missing file or, with none, each broken invariant; then extras."""
    listed = {resource["path"] for resource in release.metadata["resources"]}
    extra = [
        path
        for path in files_in(release.path)
        if path not in {*listed, DESCRIPTOR, CHECKSUM, THINNED}
    ]
    faults = list(altered_files(release)) or broken_invariants(release)
    return faults + [f"extra: {path}" for path in extra]


def altered_files(release: Release) -> Iterator[str]:
    present = set(files_in(release.path))
    if CHECKSUM not in present:
        yield f"missing: {CHECKSUM}"
    elif (release.path / CHECKSUM).read_bytes() != checksum_line(release.path):
        yield f"changed: {DESCRIPTOR} or {CHECKSUM}"
        return
    for resource in release.metadata["resources"]:
        if resource["path"] not in present:
            if THINNED not in present or survives(resource["path"]):
                yield f"missing: {resource['path']}"
        elif hash_of(release.path / resource["path"]) != resource["hash"]:
            yield f"changed: {resource['path']}"
