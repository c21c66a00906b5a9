"""Write a first config from a sample file."""

import json
import re
import unicodedata
from dataclasses import dataclass, fields, replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from rezago.archive.plan import unit_shown
from rezago.config import CaseDataset, Dataset, HospitalDataset
from rezago.config.nowcast import NowcastOptions
from rezago.config.reading import FileOptions
from rezago.errors import InputError
from rezago.estimation.calendar import calendar_of
from rezago.estimation.disruptions import find_disruptions
from rezago.estimation.max_delay import advice
from rezago.pipeline.given import load_files
from rezago.reading import Reading, date_in_name, read_reports, read_series
from rezago.reading.counts.roles import CountsError
from rezago.reading.results import WARNING
from rezago.reading.tables.date_guesses import (
    MOST_LOST,
    date_keys,
    dated_share,
    fallback_columns,
    names_report,
)
from rezago.reading.tables.guesses import guess_columns, guess_hospital_columns, territory_columns
from rezago.reading.tables.layout import wanted_columns
from rezago.reading.tables.table import Table, open_table
from rezago.reading.values.text import quote
from rezago.replay.units import DEFAULT_MAX_DELAY


@dataclass(frozen=True)
class _Trial:
    """Settings that read the sample, its last report, and settings to offer in comments."""

    dataset: Dataset
    latest: date
    notes: tuple[str, ...]
    suggested: dict[str, Any]


@dataclass(frozen=True)
class Starter:
    """The text of a config, and what was made of its sample."""

    text: str
    notes: tuple[str, ...]


def draft_config(
    sample: Path, given: NowcastOptions, folder: Path, name: str | None, as_of: date | None
) -> Starter:
    """A config to be saved in `folder`. Its guesses have been tried on the whole sample."""
    with open_table(sample, given, None, wanted_columns(given)) as table:
        if table.sample.is_empty():
            raise table.no_rows()
        origin = {
            "name": name or _dataset_name(sample),
            "source": _source(sample, folder),
            "sheet": table.grid.sheet,
        }
        columns = (
            None if wanted_columns(replace(given, where=())) else guess_hospital_columns(table)
        )
        if columns:
            trial = _hospital_trial(sample, given.chosen(FileOptions) | origin, columns)
        else:
            trial = _case_trial(sample, table, given, origin)
    if as_of is None and trial.latest < date.today():
        as_of = max(trial.latest, date_in_name(sample.name) or trial.latest)
    return Starter(_text(trial.dataset, as_of, trial.suggested), trial.notes)


def _hospital_trial(sample: Path, settings: dict[str, Any], columns: dict[str, Any]) -> _Trial:
    roles = {role: column for role, column in columns.items() if role != "date"}
    dataset = HospitalDataset(**settings, **columns)
    series = read_series(sample, dataset.date, roles, dataset)
    return _Trial(dataset, series.frame["date"][-1], series.notes, {})


def _case_trial(
    sample: Path, table: Table, given: NowcastOptions, origin: dict[str, Any]
) -> _Trial:
    opened = len(table.notes)
    guessed = CaseDataset(**vars(guess_columns(table, given)) | origin)
    doubts = [note for note in table.notes[opened:] if note.startswith(WARNING)]
    dataset, reading = _tried(sample, guessed, given)
    if reading.cells.is_empty():
        raise InputError(f"{sample.name} holds no cases. Give a sample that does.")
    _ask_if_much_is_lost(table, dataset, given, reading)
    latest = pl.concat([reading.cells["report_date"], reading.snapshots["report_date"]]).sort()[-1]
    proposed, on_delays = _max_delay_advice(sample, dataset)
    suggested: dict[str, Any] = {
        "max_delay": proposed or DEFAULT_MAX_DELAY[dataset.unit or unit_shown(reading) or "day"],
        "country": "CL",
        "disease": "influenza",
    }
    if reading.shape == "reports":
        suggested["mode"] = "full" if reading.cells["report_date"].n_unique() > 1 else "incremental"
    if reading.cells["event_date"].has_nulls() and (others := fallback_columns(table, dataset)):
        suggested["fallback_date"] = others
    places = [table.title(key) for key in territory_columns(table)]
    if set(places) - set(dataset.territory) and not given.territory:
        suggested["territory"] = places
    notes = (*reading.notes, *doubts, *on_delays, _summary(reading))
    return _Trial(dataset, latest, notes, suggested)


def _max_delay_advice(sample: Path, dataset: CaseDataset) -> tuple[int | None, list[str]]:
    try:
        history = load_files([sample], dataset).history
        known = history.known(dataset, history.last_report)
        return advice(known, find_disruptions(known, calendar_of(known), dataset, parts=False))
    except InputError as error:
        # A sample can give a config without being enough for a run.
        return None, [f"No maximum delay is proposed. {error}"]


