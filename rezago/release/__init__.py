"""Versioned releases: how they are defined, written, opened and verified."""

from rezago.release.descriptor import Draft
from rezago.release.locations import list_releases, open_release
from rezago.release.publication import find_release, write_release
from rezago.release.release import Release
from rezago.release.schema import TABLES

__all__ = [
    "TABLES",
    "Draft",
    "Release",
    "find_release",
    "list_releases",
    "open_release",
    "write_release",
]
