"""The `rezago` command. Each command imports what it needs when it runs, so help is instant."""

import atexit
import gc
import io
import sys

import typer

from rezago.cli.commands import bulletin, datasets, files, init, releases, series, service
from rezago.cli.failures import EXPECTED, report_failure
from rezago.cli.flags import Command, with_flags

app = typer.Typer(
    help="Correct case counts for reporting delay, and publish them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    files.demo,
    files.nowcast,
    files.inspect,
    files.backtest,
    series.rt,
    series.hospital,
    init.init,
    datasets.run,
    datasets.rebuild,
    service.up,
    service.status,
    releases.verify,
    releases.export,
    bulletin.bulletin,
):
    app.command(cls=Command)(with_flags(_command))


def main() -> None:
    # At its usual pace, the search for garbage takes a quarter of the time of the imports.
    gc.set_threshold(100_000)
    # Otherwise Python ends by searching all that the libraries have loaded for garbage.
    atexit.register(gc.freeze)
    # Standard output carries CSV, which is UTF-8 whatever the locale.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        app()
    except EXPECTED as error:
        sys.exit(report_failure(error))
