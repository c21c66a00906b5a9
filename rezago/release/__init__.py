"""Versioned releases: how they are defined, written, opened and verified."""

from rezago.release.descriptor import Draft
from rezago.release.opening import list_releases, open_release
from rezago.release.release import Release
from rezago.release.schema import TABLES
from rezago.release.writing import find_release, write_release

__all__ = [
    "TABLES",
    "Draft",
    "Release",
    "find_release",
    "list_releases",
    "open_release",
    "write_release",
]
