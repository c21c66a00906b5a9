"""The maps of exceedance, trend and rate, as the report and the bulletin both draw them."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from rezago.release.attachments import level_of, shapes_of, unmatched
from rezago.release.geometry import area_of, point_within, projected, rings_of
from rezago.release.release import Release
from rezago.release.schema import FALLBACK
from rezago.release.shapes import Feature
from rezago.report.situation import WEEK, Situation
from rezago.report.wording import Wording
from rezago_models.arrays import Ints

# The longer side of a map, in the whole units of its paths.
SIZE = 8000
# These two fills are no colour of any scale: hatching, and blank paper.
NO_ESTIMATE, NO_DATA = "url(#hatched)", "#ffffff"
# Neighbouring classes differ in lightness, and no scale sets red against green.
EXCEEDANCE_FILLS = {"above": "#9c1c2e", "possible": "#f5ad4e", "below": "#cde2ee"}
TREND_FILLS = {
    "growing": "#a8430a",
    "likely_growing": "#f2b077",
    "unclear": "#e9e6df",
    "likely_declining": "#8fbbdb",
    "declining": "#1d5c99",
}
_RATE_FILLS = ("#eae4f2", "#c3b5dd", "#9781c2", "#684ca0", "#391c6b")


@dataclass(frozen=True)
class Layer:
    """One map.

    Attributes:
        legend: the label of each fill.
        fills: the fill of each outline.
        doubted: the outlines, by number, whose value is under a caution.
    """

    name: str
    title: str
    caption: str
    legend: dict[str, str]
    fills: list[str]
    doubted: list[int]


@dataclass(frozen=True)
class Outline:
    """A shape's `rings` on the map. One that matches no territory has no `situation`."""

    name: str
    rings: list[Ints]
    situation: Situation | None

    @cached_property
    def path(self) -> str:
        """In SVG's notation."""
        return "".join(_path(ring) + "z" for ring in self.rings)

    @property
    def middle(self) -> tuple[float, float]:
        return point_within(max(self.rings, key=lambda ring: abs(area_of(ring.astype(float)))))


@dataclass(frozen=True)
class Map:
    """
    Attributes:
        outlines: the largest first, so that none hides one that lies within it.
        borders: a path of the lines between territories with different parents.
    """

    level: str
    width: int
    height: int
    outlines: list[Outline]
    borders: str
    layers: list[Layer]


def doubts_of(situation: Situation, say: Wording) -> list[str]:
    """What must be said wherever a territory's figures are shown."""
    statuses = [situation.status, situation.trend_status, situation.rt_status]
    statuses += [situation.exceedance.status] if situation.exceedance else []
    fallbacks = dict.fromkeys(status for status in statuses if status.startswith(FALLBACK))
    return [*situation.cautions, *(f"{say.status(status)}." for status in fallbacks)]


def rate_of(situation: Situation, say: Wording) -> float | None:
    """Cases per 100,000 in the seven days or the month, where `per_100k` is by day."""
    days = situation.end.day if say.unit == "month" else WEEK
    return None if situation.per_100k is None else situation.per_100k * days


def rate_in_words(rate: float | None, say: Wording) -> str:
    return say.number(rate, 0 if not rate or rate >= 100 else 1 if rate >= 1 else 2)


def draw_map(features: Sequence[Feature], current: Sequence[Situation], say: Wording) -> Map | None:
    """None unless some shape is a territory's."""
    if (level := level_of(features)) is None:
        return None
    by_name = {each.territory: each for each in current if each.level == level}
    features = sorted(features, key=lambda each: -sum(area_of(p[0]) for p in each.shape))
    plane = projected(rings_of([each.shape for each in features]), SIZE)
    rings, outlines = iter(plane), []
    for feature in features:
        name = feature.properties.get("territory", "")
        own = [next(rings) for polygon in feature.shape for _ in polygon]
        outlines.append(Outline(name or feature.properties["name"], own, by_name.get(name)))
    width, height = np.concatenate(plane).max(axis=0).tolist()
    layers = _layers([outline.situation for outline in outlines], say)
    return Map(level, width, height, outlines, _borders(outlines), layers)


def _path(points: Ints) -> str:
    steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{steps}"


def _borders(outlines: Sequence[Outline]) -> str:
    """An edge that two rings share runs one way in one, and the other way in the other."""
    owners: dict[tuple[int, ...], str | None] = {}
    lines = []
    rings = [(r, each.situation.parent) for each in outlines if each.situation for r in each.rings]
    for ring, parent in rings:
        for start, end in pairwise([*ring.tolist(), ring[0].tolist()]):
            if owners.get((*end, *start), parent) != parent:
                lines.append(_path(np.array([start, end])))
            owners[*start, *end] = parent
    return "".join(lines)


