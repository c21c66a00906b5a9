"""Give each delivered cell its leaf, and leave out what the operator has excluded."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from rezago.config.nowcast import CaseOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.ledger import SAMPLE_SIZE, Entry
from rezago.replay.disclosure import with_small_folded, without_personal
from rezago.replay.exclusions import Exclusion, leaves_of
from rezago.replay.hierarchy import Hierarchy, plan_levels
from rezago.replay.lookup import look_up
from rezago.replay.spellings import Spelling, build_hierarchy, with_aliases


@dataclass(frozen=True, eq=False)
class Placed:
    """
    Attributes:
        leaf_of: that of each spelling, the lookup's included.
        cells: with a `leaf`, which is null in an excluded territory.
        excluded_days: each excluded report day, with the spellings that it is excluded for.
        unknown: the leaves whose territory is unknown at some level.
        unknown_rows: sample rows of those.
        personal: the cases among them whose territory looked like a person's data.
    """

    hierarchy: Hierarchy
    leaf_of: dict[int, int]
    cells: pl.DataFrame
    excluded_days: list[tuple[date, list[int]]]
    unknown: list[int]
    unknown_rows: tuple[str, ...]
    personal: Entry
    warnings: list[str]


def place(
    cells: pl.DataFrame,
    written: pl.DataFrame,
    options: CaseOptions,
    exclusions: Sequence[Exclusion],
) -> Placed:
    levels = plan_levels(options)
    cases = dict(cells.group_by("spelling_id").agg(pl.sum("cases")).iter_rows())
    spellings = [
        Spelling(key, tuple(names), tuple(codes), population, row, seen, cases.get(key, 0))
        for key, names, codes, population, seen, row in written.iter_rows()
    ]
    spellings, personal = without_personal(with_aliases(spellings, options.aliases))
    warnings: list[str] = []
    if options.lookup:
        spellings, warnings = look_up(options.lookup, options, levels, spellings)
    spellings = [s for s in spellings if s.spelling_id in cases or not s.unknown]
    hierarchy, leaf_of = build_hierarchy(levels, spellings)
    warnings += [
        Message("exclusion_unmatched", name=repr(exclusion.territory))
        for exclusion in exclusions
        if exclusion.territory and not leaves_of(exclusion, hierarchy)
    ]
    if gone := {leaf for e in exclusions if not e.report_date for leaf in leaves_of(e, hierarchy)}:
        spellings = [s for s in spellings if leaf_of[s.spelling_id] not in gone]
        if not spellings:
            raise InputError("The exclusions leave no territory.")
        hierarchy, leaf_of = build_hierarchy(levels, spellings)
    # Before any territory loses its name to a remainder.
    days = [(e.report_date, set(leaves_of(e, hierarchy))) for e in exclusions if e.report_date]
    excluded = [(day, [key for key in leaf_of if leaf_of[key] in hit]) for day, hit in days]
    if options.min_territory_cases:
        spellings = with_small_folded(levels, spellings, options.min_territory_cases)
        hierarchy, leaf_of = build_hierarchy(levels, spellings)
    flagged = Entry(
        "personal_territory",
        flagged_cases=sum(spelling.cases for spelling in personal),
        sample_rows=tuple(s.first_row for s in personal if s.first_row and s.cases)[:SAMPLE_SIZE],
    )
    if flagged.flagged_cases:
        warnings.append(
            Message("personal_territory", n=flagged.flagged_cases, where=flagged.sample_rows[:1])
        )
    unknown = [spelling for spelling in spellings if spelling.unknown]
    leaf = pl.col("spelling_id").replace_strict(leaf_of, default=None, return_dtype=pl.Int32)
    return Placed(
        hierarchy=hierarchy,
        leaf_of=leaf_of,
        cells=cells.with_columns(leaf=leaf),
        excluded_days=sorted(excluded),
        unknown=[leaf_of[spelling.spelling_id] for spelling in unknown],
        unknown_rows=tuple(s.first_row for s in unknown if s.first_row)[:SAMPLE_SIZE],
        personal=flagged,
        warnings=warnings,
    )


def without_excluded_days(
    cells: pl.DataFrame, excluded: Sequence[tuple[date, list[int]]], snapshots: Sequence[date]
) -> tuple[pl.DataFrame, Entry]:
    """Set aside the reports of excluded days.

    A snapshot restates everything, so excluding one only passes its changes on to the next.
    """
    set_aside = 0
    for day, spellings in excluded:
        hit = (pl.col("report_date") == day) & pl.col("spelling_id").is_in(spellings)
        if following := next((snapshot for snapshot in snapshots if snapshot > day), None):
            moved = pl.when(hit).then(following).otherwise("report_date")
            cells = cells.with_columns(report_date=moved)
        else:
            set_aside += int(cells.filter(hit)["cases"].sum())
            cells = cells.filter(~hit)
    return cells, Entry("excluded_report_day", cases=set_aside)
