"""Join the readings of files that are parts of one whole."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.counts.cells import CELL_KEYS, summed_with_origins
from rezago.reading.counts.screen import check_span, repeats
from rezago.reading.counts.territories import check_territories, numbered
from rezago.reading.ledger import SAMPLE_SIZE, Entry, by_reason
from rezago.reading.results import CELLS, TERRITORIES, Reading

_WHOLE = "The files together"
_CASES = pl.col("cases")


def merge_readings(readings: Sequence[Reading]) -> Reading:
    """One reading of them all. If ids were kept, a case in several files is counted once."""
    if len(readings) == 1:
        return readings[0]
    filled = [reading for reading in readings if reading.territories.height]
    whole, finer = _merged(filled), [each.by_group for each in filled if each.by_group]
    check_territories(_WHOLE, len(whole.territories))
    empty = [reading for reading in readings if not reading.territories.height]
    entries = by_reason([*whole.entries, *(entry for part in empty for entry in part.entries)])
    return replace(whole, entries=entries, by_group=_merged(finer) if finer else None)


def _merged(readings: Sequence[Reading]) -> Reading:
    weekly = any(reading.weekly for reading in readings)
    kinds = {}
    for reading in readings:
        unit = "weekly " if weekly and _has_one_weekday(reading) else ""
        kinds[f"{unit}{reading.shape}"] = _name(reading)
    if len(kinds) > 1:
        listed = ", ".join(f"{name} holds {kind}" for kind, name in kinds.items())
        raise InputError(f"The files are of different shapes: {listed}. Give files of one shape.")
    territories = _territories(readings)
    parts = [_renumbered(reading, territories) for reading in readings]
    snapshots = pl.concat([reading.snapshots for reading in readings])
    # A case is in every snapshot from its first, so only the files of the last one are entered.
    last = snapshots["report_date"].max()
    current = [reading for reading in readings if reading.snapshots["report_date"].max() == last]
    entries = [entry for reading in current for entry in reading.entries]
    notes = [note for reading in readings for note in reading.notes]
    origins = None
    if all(reading.origins is not None for reading in readings):
        cells, duplicates = _without_repeats(pl.concat(parts), readings[0].shape == "snapshots")
        entries += duplicates
        origins = cells.select("file", "row")
    else:
        if readings[0].shape == "snapshots":
            parts = _without_copies(parts, [_name(reading) for reading in readings], notes)
        cells = pl.concat([part.select(CELLS.names()) for part in parts])
        cells = cells.group_by(CELL_KEYS).agg(_CASES.sum()).filter(_CASES != 0).sort(CELL_KEYS)
    check_span(_WHOLE, cells["event_date"], cells["report_date"])
    return Reading(
        shape=readings[0].shape,
        cells=cells.select(CELLS.names()),
        territories=territories,
        snapshots=snapshots.group_by("report_date").min().sort("report_date"),
        entries=by_reason(entries),
        notes=tuple(dict.fromkeys(notes)),
        rows=sum(reading.rows for reading in readings),
        weekly=weekly,
        origins=origins,
    )


def _has_one_weekday(reading: Reading) -> bool:
    return reading.cells["event_date"].drop_nulls().dt.weekday().n_unique() <= 1


def _name(reading: Reading) -> str:
    return str(reading.territories["first_row"][0]).rpartition(":")[0]


def _territories(readings: Sequence[Reading]) -> pl.DataFrame:
    merged = (
        pl.concat([reading.territories for reading in readings])
        .group_by("names", "codes")
        .agg(pl.col("population").drop_nulls().last(), pl.first("first_row"))
    )
    return numbered(merged).select(TERRITORIES.names())


def _renumbered(reading: Reading, territories: pl.DataFrame) -> pl.DataFrame:
    """A reading's cells with the ids of the whole, and with their origins if it has them."""
    ids = reading.territories.join(territories, on=["names", "codes"], suffix="_new")
    cells = reading.cells.with_columns(
        pl.col("territory_id").replace_strict(ids["territory_id"], ids["territory_id_new"])
    )
    return cells if reading.origins is None else cells.with_columns(reading.origins)


def _without_repeats(rows: pl.DataFrame, snapshots: bool) -> tuple[pl.DataFrame, list[Entry]]:
    case_id = pl.col("case_id")
    ranked = rows.select(
        "territory_id",
        "case_id",
        "cases",
        event="event_date",
        report="report_date",
        id=pl.when(case_id.is_not_null()).then(case_id.hash()),
    )
    repeated = repeats(ranked, ["case_id", *(["report"] if snapshots else [])])
    again = rows.filter(repeated)
    samples = tuple(
        f"{file}:{row}" for file, row in again.select("file", "row").head(SAMPLE_SIZE).rows()
    )
    entries = [Entry("duplicate_id", int(again["cases"].sum()), 0, samples)] if len(again) else []
    return summed_with_origins(rows.filter(~repeated)), entries


def _without_copies(
    parts: list[pl.DataFrame], names: list[str], notes: list[str]
) -> list[pl.DataFrame]:
    """Files with the same snapshot are either parts of it, to be summed, or copies of it."""
    kept: dict[object, list[tuple[str, pl.DataFrame]]] = defaultdict(list)
    for name, part in zip(names, parts, strict=True):
        for (day,), cells in part.partition_by("report_date", as_dict=True).items():
            twin = next(
                (other for other, earlier in kept[day] if _is_copy(cells, earlier, (other, name))),
                None,
            )
            if twin is None:
                kept[day].append((name, cells))
            else:
                notes.append(Message("snapshots_repeated", file=name, other=twin))
    return [cells for found in kept.values() for _, cells in found] or parts


def _is_copy(cells: pl.DataFrame, earlier: pl.DataFrame, names: tuple[str, str]) -> bool:
    """Parts share few counts above 2; copies share all, and two exports of one day most."""
    shared = cells.join(earlier, on=[*CELL_KEYS, "cases"], nulls_equal=True)
    telling = int((shared["cases"] > 2).sum())
    if len(shared) == len(cells) == len(earlier) and telling >= 2:
        return True
    if telling >= 5 and telling >= 0.7 * min(
        int((part["cases"] > 2).sum()) for part in (cells, earlier)
    ):
        raise InputError(
            f"{names[0]} and {names[1]} both hold the snapshot of {cells['report_date'][0]}, with "
            "much the same counts. Give only the newer one."
        )
    return False
