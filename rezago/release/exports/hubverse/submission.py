"""Write one target of a release as a hub's `tasks.json` asks for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from rezago.config.nowcast import TOTAL, UNKNOWN
from rezago.errors import InputError
from rezago.files import replacing
from rezago.release.exports.hubverse.draws import Draws, joined, read_series
from rezago.release.exports.hubverse.folder import check_exportable, model_file
from rezago.release.exports.hubverse.grid import Cell, LackingError, rectangular, submittable
from rezago.release.exports.hubverse.locations import Place, match_locations, places_of
from rezago.release.exports.hubverse.outputs import (
    OUTPUT_COLUMNS,
    compound_columns,
    sample_rows,
    summary_rows,
)
from rezago.release.exports.hubverse.periods import check_tiling, hub_periods
from rezago.release.exports.hubverse.rounds import Round, choose_round
from rezago.release.exports.hubverse.tasks import (
    HORIZON,
    LOCATION,
    TARGET_DATES,
    ModelTask,
    Target,
    listed,
    read_tasks,
)
from rezago.release.exports.hubverse.units import measure_of
from rezago.release.release import Release

_VARYING = (LOCATION, HORIZON, *TARGET_DATES)


@dataclass(frozen=True)
class Request:
    """The flags of `rezago export` that concern a hub."""

    tasks: Path
    target: str
    locations: Sequence[str] = ()
    task_ids: Mapping[str, str] = field(default_factory=dict)
    horizon_zero: int | None = None


def export_submission(release: Release, request: Request, out: Path) -> tuple[Path, list[str]]:
    """Write the headline's file for a round. Returns it, and notes on what it holds and lacks.

    A hub takes one file for all its targets, so the file's rows of other targets are kept.
    """
    check_exportable(release, out)
    configs = read_tasks(request.tasks)
    round_ = choose_round(configs, request.target, release.as_of, request.task_ids)
    places = places_of(release.table("territories"))
    locations = dict.fromkeys(v for task in round_.tasks for v in task.values(LOCATION).allowed)
    matched = match_locations(places, locations, request.locations)
    targets = [(task, target) for task in round_.tasks if (target := task.target(request.target))]
    fixed = [_fixed_values(task, target, round_, request.task_ids) for task, target in targets]
    file = model_file(out, release.provenance["headline"], round_.id)
    rows = _rows_to_keep(file, round_, fixed)

    notes = [f"Round {round_.id} takes submissions from {round_.opens} to {round_.closes}."]
    lacking = []
    for (task, target), values in zip(targets, fixed, strict=True):
        try:
            export = _TaskExport(release, round_, task, target, values, notes)
            rows = export.added_to(rows, matched, request.horizon_zero)
        except LackingError as error:
            lacking.append(str(error))
            if task.values(LOCATION).required or len(lacking) == len(targets):
                raise
    unmatched = [
        p.territory for p in places if p not in matched.values() and p.territory != UNKNOWN
    ]
    if locations and unmatched:
        notes.append(f"Left out, until --location says which they are: {listed(unmatched)}.")
    notes += lacking + _still_wanted(rows, round_, release)
    with replacing(file) as partial:
        rows.write_csv(partial)
    return file, list(dict.fromkeys(notes))


@dataclass(frozen=True)
class _TaskExport:
    """One model task. `fixed` holds the task IDs that are the same in all its rows."""

    release: Release
    round: Round
    task: ModelTask
    target: Target
    fixed: dict[str, str]
    notes: list[str]

    def added_to(
        self, rows: pl.DataFrame, matched: Mapping[str, Place], horizon_zero: int | None
    ) -> pl.DataFrame:
        task, outputs, before = self.task, self.task.output_type, rows.height
        cells, samples = self._cells(matched, horizon_zero)
        if "sample" in outputs and outputs["sample"].required:
            cells = {cell: cells[cell] for cell in samples}
        refusals = []
        for kind, output in sorted(outputs.items(), key=lambda item: not item[1].required):
            try:
                if kind == "sample":
                    new = sample_rows(task, samples, self.fixed, rows)
                else:
                    new = summary_rows(kind, output, cells, self.fixed)
                rows = pl.concat([rows, new], how="diagonal")
            except LackingError as error:
                if output.required:
                    raise LackingError(
                        f"The hub requires the output type {kind}. {error}"
                    ) from None
                refusals.append(f"The optional output type {kind} is left out. {error}")
        if rows.height == before:
            raise LackingError(" ".join(["Nothing can be exported.", *refusals]))
        self.notes.extend(refusals)
        return rows

    def _cells(
        self, matched: Mapping[str, Place], horizon_zero: int | None
    ) -> tuple[dict[Cell, Draws], dict[Cell, Draws]]:
        """The draws of each location and period: those to summarize, and those to sample."""
        release, task, hub_unit = self.release, self.task, self.target.time_unit
        measure = measure_of(self.target, task)
        assert hub_unit, "measure_of refuses a target with no time unit"
        if measure.kind == "share" and "share" not in release.tables:
            raise InputError(
                f"{self.target.target_id!r} is a share, and the release has none; make one with "
                "--denominator."
            )
        periods = hub_periods(task, self.round, hub_unit, horizon_zero)
        start = release.scan("nowcast").select(pl.max("date")).collect().item()
        check_tiling(periods[0], hub_unit, release.provenance["unit"], start)
        series = {
            location: read_series(release, matched[location], periods[0].first, measure)
            for location in self._locations(matched)
        }
        total = read_series(release, Place(TOTAL, TOTAL, None, None), periods[0].first, measure)
        paired = {location: joined(own, total) for location, own in series.items()}
        every = {(at, p): own.over(p, measure) for at, own in paired.items() for p in periods}
        shown = min(periods, key=lambda each: abs(each.last - self.round.reference_date))
        self.notes.append(f"In this round, {shown.name} covers {shown.first} to {shown.last}.")
        samples = cells = submittable(every, task.values(LOCATION).required, self.notes)
        compound = compound_columns(task) if "sample" in task.output_type else {LOCATION, HORIZON}
        if not {LOCATION, HORIZON} <= compound:
            samples = rectangular(cells)
            if short := [
                location for location, period in cells if (location, period) not in samples
            ]:
                self.notes.append(f"No samples are given for {listed(short)}: they lack a period.")
        if LOCATION not in compound:
            # Only in the release's own order do the territories vary together and add up.
            drawn = {(at, period): series[at].over(period, measure) for at, period in samples}
            samples = {cell: draws for cell, draws in drawn.items() if isinstance(draws, Draws)}
        return cells, samples

    def _locations(self, matched: Mapping[str, Place]) -> list[str]:
        wanted = self.task.values(LOCATION)
        found = [location for location in wanted.allowed or [""] if location in matched]
        missing = [location for location in wanted.required if location not in matched]
        if missing or not found:
            location = "required location" if missing else "location"
            raise LackingError(
                f"No territory of the release is the hub's {location} "
                f"{listed(missing or wanted.allowed)}. Match them with --location "
                f"TERRITORY=LOCATION, which the {TOTAL} always needs, or give the hub's codes to "
                "--lookup when making the release."
            )
        return found


def _fixed_values(
    task: ModelTask, target: Target, round_: Round, given: Mapping[str, str]
) -> dict[str, str]:
    """The round, the target, and any other task ID, such as an age group, that has one value."""
    fixed = {round_.column: str(round_.reference_date), **target.keys}
    free = [column for column in round_.columns if column not in (*_VARYING, *fixed)]
    if unknown := given.keys() - {round_.column, *free}:
        raise InputError(
            f"--task-id names {min(unknown)!r}; choose from {listed([round_.column, *free])}."
        )
    for column in free:
        if allowed := task.values(column).allowed:
            fixed[column] = given.get(column, allowed[0])
            if fixed[column] not in allowed or (len(allowed) > 1 and column not in given):
                raise InputError(
                    f"Say which {column} the release is, with --task-id {column}=VALUE; the hub "
                    f"has {listed(allowed)}."
                )
    return fixed


def _rows_to_keep(file: Path, round_: Round, fixed: list[dict[str, str]]) -> pl.DataFrame:
    """The rows of an earlier export that are of this round's other targets or groups."""
    none = pl.DataFrame(schema=dict.fromkeys([*round_.columns, *OUTPUT_COLUMNS], pl.String))
    if not file.exists():
        return none
    try:
        rows = pl.read_csv(file, infer_schema=False, glob=False)
    except (pl.exceptions.PolarsError, OSError):
        rows = pl.DataFrame()
    metadata = [target for task in round_.config.model_tasks for target in task.target_metadata]

    def any_of(groups: list[dict[str, str]]) -> pl.Expr:
        return pl.any_horizontal(
            pl.all_horizontal(True, *(pl.col(c).eq_missing(value) for c, value in group.items()))
            for group in groups
        )

    if (
        set(rows.columns) != set(none.columns)
        or rows.filter(~any_of([target.keys for target in metadata])).height
    ):
        raise InputError(f"{file} is not a submission to this hub; remove it, or change --out.")
    return rows.select(none.columns).filter(~any_of(fixed))


def _still_wanted(rows: pl.DataFrame, round_: Round, release: Release) -> list[str]:
    """What stands between the file and a submission, beyond this target."""
    # Another model task binds a submission only if none of its columns can be left out.
    binding = [
        task
        for task in round_.config.model_tasks
        if task in round_.tasks
        or all(v.required for c, v in task.task_ids.items() if v.allowed and c not in TARGET_DATES)
    ]
    notes = [
        f"The hub also lists the {column} {listed(absent)} as required; export to the same --out."
        for task in binding
        for column, values in task.task_ids.items()
        if column not in (*_VARYING, round_.column)
        and (absent := [value for value in values.required if value not in rows[column]])
    ]
    if (formats := round_.config.file_format) and "csv" not in formats:
        notes.append(f"The hub takes no CSV; convert the file to {' or '.join(formats)}.")
    if release.as_of > round_.closes:
        notes.append(f"The release is of {release.as_of}, so it knows more than the round could.")
    return notes
