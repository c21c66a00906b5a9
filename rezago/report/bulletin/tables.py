"""The bulletin's tables of territories and of groups.

A cell has its `text`, and may have a smaller `detail`, a `fill` as on the map, a `bar` from 0 to 1
and the numbers of its `notes`.
"""

from collections.abc import Callable, Sequence
from math import floor
from typing import Any

from rezago.config.nowcast import TOTAL
from rezago.release.shape_matching import is_mappable
from rezago.report.bulletin.edition import Edition, shortened
from rezago.report.groups import Group
from rezago.report.maps import EXCEEDANCE_FILLS, TREND_FILLS, doubts_of, rate_in_words, rate_of
from rezago.report.situation import WEEK, Interval, Situation, period_in
from rezago.report.wording import BLANK, Wording

Cell = dict[str, Any]

_CONCERN = {"above": 0, "possible": 1, "growing": 2, "likely_growing": 3}
_MOST_STRATA = 3


def levels_shown(edition: Edition) -> list[str]:
    """The coarsest, and the map's or else the finest."""
    held = {each.level for each in edition.current if is_mappable(each.territory)}
    names = [each["name"] for each in edition.release.provenance["levels"] if each["name"] in held]
    mapped = [edition.map.level] if edition.map and edition.map.level != names[0] else names[-1:]
    return list(dict.fromkeys([*names[:1], *mapped]))


def by_concern(edition: Edition, level: str) -> list[Situation]:
    """Above the threshold, by the excess; then possibly above; growing; and the rest, by cases."""

    def order(place: Situation) -> tuple[int, float]:
        cases, found = place.cases.median if place.cases else place.known, place.exceedance
        if found and found.call in _CONCERN:
            return _CONCERN[found.call], (found.threshold or 0) - cases
        return _CONCERN.get(place.trend, len(_CONCERN)), -cases

    places = (p for p in edition.current if p.level == level and is_mappable(p.territory))
    return sorted(places, key=order)


def territory_tables(edition: Edition, most: int) -> dict[str, Any] | None:
    """With a numbered note for each caution, and for each reason why a figure is missing."""
    say, notes = edition.say, dict[str, int]()

    def noted(texts: Sequence[str]) -> list[int]:
        return [notes.setdefault(text, len(notes) + 1) for text in texts]

    def missing(status: str) -> Cell:
        why = say("bulletin.withheld", reason=say.reason(status))
        return {"text": BLANK, "notes": noted([why] if status != "ok" else [])}

    def name(place: Situation) -> Cell:
        parent = "" if place.parent == TOTAL else shortened(say.territory(place.parent or ""))
        doubts = noted(doubts_of(place, say))
        return {"text": shortened(place.territory), "detail": parent, "notes": doubts}

    def cases(place: Situation) -> Cell:
        if place.cases:
            return _interval(place.cases, say)
        known = say("bulletin.known", n=place.known) if place.known else ""
        return missing(place.status) | {"detail": known}

    def threshold(place: Situation) -> Cell:
        limit = place.exceedance.threshold if place.exceedance else None
        return {"text": BLANK if limit is None else say.number(floor(limit))}

    def exceedance(place: Situation) -> Cell:
        found = place.exceedance
        if found is None or found.call == "withheld":
            return missing(found.status if found else "ok")
        fill, chance = EXCEEDANCE_FILLS[found.call], found.chance(say)
        return {"text": say(f"exceedance.{found.call}"), "fill": fill, "detail": f"({chance})"}

    def trend(place: Situation) -> Cell:
        if place.p_growth is None:
            return missing(place.trend_status)
        return {"text": say(f"trend.{place.trend}"), "fill": TREND_FILLS[place.trend]}

    def rate(place: Situation) -> Cell:
        return {"text": rate_in_words(rate_of(place, say), say)}

    levels = {level: by_concern(edition, level) for level in levels_shown(edition)}
    listed = [place for places in levels.values() for place in places[:most]]
    compared = any(place.exceedance for place in listed)
    offered: list[tuple[str, str, Callable[[Situation], Cell], bool]] = [
        ("overview.territory", "left", name, True),
        ("bulletin.cases_range", "right", cases, True),
        ("bulletin.per_100k", "right", rate, any(p.per_100k is not None for p in listed)),
        ("season.threshold", "right", threshold, compared),
        ("bulletin.against", "left", exceedance, compared),
        ("map.trend", "left", trend, edition.has_trend),
    ]
    columns = [column for column in offered if column[-1]]
    parts = [
        {
            "title": _counted(say.term("level", level), len(places), most, say),
            "rows": [[cell(place) for _, _, cell, _ in columns] for place in places[:most]],
        }
        for level, places in levels.items()
    ]
    order = "by_threshold" if compared else "by_trend" if edition.has_trend else "by_cases"
    table = {
        "title": say("bulletin.territories"),
        "caption": say(f"bulletin.{order}"),
        "columns": [{"title": say(key), "align": align} for key, align, *_ in columns],
    }
    return table | {"parts": parts, "notes": [*notes]} if parts else None


