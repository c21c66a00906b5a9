"""One published release, as Polars frames."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from rezago.config.nowcast import TOTAL
from rezago.config.release import Outcome
from rezago.errors import InputError
from rezago.release.index import LATEST, LISTING
from rezago.release.schema import FORMAT, PARQUET_ONLY, TABLES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DESCRIPTOR = "datapackage.json"
CHECKSUM = f"{DESCRIPTOR}.sha256"
REPORT = "index.html"
THINNED = "thinned.txt"
# These are only in a release whose settings ask for them.
SHAPES, LOGO, BULLETIN = "shapes.geojson", "logo.png", "bulletin.pdf"
# These two are only in a copy in git.
LEFT_OUT, ATTRIBUTES = "left-out.txt", ".gitattributes"
ENTRY_FILES = (DESCRIPTOR, REPORT, LATEST, LISTING)

_REMEDY = "get a whole copy of the release"


@dataclass(frozen=True)
class Release:
    """What `open_release` returns.

    Attributes:
        path: the release's folder; for one opened from an address, where its tables are downloaded.
        metadata: the content of `datapackage.json`.
    """

    path: Path
    metadata: dict[str, Any] = field(repr=False, compare=False)
    _download: Callable[[str], None] | None = field(default=None, repr=False, compare=False)

    @property
    def _described(self) -> dict[str, Any]:
        """The descriptor, for whatever does not need its list of files."""
        return self.metadata

    @property
    def provenance(self) -> dict[str, Any]:
        """The inputs, settings, methods and library versions that it was made from."""
        return dict(self._described["rezago"])

    @property
    def version(self) -> str:
        """The as-of date and the revision, such as `2020-05-25/r1`."""
        return str(self._described["version"])

    @property
    def as_of(self) -> date:
        """The day whose knowledge it holds."""
        return date.fromisoformat(self.provenance["as_of"])

    @property
    def created(self) -> datetime:
        """When it was published, in UTC."""
        return datetime.fromisoformat(self._described["created"])

    @property
    def citation(self) -> str:
        """How to cite it."""
        return str(self._described["citation"])

    @property
    def tables(self) -> tuple[str, ...]:
        """The names of its tables."""
        gone = PARQUET_ONLY if self.thinned else ()
        return tuple(n for n in self.provenance["tables"] if n in TABLES and n not in gone)

    @property
    def thinned(self) -> bool:
        """Whether retention has left only its Parquet summaries and descriptor."""
        return (self.path / THINNED).exists()

    def scan(self, name: str) -> pl.LazyFrame:
        """A table, read lazily. Filter `realizations` this way: it may not fit in memory."""
        if name in PARQUET_ONLY and self.thinned:
            raise InputError(f"{self.path} has been thinned: it has summaries, but no {name}.")
        if name not in self.tables:
            raise InputError(f"There is no table {name!r}; choose from {', '.join(self.tables)}.")
        return self._scan(name)

    def _scan(self, name: str) -> pl.LazyFrame:
        file = self.path / f"{name}.parquet"
        if not file.is_file():
            if self._download is None:
                raise InputError(f"{file} is missing; {_REMEDY}.")
            self._download(file.name)
        table = pl.scan_parquet(file, glob=False)
        try:
            table.collect_schema()
        except pl.exceptions.PolarsError:
            raise InputError(f"{file} is damaged; {_REMEDY}.") from None
        return table

    def table(self, name: str) -> pl.DataFrame:
        """A whole table, such as `nowcast`."""
        return self.scan(name).collect()

    def plot(
        self,
        territory: str = TOTAL,
        *,
        level: str | None = None,
        method: str | None = None,
        periods: int = 90,
    ) -> "Figure":
        """Draw a territory's last `periods` days or weeks: cases and Rt, or infected people.

        `method` defaults to the headline. `level` is needed only where two levels share the name.
        """
        from rezago.release.plot import plot_release

        return plot_release(self, self._described["title"], territory, level, method, periods)


def outcome_of(release: Release) -> Outcome:
    """What a release counts. One that does not say counts cases."""
    outcome: Outcome = release.provenance.get("config", {}).get("outcome", "cases")
    return outcome


def attached(release: Release, name: str) -> Path | None:
    """A file that not every release has, downloaded if need be."""
    file = release.path / name
    listed = any(each["path"] == name for each in release.metadata.get("resources", ()))
    if listed and release._download and not file.is_file():
        release._download(name)
    return file if file.is_file() else None


def parse_descriptor(content: bytes, where: object) -> dict[str, Any]:
    """Read a `datapackage.json`, if it is ours and of a format that this version knows."""
    try:
        metadata: dict[str, Any] = json.loads(content)
        written_in = int(metadata["rezago"]["format"])
        whole = {"version", "resources"} <= set(metadata) and "dataset" in metadata["rezago"]
    except (ValueError, KeyError, TypeError):
        written_in, whole = FORMAT, False
    if written_in > FORMAT:
        raise InputError(
            f"{where} is in release format {written_in}, and this Rezago reads up to format "
            f"{FORMAT}; upgrade Rezago."
        )
    if not whole:
        raise InputError(f"{where} is damaged, or was not written by Rezago; {_REMEDY}.")
    return metadata


def read_release(folder: Path) -> Release:
    file = folder / DESCRIPTOR
    if not file.is_file():
        raise InputError(f"{file} is missing; {_REMEDY}.")
    return Release(folder, parse_descriptor(file.read_bytes(), file))
