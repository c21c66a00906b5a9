"""The demo's seasonal disease: five years of weekly reports from an invented country."""

import json
from datetime import date, timedelta
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.spatial import Voronoi

from rezago.files import replacing
from rezago_models.arrays import Floats

# A Saturday, so the last week is whole.
AS_OF = date(2020, 6, 20)
WEEKS = 5 * 52 + 20
# The share of a week's cases that is reported after 0, 1, 2... weeks.
DELAYS = (0.4, 0.33, 0.15, 0.07, 0.03, 0.02)

_REGIONS = ("Levante", "Norte", "Poniente", "Sur")
_BEGINNINGS = ("Alto", "Campo", "Lago", "Monte", "Puerto", "Valle")
_ENDINGS = ("Azul", "Claro", "Dorado", "Sereno", "Manso", "Hondo")
# Each age group's share of the people, and of the cases.
_AGES = {"0-4": (0.07, 0.2), "5-14": (0.15, 0.13), "15-64": (0.65, 0.39), "65+": (0.13, 0.28)}
_PEAK_DAY, _SEASON_DAYS = 185, 38
_LAST_HEARD = AS_OF - timedelta(weeks=3)
_LOGO = """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 40 40">
<circle cx="20" cy="20" r="20" fill="#14639e"/>
<path d="M7 27c6 0 7-15 13-15s7 15 13 15" fill="none" stroke="#fff" stroke-width="3"/>
</svg>
"""


def write_season(folder: Path, districts: int = 24, weeks: int = WEEKS) -> None:
    """Write the reports, the populations, the shapes and a logo."""
    rng = np.random.default_rng(2020)
    centres, outlines = _island(districts, rng)
    names = [" ".join(pair) for pair in product(_BEGINNINGS, _ENDINGS)]
    names = [*rng.permutation(names).tolist(), *(f"Distrito {n}" for n in range(districts))]
    quarter = np.rint(np.arctan2(*centres.T[::-1]) / (np.pi / 2)).astype(int) % 4
    places = pl.DataFrame(
        {
            "region": np.array(_REGIONS)[quarter],
            "district": names[:districts],
            "population": rng.lognormal(12.6, 0.5, districts).round(-3),
        }
    )
    ages = pl.DataFrame({"age": [*_AGES], "share": [share for share, _ in _AGES.values()]})
    people = places.join(ages, how="cross").select(
        "region", "district", "age", (pl.col("population") * pl.col("share")).round().cast(int)
    )
    features = [_feature(*pair) for pair in zip(names, outlines, strict=False)]
    texts = {
        f"feed/admissions-{AS_OF}.csv": _reports(places, centres, weeks, rng).write_csv(),
        "districts.csv": people.write_csv(),
        "districts.geojson": json.dumps({"type": "FeatureCollection", "features": features}),
        "logo.svg": _LOGO,
    }
    for name, text in texts.items():
        with replacing(folder / name) as partial:
            partial.write_text(text, encoding="utf-8")


def _reports(
    places: pl.DataFrame, centres: Floats, weeks: int, rng: np.random.Generator
) -> pl.DataFrame:
    """A season each winter. In the last, an outbreak in the north-east, and a silent district."""
    sundays = np.datetime64(AS_OF - timedelta(6)) - 7 * np.arange(weeks)[::-1]
    year = sundays.astype("datetime64[Y]")
    day, season = (sundays - year).astype(int), (year - year[0]).astype(int)
    size, shift = rng.lognormal(0, 0.2, season[-1] + 1), rng.normal(0, 9, season[-1] + 1)
    per_100k = 2.5 + 14 * size[season] * np.exp(
        -(((day - _PEAK_DAY - shift[season]) / _SEASON_DAYS) ** 2) / 2
    )
    nearness = np.exp(-np.sum((centres - (0.45, 0.55)) ** 2, axis=1) / 0.5)
    lately = np.clip(np.arange(weeks) - (weeks - 7), 0, None) / 6
    outbreak = np.exp(np.outer(lately, 2.6 * nearness - 1))
    expected = np.outer(per_100k, places["population"]) / 1e5 * outbreak
    expected *= rng.gamma(120, 1 / 120, expected.shape)
    by_age_and_delay = np.outer([share for _, share in _AGES.values()], DELAYS)
    cases = rng.poisson(expected[..., None, None] * by_age_and_delay)
    week, district, age, delay = np.nonzero(cases)
    reports = places.drop("population")[district].with_columns(
        age=np.array([*_AGES])[age],
        week=sundays[week],
        reported=sundays[week] + 7 * delay + 6,
        admissions=cases[week, district, age, delay],
    )
    silent = pl.col("district") == places["district"][-1], pl.col("reported") > _LAST_HEARD
    return reports.filter(pl.col("reported") <= AS_OF).remove(silent)


def _island(districts: int, rng: np.random.Generator) -> tuple[Floats, list[Floats]]:
    """The districts' centres within the unit circle, and their outlines in the open Pacific."""
    # The seeds of a sunflower lie evenly. Those beyond the districts' own are the sea.
    number = np.arange(2 * districts + 40) + 0.5
    seeds = np.sqrt(number / districts) * np.exp(1j * number * np.pi * (3 - np.sqrt(5)))
    centres = np.column_stack([seeds.real, seeds.imag])
    centres += rng.normal(0, 0.25 / np.sqrt(districts), centres.shape)
    cells = Voronoi(centres)
    scales = np.geomspace(1.5, 30 * np.sqrt(districts), 40)
    waves, phases = rng.normal(0, 1, (2, 2, 40)) * scales, rng.uniform(0, 2 * np.pi, (2, 1, 40))
    outlines = []
    for region in cells.point_region[:districts]:
        corners = cells.vertices[[*cells.regions[region], cells.regions[region][0]]]
        ring = np.concatenate([np.linspace(a, b, 24, endpoint=False) for a, b in pairwise(corners)])
        # All are bent by the same waves, so neighbours still meet.
        ring += (0.05 / scales * np.sin(ring @ waves + phases)).sum(axis=-1).T
        outlines.append((-125, -40) + ring * (2.2, 2))
    return centres[:districts], outlines


def _feature(name: str, outline: Floats) -> dict[str, Any]:
    ring = outline.round(5).tolist()
    geometry = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
    return {"type": "Feature", "properties": {"name": name}, "geometry": geometry}
