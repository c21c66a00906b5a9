"""Outlines for a small map: simplified so that neighbours still meet, and projected onto a plane.

A shape is a list of polygons, and a polygon is its outer ring and then its holes. A ring is an
array of points whose first is not repeated at the end.
"""

from collections.abc import Sequence

import numpy as np

from rezago_models.arrays import Flags, Floats, Ints

Polygon = list[Floats]
Shape = list[Polygon]

# Detail is lost below this share of the map's width, squared: about a dot on a printed page.
_FINEST_AREA = (1 / 1500) ** 2
# A small shape keeps the detail above this share of its own area, so it can be zoomed in on.
_FINEST_SHARE_OF_SHAPE = 1 / 150
# An island or a lake is left out below this many times the finest area.
_SMALLEST_RING = 4


def area_of(ring: Floats) -> float:
    """Positive where the ring runs anticlockwise."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def rings_of(shapes: Sequence[Shape]) -> list[Floats]:
    return [ring for shape in shapes for polygon in shape for ring in polygon]


def simplified(shapes: Sequence[Shape]) -> list[Shape]:
    """By the method of Visvalingam and Whyatt (1993), for shapes in degrees. None is lost."""
    points = np.concatenate(rings_of(shapes))
    finest = _FINEST_AREA * max(np.ptp(_longitudes(points)), np.ptp(points[:, 1])) ** 2
    visible, tolerances = [], []
    for shape in shapes:
        largest = max(abs(area_of(polygon[0])) for polygon in shape)
        least = min(_SMALLEST_RING * finest, largest)
        polygons = [[r for r in polygon if abs(area_of(r)) >= least] for polygon in shape]
        visible.append([polygon for polygon in polygons if polygon])
        tolerances += [min(finest, _FINEST_SHARE_OF_SHAPE * largest)] * sum(map(len, polygons))
    rings = iter(_thinned(rings_of(visible), np.array(tolerances)))
    return [[[next(rings) for _ in polygon] for polygon in shape] for shape in visible]


def _thinned(rings: list[Floats], tolerances: Floats) -> list[Floats]:
    """Drop the points whose triangle with their neighbours is smaller than their ring's tolerance.

    A point is kept in all the rings that share it, or in none. Each round drops every point that
    matters less than both its neighbours.
    """
    ring = np.repeat(np.arange(len(rings)), [len(each) for each in rings])
    places, point = np.unique(np.concatenate(rings) @ [1, 1j], return_inverse=True)
    tolerance = np.full(len(places), np.inf)
    np.minimum.at(tolerance, point, tolerances[ring])
    tolerance[_junctions(point, ring)] = 0
    tie_break = np.random.default_rng(0).random(len(places)) * 1e-9 * tolerances.min()
    while True:
        before, after = _neighbours(point, ring)
        # A round takes up to half of a ring's points, and three must remain.
        tolerance[point[np.bincount(ring)[ring] <= 4]] = 0
        sides = (places[before] - places[point]).conj() * (places[after] - places[point])
        area = np.full(len(places), np.inf)
        area[point] = np.abs(sides.imag) / 2
        rank = np.where(area < tolerance, area + tie_break, np.inf)
        kept = (rank[point] >= rank[before]) | (rank[point] >= rank[after])
        if kept.all():
            left = np.column_stack([places.real, places.imag])[point]
            return np.split(left, np.flatnonzero(np.diff(ring)) + 1)
        point, ring = point[kept], ring[kept]


def _neighbours(point: Ints, ring: Ints) -> tuple[Ints, Ints]:
    """The points before and after each, around its ring."""
    first = np.flatnonzero(np.diff(ring, prepend=-1))
    last = np.append(first[1:], len(ring)) - 1
    before, after = np.roll(point, 1), np.roll(point, -1)
    before[first], after[last] = point[last], point[first]
    return before, after


def _junctions(point: Ints, ring: Ints) -> Flags:
    """For each distinct point, whether borders part there: its rings give it other neighbours."""
    before, after = _neighbours(point, ring)
    count = int(point.max()) + 1
    pair = np.minimum(before, after) * count + np.maximum(before, after)
    one_pair = np.zeros(count, np.int64)
    one_pair[point] = pair
    return np.bincount(point, pair != one_pair[point], count) > 0


def projected(rings: Sequence[Floats], size: int) -> list[Ints]:
    """Equirectangular at the middle latitude, from 0 to `size` at most, and with y downwards."""
    points = np.concatenate(rings)
    latitude = points[:, 1]
    squeeze = np.cos(np.radians((latitude.min() + latitude.max()) / 2))
    plane = np.column_stack([_longitudes(points) * squeeze, -latitude])
    plane = np.rint((plane - plane.min(axis=0)) * size / np.ptp(plane, axis=0).max())
    return np.split(plane.astype(np.int64), np.cumsum([len(ring) for ring in rings])[:-1])


def point_within(ring: Ints) -> tuple[float, float]:
    """The middle of its widest stretch at half its height."""
    (x, y), (next_x, next_y) = ring.T, np.roll(ring, -1, axis=0).T
    level = (y.min() + y.max()) // 2 + 0.5
    crosses = (y < level) != (next_y < level)
    along = (level - y[crosses]) / (next_y - y)[crosses]
    stretches = np.sort(x[crosses] + along * (next_x - x)[crosses]).reshape(-1, 2).tolist()
    left, right = max(stretches, key=lambda ends: ends[1] - ends[0], default=(x.min(), x.max()))
    return float(left + right) / 2, float(level)


def _longitudes(points: Floats) -> Floats:
    """From 0 to 360 for a country that lies across the 180th meridian."""
    longitude = points[:, 0]
    return longitude % 360 if np.ptp(longitude % 360) < np.ptp(longitude) - 1 else longitude