def _tried(
    sample: Path, dataset: CaseDataset, given: NowcastOptions
) -> tuple[CaseDataset, Reading]:
    """Headers do not tell new from cumulative counts, so a refused guess is tried the other way."""
    try:
        reading = read_reports(sample, dataset)
        guessed = None if given.report_date else dataset.report_date
        # One date in every row is that of an extract, unless its name says otherwise.
        if not guessed or names_report(guessed) or reading.cells["report_date"].n_unique() > 1:
            return dataset, reading
    except CountsError:
        if given.report_date or given.snapshot_date:
            raise
    if dataset.report_date or dataset.snapshot_date:
        other = replace(
            dataset, report_date=dataset.snapshot_date, snapshot_date=dataset.report_date
        )
    else:
        other = replace(
            dataset, counts="cumulative" if dataset.count or not dataset.event_date else "new"
        )
    return other, read_reports(sample, other)


def _ask_if_much_is_lost(
    table: Table, dataset: CaseDataset, given: NowcastOptions, reading: Reading
) -> None:
    dates = ", ".join(
        f"{quote(table.title(key))} ({dated_share(table, key):.0%} filled)"
        for key in date_keys(table)
    )
    questions = {
        ("no_report_date", "impossible_report_date"): (
            None if given.report_date or given.snapshot_date else dataset.report_date,
            f"have no usable date in it. Which column says when a case was reported? Name it with "
            f"--report-date, or give --report-date '' if none does. The dates are {dates}.",
        ),
        ("duplicate_id",): (
            None if given.case_id else dataset.case_id,
            "repeat an id. Does it identify a case? If so name it with --case-id, and if not give "
            "--case-id ''.",
        ),
    }
    for reasons, (column, question) in questions.items():
        lost = sum(entry.cases for entry in reading.entries if entry.reason in reasons)
        received = lost + _cases(reading)["cases"].sum()
        if column and lost > MOST_LOST * float(received):
            raise InputError(
                f"{table.name}: column {quote(column)} is the best guess, but would lose {lost:,} "
                f"of {received:,} cases, which {question}"
            )


def _cases(reading: Reading) -> pl.DataFrame:
    last = pl.col("report_date") == pl.max("report_date")
    return reading.cells.filter(last) if reading.shape == "snapshots" else reading.cells


def _summary(reading: Reading) -> str:
    cells = _cases(reading)
    undated = cells.filter(pl.col("event_date").is_null())["cases"].sum()
    aside = [f"{e.cases:,} ({e.reason.replace('_', ' ')})" for e in reading.entries if e.cases]
    held = f"The sample holds {cells['cases'].sum():,} cases"
    if undated:
        held += f", {undated:,} of them with no event date"
    return f"{held}. These settings leave out {' and '.join(aside) or 'none'}."


def _dataset_name(sample: Path) -> str:
    stem = re.sub(r"\d{4}-?\d\d-?\d\d", "", sample.name.partition(".")[0])
    plain = unicodedata.normalize("NFKD", stem).encode("ascii", "ignore").decode().lower()
    return "-".join(re.findall(r"[a-z0-9]+", plain))[:64] or "cases"


def _source(sample: Path, folder: Path) -> str:
    """The sample's path; with a date in its name, the pattern of such names."""
    path = sample.parent.resolve() / sample.name
    if path.is_relative_to(folder.resolve()):
        path = path.relative_to(folder.resolve())
    day = date_in_name(path.name)
    if day is None or re.search(r"[*?\[{]", str(path)):
        return path.as_posix()
    for form in ("%Y-%m-%d", "%Y%m%d", "%Y_%m_%d", "%d-%m-%Y", "%d%m%Y"):
        if path.name.count(day.strftime(form)) == 1:
            mark = "{date}" if form == "%Y-%m-%d" else f"{{date:{form}}}"
            return path.with_name(path.name.replace(day.strftime(form), mark)).as_posix()
    return path.as_posix()


def _text(dataset: Dataset, as_of: date | None, suggested: dict[str, Any]) -> str:
    helps = {setting.name: setting.metadata["help"] for setting in fields(dataset)}
    chosen = dataset.chosen()
    chosen.pop("name", None)
    kind = {"kind": "hospital"} if dataset.kind == "hospital" else {}
    lines = [
        "# Guessed from a sample: check the columns, then `rezago run`.",
        "# docs/configuration.md lists every setting.",
        "",
        f"[datasets.{dataset.name}]",
    ]
    for key, value in (kind | {"source": dataset.source} | chosen).items():
        lines += [f"# {helps[key]}", f"{key} = {_toml(value)}"]
    if as_of:
        lines += ["# The day to publish. Remove it for a live feed, to publish each day's release."]
        lines += [f'as_of = "{as_of}"']
    for key, value in suggested.items():
        if key == "territory":
            lines += ["", "# Other columns seem to name places too.", f"# {key} = {_toml(value)}"]
        elif key not in chosen:
            lines += ["", f"# {helps[key]}", f"# {key} = {_toml(value)}"]
    return "\n".join(lines) + "\n"


def _toml(value: object) -> str:
    """Texts, numbers and lists of texts are written alike in JSON and TOML."""
    return json.dumps(
        value.resolve().as_posix() if isinstance(value, Path) else value, ensure_ascii=False
    )
