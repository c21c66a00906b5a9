import json
from collections import Counter

import numpy as np
import polars as pl
import pytest

from rezago.errors import InputError
from rezago.release import TABLES
from rezago.release.geometry import area_of, point_within, projected, rings_of, simplified
from rezago.release.shape_matching import matched
from rezago.release.shapes import as_geojson, parse_shapes, read_shapes
from tests.shapes import collection, square

PLACES = [
    ("region", "Norte", "01", "total", "total"),
    ("region", "Sur", "02", "total", "total"),
    ("town", "Ñuñoa", "110001", "region", "Norte"),
    ("town", "San Pedro (Norte)", "110002", "region", "Norte"),
    ("town", "San Pedro (Sur)", "120001", "region", "Sur"),
    ("town", "Río Claro", "120002", "region", "Sur"),
    ("town", "unknown (Sur)", None, "region", "Sur"),
]
TOWNS = [name for level, name, *_ in PLACES[:-1] if level == "town"]


def territories_for(tmp_path, *properties, aliases=None):
    rows = [(*row, None) for row in [("total", "total", None, None, None), *PLACES]]
    table = pl.DataFrame(rows, TABLES["territories"].schema, orient="row")
    found = matched(read_shapes(collection(tmp_path, properties)), table, aliases or {})
    return [each.properties.get("territory") or f"?{each.properties['name']}" for each in found]


@pytest.mark.parametrize(
    "codes",
    [
        ["110001", "110002", "120001", "120002"],
        [110001, 110002.0, " 120001", "0120002"],
        ["1100015", "1100023", "1200013", "1200021"],
    ],
)
def test_shapes_are_matched_by_code_however_it_is_written(tmp_path, codes):
    assert territories_for(tmp_path, *({"uf": 1, "cd": code} for code in codes)) == TOWNS


def test_names_are_folded_and_namesakes_go_by_their_parent(tmp_path):
    named = [("NUNOA", "Norte"), ("San Pedro", "norte"), ("SAN PEDRO", "Sur"), ("rio-claro", "Sur")]
    assert territories_for(tmp_path, *({"r": r, "n": n} for n, r in named)) == TOWNS


def test_a_namesake_that_cannot_be_told_apart_is_left_unmatched(tmp_path):
    names = ["Ñuñoa", "San Pedro", "San Pedro", "Río Claro", "Río Claro", "unknown"]
    found = territories_for(tmp_path, *({"n": name} for name in names))
    assert found == ["Ñuñoa", *(f"?{name}" for name in names[1:])]


def test_a_town_with_no_cases_does_not_become_its_region(tmp_path):
    names = ["Ñuñoa", "Río Claro", "San Pedro", "Quieto"]
    found = territories_for(tmp_path, *({"region": "Sur", "town": name} for name in names))
    assert found == ["Ñuñoa", "Río Claro", "San Pedro (Sur)", "?Quieto"]


def test_a_name_finds_the_shape_whose_code_has_changed(tmp_path):
    shapes = [(110001, "x"), (110002, "y"), (120001, "z"), (999999, "Rio Claro")]
    assert territories_for(tmp_path, *({"c": c, "n": n} for c, n in shapes)) == TOWNS


def test_row_numbers_are_not_taken_for_codes(tmp_path):
    numbered = [{"OBJECTID": 1, "name": "Austral"}, {"OBJECTID": 2, "name": "Boreal"}]
    assert territories_for(tmp_path, *numbered) == ["?Austral", "?Boreal"]
    contradicted = [{"n": 1, "name": "Sur"}, {"n": 2, "name": "Boreal"}]
    assert territories_for(tmp_path, *contradicted) == ["Sur", "?Boreal"]


def test_an_alias_names_a_shape(tmp_path):
    shapes = [{"name": "Región Austral"}, {"name": "Norte"}]
    found = territories_for(tmp_path, *shapes, aliases={"Region austral": "Sur"})
    assert found == ["Sur", "Norte"]


def feature(geometry):
    return json.dumps({"type": "Feature", "properties": None, "geometry": geometry})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is not JSON"),
        ("PK\x03\x04", "is not JSON"),
        ("[1, 2]", "not a collection of features"),
        ('{"type": "Topology"}', "is TopoJSON"),
        ('{"type": "FeatureCollection", "features": []}', "has no polygons"),
        ('{"type": "FeatureCollection", "features": [3]}', "Feature 1 of .* is damaged"),
        (feature({"type": "Point", "coordinates": [1, 2]}), "has no polygons"),
        (feature({"type": "Polygon", "coordinates": [[[0, 0], [1, 1], [0, 0]]]}), "no polygons"),
        (feature({"type": "Polygon", "coordinates": [[1, 2, 3]]}), "is damaged"),
        (feature({"type": "Polygon", "coordinates": [[[0, None], [1, 1], [2, 0]]]}), "is damaged"),
        (feature(square(350_000, 6_300_000)), "not in degrees"),
    ],
)
def test_a_bad_file_gets_one_clear_error(tmp_path, text, message):
    (file := tmp_path / "bad.geojson").write_text(text)
    with pytest.raises(InputError, match=f"{message}.*as GeoJSON"):
        read_shapes(file)


def test_a_file_from_a_shapefile_is_read_and_its_copy_reads_back(tmp_path):
    clockwise = [[x, y, 0] for x, y in square(0, 0)["coordinates"][0][::-1]]
    geometry = {"type": "Polygon", "coordinates": [clockwise]}
    text = feature(geometry).replace("null", '{"name": "Ñuble"}')
    (file := tmp_path / "old.json").write_bytes(text.encode("cp1252"))
    (copy := tmp_path / "copy.json").write_bytes(as_geojson(read_shapes(file)))
    [found] = parse_shapes(copy)
    assert found.properties == {"name": "Ñuble"}
    assert area_of(found.shape[0][0]) == 1


def test_simplified_neighbours_still_meet_and_no_shape_is_lost():
    y = np.linspace(0, 10, 5000)
    border = np.column_stack([5 + np.sin(y) + np.random.default_rng(1).normal(0, 1e-3, 5000), y])
    west, east = (
        np.vstack([border, [[0, 10], [0, 0]]]),
        np.vstack([border[::-1], [[10, 0], [10, 10]]]),
    )
    speck = np.array([[11, 0], [11.001, 0], [11.001, 0.001], [11, 0.001]])
    shapes = simplified([[[west]], [[east], [speck + 1]], [[speck]]])
    assert [len(shape) for shape in shapes] == [1, 1, 1]
    new_west, new_east, new_speck = rings_of(shapes)
    assert len(new_west) < 300
    assert area_of(new_west) == pytest.approx(area_of(west), rel=1e-3)
    assert area_of(new_speck) == pytest.approx(1e-6)
    uses = Counter(map(tuple, [*new_west.tolist(), *new_east.tolist()]))
    assert {point for point, n in uses.items() if n == 1} == {(0, 0), (0, 10), (10, 0), (10, 10)}


def test_a_country_across_the_180th_meridian_stays_in_one_piece():
    rings = [np.array(square(x, 59.5)["coordinates"][0], float) for x in (179, -180)]
    west, east = projected(rings, 100)
    assert (west[:, 0].min(), west[:, 0].max(), east[:, 0].min(), east.max()) == (0, 50, 50, 100)


def test_a_number_is_put_within_a_crooked_shape():
    horseshoe = np.array([[0, 0], [9, 0], [9, 9], [6, 9], [6, 2], [2, 2], [2, 9], [0, 9]])
    assert point_within(horseshoe) == (7.5, 4.5)
