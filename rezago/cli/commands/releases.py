"""Commands that work on a published release."""

from pathlib import Path
from typing import Annotated

import typer

_Version = Annotated[
    str | None,
    typer.Option(
        "--version",
        metavar="VERSION",
        help="A day, or a version such as 2020-05-25/r1, of a dataset. Default: the latest.",
    ),
]


def verify(
    release: Annotated[str, typer.Argument(help="Folder of a release, or of its dataset.")],
    version: _Version = None,
) -> None:
    """Check a release's files against their hashes, and its tables against each other.

    Lists every changed, missing or extra file and exits with 1 if anything is wrong.
    """
    from rezago.errors import InputError
    from rezago.release import open_release
    from rezago.release.protection import min_cell_of
    from rezago.release.verification import faults_of, left_out_of

    if "://" in release:
        raise InputError("RELEASE is an address; download the release and give its folder.")
    opened = open_release(release, version)
    if faults := faults_of(opened):
        typer.echo("\n".join([f"{opened.path} is not as it was published:", *faults]), err=True)
        raise typer.Exit(1)
    if left_out := left_out_of(opened):
        typer.echo(f"This copy leaves out {len(left_out)} of the release's files.", err=True)
    files = sum((opened.path / each["path"]).exists() for each in opened.metadata["resources"])
    state = "thinned, and otherwise intact" if opened.thinned else "intact"
    typer.echo(f"{opened.path} is {state}: {files} files match their hashes and its tables agree.")
    if (base := min_cell_of(opened)) and not any(name.endswith(".parquet") for name in left_out):
        typer.echo(f"Its counts are rounded to multiples of {base}: none is from 1 to {base - 1}.")


def export(
    release: Annotated[str, typer.Argument(help="Folder or address of a release or dataset.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write a folder for each method.")
    ] = Path("model-output"),
    version: _Version = None,
    tasks: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A hub's tasks.json: write what that hub asks for."),
    ] = None,
    target: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which of the hub's targets the release is.")
    ] = None,
    location: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TERRITORY=LOCATION",
            help="Which of the hub's locations a territory is, as in total=US; repeatable. "
            "Default: by code or name, and never the total.",
        ),
    ] = None,
    task_id: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=VALUE",
            help="The reference date, or the value of another of the hub's columns, such as an "
            "age group; repeatable. Default: the round that is open on the as-of date.",
        ),
    ] = None,
    horizon_zero: Annotated[
        int | None,
        typer.Option(
            metavar="DAYS",
            min=-366,
            max=366,
            help="Days from the hub's reference date to the last day of its horizon 0. Default: 0.",
        ),
    ] = None,
) -> None:
    """Write a release's nowcasts and forecasts in the format of the forecast hubs (hubverse)."""
    from rezago.errors import InputError
    from rezago.release import open_release
    from rezago.release.exports.hubverse import Request, export_hubverse, export_submission

    if tasks is None:
        if target or location or task_id or horizon_zero is not None:
            raise InputError("--target, --location, --task-id and --horizon-zero need --tasks.")
        for file in export_hubverse(open_release(release, version), out):
            typer.echo(file)
        return
    pairs = [entry.partition("=") for entry in task_id or ()]
    if not all(column and value for column, _, value in pairs):
        raise InputError("--task-id takes COLUMN=VALUE, such as reference_date=2025-01-18.")
    values = {column: value for column, _, value in pairs}
    request = Request(tasks, target or "", location or (), values, horizon_zero)
    file, notes = export_submission(open_release(release, version), request, out)
    typer.echo("\n".join(notes), err=True)
    typer.echo(file)
