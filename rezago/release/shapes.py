"""Read a GeoJSON file of territories, and write the simplified copy that a release keeps."""

import functools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rezago.errors import InputError
from rezago.release.geometry import Shape, area_of, simplified
from rezago_models.arrays import Floats

# About a metre.
_DECIMALS = 5
_REMEDY = "Give the territories' polygons as GeoJSON, in longitude and latitude (WGS 84)."


@dataclass(frozen=True)
class Feature:
    """One shape with its properties, as text. `number` is its place in the file, from 1."""

    number: int
    properties: dict[str, str]
    shape: Shape


def read_shapes(path: Path) -> list[Feature]:
    """The features that have an area, simplified. A run checks its file first, and draws later."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Correct the setting that names it.")
    status = path.stat()
    return _simplified_file(path, status.st_mtime_ns, status.st_size)


@functools.lru_cache(maxsize=1)
def _simplified_file(path: Path, *_version: int) -> list[Feature]:
    features = parse_shapes(path)
    shapes = simplified([feature.shape for feature in features])
    return [Feature(f.number, f.properties, s) for f, s in zip(features, shapes, strict=True)]


def parse_shapes(path: Path) -> list[Feature]:
    """The features that have an area, as they are."""
    features = []
    for number, entry in enumerate(_entries(path), 1):
        try:
            feature = Feature(number, _properties(entry, number), _shape(entry["geometry"]))
        except (KeyError, IndexError, TypeError, ValueError, AttributeError):
            raise InputError(f"Feature {number} of {path} is damaged. {_REMEDY}") from None
        if not all((np.abs(polygon[0]) <= (360, 90)).all() for polygon in feature.shape):
            raise InputError(f"The coordinates of {path} are not in degrees. {_REMEDY}")
        if feature.shape:
            features.append(feature)
    if not features:
        raise InputError(f"{path} has no polygons. {_REMEDY}")
    return features


def _entries(path: Path) -> list[Any]:
    content = path.read_bytes()
    try:
        try:
            document = json.loads(content)
        except UnicodeDecodeError:
            # What is converted from a shapefile often keeps its encoding.
            document = json.loads(content.decode("cp1252"))
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not JSON. {_REMEDY}") from None
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "Feature":
        return [document]
    if kind == "FeatureCollection" and isinstance(document.get("features"), list):
        return list(document["features"])
    found = "TopoJSON" if kind == "Topology" else "not a collection of features"
    raise InputError(f"{path} is {found}. {_REMEDY}")


def _properties(entry: dict[str, Any], number: int) -> dict[str, str]:
    # Exporters number the features from 0 where they have no identifier of their own.
    own = {} if str(entry.get("id")) == str(number - 1) else {"id": entry.get("id")}
    texts = {
        name: str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
        for name, value in (own | (entry.get("properties") or {})).items()
        if type(value) in (str, int, float)
    }
    return {name: text for name, text in texts.items() if text}


def _shape(geometry: dict[str, Any] | None) -> Shape:
    if geometry is None:
        return []
    kind = geometry["type"]
    if kind == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in _shape(part)]
    if kind not in ("Polygon", "MultiPolygon"):
        return []
    polygons = geometry["coordinates"] if kind == "MultiPolygon" else [geometry["coordinates"]]
    rings = [[_ring(ring, not n) for n, ring in enumerate(polygon)] for polygon in polygons]
    return [[ring for ring in each if len(ring)] for each in rings if each and len(each[0])]


def _ring(positions: list[Any], outer: bool) -> Floats:
    """Anticlockwise, or clockwise for a hole, as the standard has it. Empty if it has no area."""
    given = np.array([position[:2] for position in positions], np.float64)
    points: Floats = given.reshape(len(positions), 2).round(_DECIMALS)
    if not np.isfinite(points).all():
        raise ValueError("A coordinate is not a number.")
    points = points[(points != np.roll(points, -1, axis=0)).any(axis=1)]
    if len(points) < 3 or not (area := area_of(points)):
        return np.empty((0, 2))
    return np.asarray(points if (area > 0) == outer else points[::-1])


def as_geojson(features: list[Feature]) -> bytes:
    def entry(feature: Feature) -> dict[str, Any]:
        closed = [[[*r.tolist(), r[0].tolist()] for r in polygon] for polygon in feature.shape]
        geometry = {"type": "MultiPolygon", "coordinates": closed}
        return {"type": "Feature", "properties": feature.properties, "geometry": geometry}

    collection = {"type": "FeatureCollection", "features": [*map(entry, features)]}
    return json.dumps(collection, separators=(",", ":")).encode()
