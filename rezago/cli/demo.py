"""A simulated epidemic in Chile's 16 regions, with its files, config and hospital counts."""

from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import softmax

from rezago.cli import demo_season
from rezago.errors import InputError
from rezago.files import replacing
from rezago.reading import fold
from rezago_models.periods import DAY
from rezago_models.rt import RtEstimator
from rezago_models.simulation import Epidemic, simulate
from rezago_models.windows import trailing_sum

AS_OF = date(2020, 6, 24)
DAYS = 112
MAX_DELAY = 21
EARLIER = [AS_OF - timedelta(weeks=back) for back in (3, 2, 1)]
MESSY = "messy.csv"
_SILENT_REGION, _SILENT_DAYS = "Los Lagos", 5

# Code, name and population, north to south. Populations are rounded from the 2020 projections of
# Chile's National Statistics Institute.
REGIONS = (
    ("15", "Arica y Parinacota", 252_000),
    ("01", "Tarapacá", 383_000),
    ("02", "Antofagasta", 692_000),
    ("03", "Atacama", 315_000),
    ("04", "Coquimbo", 836_000),
    ("05", "Valparaíso", 1_960_000),
    ("13", "Metropolitana", 8_125_000),
    ("06", "O'Higgins", 991_000),
    ("07", "Maule", 1_132_000),
    ("16", "Ñuble", 512_000),
    ("08", "Biobío", 1_664_000),
    ("09", "La Araucanía", 1_014_000),
    ("14", "Los Ríos", 406_000),
    ("10", "Los Lagos", 891_000),
    ("11", "Aysén", 107_000),
    ("12", "Magallanes", 178_000),
)
# Invented, like the cases: each age group's share of the people and of the cases; how much more
# likely a case is to be of it with each day of delay; and the same with each week that passes.
_AGES = {
    "0-19": (0.26, 0.1, -0.04, 0.03),
    "20-64": (0.62, 0.75, 0, 0),
    "65+": (0.12, 0.15, 0.06, -0.03),
}

_HEADER = "# Rezago's demo. Every case in feed/ is simulated.\n"
_CONFIG = f"""{_HEADER}
[datasets.demo]
title = "Simulated epidemic in Chile"
simulated = true
source = "feed"
mode = "full"
as_of = {AS_OF}
event_date = "onset"
report_date = "reported"
count = "cases"
territory = ["region"]
stratum = ["age"]
lookup = "regions.csv"
disease = "covid-19"
max_delay = {MAX_DELAY}
ahead = 14

[datasets.demo-hospital]
kind = "hospital"
title = "Simulated hospitals in Chile"
simulated = true
source = "hospital"
as_of = {AS_OF}
date = "date"
ward = "ward"
icu = "icu"
r_from = "demo"

[datasets.demo-season]
title = "Respiratory admissions in an invented country"
publisher = "Rezago's demo"
simulated = true
source = "season/feed"
mode = "full"
as_of = {demo_season.AS_OF}
event_date = "week"
report_date = "reported"
count = "admissions"
territory = ["region", "district"]
stratum = ["age"]
lookup = "season/districts.csv"
outcome = "admissions"
disease = "influenza"
method = "adaptive"
max_delay = {len(demo_season.DELAYS) - 1}
ahead = 2
shapes = "season/districts.geojson"
logo = "season/logo.svg"
bulletin = true
"""


def write_demo(folder: Path) -> Path:
    """Write four weekly full files, hospital counts and a seasonal feed; returns their config."""
    config = folder / "rezago.toml"
    if config.exists() and not config.read_text(encoding="utf-8").startswith(_HEADER):
        raise InputError(f"{config} is not the demo's. Run the demo in another folder.")
    start = AS_OF - timedelta(days=DAYS - 1)
    populations = [population for _, _, population in REGIONS]
    epidemic = simulate(populations, days=DAYS, start=start, max_delay=MAX_DELAY, seed=2020)
    reports = _by_age(epidemic).select(
        region=pl.lit(pl.Series([name for _, name, _ in REGIONS])).gather(pl.col("territory")),
        age="age",
        onset="event_date",
        reported="report_date",
        cases="cases",
    )
    outage = pl.col("reported") > AS_OF - timedelta(days=_SILENT_DAYS)
    reports = reports.remove(outage, region=_SILENT_REGION)
    for day in (*EARLIER, AS_OF):
        with replacing(folder / "feed" / f"cases-{day}.csv") as partial:
            reports.filter(pl.col("reported") <= day).write_csv(partial)
    with replacing(folder / "hospital" / f"beds-{AS_OF}.csv") as partial:
        _patients(epidemic).write_csv(partial)
    demo_season.write_season(folder / "season")
    (folder / MESSY).write_bytes(messy_line_list())
    rows = [
        (code, name, age, round(people * share))
        for code, name, people in REGIONS
        for age, (share, *_) in _AGES.items()
    ]
    regions = pl.DataFrame(rows, ["region code", "region", "age", "population"], orient="row")
    regions.write_csv(folder / "regions.csv")
    config.write_text(_CONFIG, encoding="utf-8")
    return config


