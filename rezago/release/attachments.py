"""What a release keeps for its maps and its bulletin: the territories' shapes, and a logo."""

import logging
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from rezago.config.nowcast import TOTAL
from rezago.config.release import ReleaseOptions
from rezago.errors import InputError
from rezago.release.release import LOGO, SHAPES, Release, attached
from rezago.release.shape_matching import is_mappable, matched
from rezago.release.shapes import Feature, as_geojson, parse_shapes, read_shapes

_MOST_NAMED = 10
# The logo alone on a page, at most as large as the bulletin prints it.
_LOGO_PAGE = """
#set page(width: auto, height: auto, margin: 0pt, fill: none)
#context {
  let size = measure(image("logo"))
  image("logo", height: calc.min(16mm, 50mm * (size.height / size.width)))
}
"""
_LOGO_PPI = 600

log = logging.getLogger(__name__)


def check_attachments(options: ReleaseOptions) -> None:
    """Refuse a bad file before anything is fitted."""
    if options.shapes:
        read_shapes(options.shapes)
    if options.logo:
        logo_as_png(options.logo)


def write_attachments(release: Release, options: ReleaseOptions) -> None:
    if options.shapes:
        (release.path / SHAPES).write_bytes(as_geojson(shapes_for(release, options.shapes)))
    if options.logo:
        (release.path / LOGO).write_bytes(logo_as_png(options.logo))


def shapes_for(release: Release, path: Path) -> list[Feature]:
    """The shapes of a file, matched to a release's territories. What is left over is logged."""
    pairs = (entry.partition("=") for entry in release.provenance["config"].get("alias", ()))
    aliases = {other.strip(): name.strip() for other, _, name in pairs}
    features = matched(read_shapes(path), release.table("territories"), aliases)
    shapes, territories = unmatched(release, features)
    if shapes:
        log.warning("Shapes of %s that match no territory: %s.", path.name, _listed(shapes))
    if territories:
        log.warning("Territories with no shape in %s: %s.", path.name, _listed(territories))
    return features


def shapes_of(release: Release) -> list[Feature]:
    """Those that a release keeps, if any."""
    file = attached(release, SHAPES)
    return parse_shapes(file) if file else []


def level_of(features: Sequence[Feature]) -> str | None:
    """That of the matched shapes."""
    return next((each.properties["level"] for each in features if "level" in each.properties), None)


def unmatched(release: Release, features: Sequence[Feature]) -> tuple[list[str], list[str]]:
    """The shapes with no territory, and the territories of their level that have no shape."""
    level, drawn = level_of(features), {each.properties.get("territory") for each in features}
    wanted = pl.col("level") == level if level else pl.col("level") != TOTAL
    names = release.table("territories").filter(wanted)["territory"]
    return (
        sorted(each.properties["name"] for each in features if "name" in each.properties),
        sorted(name for name in names if name not in drawn and is_mappable(name)),
    )


def logo_as_png(path: Path) -> bytes:
    """Drawn anew, so that a release holds a small picture and nothing else that the file had."""
    import typst

    if not path.is_file():
        raise InputError(f"There is no file {path}. Correct the setting that names it.")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(path, Path(folder, "logo"))
        (page := Path(folder, "logo.typ")).write_text(_LOGO_PAGE, encoding="utf-8")
        try:
            return typst.compile(page, format="png", ppi=_LOGO_PPI, ignore_system_fonts=True)
        except typst.TypstError:
            raise InputError(f"The logo {path} is not a PNG, JPEG or SVG picture.") from None


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(map(repr, names[:_MOST_NAMED])) + more
