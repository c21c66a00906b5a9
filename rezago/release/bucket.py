"""Publish releases to S3-compatible storage, in the layout of the folder of releases.

A release is listed only once all its files are there, and `latest.json` moves last. So an attempt
that dies leaves nothing that a reader is pointed to, and the next one does what is left.
"""

import mimetypes
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from rezago.access.credentials import credentials_of
from rezago.access.stores import open_store
from rezago.config import Config, expand_variables
from rezago.errors import InputError
from rezago.release.descriptor import descriptor_last, files_in
from rezago.release.index import LATEST, LISTING, NEWEST, Version, index_files, latest_in, listed_in
from rezago.release.locations import unpublished, version_of
from rezago.release.release import CHECKSUM, DESCRIPTOR, REPORT, Release, parse_descriptor
from rezago.release.site import MARK, dataset_page, front_page


def publish_to_bucket(config: Config, dataset: str, release: Release) -> None:
    """Send this release, after any that an outage left unsent. Does nothing without `s3`."""
    options = config.dataset(dataset)
    if not options.s3:
        return
    credentials = credentials_of(options.s3_connection)
    with (
        FileLock(config.out / ".s3.lock"),
        open_store(expand_variables(options.s3), credentials) as (store, top),
    ):
        bucket = _Bucket(store, top, dataset)
        versions = listed_in(bucket.read(f"{dataset}/{LISTING}"))
        for each in unpublished(config.out / dataset, versions, release):
            if version_of(each) in versions:
                bucket.check_same(each)
            else:
                bucket.upload(each)
                versions = sorted([*versions, version_of(each)])
        bucket.point_to(versions)


@dataclass(frozen=True)
class _Bucket:
    store: Any
    top: str
    dataset: str

    def read(self, name: str) -> bytes:
        try:
            return bytes(self.store.cat_file(f"{self.top}/{name}"))
        except FileNotFoundError:
            return b""

    def upload(self, release: Release) -> None:
        for name in descriptor_last(files_in(release.path)):
            target = f"{self.top}/{self.dataset}/{release.version}/{name}"
            self.store.put_file(str(release.path / name), target, ContentType=_media_type(name))

    def check_same(self, release: Release) -> None:
        there = self.read(f"{self.dataset}/{release.version}/{CHECKSUM}")
        if there != (release.path / CHECKSUM).read_bytes():
            raise InputError(
                f"The bucket holds another release {release.version} of {self.dataset}, and a "
                "release is never replaced. Restore the folder of releases, or change `s3`."
            )

    def point_to(self, versions: list[Version]) -> None:
        source = f"{self.dataset}/{versions[-1]}"
        newest = self._release(source)
        if self.read(f"{self.dataset}/{NEWEST}/{CHECKSUM}") != self.read(f"{source}/{CHECKSUM}"):
            self._copy_to_latest(source, newest)
        pages = {REPORT: dataset_page(newest, versions, ())} | index_files(versions)
        for name, text in pages.items():
            self._write(f"{self.dataset}/{name}", text)
        if not (front := self.read(REPORT)) or MARK.encode() in front:
            others = {path.rpartition("/")[2] for path in self.store.ls(self.top)} - {self.dataset}
            pointed = {name: latest_in(self.read(f"{name}/{LATEST}")) for name in others}
            latest = {name: self._if_readable(f"{name}/{v}") for name, v in pointed.items() if v}
            self._write(REPORT, front_page(latest | {self.dataset: newest}))

    def _release(self, source: str) -> Release:
        """Only its descriptor can be read."""
        return Release(Path(), parse_descriptor(self.read(f"{source}/{DESCRIPTOR}"), source))

    def _if_readable(self, source: str) -> Release | None:
        """Damage to another dataset must not hold back this one."""
        try:
            return self._release(source)
        except InputError:
            return None

    def _copy_to_latest(self, source: str, newest: Release) -> None:
        """Each object changes in one step, and the checksum says that all have."""
        names = [resource["path"] for resource in newest.metadata["resources"]]
        latest = f"{self.top}/{self.dataset}/{NEWEST}"
        names = descriptor_last([*names, DESCRIPTOR, CHECKSUM])
        for stale in set(self.store.find(latest)) - {f"{latest}/{name}" for name in names}:
            self.store.rm_file(stale)
        for name in names:
            self.store.cp_file(
                f"{self.top}/{source}/{name}",
                f"{latest}/{name}",
                MetadataDirective="REPLACE",
                **_changing(name),
            )

    def _write(self, name: str, text: str) -> None:
        if self.read(name) != text.encode():
            self.store.pipe_file(f"{self.top}/{name}", text.encode(), **_changing(name))


def _media_type(name: str) -> str:
    kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
    return f"{kind}; charset=utf-8" if kind.startswith("text/") else kind


def _changing(name: str) -> dict[str, str]:
    return {"ContentType": _media_type(name), "CacheControl": "no-cache"}
