"""Commands that work on given files: demo, nowcast, inspect and backtest."""

import sys
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from rezago.cli.flags import Timings, Workers, date_flag
from rezago.config.checks import CheckOptions
from rezago.config.nowcast import NowcastOptions
from rezago.config.release import ReleaseOptions
from rezago.config.rt import IntervalOptions, RtOptions
from rezago.config.threshold import ThresholdOptions

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files of case reports.")]
AsOf = Annotated[
    date | None, date_flag("--as-of", "Use what was known on this day. Default: the latest report.")
]


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("rezago-demo"),
    workers: Workers = None,
) -> None:
    """Run the whole pipeline on a simulated epidemic in Chile's regions, and on a seasonal one."""
    from rezago import pipeline
    from rezago.cli.demo import AS_OF, EARLIER, MESSY, write_demo
    from rezago.cli.terminal import print_release
    from rezago.config import load_config

    config = load_config(write_demo(out))
    # Earlier weeks fill the track record. It needs only the headline method.
    cases = config.dataset("demo")
    assert cases.kind == "cases"
    quick = replace(cases, method=cases.methods[:1])
    earlier = replace(config, datasets={"demo": quick})
    for day in EARLIER:
        print(f"Publishing the release of {day}.", file=sys.stderr)
        pipeline.run(pipeline.Job(earlier, "demo", day), workers)
    for name, dataset in config.datasets.items():
        print_release(pipeline.run(pipeline.Job(config, name, dataset.as_of or AS_OF), workers))
        print()
    print(f"A messy file to try: {out / MESSY}")


def nowcast(
    files: Files,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder of the releases.")],
    options: NowcastOptions,
    intervals: IntervalOptions,
    alarm: ThresholdOptions,
    presentation: ReleaseOptions,
    suite: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A suite of Great Expectations to run.")
    ] = None,
    as_of: AsOf = None,
    workers: Workers = None,
    timings: Timings = False,
) -> None:
    """Correct the cases in some files and publish one release, with no config."""
    from rezago.cli.terminal import print_default_as_of, print_release, printing_timings
    from rezago.config import CaseDataset
    from rezago.pipeline.one_shot import nowcast_files

    titled = replace(presentation, title=presentation.title or files[-1].name)
    dataset = CaseDataset(
        **vars(options),
        **vars(alarm),
        **vars(titled),
        rt=RtOptions(**vars(intervals)),
        checks=CheckOptions(suite=suite),
    )
    with printing_timings(timings):
        release = nowcast_files(files, dataset, as_of, out, workers)
    if as_of is None:
        print_default_as_of(release.as_of)
    print_release(release)
    if dataset.min_cell:
        from rezago.pipeline.protection import exact_out

        print(f"Exact, and private: {exact_out(out) / dataset.name}")


def inspect(files: Files, options: NowcastOptions, as_of: AsOf = None) -> None:
    """Show what some files hold, as CSV. How they were read goes to standard error."""
    from rezago.cli.terminal import print_default_as_of, print_reading
    from rezago.pipeline.given import load_files
    from rezago.release.exports.spreadsheet import spreadsheet_safe

    history = load_files(files, options, as_of).history
    known = history.known(options, as_of or history.last_report)
    if as_of is None:
        print_default_as_of(known.facts.as_of)
    print_reading(known, options)
    sys.stdout.write(spreadsheet_safe(known.finest()).write_csv())


def backtest(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Files of case reports, or one config.")
    ],
    first: Annotated[date, date_flag("--from", "First as-of date.")],
    last: Annotated[date, date_flag("--to", "Last as-of date.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder of the scores and plots.")],
    options: NowcastOptions,
    every: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Days between nowcasts, or months for monthly data. Default: 7 days or 1 month.",
        ),
    ] = None,
    horizons: Annotated[
        int, typer.Option(min=1, metavar="H", help="How many of the last periods to score.")
    ] = 7,
    summed: Annotated[
        int, typer.Option("--sum", min=1, metavar="N", help="Score sums of N periods.")
    ] = 1,
    dataset: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which dataset, if the config has several.")
    ] = None,
    as_of: Annotated[
        date | None, date_flag("--as-of", "Day that gives the truth. Default: the latest report.")
    ] = None,
    workers: Workers = None,
) -> None:
    """Nowcast past days from what was known then, and score each method."""
    from rezago.backtest.plan import Plan
    from rezago.backtest.scoring import run_backtest
    from rezago.backtest.subject import open_subject
    from rezago.cli.terminal import print_scores

    plan = Plan(first, last, every, horizons, summed)
    history, options = open_subject(files, options, dataset, as_of)
    print_scores(run_backtest(history, options, plan, as_of, out, workers), out)