def group_tables(edition: Edition, most: int) -> dict[str, Any] | None:
    """Of the whole population. A stratum with too many groups shows those with most cases."""
    say, period = edition.say, period_in(edition.release)
    groups, earlier = edition.groups
    if not groups:
        return None
    before = {(each.stratum, each.name): each.cases for each in earlier}
    days, peopled = max(period.length(edition.on), WEEK), any(g.per_100k for g in groups)

    def size(group: Group) -> float:
        return (group.per_100k if peopled else group.cases and group.cases.median) or 0

    def row(group: Group, largest: float) -> list[Cell]:
        rate = rate_in_words(group.per_100k and group.per_100k * days, say)
        return [
            {"text": shortened(group.name)},
            _interval(before.get((group.stratum, group.name)), say),
            _interval(group.cases, say),
            *([{"text": rate}] if peopled else []),
            {"text": "", "bar": size(group) / (largest or 1)},
        ]

    parts, said = [], []
    for stratum in list(dict.fromkeys(each.stratum for each in groups))[:_MOST_STRATA]:
        members = [each for each in groups if each.stratum == stratum]
        ranked = sorted(members, key=size, reverse=True)
        rows = [row(each, size(ranked[0])) for each in members if each in ranked[:most]]
        parts.append({"title": _counted(stratum, len(members), most, say), "rows": rows})
        # The first is named only if its whole range lies above the estimate of the second.
        first, known = ranked[0].cases, ranked[1:] and all(map(size, members))
        if first and known and size(ranked[0]) * first.low > size(ranked[1]) * first.median:
            key = "bulletin.highest_rate" if peopled else "bulletin.most_cases"
            said.append(say(key, stratum=shortened(stratum), group=shortened(ranked[0].name)))
    if not all(each.cases for each in groups):
        said.append(say("bulletin.dash"))
    if doubts_of(edition.whole, say):
        said.append(say("bulletin.doubts_apply"))
    titles = [
        "bulletin.before",
        "bulletin.cases_range",
        *(["bulletin.per_100k"] if peopled else []),
    ]
    columns = [
        {"title": say("groups.group"), "align": "left"},
        *({"title": say(key), "align": "right"} for key in titles),
        {"title": "", "align": "left"},
    ]
    table = {"title": say("bulletin.groups"), "caption": " ".join(said)}
    return table | {"columns": columns, "parts": parts, "notes": []}


def _interval(cases: Interval | None, say: Wording) -> Cell:
    if cases is None:
        return {"text": BLANK}
    shown = cases.in_words(say)
    return {"text": shown["median"], "detail": f"({say('format.range', **shown)})"}


def _counted(name: str, count: int, most: int, say: Wording) -> str:
    name = shortened(name[:1].upper() + name[1:])
    return say("bulletin.some_of", name=name, n=most, all=count) if count > most else name