def _by_age(epidemic: Epidemic) -> pl.DataFrame:
    """Its reports, with an `age`. The old are reported later, and the young gain on them."""
    _, share, by_delay, by_week = np.array([*_AGES.values()]).T
    day, _, delay = np.indices(epidemic.dated.shape)[..., None]
    chances, rng = (
        softmax(np.log(share) + by_delay * delay + by_week * day / 7, -1),
        np.random.default_rng(2020),
    )
    dated, undated = (rng.multinomial(each, chances) for each in (epidemic.dated, epidemic.undated))
    each = (
        as_reports(replace(epidemic, dated=dated[..., n], undated=undated[..., n])).with_columns(
            age=pl.lit(age)
        )
        for n, age in enumerate(_AGES)
    )
    return pl.concat(each).sort("report_date", "territory", "event_date", maintain_order=True)


def _patients(epidemic: Epidemic) -> pl.DataFrame:
    """By the hospital model's equations, with two people infected for each active case."""
    rng, cases = np.random.default_rng(2020), epidemic.cases.sum(axis=1)
    infected, r = 2 * trailing_sum(cases, 14), RtEstimator().estimate(cases).median
    counts = {
        name: rng.poisson(np.nan_to_num(share * r * (infected + np.roll(infected, lag)) / 2))
        for name, share, lag in (("ward", 0.14, 3), ("icu", 0.05, 5))
    }
    return pl.DataFrame({"date": DAY.dates(epidemic.start, DAYS), **counts})[28:]


def messy_line_list() -> bytes:
    """Three regions as a health office might export them, with the faults of such files."""
    rng, days, regions = np.random.default_rng(2020), 168, REGIONS[8:11]
    populations, start = [population for _, _, population in regions], AS_OF - timedelta(days - 1)
    epidemic = simulate(
        populations, days=days, start=start, incidence=3, max_delay=45, mean_delay=7, seed=8
    )
    reports = as_reports(epidemic).filter(pl.col("report_date") <= AS_OF)
    lines = ["Simulated notifications;;;;", "Case;Region;Onset;Notified;Status"]
    for notified, territory, onset, cases in reports.iter_rows():
        for _ in range(cases):
            name = regions[territory][1]
            name = rng.choice([name, name.upper(), fold(name)], p=[0.9, 0.07, 0.03])
            began = f"{onset:%d/%m/%Y}" if onset else rng.choice(["", "unknown", "no symptoms"])
            status = rng.choice(["confirmed", "probable", "discarded"], p=[0.8, 0.12, 0.08])
            line = f"N{len(lines):05};{name};{began};{notified:%d/%m/%Y};{status}"
            lines += [line, line] if rng.random() < 0.01 else [line]
    return "\r\n".join([*lines, ""]).encode("cp1252")


def as_reports(epidemic: Epidemic) -> pl.DataFrame:
    """territory (a number), event_date (null where missing), report_date and cases, sorted."""
    parts = []
    for counts, dated in ((epidemic.dated, True), (epidemic.undated, False)):
        day, territory, delay = np.nonzero(counts)
        event_date = np.datetime64(epidemic.start) + day
        columns = {
            "territory": territory,
            "event_date": event_date,
            "report_date": event_date + delay,
        }
        frame = pl.DataFrame({**columns, "cases": counts[day, territory, delay]})
        parts.append(frame.with_columns(pl.when(dated).then("event_date")))
    keys = ["report_date", "territory", "event_date"]
    return pl.concat(parts).group_by(keys).agg(pl.sum("cases")).sort(keys)
