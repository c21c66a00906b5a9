"""Names for the code that is running, so that nothing made by other code is taken for current."""

import functools
import hashlib
import re
from importlib.metadata import PackageNotFoundError, requires, version
from importlib.util import find_spec
from pathlib import Path

from rezago.bundled import bundled
from rezago.files import fingerprint

_PACKAGE = Path(__file__).parent
_SOURCES = (".py", ".stan", ".sql", ".toml", ".html", ".js", ".css", ".typ")
_READING_LIBRARIES = (
    *("charset-normalizer", "datasus-dbc", "dbfread", "duckdb", "epiweeks", "fastexcel"),
    *("polars", "pyarrow", "pyreadstat", "rdata"),
)


@functools.cache
def library_versions() -> dict[str, str]:
    """Those of Rezago and of every library that it always needs."""
    needed = [line for line in requires("rezago") or () if "extra ==" not in line]
    names = ["rezago", *sorted(re.split(r"[^\w.-]", line)[0] for line in needed)]
    return {name: _version(name) for name in names}


@functools.cache
def code_version() -> str:
    """Changes with any of Rezago's own files that a release is made by."""
    spec = find_spec("rezago_models")
    models = Path(spec.origin).parent if spec and spec.origin else _PACKAGE
    # In a checkout, the SQL and Stan files lie beside the packages.
    return _digest(_PACKAGE, models, bundled("sql"), _PACKAGE.parent / "stan")


@functools.cache
def reader_version() -> str:
    """Changes with anything that bears on what the warehouse holds of a file."""
    own = (_PACKAGE / part for part in ("reading", "warehouse/statements.py", "archive/profile.py"))
    return fingerprint([_digest(*own), [_version(name) for name in _READING_LIBRARIES]])


def outside_versions(package: str, module: str) -> dict[str, str]:
    """Those of a package that offers a method. Its files can change under one version number."""
    spec = find_spec(module.partition(".")[0])
    places = (spec.submodule_search_locations or [str(spec.origin)]) if spec else []
    code = _digest(*map(Path, places))
    return {package: _version(package), f"{package} code": code}


def _version(name: str) -> str:
    """A library may be needed on some versions of Python only."""
    try:
        return version(name)
    except PackageNotFoundError:
        return "absent"


def _digest(*places: Path) -> str:
    """Of the files' contents alone, so that a checkout and a wheel of it agree."""
    files = {file for place in places for file in (place, *place.rglob("*"))}
    sources = (file for file in files if file.suffix in _SOURCES and file.is_file())
    return fingerprint(sorted({hashlib.sha256(file.read_bytes()).hexdigest() for file in sources}))
