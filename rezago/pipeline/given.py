"""Files given on the command line, as a history that stays in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import partial
from itertools import combinations, pairwise
from pathlib import Path

from rezago.archive.deliveries import (
    Delivery,
    Mode,
    Verdict,
    are_extracts,
    repeats,
    seen_mode,
)
from rezago.archive.profile import profile_of
from rezago.config.nowcast import CaseOptions
from rezago.errors import InputError
from rezago.files import fingerprint, sha256_of
from rezago.messages import Message
from rezago.reading import date_in_name, merge_readings, read_reports
from rezago.reading.results import WARNING, Reading
from rezago.replay.history import History
from rezago.warehouse.readings import recall_reading


@dataclass(frozen=True)
class Given:
    """The history that some files make, the files, oldest first, and the last reading."""

    history: History
    files: list[Delivery]
    reading: Reading

    def used(self, as_of: date) -> list[Delivery]:
        """The files that a day is made from."""
        merged = len(self.history.deliveries) == 1
        return self.files if merged else self.history.in_force(as_of)


def load_files(paths: Sequence[Path], options: CaseOptions, as_of: date | None = None) -> Given:
    """Read files that restate each other or are parts of one whole. A copy counts once."""
    read: dict[tuple[str, date | None], tuple[Delivery, Reading]] = {}
    for path in paths:
        parts = options.mode != "full" and len(paths) > 1
        reading = read_reports(path, options, keep_ids=parts, is_part=parts)
        delivery = _delivery(path, reading)
        day = delivery.profile.last_date if reading.shape == "snapshots" else None
        read.setdefault((delivery.sha256, day), (delivery, reading))
    if not any(reading.territories.height for _, reading in read.values()):
        read_reports(paths[-1], options)  # says why no row is left
    ordered = sorted(read.values(), key=lambda pair: (pair[0].delivered_on, pair[0].name))
    files = [replace(delivery, sequence=n) for n, (delivery, _) in enumerate(ordered, start=1)]
    readings = [reading for _, reading in ordered]
    mode = _mode(files, options)
    if mode == "full":
        note = Message("files_restate", n=len(files))
        deliveries = files
        if len(files) > 1:
            readings = [replace(reading, notes=(*reading.notes, note)) for reading in readings]
    else:
        readings = [_merged(readings, files[-1].name)]
        deliveries = [_whole(files, readings[0], as_of)]
    held = {each.sequence: reading for each, reading in zip(deliveries, readings, strict=True)}
    return Given(History(deliveries, "full", partial(recall_reading, held)), files, readings[-1])


def _delivery(path: Path, reading: Reading) -> Delivery:
    profile = profile_of(reading)
    named = date_in_name(path.name)
    day = profile.last_date or named or date.min
    if named and named > day:
        day = named
    verdict = Verdict((), profile)
    return Delivery(0, path.name, sha256_of(path), day, False, datetime.now(UTC), verdict)


def _merged(readings: list[Reading], last_name: str) -> Reading:
    """One reading, with every warning but only the last file's account of how it was read."""
    if len(readings) == 1:
        return readings[0]
    merged = merge_readings(readings)
    warnings = [note for note in merged.notes if note.startswith(WARNING)]
    heading = Message("files_together", n=len(readings), file=last_name)
    return replace(merged, notes=tuple(dict.fromkeys([heading, *readings[-1].notes, *warnings])))


def _whole(files: list[Delivery], reading: Reading, as_of: date | None) -> Delivery:
    """The parts as one delivery, which vouches for every day up to the as-of date."""
    whole = replace(
        files[-1],
        delivered_on=max(files[-1].delivered_on, as_of or date.min),
        verdict=Verdict((), profile_of(reading)),
    )
    if len(files) == 1:
        return whole
    name = Message("and_more", first=files[0].name, n=len(files) - 1)
    return replace(whole, name=name, sha256=fingerprint([file.sha256 for file in files]))


def _mode(files: list[Delivery], options: CaseOptions) -> Mode:
    if len(files) == 1 or files[0].profile.shape == "snapshots":
        return "incremental"
    if options.mode:
        return options.mode
    for one, other in pairwise(files):
        # With ids, a case is reported on the day of the first extract that has it.
        if not options.case_id and are_extracts(one.profile, other.profile):
            found = Message("extracts", file=one.name).removeprefix("it ")
            raise InputError(f"{other.name} {found}.")
    # Parts of one whole share their days too, so without dates in the names, only files that
    # agree day by day restate each other.
    named = [replace(f, delivered_on=date_in_name(f.name) or date.min) for f in files]
    if seen_mode(named) == "incremental":
        return "incremental"
    for one, other in combinations(files, 2):
        if one.delivered_on == other.delivered_on and repeats(one.profile, other.profile):
            raise InputError(
                f"{one.name} and {other.name} hold nearly the same counts and end on the same day. "
                "If they are parts of one whole, add --mode incremental; otherwise give only one."
            )
    return "full"
