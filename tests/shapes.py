"""Invented shapes, and a seasonal release that has them."""

import functools
import json
import tempfile
from pathlib import Path

import polars as pl

import rezago
from rezago.cli.demo_season import write_season

_KEPT = tempfile.TemporaryDirectory()


def square(x, y):
    ring = [[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1], [x, y]]
    return {"type": "Polygon", "coordinates": [ring]}


def collection(folder, properties):
    """A file of squares in a row."""
    features = [
        {"type": "Feature", "properties": each, "geometry": square(n, 0)}
        for n, each in enumerate(properties)
    ]
    file = folder / "shapes.geojson"
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return file


@functools.cache
def seasonal_release():
    """Six districts. The last has stopped reporting, one has no shape, and one shape no cases."""
    folder = Path(_KEPT.name)
    write_season(folder, districts=6, weeks=230)
    shapes = folder / "districts.geojson"
    shapes.write_text(shapes.read_text().replace("Alto Azul", "Isla Nueva"))
    return rezago.nowcast(
        pl.read_csv(next(folder.glob("feed/*.csv"))),
        event_date="week",
        report_date="reported",
        count="admissions",
        territory=["region", "district"],
        stratum="age",
        lookup=folder / "districts.csv",
        outcome="admissions",
        disease="influenza",
        method="adaptive",
        max_delay=5,
        ahead=1,
        title="Respiratory admissions",
        credit="Sentinel hospitals",
        shapes=shapes,
        logo=folder / "logo.svg",
        bulletin=True,
        out=folder / "releases",
        workers=1,
    )
