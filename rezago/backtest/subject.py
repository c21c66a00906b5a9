"""What is backtested: some files, or a dataset of a config."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

from rezago import pipeline
from rezago.archive.validation import validate_archive
from rezago.config import load_config
from rezago.config.nowcast import NowcastOptions
from rezago.config.reading import ReadOptions
from rezago.errors import InputError
from rezago.pipeline.given import load_files
from rezago.pipeline.schedule import as_of_at
from rezago.replay.history import History, history_of


def open_subject(
    files: Sequence[Path], options: NowcastOptions, name: str | None, as_of: date | None
) -> tuple[History, NowcastOptions]:
    """The history to replay, and its settings. With a config, flags override the dataset's keys."""
    if len(files) > 1 or files[0].suffix != ".toml":
        if name:
            raise InputError("--dataset goes with a config, not with files of reports.")
        return load_files(files, options, as_of).history, options
    if options.chosen(ReadOptions) or options.mode:
        raise InputError("The config says how its files are read: leave out the column flags.")
    config = load_config(files[0])
    names = [dataset.name for dataset in config.datasets.values() if dataset.kind == "cases"]
    name = name or (names[0] if len(names) == 1 else None)
    dataset = config.dataset(name) if name else None
    if dataset is None or dataset.kind != "cases":
        raise InputError(f"Choose a dataset of cases with --dataset: {', '.join(names) or 'none'}.")
    day = as_of or dataset.as_of or as_of_at(dataset, datetime.now(UTC))
    job = pipeline.Job(config, dataset.name, day)
    pipeline.collect(job)
    validate_archive(job.archive, dataset)
    return history_of(config, dataset), replace(dataset, **options.chosen())
