"""Hold a delivery's territories to those that the feed is known to have.

A column that was swapped with names or ids would publish each patient as a territory. So nothing
here keeps or shows a name unless its file is accepted: a profile knows territories by their marks.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from rezago.archive.deliveries import Delivery, Mode
from rezago.archive.rules import Rule
from rezago.config import CaseDataset
from rezago.files import fingerprint
from rezago.messages import Message
from rezago.reading.results import Reading
from rezago.reading.values.text import comparable

_RECENT_DELIVERIES = 14
# New territories block a file if they bring this share of its news, and chance would give so many
# this seldom.
_MOST_NEW, _CHANCE = 0.2, 1e-3
# With fewer cases, one new name may be a first case, and is no ground to block a file.
_FEWEST_OF_ONE = 20
# A new name with fewer cases is not proposed as an alias, since it may be a person's.
_FEWEST_RENAMED = 5
_ALIKE = 2.5


def mark_of(level: int, name: str) -> str:
    return f"{level}:{fingerprint(comparable(name))[:12]}"


def names_in(reading: Reading) -> list[set[str]]:
    """For each territory column; a code stands in for a missing name."""
    return [set(filter(None, level)) for level in zip(*_paths(reading), strict=True)]


def cases_by_mark(reading: Reading, cells: pl.DataFrame) -> dict[str, int]:
    """Of some of its cells, for each of its territories at every level."""
    cases = dict(cells.group_by("territory_id").agg(pl.sum("cases")).iter_rows())
    by_name: Counter[tuple[int, str]] = Counter()
    for number, path in zip(reading.territories["territory_id"], _paths(reading), strict=True):
        for level, name in enumerate(path):
            if name:
                by_name[level, name] += cases.get(number, 0)
    marked: Counter[str] = Counter()
    for (level, name), count in by_name.items():
        marked[mark_of(level, name)] += count
    return dict(sorted(marked.items()))


def _paths(reading: Reading) -> list[list[str | None]]:
    return [
        [name or code for name, code in zip(names, codes, strict=True)]
        for names, codes in reading.territories["names", "codes"].iter_rows()
    ]


def place_rules(
    delivery: Delivery,
    reading: Reading,
    earlier: Sequence[Delivery],
    planned: Sequence[Sequence[str]],
    mode: Mode,
    dataset: CaseDataset,
) -> Iterator[Rule]:
    """`territories` and `renamed`, given the accepted deliveries before this one, oldest first."""
    # The files of the first day may be parts of one whole, and settle the territories together.
    if not any(map(delivery.follows, earlier)):
        return
    faults, renames = [], []
    for level, (names, known) in enumerate(zip(names_in(reading), planned, strict=False)):
        same = {mark_of(level, a): mark_of(level, b) for a, b in dataset.aliases.items()}
        *past, now = (
            _at_level(each.profile.by_territory, level, same)
            for each in (*earlier[-_RECENT_DELIVERIES:], delivery)
        )
        named = {mark_of(level, name): name for name in (*known, *names)}
        before, usual = (past[-1], past[-1]) if mode == "full" else (Counter[str](), _summed(past))
        news = {mark: now[mark] - before[mark] for mark in {*now, *usual}}
        fewest = max(_FEWEST_RENAMED, dataset.min_territory_cases)
        pairs = dict(_renamed(news, usual, set(now).difference(*past), fewest))
        marks = {mark_of(level, name) for name in known}
        familiar = marks | {same.get(mark, mark) for mark in marks}
        new = set(now) - familiar - (pairs.keys() if set(now) & familiar else set())
        others = sum(max(news[mark], 0) for mark in set(now) & familiar)
        if _too_many([now[mark] for mark in new], others, usual):
            column = repr(dataset.territory[level])
            faults.append(
                Message("new_names", n=len(new), names=len(now), column=column, known=len(marks))
            )
        # A territory with a code keeps its cases under any name.
        if not reading.territories["codes"].list.get(level).is_not_null().all():
            renames += [f"{named[a]}={named[b]}" for a, b in pairs.items() if {a, b} <= set(named)]
    found = Message("clauses", clauses=faults) or "its territories are the feed's"
    yield Rule("territories", len(faults), found, at_most=0)
    if not faults:
        found = Message("renamed", aliases=[f'"{pair}"' for pair in sorted(renames)])
        yield Rule("renamed", len(renames), found if renames else "none seems renamed", at_most=0)


def _at_level(cases: Mapping[str, int], level: int, same: Mapping[str, str]) -> Counter[str]:
    found: Counter[str] = Counter()
    for mark, count in cases.items():
        if mark.startswith(f"{level}:"):
            found[same.get(mark, mark)] += count
    return found


def _summed(counts: Sequence[Counter[str]]) -> Counter[str]:
    return sum(counts, Counter())


def _too_many(new: Sequence[int], others: int, usual: Counter[str]) -> bool:
    """Whether so many `new` territories, each with its cases, are too many for the `others` cases.

    The chance that a case is of a new territory is the share that have been alone in theirs (Good
    1953). It is doubled, since epidemics spread.
    """
    count, trials = len(new), len(new) + others
    if (
        count < _MOST_NEW * trials
        or not new
        or (count == 1 and (others or new[0] < _FEWEST_OF_ONE))
    ):
        return False
    alone = sum(cases == 1 for cases in usual.values())
    chance = min(2 * (alone + 0.5) / (usual.total() + 1), 0.9)
    return math.log(math.comb(trials, count)) + count * math.log(chance) < math.log(_CHANCE)


def _renamed(
    news: Mapping[str, int], usual: Counter[str], new: set[str], fewest: int
) -> Iterator[tuple[str, str]]:
    """Each new mark with one that has nothing new, and lacks about as many cases as it brings."""
    added = max(sum(news.values()), 0) / max(usual.total(), 1)
    lacking = {mark: cases * added - news[mark] for mark, cases in usual.items() if news[mark] <= 0}
    for mark in sorted(new, key=lambda mark: (-news[mark], mark)):
        if news[mark] < fewest:
            return
        apart = {old: abs(math.log(n / news[mark])) for old, n in lacking.items() if n >= fewest}
        if apart and min(apart.values()) < math.log(_ALIKE):
            del lacking[old := min(sorted(apart), key=apart.__getitem__)]
            yield mark, old
