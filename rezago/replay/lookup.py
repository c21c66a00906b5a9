"""Complete spellings from a table of territories: names, codes, populations and further levels."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from rezago.config.nowcast import CaseOptions
from rezago.config.reading import FileOptions, Stratum
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading import find_column, fold, parse_numbers, read_table
from rezago.reading.counts.groups import band_of
from rezago.reading.tables.vocabulary import GROUP, YEAR, may_say_total, says_total
from rezago.reading.values.text import comparable, where_true, words
from rezago.replay.hierarchy import LevelPlan, plan_levels
from rezago.replay.spellings import Spelling

_POPULATION = ("population", "poblacion", "populacao")
_ID, _PEOPLE = "(spelling)", "(people)"
_CODE_FORMS = ("{} code", "code {}", "codigo {}")


def look_up(
    path: Path, options: CaseOptions, levels: Sequence[LevelPlan], spellings: Sequence[Spelling]
) -> tuple[list[Spelling], list[str]]:
    """The spellings as the lookup writes them, then its own rows, and a warning of those it lacks.

    A territory that the lookup lacks is unknown, and still counts in the levels that it has.
    """
    if not (levels or options.strata):
        raise InputError("A lookup needs at least one --territory column to match it with.")
    rows, _ = _read(path, levels)
    folded = [fold(level.column) for level in levels]
    places = [folded.index(fold(column)) for column in options.territory]
    index: dict[tuple[int, str], set[int]] = defaultdict(set)
    for number, row in enumerate(rows):
        for place in places:
            for text in filter(None, (row.names[place], row.codes[place])):
                index[place, comparable(text)].add(number)
    completed = [_complete(spelling, places, rows, index) for spelling in spellings]
    if places and spellings and all(spelling.unknown for spelling in completed):
        raise InputError(f"{path} has none of the territories of {options.territory[-1]!r}.")
    lacked = [
        written
        for written, found in zip(spellings, completed, strict=True)
        if written.cases > 0 and _lost_a_name(written, found, places)
    ]
    return completed + rows, [_lacking(lacked)] if lacked else []


def _lost_a_name(written: Spelling, found: Spelling, places: list[int]) -> bool:
    return any(
        (name or code) and not (found.names[place] or found.codes[place])
        for place, name, code in zip(places, written.names, written.codes, strict=True)
    )


def _lacking(lacked: list[Spelling]) -> Message:
    """It points to a row and quotes no name, since one that the lookup lacks may be a person's."""
    largest = max(lacked, key=lambda spelling: spelling.cases)
    return Message("not_in_lookup", n=sum(s.cases for s in lacked), where=largest.first_row)


def _complete(
    spelling: Spelling,
    places: list[int],
    rows: list[Spelling],
    index: dict[tuple[int, str], set[int]],
) -> Spelling:
    matches = set(range(len(rows)))
    deepest = -1
    for place, name, code in zip(places, spelling.names, spelling.codes, strict=True):
        by_code, by_name = (index.get((place, comparable(text or ""))) for text in (code, name))
        if narrowed := matches & (by_code or by_name or set()):
            matches, deepest = narrowed, place
    reached = bool(places) and deepest == places[-1]
    found = [rows[number] for number in sorted(matches)]
    # Keep the levels on which every matching row agrees; below the match, nothing is known.
    names, codes = [], []
    for place, name in enumerate(found[0].names):
        agreed = len({(row.names[place], row.codes[place]) for row in found}) == 1
        sure = agreed and (reached or place <= deepest)
        names.append(name if sure else None)
        codes.append(found[0].codes[place] if sure else None)
    listed = found[0].population if reached and len(found) == 1 else None
    population = spelling.population if listed is None else listed
    return replace(spelling, names=tuple(names), codes=tuple(codes), population=population)


def people_by_group(
    path: Path, options: CaseOptions, stratum: Stratum
) -> list[tuple[int, str, float | None]]:
    """The spelling id, the group and the people of each row, if it has a column of the stratum."""
    _, parts = _read(path, plan_levels(options))
    column = next((name for name in parts.columns if fold(name) == fold(stratum.column)), None)
    if column is None:
        return []
    groups = parts[column]
    if stratum.edges:
        # A row holds either one age or a band, such as 5-9 or 85+, that lies within one of ours.
        ends = [groups.str.extract(end).cast(pl.Float64) for end in (r"(\d+)", r"(\d+)\D*$")]
        first, last = (band_of(end, stratum) for end in ends)
        is_open = groups.str.contains(r"\+|>") & (first != stratum.bands[-1])
        if len(across := groups.filter((first != last) | is_open)):
            raise InputError(
                f"{path}: the group {across[0]!r} lies across the --bands of {stratum.column!r}. "
                "Choose bands that its groups add up to."
            )
        groups = first
    rows = zip(parts[_ID], groups, parts[_PEOPLE], strict=True)
    return [(key, group, people) for key, group, people in rows if group]


def _read(path: Path, levels: Sequence[LevelPlan]) -> tuple[list[Spelling], pl.DataFrame]:
    """One spelling for each territory, and the rows of the table that its people are the sum of."""
    table = read_table(path, FileOptions())
    if table.is_empty():
        raise InputError(f"{path} lists no territory.")
    by_fold = {fold(column): column for column in table.columns}

    def first_of(wanted: Sequence[str]) -> pl.Series:
        found = [by_fold[fold(name)] for name in wanted if fold(name) in by_fold]
        return table[found[0]] if found else pl.Series([None] * table.height, dtype=pl.String)

    names = [table[find_column(table.columns, lv.column, where=str(path))] for lv in levels]
    codes = [first_of([form.format(lv.column) for form in _CODE_FORMS]) for lv in levels]
    written = [
        (tuple(n[i] for n in names), tuple(c[i] for c in codes)) for i in range(table.height)
    ]
    ids = {key: -1 - n for n, key in enumerate(dict.fromkeys(written))}
    people = parse_numbers(first_of(_POPULATION), FileOptions(), where=str(path))
    added = {_ID: pl.Series([ids[key] for key in written]), _PEOPLE: people}
    parts = _parts(
        table.with_columns(**added), [c for c in table.columns if c not in [n.name for n in names]]
    )
    whole = pl.when(pl.col(_PEOPLE).is_not_null().all()).then(pl.sum(_PEOPLE))
    sums = dict(parts.group_by(_ID).agg(whole).iter_rows())
    return [Spelling(n, *key, sums[n]) for key, n in ids.items()], parts


def _parts(rows: pl.DataFrame, labels: Sequence[str]) -> pl.DataFrame:
    """A territory's rows count its people once: by age, say, but in one year and with no totals."""
    rows = rows.unique(maintain_order=True)
    for label in labels if rows[_ID].is_duplicated().any() else ():
        if YEAR.fullmatch(fold(label)):
            rows = rows.filter(pl.col(label).eq_missing(pl.max(label).over(_ID)))
        total = pl.lit(where_true(rows[label], lambda t: says_total(t) or may_say_total(t)))
        rows = rows.filter(~total | total.all().over(_ID))
    if any(GROUP.fullmatch(word) for label in labels for word in words(label)):
        return rows
    # The rows of a territory's towns may each repeat its whole population.
    repeated = pl.col(_PEOPLE).n_unique().over(_ID) == 1
    return rows.filter(~repeated | pl.col(_ID).is_first_distinct())