def _layers(places: Sequence[Situation | None], say: Wording) -> list[Layer]:
    """Those in which some territory has a value; or else the trend's, which then says so."""
    known = [place for place in places if place]
    doubted = [n for n, place in enumerate(places) if place and doubts_of(place, say)]

    def layer(name: str, legend: dict[str, str], fills: Iterable[str | None]) -> Layer:
        each = iter(fills)
        filled = [(next(each) or NO_ESTIMATE) if place else NO_DATA for place in places]
        absent = {NO_ESTIMATE: say("map.no_estimate"), NO_DATA: say("map.no_data")}
        legend |= {fill: label for fill, label in absent.items() if fill in filled}
        caption = say(f"map.{name}_caption", end=known[0].end)
        shown = [n for n in doubted if filled[n] != NO_ESTIMATE]
        return Layer(name, say(f"map.{name}"), caption, legend, filled, shown)

    rates = [rate_of(place, say) for place in known]
    limits = _class_limits([rate for rate in rates if rate is not None])
    shades = [_RATE_FILLS[round(n)] for n in np.linspace(0, len(_RATE_FILLS) - 1, len(limits) + 1)]
    layers = [
        layer(
            "exceedance",
            {fill: say(f"exceedance.{call}") for call, fill in EXCEEDANCE_FILLS.items()},
            (EXCEEDANCE_FILLS.get(p.exceedance.call) if p.exceedance else None for p in known),
        ),
        layer(
            "trend",
            {fill: say(f"trend.{trend}") for trend, fill in TREND_FILLS.items()},
            (TREND_FILLS.get(place.trend) for place in known),
        ),
        layer(
            "rate",
            dict(zip(shades[::-1], _class_labels(limits, say)[::-1], strict=True)),
            (None if rate is None else shades[bisect_right(limits, rate)] for rate in rates),
        ),
    ]
    return [each for each in layers if {*each.fills} - {NO_ESTIMATE, NO_DATA}] or layers[1:2]


def _class_limits(rates: Sequence[float]) -> list[float]:
    """The quintiles of the rates above zero, to two digits."""
    positive = [rate for rate in rates if rate > 0] or [1]
    classes = min(max(len({*positive}), 2), len(_RATE_FILLS))
    return sorted(
        {float(f"{q:.2g}") for q in np.quantile(positive, np.arange(1, classes) / classes)}
    )


def _class_labels(limits: Sequence[float], say: Wording) -> list[str]:
    shown = [say.number(x, len(np.format_float_positional(x).partition(".")[2])) for x in limits]
    return [
        say("map.under", high=shown[0]),
        *(say("map.between", low=low, high=high) for low, high in pairwise(shown)),
        say("map.from", low=shown[-1]),
    ]


def map_section(release: Release, current: Sequence[Situation], say: Wording) -> dict[str, Any]:
    """For `map.html`, of a release that has shapes. What is `drawn` goes to its script."""
    features = shapes_of(release)
    shapes, territories = unmatched(release, features)
    section: dict[str, Any] = {"shapes": shapes, "territories": territories, "map": None}
    if drawn := draw_map(features, current, say):
        places = [outline.situation for outline in drawn.outlines]
        section["map"] = drawn
        section["drawn"] = {
            "paths": [outline.path for outline in drawn.outlines],
            "names": [outline.name for outline in drawn.outlines],
            "ids": [place and f"{place.level}/{place.territory}" for place in places],
            "facts": [_facts(place, say) if place else [say("map.no_data")] for place in places],
            "doubts": [doubts_of(place, say) if place else [] for place in places],
            "layers": {each.name: [each.fills, each.doubted] for each in drawn.layers},
            "borders": drawn.borders,
        }
    return section


def _facts(place: Situation, say: Wording) -> list[str]:
    """What pointing at a territory shows."""
    facts = [say("map.cases", **place.cases.in_words(say))] if place.cases else []
    if (rate := rate_of(place, say)) is not None:
        facts.append(say("map.per_100k", rate=rate_in_words(rate, say)))
    facts.append(f"{say('map.trend')}: {say(f'trend.{place.trend}')}")
    if found := place.exceedance:
        facts.append(f"{say('map.exceedance')}: {say(f'exceedance.{found.call}')}")
    return facts
