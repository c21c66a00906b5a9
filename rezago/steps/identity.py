"""What a release is made from: its inputs, settings and versions, and the key that names them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl

from rezago.config import Dataset
from rezago.errors import InputError
from rezago.files import fingerprint, sha256_of
from rezago.ingest.deliveries import CheckResult, Delivery, inputs_of
from rezago.options import Options
from rezago.options.service import ScheduleOptions
from rezago.release import TABLES, Release, find_release
from rezago.work import Work
from rezago_models.engines import engine_name

_LIBRARIES = ("rezago", "numpy", "scipy", "polars", "duckdb", "statsmodels", "stanli", "cmdstanpy")
# These do not change a result, and `source` may hold a secret.
_NOT_SETTINGS = {"source", "as_of", "checks", *(f.name for f in fields(ScheduleOptions))}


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
    provenance = {
        "kind": dataset.kind,
        "inputs": inputs_of(deliveries),
        "config": _settings(dataset),
        "versions": {name: version(name) for name in _LIBRARIES},
        **upstream,
    }
    if dataset.kind == "cases":
        provenance |= {
            "methods": list(dataset.methods),
            "headline": dataset.methods[0],
            "seed": dataset.seed,
            "engine": engine_name(dataset.engine),
        }
    return fingerprint([as_of, provenance]), provenance


def validation_table(deliveries: Sequence[Delivery], as_of: date) -> pl.DataFrame:
    """Every check of the newest day's deliveries, and the failed ones of the days before."""
    due = [d for d in deliveries if d.delivered_on <= as_of] or list(deliveries[:1])
    newest = max(delivery.delivered_on for delivery in due)
    rows = [
        {"delivery": delivery.name, **asdict(check), "detail": _public(delivery, check)}
        for delivery in sorted(due, key=lambda delivery: delivery.order)
        if delivery.verdict and (age := (newest - delivery.delivered_on).days) <= 14
        for check in delivery.verdict.checks
        if age == 0 or not check.passed
    ]
    return pl.DataFrame(rows, TABLES["validation"].schema)


def _public(delivery: Delivery, check: CheckResult) -> str:
    """A reader's error may quote the file, which is personal data and stays out of a release."""
    unread = delivery.verdict is not None and delivery.verdict.profile is None
    return f"{delivery.name} could not be read, and is in quarantine." if unread else check.detail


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
