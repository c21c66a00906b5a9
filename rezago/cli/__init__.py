"""The `rezago` command. Each command imports what it needs when it runs, so help is instant."""

import importlib
import importlib.util
import sys

import typer

from rezago.cli.failures import EXPECTED, report_failure
from rezago.cli.flags import with_flags

_COMMANDS = {
    "nowcasting": ("demo", "nowcast", "inspect", "backtest"),
    "series": ("rt", "hospital"),
    "starting": ("init",),
    "running": ("run", "rebuild"),
    "service": ("up", "status"),
    "releases": ("verify", "export"),
}

app = typer.Typer(
    help="Correct case counts for reporting delay, and publish them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.callback()(lambda: None)
for _module, _names in _COMMANDS.items():
    if importlib.util.find_spec(f"rezago.cli.{_module}"):
        for _name in _names:
            app.command()(
                with_flags(getattr(importlib.import_module(f"rezago.cli.{_module}"), _name))
            )


def main() -> None:
    try:
        app()
    except EXPECTED as error:
        sys.exit(report_failure(error))
