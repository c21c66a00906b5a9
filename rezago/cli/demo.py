"""A simulated epidemic in Chile's 16 regions, delivered as a file a day."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from rezago.errors import InputError
from rezago.files import replacing
from rezago_models.simulation import Epidemic, simulate

AS_OF = date(2020, 6, 24)
DAYS = 112
FILES = 7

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
lookup = "regions.csv"
"""


def write_demo(folder: Path) -> Path:
    """Write the last week's full files and their config; returns the config's path."""
    config = folder / "rezago.toml"
    if config.exists() and not config.read_text(encoding="utf-8").startswith(_HEADER):
        raise InputError(f"{config} is not the demo's. Run the demo in another folder.")
    start = AS_OF - timedelta(days=DAYS - 1)
    populations = [population for _, _, population in REGIONS]
    epidemic = simulate(populations, days=DAYS, start=start, seed=2020)
    reports = as_reports(epidemic).select(
        region=pl.lit(pl.Series([name for _, name, _ in REGIONS])).gather(pl.col("territory")),
        onset="event_date",
        reported="report_date",
        cases="cases",
    )
    for day in (AS_OF - timedelta(days=back) for back in range(FILES)):
        with replacing(folder / "feed" / f"cases-{day}.csv") as partial:
            reports.filter(pl.col("reported") <= day).write_csv(partial)
    regions = pl.DataFrame(REGIONS, ["region code", "region", "population"], orient="row")
    regions.write_csv(folder / "regions.csv")
    config.write_text(_CONFIG, encoding="utf-8")
    return config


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
