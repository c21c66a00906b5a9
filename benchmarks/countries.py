"""Simulated countries for the benchmarks: each is one line list in CSV, and its config.

A fifth of the onsets are missing.
"""

import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from rezago.cli.demo import REGIONS, as_reports
from rezago_models import simulate

AS_OF = date(2024, 6, 26)
PROVINCES, SERVICES = 56, 29
STATES, TOWNS = 27, 5570
CONFIG = f"""
[datasets.country]
source = "cases.csv"
as_of = {AS_OF}
event_date = "onset"
report_date = "reported"
"""
LEVELS = """
territory = ["region", "province", "service"]
[datasets.country.levels.service]
parent = "region"
minciencia = "ss"
"""


def write_country(folder: Path, years: int, cases: int, methods: list[str]) -> int:
    """102 territories in 4 levels: itself, 16 regions, 56 provinces and 29 health services."""
    rng = np.random.default_rng(1)
    region = np.arange(PROVINCES) % len(REGIONS)
    # A region has one or two health services, each made of some of its provinces.
    service = np.arange(PROVINCES) % (2 * len(REGIONS))
    service = np.where(service < SERVICES, service, region)
    populations = np.array([REGIONS[r][2] for r in region]) * rng.uniform(0.05, 0.5, PROVINCES)
    days = 365 * years
    settings = {"days": days, "start": AS_OF - timedelta(days=days - 1), "missing_share": 0.2}
    incidence = cases / days / populations.sum() * 100_000
    incidence *= cases / simulate(populations, incidence=incidence, **settings).cases.sum()
    reports = as_reports(simulate(populations, incidence=incidence, **settings))
    places = pl.DataFrame({"region": region, "province": range(PROVINCES), "service": service})
    places = places.select(pl.format(f"{name} {{}}", name).alias(name) for name in places.columns)
    reports = reports.filter(pl.col("report_date") <= AS_OF)
    reports = reports.hstack(places[reports["territory"]])
    return _write(folder, reports, places.columns, f"method = {json.dumps(methods)}{LEVELS}")


def write_towns(folder: Path, years: int, cases: int, methods: list[str]) -> int:
    """5,570 towns in 27 states, counted by week. Their sizes spread as Brazil's do."""
    rng = np.random.default_rng(1)
    populations = rng.lognormal(np.log(11_000), 1.5, TOWNS)
    shares = rng.lognormal(0, 0.9, STATES)
    state = rng.choice(STATES, TOWNS, p=shares / shares.sum())
    days, parts = 364 * years, []
    start = AS_OF - timedelta(days=days - 1)
    for number in range(STATES):
        towns = np.flatnonzero(state == number)
        # The renewal equation has no steady state with so few cases: they are shared out instead.
        whole = populations[towns].sum()
        incidence = cases / days / populations.sum() * 100_000
        settings = {"days": days, "start": start, "max_delay": 60, "mean_delay": 12, "seed": number}
        reports = as_reports(simulate([whole], incidence=incidence, **settings))
        reports = reports[np.repeat(np.arange(reports.height), reports["cases"])]
        town = pl.Series(rng.choice(towns, reports.height, p=populations[towns] / whole))
        names = {"state": pl.lit(f"state {number}"), "town": pl.format("town {}", pl.lit(town))}
        parts.append(reports.with_columns(cases=1, **names).filter(pl.col("report_date") <= AS_OF))
    config = f'method = {json.dumps(methods)}\nunit = "week"\nterritory = ["state", "town"]\n'
    return _write(folder, pl.concat(parts), ["state", "town"], config)


def _write(folder: Path, reports: pl.DataFrame, places: list[str], config: str) -> int:
    with (folder / "cases.csv").open("wb") as file:
        for number, part in enumerate(reports.iter_slices(100_000)):
            rows = part.select(*places, onset="event_date", reported="report_date")
            rows = rows[np.repeat(np.arange(part.height), part["cases"])]
            rows.write_csv(file, include_header=number == 0)
    (folder / "rezago.toml").write_text(CONFIG + config)
    return int(reports["cases"].sum())
