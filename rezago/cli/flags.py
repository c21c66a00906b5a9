"""Turn groups of settings into command-line flags."""

import functools
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import Field, fields
from datetime import date
from pathlib import Path
from types import GenericAlias
from typing import Annotated, Any, get_args, get_origin

import typer
from typer.core import TyperCommand

from rezago.config.options import Options

Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Fits at a time. Default: one for each core.")
]
Timings = Annotated[
    bool, typer.Option("--timings", help="Print the time of each stage on standard error.")
]
ConfigPath = Annotated[Path, typer.Argument(metavar="[CONFIG]", help="The config file.")]


class Command(TyperCommand):
    """Warns of a flag that is given twice though only its last value counts."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag in dict.fromkeys(flag for flag in given if given.count(flag) > 1):
            if not (flag.multiple or getattr(flag, "is_flag", False)):
                advice = ""
                if flag.name == "event_date":
                    advice = " For a second choice, give --fallback-date."
                print(
                    f"Warning: {flag.opts[0]} is given {given.count(flag)} times, but takes one "
                    f"value; the last, {values[str(flag.name)]!r}, is used.{advice}",
                    file=sys.stderr,
                )
        return super().parse_args(ctx, args)


def _iso_date(text: str) -> date:
    with suppress(ValueError):
        if 1900 <= (day := date.fromisoformat(text)).year <= 2099:
            return day
    raise typer.BadParameter(f"found {text!r}; write a date as 2020-05-25, from 1900 to 2099")


def date_flag(name: str, help: str) -> Any:
    return typer.Option(name, parser=_iso_date, metavar="DATE", help=help)


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each parameter whose type is a group of settings by one flag for each setting."""
    groups: dict[str, type[Options]] = {}
    parameters = []
    for parameter in inspect.signature(command).parameters.values():
        kind = parameter.annotation
        if isinstance(kind, type) and issubclass(kind, Options):
            groups[parameter.name] = kind
            parameters += [_flag(setting) for setting in _flagged(kind)]
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @functools.wraps(command)
    def gather(**given: Any) -> None:
        built = {}
        for name, group in groups.items():
            values = {setting.name: given.pop(setting.name) for setting in _flagged(group)}
            chosen = {
                key: tuple(value) if isinstance(value, list) else value
                for key, value in values.items()
                if value is not None
            }
            built[name] = group(**chosen)
        command(**given, **built)

    gather.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gather


def _flagged(group: type[Options]) -> list[Field[Any]]:
    return [setting for setting in fields(group) if setting.metadata["flag"]]


def _flag(setting: Field[Any]) -> inspect.Parameter:
    kind: Any = setting.type
    default = setting.default_factory()  # type: ignore[operator]
    if get_origin(kind) is tuple:
        kind, default = GenericAlias(list, get_args(kind)[0]) | None, None
    flag = typer.Option(
        "--" + setting.name.replace("_", "-"),
        help=setting.metadata["help"],
        metavar=setting.metadata["metavar"],
    )
    return inspect.Parameter(
        setting.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=default,
        annotation=Annotated[kind, flag],
    )
