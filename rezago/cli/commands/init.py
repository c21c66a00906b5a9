"""The command that writes a first config: init."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from rezago.cli.flags import date_flag
from rezago.config.nowcast import NowcastOptions
from rezago.errors import InputError
from rezago.files import replacing


def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A sample of the reports.")],
    options: NowcastOptions,
    config: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the config.")] = Path(
        "rezago.toml"
    ),
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="Name of the dataset. Default: the file's."),
    ] = None,
    as_of: Annotated[
        date | None,
        date_flag("--as-of", "The day to publish. Default: an old sample's last report."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing config.")] = False,
) -> None:
    """Write a commented rezago.toml from a sample file. Columns that no flag names are guessed."""
    from rezago.cli.first_config import draft_config

    if config.is_dir() or (config.exists() and file.exists() and config.samefile(file)):
        raise InputError(f"--config is {config}; give a file of its own, such as rezago.toml.")
    if config.exists() and not force:
        raise InputError(f"{config} exists. Give --force to replace it, or another --config.")
    starter = draft_config(file, options, config.parent, name, as_of)
    with replacing(config) as partial:
        partial.write_text(starter.text, encoding="utf-8")
    for note in starter.notes:
        print(note, file=sys.stderr)
    command = "rezago run" if config == Path("rezago.toml") else f"rezago run {config}"
    print(f"Wrote {config}. Check its columns, then: {command}")
