"""Take the groups off the delivered cells, and put them back once the day is replayed.

Whatever is decided in between, such as a rename or a duplicate, is decided as if there were no
groups. So asking for them moves no other table.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from rezago.config.nowcast import CaseOptions
from rezago.config.reading import Stratum
from rezago.errors import InputError
from rezago.reading.results import PART, REST
from rezago.reading.values.text import comparable
from rezago.replay.known import GROUPED, SHARE, Groups, Known
from rezago.replay.leaves import Placed
from rezago.replay.lookup import people_by_group
from rezago.replay.revisions import as_cases, summed
from rezago.replay.units import with_late
from rezago.warehouse.recall import Recalled

_CELL = ("spelling_id", "event_date", "report_date", "case_id")


@dataclass(frozen=True, eq=False)
class Detached:
    """
    Attributes:
        parts: what each `cell` is made of: the `cases` of each `finer` spelling.
        labels: those of each such spelling, as `Reading.by_group` has them.
    """

    parts: pl.DataFrame
    labels: dict[int, list[str]]


def detach(recalled: Recalled, options: CaseOptions) -> tuple[Recalled, Detached | None]:
    """What was recalled, as it would be with no groups, but for a number for each `cell`."""
    levels, names = pl.col("codes").list.len(), pl.col("names")
    labelled = recalled.spellings.select((names.list.len() > levels).any()).item()
    if not (labelled or options.strata or options.denominator):
        return recalled, None
    finer = recalled.spellings.with_columns(
        finer="spelling_id",
        names=names.list.head(levels),
        labels=names.list.slice(levels),
        is_rest=names.list.slice(levels).list.contains(REST),
    ).with_columns(pl.min("spelling_id").over("names", "codes", "population"))
    spellings = finer.sort("last_seen", "finer").unique("spelling_id", keep="last")
    parts = recalled.cells.rename({"spelling_id": "finer"}).join(
        finer.select("finer", "spelling_id", "is_rest"), on="finer"
    )
    parts = parts.sort(*_CELL, "finer").with_columns(cell=pl.struct(_CELL).rle_id())
    cells = parts.group_by("cell", maintain_order=True).agg(
        pl.first(*_CELL), cases=pl.col("cases").filter(~pl.col("is_rest")).sum()
    )
    coarse = replace(
        recalled, cells=cells, spellings=spellings.sort("spelling_id")[recalled.spellings.columns]
    )
    labels = dict(finer.select("finer", "labels").iter_rows())
    return coarse, Detached(parts.select("cell", "finer", "cases"), labels)


def attach(
    detached: Detached | None, cells: pl.DataFrame, placed: Placed, options: CaseOptions
) -> tuple[tuple[Groups, ...], pl.DataFrame]:
    """The groups of each stratum, and `Known.grouped`, from the cells that stand."""
    if detached is None:
        return (), GROUPED.to_frame()
    parts = cells.select("cell", "leaf", "event_date", "report_date").join(detached.parts, "cell")
    cases = dict(parts.group_by("finer").agg(pl.sum("cases")).iter_rows())
    labels = [(key, label) for key in cases for label in detached.labels[key]]
    strata, numbers = [], dict[int, dict[int, int | None]]()
    for place, stratum in enumerate(options.strata):
        written = {
            key: label.removeprefix(stratum.label)
            for key, label in labels
            if label.startswith(stratum.label)
        }
        groups = Groups(stratum.column, _names(stratum, [(written[k], cases[k]) for k in written]))
        numbers[place] = {key: groups.number_of(text) for key, text in written.items()}
        strata.append(replace(groups, people=_people(groups, stratum, placed, options)))
    if options.denominator:
        numbers[SHARE] = {key: int(label == REST) for key, label in labels if label in (PART, REST)}
    members = [
        (key, place, n)
        for place, found in numbers.items()
        for key, n in found.items()
        if n is not None
    ]
    schema = dict.fromkeys(("finer", "stratum", "group"), pl.Int32)
    keys = GROUPED.names()[:-1]
    grouped = parts.join(pl.DataFrame(members, schema, orient="row"), on="finer").group_by(keys)
    changes = grouped.agg(pl.sum("cases")).filter(pl.col("cases") != 0)
    return tuple(strata), changes.cast(GROUPED).sort(keys)


def denominator_of(known: Known) -> Known:
    """The same day with the whole of the denominator as its cases."""
    facts = known.facts
    cells, revisions, _ = as_cases(summed(known.grouped.filter(stratum=SHARE)))
    if cells.is_empty():
        raise InputError(f"The denominator is 0 until {facts.as_of}. Check --denominator.")
    cells = with_late(cells, facts.unit, facts.max_delay, facts.snapshots)
    return replace(known, cells=cells, revisions=revisions)


def _people(
    groups: Groups, stratum: Stratum, placed: Placed, options: CaseOptions
) -> tuple[tuple[float | None, ...], ...]:
    """Nobody lives in an unknown territory."""
    listed = people_by_group(options.lookup, options, stratum) if options.lookup else []
    parts: dict[tuple[int | None, int | None], list[float | None]] = defaultdict(list)
    for spelling_id, group, people in listed:
        parts[placed.leaf_of.get(spelling_id), groups.number_of(group)].append(people)

    def summed_over(leaf: int, group: int) -> float | None:
        found = parts.get((leaf, group), [0.0 if leaf in placed.unknown else None])
        return None if None in found else sum(filter(None, found))

    leaves, numbers = range(placed.hierarchy.leaves if listed else 0), range(len(groups.names))
    return tuple(tuple(summed_over(leaf, group) for group in numbers) for leaf in leaves)


def _names(stratum: Stratum, written: Sequence[tuple[str, int]]) -> tuple[str, ...]:
    """Each group under its commonest spelling, in the order of any numbers in them."""
    if not written:
        raise InputError(
            f"No case has a group in column {stratum.column!r}. Check --stratum and --bands."
        )
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for text, cases in sorted(written):
        spellings[comparable(text)][text] += cases
    names = (found.most_common(1)[0][0] for found in spellings.values())
    return stratum.bands or tuple(sorted(names, key=_rank))


def _rank(name: str) -> tuple[float, bool, str]:
    number = re.search(r"\d+", name)
    return int(number[0]) if number else float("inf"), "<" not in name, comparable(name)
