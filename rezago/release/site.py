"""What makes the folder of releases a site: its index pages, and each dataset's `latest`."""

import shutil
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from filelock import FileLock
from jinja2 import Environment, StrictUndefined, Template

from rezago.files import replacing, write_if_changed
from rezago.reading.values.text import fold
from rezago.release.descriptor import descriptor_last, files_in
from rezago.release.index import LATEST, NEWEST, Version, latest_in, update_index, versions_in
from rezago.release.locations import if_readable
from rezago.release.release import CHECKSUM, REPORT, Release

MARK = '<meta name="generator" content="Rezago">'

_WORDS = {
    "en": {
        "datasets": "Datasets",
        "report": "Latest report",
        "stable": "These addresses always give the latest release",
        "releases": "All releases",
        "thinned": "summaries only",
    },
    "es": {
        "datasets": "Conjuntos de datos",
        "report": "Último informe",
        "stable": "Estas direcciones siempre dan la última publicación",
        "releases": "Todas las publicaciones",
        "thinned": "solo resúmenes",
    },
    "pt": {
        "datasets": "Conjuntos de dados",
        "report": "Último relatório",
        "stable": "Estes endereços sempre dão a última publicação",
        "releases": "Todas as publicações",
        "thinned": "apenas resumos",
    },
}


def update_site(folder: Path) -> None:
    """Make everything beside a dataset's releases agree with them. Hold the dataset's lock."""
    versions = versions_in(folder)
    if not versions:
        return
    _switch(folder, versions[-1])
    update_index(folder)
    if newest := if_readable(folder / str(versions[-1])):
        thinned = {v for v in versions if not Path(folder, str(v), REPORT).exists()}
        write_if_changed(folder / REPORT, dataset_page(newest, versions, thinned))
    front = folder.parent / REPORT
    with FileLock(folder.parent / ".index.lock"):
        # The folder may be the top of someone's own site.
        if not front.exists() or MARK.encode() in front.read_bytes():
            listed = {
                pointer.parent.name: if_readable(pointer.parent / str(version))
                for pointer in folder.parent.glob(f"*/{LATEST}")
                if (version := latest_in(pointer.read_bytes()))
            }
            write_if_changed(front, front_page(listed))


def dataset_page(newest: Release, versions: Sequence[Version], thinned: Collection[Version]) -> str:
    paths = [resource["path"] for resource in newest.metadata["resources"]]
    tables: dict[str, list[str]] = {}
    for path in sorted(paths, key=lambda path: ("/" in path, path)):
        if path != REPORT:
            tables.setdefault(path.rpartition(".")[0], []).append(path)
    return _page(
        newest.provenance["language"],
        newest.metadata["title"],
        tables=tables,
        versions=[(version, version in thinned) for version in reversed(versions)],
    )


def front_page(latest: Mapping[str, Release | None]) -> str:
    """From each dataset's latest descriptor, if it can be read. Most datasets set the language."""
    described = {name: release.metadata if release else {} for name, release in latest.items()}
    datasets = [
        {
            "name": name,
            "title": metadata.get("title", name),
            "language": metadata.get("rezago", {}).get("language"),
            "summary": metadata.get("summary", {"as_of": metadata.get("version", "")}),
        }
        for name, metadata in described.items()
    ]
    datasets.sort(key=lambda dataset: (fold(dataset["title"]), dataset["name"]))
    spoken = Counter(dataset["language"] for dataset in datasets)
    language = max(_WORDS, key=spoken.__getitem__)
    return _page(language, _WORDS[language]["datasets"], datasets=datasets)


def _page(language: str, title: str, **content: Any) -> str:
    return _template().render(content, language=language, title=title, words=_WORDS[language])


@cache
def _template() -> Template:
    pages = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return pages.from_string((files("rezago.release") / "site.html").read_text("utf-8"))


def _switch(folder: Path, version: Version) -> None:
    """A link, replaced in one step. Where there can be none, copies, each replaced in one step."""
    link, release = folder / NEWEST, folder / str(version)
    if link.is_symlink() and link.readlink() == Path(str(version)):
        return
    partial = folder / f".{NEWEST}.partial"
    partial.unlink(missing_ok=True)
    try:
        partial.symlink_to(str(version), target_is_directory=True)
        partial.replace(link)
    except OSError:
        partial.unlink(missing_ok=True)
        _copy(release, link)


def _copy(release: Path, to: Path) -> None:
    if to.is_symlink():
        to.unlink()
    if (to / CHECKSUM).exists() and (to / CHECKSUM).read_bytes() == (
        release / CHECKSUM
    ).read_bytes():
        return
    names = files_in(release)
    for name in descriptor_last(names):
        with replacing(to / name) as partial:
            shutil.copyfile(release / name, partial)
    for stale in set(files_in(to)) - set(names):
        (to / stale).unlink()
