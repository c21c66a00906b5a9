"""Set the bulletin with Typst.

Its texts reach the layout as JSON, so none is ever read as markup. The fonts are Typst's own and
matplotlib's, and the layout imports no package, so every machine gives the same pages offline.
"""

import json
import shutil
import tempfile
from dataclasses import dataclass
from datetime import UTC, datetime, time
from importlib.resources import files
from pathlib import Path
from typing import Any

import matplotlib
import typst

from rezago.release.release import Release
from rezago.report.bulletin import figures, prose, tables
from rezago.report.bulletin.edition import Choices, Edition, edition_of

_MOST_PAGES = 4
# The most rows of a level or a stratum, and whether the table of territories may run over a page.
_TRIES = ((10, False), (8, False), (10, True), (6, True), (3, True), (1, True))
_PICTURE_PPI = 200
_FONTS = ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf")


@dataclass(frozen=True)
class Bulletin:
    """`pictures` are its charts and maps as PNG, by file name, each with its title and source."""

    pdf: bytes
    pictures: dict[str, bytes]


def typeset(release: Release, choices: Choices, with_pictures: bool = False) -> Bulletin:
    edition = edition_of(release, choices)
    charts = [*filter(None, [figures.season_figure(edition)]), figures.recent_figure(edition)]
    maps = figures.map_figures(edition)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _lay_out(folder, edition, [*charts, *maps])
        content = _content(edition) | {"charts": charts, "maps": maps}
        fonts = typst.Fonts(include_system_fonts=False, font_paths=[folder])
        pages = typst.Compiler(folder / "bulletin.typ", font_paths=fonts)
        for most, may_split in _TRIES:
            inputs = {"content": json.dumps(content | _lists(edition, most))}
            # Dated by the release, so that the same release gives the same bytes.
            day = datetime.combine(release.as_of, time(), UTC)
            pdf = pages.compile(format="pdf", sys_inputs=inputs, timestamp=day)
            fit = json.loads(pages.query("<fit>", "value", one=True))
            if fit["pages"] <= _MOST_PAGES and (may_split or not fit["split"]):
                break
        assert isinstance(pdf, bytes)
        if not with_pictures:
            return Bulletin(pdf, {})
        drawn = pages.compile(folder / "pictures.typ", format="png", ppi=_PICTURE_PPI)
        names = [f"{figure['name']}.png" for figure in (*charts, *maps)]
        each = drawn if isinstance(drawn, list) else [drawn or b""]
        return Bulletin(pdf, dict(zip(names, each, strict=True)))


def _lay_out(folder: Path, edition: Edition, drawn: list[dict[str, Any]]) -> None:
    """Typst can read only what is in this folder. Each figure's picture moves here."""
    for name in ("bulletin.typ", "pictures.typ", "parts.typ"):
        (folder / name).write_bytes((files(__package__) / name).read_bytes())
    for name in _FONTS:
        shutil.copy(Path(matplotlib.get_data_path(), "fonts", "ttf", name), folder)
    for figure in drawn:
        (folder / f"{figure['name']}.svg").write_text(figure.pop("svg"), encoding="utf-8")
    if edition.logo:
        (folder / "logo.png").write_bytes(edition.logo)


def _content(edition: Edition) -> dict[str, Any]:
    say, drawn = edition.say, edition.map
    return {
        "language": say.language,
        "logo": bool(edition.logo),
        "heading": prose.heading(edition),
        "summary": prose.summary(edition),
        "map_aspect": drawn and drawn.height / max(drawn.width, 1),
        "map_notes": figures.map_notes(edition),
        "remarks": prose.remarks(edition),
        "method": prose.method(edition),
        "source": prose.source_line(edition),
        "words": {
            "caution": say("caution.mark"),
            **{key: say(f"bulletin.{key}") for key in ("where", "cautions", "about")},
        },
    }


def _lists(edition: Edition, most: int) -> dict[str, Any]:
    return {
        "territories": tables.territory_tables(edition, most),
        "groups": tables.group_tables(edition, most),
        "cautions": prose.cautions_of_parts(edition, most),
    }
