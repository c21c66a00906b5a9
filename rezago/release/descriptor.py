"""`datapackage.json`: what a release holds, where it came from and how to cite it."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from importlib.metadata import version as installed
from pathlib import Path
from typing import Any

import polars as pl

from rezago.config.release import ReleaseOptions
from rezago.files import sha256_of, write_json
from rezago.release.index import Version
from rezago.release.release import CHECKSUM, DESCRIPTOR, Release
from rezago.release.schema import FORMAT, TABLES, Definition

# A frame, a Parquet file, or the content of one.
Stored = pl.DataFrame | Path | bytes

_MEDIA_TYPES = {
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "html": "text/html",
    "geojson": "application/geo+json",
    "png": "image/png",
    "pdf": "application/pdf",
}
_DIALECT = {"delimiter": ",", "quoteChar": '"', "doubleQuote": True, "skipInitialSpace": False}
# As versions 1 and 2 of the standard write it.
_PUBLISHER = {"role": "publisher", "roles": ["publisher"]}
_CITATION_WORDS = {
    "en": ("version", "Data set", "Simulated data set", "Made with", "Source data"),
    "es": ("versión", "Conjunto de datos", "Datos simulados", "Elaborado con", "Fuente"),
    "pt": ("versão", "Conjunto de dados", "Dados simulados", "Elaborado com", "Fonte"),
}


@dataclass(frozen=True)
class Draft:
    """What the pipeline hands over to be published.

    Attributes:
        key: fingerprint of the inputs, settings and versions; the same key makes no new release.
        tables: each table of the dataset's kind, in the schemas of `TABLES`.
            Realizations run by territory and method, then date, then realization.
        provenance: recorded as it is, so it must hold no secret. See docs/release-format.md.
        report: makes the page, from the finished tables and the release before them.
        bulletin: makes the PDF, if the options ask for it.
        summary: puts the latest figures in words, for the site's front page.
    """

    dataset: str
    as_of: date
    key: str
    tables: Mapping[str, Stored]
    options: ReleaseOptions
    provenance: dict[str, Any]
    report: Callable[[Release, Release | None], str]
    bulletin: Callable[[Release], bytes] | None = None
    summary: Callable[[Release], dict[str, str]] | None = None
    created: datetime = field(default_factory=lambda: datetime.now(UTC))


def describe(draft: Draft, version: Version) -> dict[str, Any]:
    """All of the descriptor but its list of files."""
    options = draft.options
    metadata = {
        "name": draft.dataset.lower(),
        "title": options.title or draft.dataset,
        "version": str(version),
        "created": draft.created.isoformat(timespec="seconds"),
        "citation": _citation(draft, version),
        "sources": [{"title": source} for source in options.credit],
        "contributors": options.publisher and [{"title": options.publisher, **_PUBLISHER}],
        "rezago": {
            **draft.provenance,
            "format": FORMAT,
            "dataset": draft.dataset,
            "as_of": version.as_of,
            "revision": version.revision,
            "key": draft.key,
            "language": options.language,
            "simulated": options.simulated,
            "tables": [name for name in TABLES if name in draft.tables],
        },
    }
    as_read_back: dict[str, Any] = json.loads(json.dumps(metadata, default=str))
    return {key: value for key, value in as_read_back.items() if value}


def write_descriptor(release: Release, tables: Mapping[str, Definition]) -> None:
    """List every file now in the folder; `tables` defines those that are tables, by path."""
    resources = [_resource(release.path, path, tables.get(path)) for path in files_in(release.path)]
    write_json(release.path / DESCRIPTOR, {**release.metadata, "resources": resources})
    (release.path / CHECKSUM).write_bytes(checksum_line(release.path))


def checksum_line(folder: Path) -> bytes:
    """The descriptor cannot hold its own hash, so that stands beside it, as `sha256sum` has it."""
    return f"{sha256_of(folder / DESCRIPTOR)}  {DESCRIPTOR}\n".encode()


def files_in(folder: Path) -> list[str]:
    files = (path for path in folder.rglob("*") if not path.is_dir())
    return sorted(path.relative_to(folder).as_posix() for path in files)


def descriptor_last(names: Iterable[str]) -> list[str]:
    """The order in which to copy a release's files, so that half a copy does not look whole."""
    return sorted(names, key=lambda name: (name in (DESCRIPTOR, CHECKSUM), name))


def hash_of(file: Path) -> str:
    return f"sha256:{sha256_of(file)}"


def _citation(draft: Draft, version: Version) -> str:
    options = draft.options
    version_word, real, simulated, made_with, source = _CITATION_WORDS[options.language]
    title, kind = options.title or draft.dataset, simulated if options.simulated else real
    sentences = [
        f"{options.publisher} ({version.as_of.year})" if options.publisher else "",
        f"{title}, {version_word} {version} [{kind}]",
        f"{made_with} Rezago {installed('rezago')}",
        f"{source}: {'; '.join(options.credit)}" if options.credit else "",
    ]
    return " ".join(sentence.rstrip(".") + "." for sentence in sentences if sentence)


def _resource(folder: Path, path: str, table: Definition | None) -> dict[str, Any]:
    file = folder / path
    extension = file.suffix.lstrip(".")
    resource: dict[str, Any] = {
        "name": file.stem if extension == "csv" else file.name,
        "path": path,
        # Version 2 has no type for a plain file. Under "parquet", the Frictionless validator would
        # open it as a table, and then fail to count its bytes.
        "format": "Parquet" if extension == "parquet" else extension,
        "mediatype": _MEDIA_TYPES[extension],
        "bytes": file.stat().st_size,
        "hash": hash_of(file),
    }
    if extension == "csv":
        resource |= {"type": "table", "encoding": "utf-8", "dialect": _DIALECT}
    if table:
        resource |= {"description": table.description, "schema": _table_schema(table)}
    return resource


def _table_schema(table: Definition) -> dict[str, Any]:
    fields = [
        {"name": column.name, "type": column.type, "description": column.description}
        | ({"constraints": {"required": True}} if column.blank == "never" else {})
        for column in table.columns
    ]
    key = {"primaryKey": [column.name for column in table.key]} if table.key else {}
    return {"fields": fields, **key}
