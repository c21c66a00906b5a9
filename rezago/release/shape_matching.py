"""Decide which territory each shape is. The shapes of a file are those of one level.

No setting names the properties to go by. Each is tried as a name and as a code, in each level, and
what finds most territories is used. Its leftovers are then tried by name.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import polars as pl

from rezago.config.nowcast import TOTAL, UNKNOWN
from rezago.reading.values.text import comparable, fold
from rezago.release.shapes import Feature

# These number the rows of a GIS table, and so would pass for codes.
_ROW_NUMBERS = re.compile(r"(object|f|g|ogcf|cartodb|feature)id\d*|index")
_NAME_HINT = re.compile(r"n(a|o)m|nm")
# A code is not believed if it gives another territory than the name for more of the shapes.
_MOST_CONTRADICTED = 0.1
_QUALIFIERS = re.compile(r"( \(.*\))$")

# The territory of each feature that has one, by the feature's place in the list.
_Found = dict[int, str]


@dataclass(frozen=True)
class _Place:
    """`parent` has the comparable name and code of the territory that holds it."""

    territory: str
    parent: frozenset[str]


def matched(
    features: Sequence[Feature], territories: pl.DataFrame, aliases: Mapping[str, str]
) -> list[Feature]:
    """The features with new properties: `level` and `territory`, or else only a `name`."""
    plain = cache(comparable)
    marks = [
        {key: plain(text) for key, text in each.properties.items() if not _is_row_number(key)}
        for each in features
    ]
    levels = territories.filter(pl.col("level") != TOTAL)["level"].unique(maintain_order=True)
    tried = [(level, *_in_level(marks, territories, level, aliases, plain)) for level in levels]
    level, found, key = max(tried, key=lambda each: _size(each[1]), default=("", {}, None))
    key = key or _likeliest_name(features)
    return [
        replace(each, properties={"level": level, "territory": found[n]})
        if n in found
        else replace(each, properties={"name": each.properties.get(key, f"#{each.number}")})
        for n, each in enumerate(features)
    ]


def is_mappable(territory: str) -> bool:
    """False for the rows that gather cases from no one place."""
    return _QUALIFIERS.sub("", territory) not in (UNKNOWN, "other")


def _in_level(
    marks: list[dict[str, str]],
    territories: pl.DataFrame,
    level: str,
    aliases: Mapping[str, str],
    plain: Callable[[str], str],
) -> tuple[_Found, str | None]:
    """With the property that holds the names, if one does."""
    names, codes = _indexes(territories, level, aliases, plain)
    keys = list(dict.fromkeys(key for mark in marks for key in mark))
    by_key = {key: _look_up(marks, key, names) for key in keys}
    name_key = max(by_key, key=lambda key: _size(by_key[key]), default="")
    by_name = by_key.get(name_key, {})
    tried = [_look_up(marks, key, codes) for key in keys]
    # Brazil's maps give each town's code a seventh digit, a check, which its health data leave out.
    tried += [_look_up(marks, key, codes, check_digit=True) for key in keys]
    by_code = max((each for each in tried if _agree(each, by_name)), key=_size, default={})
    if _size(by_code) < _size(by_name) / 2:
        by_code = {}
    taken = set(by_code.values())
    found = {n: name for n, name in by_name.items() if name not in taken} | by_code
    return found, name_key if by_name else None


def _indexes(
    territories: pl.DataFrame, level: str, aliases: Mapping[str, str], plain: Callable[[str], str]
) -> tuple[dict[str, list[_Place]], dict[str, list[_Place]]]:
    """A level's territories under each name, and under each code."""

    def spellings(name: str) -> set[str]:
        # A release tells namesakes apart as "San Pedro (Sur)".
        return {plain(name), plain(_QUALIFIERS.sub("", name) or name)}

    rows = territories.rows_by_key(["level", "territory"], named=True, unique=True)
    names, codes = defaultdict[str, list[_Place]](list), defaultdict[str, list[_Place]](list)
    for (own_level, name), row in rows.items():
        if own_level != level or not is_mappable(name):
            continue
        parent = set[str]()
        if row["parent_level"] != TOTAL:
            code = rows[row["parent_level"], row["parent"]]["code"]
            parent = spellings(row["parent"]) | ({plain(code)} if code else set())
        place = _Place(name, frozenset(parent))
        # Data that have only codes have them as names.
        if code := row["code"] or (name if name.isdigit() else None):
            codes[plain(code)].append(place)
        for spelling in () if name.isdigit() else spellings(name):
            names[spelling].append(place)
    for other, name in aliases.items():
        names.setdefault(plain(other), names.get(plain(name), []))
    return names, codes


def _look_up(
    marks: list[dict[str, str]],
    key: str,
    index: Mapping[str, list[_Place]],
    check_digit: bool = False,
) -> _Found:
    """Namesakes, among the territories or among the shapes, must name their parent."""
    values = [mark.get(key, "") for mark in marks]
    if check_digit:
        values = [value[:6] if len(value) == 7 and value.isdigit() else "" for value in values]
    shapes_with, found = Counter(values), {}
    for n, value in enumerate(values):
        places = index.get(value, [])
        repeated = shapes_with[value] > 1 and not _is_official(value)
        if len(places) > 1 or (repeated and places and places[0].parent):
            others = {text for other, text in marks[n].items() if other != key}
            places = [place for place in places if place.parent & others]
        if len(places) == 1:
            found[n] = places[0].territory
    return found


def _is_official(value: str) -> bool:
    """Shapes that share a long code are the parts of one territory."""
    return value.isdigit() and len(value) > 3


def _is_row_number(key: str) -> bool:
    return bool(_ROW_NUMBERS.fullmatch(re.sub(r"[\W_]", "", key.lower())))


def _agree(by_code: _Found, by_name: _Found) -> bool:
    both = by_code.keys() & by_name.keys()
    return sum(by_code[n] != by_name[n] for n in both) <= _MOST_CONTRADICTED * len(both)


def _size(found: _Found) -> int:
    return len(set(found.values()))


def _likeliest_name(features: Sequence[Feature]) -> str:
    """The property to list unmatched shapes by: one with words, different for each shape."""
    texts = defaultdict(set)
    for feature in features:
        for key, text in feature.properties.items():
            texts[key].add(text)

    def merit(key: str) -> tuple[bool, int, bool]:
        has_words = any(sign.isalpha() for text in texts[key] for sign in text)
        return has_words, len(texts[key]), bool(_NAME_HINT.search(fold(key)))

    return max(texts, key=merit, default="")
