"""What a release is made from: its inputs, settings and versions, and the key that names them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date
from pathlib import Path
from typing import Any
from uuid import uuid4

from rezago.archive.deliveries import Delivery, inputs_of
from rezago.config import Dataset
from rezago.config.options import Options
from rezago.config.service import ScheduleOptions
from rezago.config.source import SourceOptions
from rezago.errors import InputError
from rezago.files import fingerprint, sha256_of
from rezago.pipeline.work import Work
from rezago.release import Release, find_release
from rezago.versions import code_version, library_versions, outside_versions
from rezago_models.engines import engine_name
from rezago_models.errors import MethodError
from rezago_models.methods import Method

# These do not change a result, and those of the source may hold a secret.
_NOT_SETTINGS = {
    "as_of",
    "checks",
    "functions",
    *(f.name for f in fields(SourceOptions) + fields(ScheduleOptions)),
}


@dataclass(frozen=True)
class Run:
    """One dataset on one day. `folder` holds the dataset's releases."""

    dataset: Dataset
    as_of: date
    key: str
    work: Work
    folder: Path

    def published(self) -> Release | None:
        return find_release(self.folder, self.as_of, self.key)


def identify(
    dataset: Dataset, as_of: date, deliveries: Sequence[Delivery], **upstream: str
) -> tuple[str, dict[str, Any]]:
    """The key of a run, and the provenance that it stands for."""
    provenance: dict[str, Any] = {
        "kind": dataset.kind,
        "inputs": inputs_of(deliveries),
        "config": _settings(dataset),
        "versions": library_versions() | {"code": code_version()},
        **upstream,
    }
    if dataset.shapes or dataset.logo:
        from rezago.release.attachments import check_attachments

        check_attachments(dataset)
    if dataset.kind == "cases":
        # The figures that were used, whatever they came from.
        names = ("serial_mean", "serial_sd", "incubation_mean", "incubation_sd")
        days = (*dataset.rt.moments(dataset), *dataset.rt.incubation(dataset))
        provenance["config"]["rt"] |= dict(zip(names, days, strict=True))
        provenance["config"]["active_days"] = dataset.days_active
        provenance |= {
            "serial_interval": dataset.rt.origin(dataset),
            "methods": list(dataset.methods),
            "headline": dataset.methods[0],
            "seed": dataset.seed,
            "engine": engine_name(dataset.engine),
        }
        methods = [dataset.method_named(name) for name in dataset.methods]
        provenance["versions"] |= _versions_of(methods)
        if any(callable(method.function) for method in methods):
            # Nothing shows whether a function still does what it did, so no release is reused.
            return fingerprint(uuid4()), provenance
    return fingerprint([as_of, provenance]), provenance


def _versions_of(methods: Sequence[Method]) -> dict[str, str]:
    """Those of the packages that offer some. Each is imported, to fail before any work is done."""
    versions: dict[str, str] = {}
    for method in methods:
        if method.package:
            try:
                method.load()
            except MethodError as error:
                raise InputError(str(error)) from None
            versions |= outside_versions(method.package, str(method.function).partition(":")[0])
    return versions


def _settings(value: Any) -> Any:
    """Settings as plain values. A side file is recorded by name and hash, not by its path."""
    if isinstance(value, Options):
        value = {name: item for name, item in vars(value).items() if name not in _NOT_SETTINGS}
    if isinstance(value, dict):
        return {name: _settings(item) for name, item in value.items()}
    if isinstance(value, Path):
        if not value.is_file():
            raise InputError(f"There is no file {value}. Correct the setting that names it.")
        return {"name": value.name, "sha256": sha256_of(value)}
    return list(value) if isinstance(value, tuple) else value
