"""Replay a day: from the cells as delivered to the cases known, and their ledger."""

from dataclasses import replace
from datetime import date

import polars as pl

from rezago.config.nowcast import CaseOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.ledger import Entry
from rezago.reading.results import WARNING, warning_in
from rezago.replay.exclusions import read_exclusions
from rezago.replay.groups import attach, detach
from rezago.replay.known import Facts, Known
from rezago.replay.leaves import place, without_excluded_days
from rezago.replay.renames import follow_renames
from rezago.replay.revisions import as_cases, summed, without_duplicates
from rezago.replay.units import (
    DEFAULT_MAX_DELAY,
    period_of,
    unit_of,
    with_late,
    with_weeks_alike,
)
from rezago.replay.windows import has_windows, with_history_first, within_windows
from rezago.warehouse.recall import Recalled
from rezago_models.periods import PERIODS

LATE_SHARE_WARNING = 0.05
_FEWEST_IN_EXTRACT = 3
_UNDATED = pl.col("event_date").is_null()


def replay(recalled: Recalled, options: CaseOptions, as_of: date, heard_until: date) -> Known:
    """The cases known on `as_of`. `heard_until` is the newest delivery's last day."""
    recalled, detached = detach(recalled, options)
    heard_until, recalled = min(as_of, heard_until), with_weeks_alike(_as_extract(recalled))
    cells, written, later = _until(recalled, as_of, as_of if recalled.snapshots else heard_until)
    exclusions = read_exclusions(options.exclusions, as_of) if options.exclusions else []
    placed = place(cells, written, options, exclusions)
    meant, renames = follow_renames(placed, written, options) if recalled.snapshots else ({}, [])
    if meant:
        cells = cells.with_columns(pl.col("spelling_id").replace(meant))
        written = written.filter(~pl.col("spelling_id").is_in(list(meant)))
        placed = place(cells, written, options, exclusions)
    cells, windows = placed.cells, {}
    if recalled.snapshots:
        if has_windows(cells, recalled.snapshots):
            cells, windows = within_windows(cells, recalled.snapshots), recalled.snapshots
        cells = with_history_first(cells, recalled.snapshots)
    cells, duplicates = without_duplicates(cells)
    elsewhere = Entry("excluded_territory", cases=_cases(cells, pl.col("leaf").is_null()))
    snapshots = list(recalled.snapshots)
    cells, days = without_excluded_days(cells.drop_nulls("leaf"), placed.excluded_days, snapshots)

    unit, week_start = unit_of(cells, recalled, options)
    max_delay = options.max_delay or DEFAULT_MAX_DELAY[unit]
    changes = cells.with_columns(period_of("event_date", unit, week_start))
    strata, grouped = attach(detached, changes, placed, options)
    cells, revisions, withdrawn = as_cases(summed(changes))
    if cells.is_empty():
        raise InputError(f"No case is left on {as_of} once revisions and exclusions are applied.")
    skipped = {e.report_date for e in exclusions if not e.territory}
    snapshots = [day for day in snapshots if day not in skipped]
    in_first = pl.col("report_date") == snapshots[0] if snapshots else pl.lit(False)
    cells = with_late(cells, unit, max_delay, snapshots)

    counted = [
        Entry("used", cases=_cases(cells, ~_UNDATED & ~pl.col("late"))),
        Entry("imputed", cases=_cases(cells, _UNDATED)),
        Entry("late", cases=_cases(cells, pl.col("late"))),
    ]
    unplaced = _cases(cells, pl.col("leaf").is_in(placed.unknown))
    others = [
        *recalled.entries,
        duplicates,
        *withdrawn,
        elsewhere,
        days,
        *later,
        placed.personal,
        Entry("unknown_territory", flagged_cases=unplaced, sample_rows=placed.unknown_rows),
        Entry("unknown_delay", flagged_cases=_cases(cells, in_first)),
    ]
    facts = Facts(
        as_of=as_of,
        unit=unit,
        week_start=week_start,
        max_delay=max_delay,
        hierarchy=placed.hierarchy,
        snapshots=tuple(snapshots),
        heard_until=snapshots[-1] if snapshots else heard_until,
        exclusions=tuple(exclusions),
        ledger=(*counted, *(entry for entry in others if entry.cases or entry.flagged_cases)),
        notes=(
            *(note for note in recalled.notes if not note.startswith(WARNING)),
            _unit_note(unit, week_start, max_delay),
        ),
        warnings=(
            *(warning_in(note) for note in recalled.notes if note.startswith(WARNING)),
            *placed.warnings,
            *renames,
            *_late_warning(counted, max_delay, unit),
            *_window_warning(windows, max_delay * PERIODS[unit].days),
        ),
        strata=strata,
    )
    return Known(facts, cells, revisions, grouped)


def _as_extract(recalled: Recalled) -> Recalled:
    """Reports that all have one date show no delays: it is the date of an extract."""
    reports, events = (recalled.cells[name].unique() for name in ("report_date", "event_date"))
    if recalled.snapshots or len(reports) != 1 or len(events) < _FEWEST_IN_EXTRACT:
        return recalled
    note = Message("warning", text=Message("one_report_date", date=reports[0]))
    first = events.sort(nulls_last=True)[0]
    return replace(recalled, snapshots={reports[0]: first}, notes=(*recalled.notes, note))


def _until(
    recalled: Recalled, as_of: date, heard_until: date
) -> tuple[pl.DataFrame, pl.DataFrame, list[Entry]]:
    """Cut off later reports, and with them the territories that only they mention."""
    known = pl.col("report_date") <= heard_until
    cells, later = recalled.cells.filter(known), recalled.cells.filter(~known)
    if cells.is_empty():
        first = f"; the first is of {later['report_date'].sort()[0]}" if later.height else ""
        raise InputError(f"No case had been reported by {as_of}{first}. Give a later --as-of.")
    to_come = later.join(cells, on="spelling_id", how="anti")
    written = recalled.spellings.join(to_come, on="spelling_id", how="anti", maintain_order="left")
    later, coming = later.with_columns(pl.col("cases").clip(0)), pl.col("report_date") > as_of
    # A report of a day that no delivery has reached has a mistyped date.
    reasons = {"reported_after_as_of": coming, "impossible_report_date": ~coming}
    return (
        cells,
        written,
        [Entry(why, cases=_cases(later, which)) for why, which in reasons.items()],
    )


def _cases(cells: pl.DataFrame, which: pl.Expr) -> int:
    return int(cells.filter(which)["cases"].sum())


def _unit_note(unit: str, week_start: str, max_delay: int) -> str:
    period = Message("week_from", day=Message(week_start)) if unit == "week" else Message(unit)
    return Message("counted_by", unit=period, limit=Message(f"{unit}s", n=max_delay))


def _late_warning(counted: list[Entry], max_delay: int, unit: str) -> list[str]:
    share = counted[-1].cases / sum(entry.cases for entry in counted)
    if share <= LATE_SHARE_WARNING:
        return []
    return [Message("late", share=round(share, 3), limit=Message(f"{unit}s", n=max_delay))]


def _window_warning(snapshots: dict[date, date | None], longest_days: int) -> list[str]:
    starts = [(day, start) for day, start in snapshots.items() if start]
    if not starts or starts[-1][1] <= min(start for _, start in starts):
        return []
    window = (starts[-1][0] - starts[-1][1]).days
    if window >= longest_days:
        return []
    return [Message("short_window", n=window)]
