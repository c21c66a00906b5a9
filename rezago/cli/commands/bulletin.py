"""The command that typesets a release: bulletin."""

from pathlib import Path
from typing import Annotated

import typer

from rezago.cli.commands.releases import _Version
from rezago.config.release import Language
from rezago.errors import InputError
from rezago.files import replacing


def bulletin(
    release: Annotated[str, typer.Argument(help="Folder or address of a release or dataset.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The PDF to write.")] = Path(
        "bulletin.pdf"
    ),
    pictures: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write each chart and map there, as PNG."),
    ] = None,
    version: _Version = None,
    language: Annotated[Language | None, typer.Option(help="Default: the release's.")] = None,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Default: the release's.")
    ] = None,
    logo: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A PNG, JPEG or SVG file. Default: the release's."),
    ] = None,
    shapes: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="GeoJSON of the territories. Default: the release's."),
    ] = None,
) -> None:
    """Write a bulletin of two to four pages from a published release."""
    from rezago.release import open_release
    from rezago.release.release import DESCRIPTOR
    from rezago.report.bulletin.edition import Choices
    from rezago.report.bulletin.typesetting import typeset

    if out.suffix.lower() != ".pdf" or out.is_dir():
        raise InputError(f"--out is {out}; give the name of a PDF file, such as bulletin.pdf.")
    if pictures and pictures.is_file():
        raise InputError(f"--pictures is the file {pictures}; give a folder.")
    for folder in filter(None, (out.parent, pictures)):
        if (folder / DESCRIPTOR).exists():
            raise InputError(
                f"{folder.resolve()} is a release, which never changes; write elsewhere."
            )
    choices = Choices(language, title, logo, shapes)
    made = typeset(open_release(release, version), choices, with_pictures=bool(pictures))
    files = {out: made.pdf} | {Path(pictures or "", n): png for n, png in made.pictures.items()}
    for file, content in files.items():
        with replacing(file) as partial:
            partial.write_bytes(content)
        typer.echo(file)
