"""Whether a release is still what was published."""

from collections.abc import Iterator

from rezago.release.descriptor import checksum_line, files_in, hash_of
from rezago.release.invariants import broken_invariants
from rezago.release.release import CHECKSUM, DESCRIPTOR, Release


def faults_of(release: Release) -> list[str]:
    """One line for each changed, missing or extra file; if there is none, each broken invariant."""
    return list(_altered_files(release)) or broken_invariants(release)


def _altered_files(release: Release) -> Iterator[str]:
    present = set(files_in(release.path))
    if CHECKSUM not in present:
        yield f"missing: {CHECKSUM}"
    elif (release.path / CHECKSUM).read_bytes() != checksum_line(release.path):
        yield f"changed: {DESCRIPTOR} or {CHECKSUM}"
        return
    hashes = {resource["path"]: resource["hash"] for resource in release.metadata["resources"]}
    for path, published in hashes.items():
        if path not in present:
            yield f"missing: {path}"
        elif hash_of(release.path / path) != published:
            yield f"changed: {path}"
    for path in sorted(present - {*hashes, DESCRIPTOR, CHECKSUM}):
        yield f"extra: {path}"
