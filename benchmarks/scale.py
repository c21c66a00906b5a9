"""Time a whole daily release, stage by stage, on a simulated country.

    python benchmarks/scale.py [base] [cases] [history] [--method NAME ...]

The country has 102 territories in 4 levels: itself, 16 regions, 56 provinces and 29 health
services. Its feed is one line list in CSV, with 20% of the onsets missing.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from rezago import pipeline
from rezago.cli.demo import REGIONS, as_reports
from rezago.config import load_config
from rezago.config.nowcast import METHODS
from rezago.pipeline.steps import steps_of
from rezago_models import simulate

SCENARIOS = {
    "base": (2, 5_000_000),
    "cases": (2, 50_000_000),
    "history": (10, 25_000_000),
}
AS_OF = date(2024, 6, 26)
PROVINCES, SERVICES = 56, 29
CONFIG = """
[datasets.country]
source = "cases.csv"
event_date = "onset"
report_date = "reported"
territory = ["region", "province", "service"]
method = {methods}
[datasets.country.levels.service]
parent = "region"
minciencia = "ss"
"""


def write_feed(folder: Path, years: int, cases: int, methods: list[str]) -> int:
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
    with (folder / "cases.csv").open("wb") as file:
        for number, part in enumerate(reports.iter_slices(100_000)):
            rows = part.select(*places.columns, onset="event_date", reported="report_date")
            rows = rows[np.repeat(np.arange(part.height), part["cases"])]
            rows.write_csv(file, include_header=number == 0)
    (folder / "rezago.toml").write_text(CONFIG.format(methods=json.dumps(methods)))
    return int(reports["cases"].sum())


def timed_run(folder: Path) -> None:
    """What `rezago run` does, with a clock between the steps. Runs in a process of its own."""
    seconds, last = {}, time.perf_counter()

    def lap(stage: str) -> None:
        nonlocal last
        seconds[stage], last = time.perf_counter() - last, time.perf_counter()

    job = pipeline.Job(load_config(folder / "rezago.toml"), "country", AS_OF)
    pipeline.collect(job)
    pipeline.validate(job)
    lap("Archive, read, validate")
    key = pipeline.load(job)
    lap("Read, load, replay")
    pipeline.impute(job, key)
    lap("Impute")
    batches = pipeline.triangulate(job, key)
    lap("Triangles")
    steps_of(job.run_of(key)).fit(batches, workers=None)
    lap("Fit")
    pipeline.derive(job, key)
    lap("Derive, write realizations")
    release = pipeline.publish(job, key)
    lap("Check, write CSV, report")
    fits = release.table("diagnostics")
    about = {
        "Territories": release.table("territories").height,
        "Fits that fell back": f"{fits['status'].str.starts_with('fallback').sum()} of {len(fits)}",
    }
    (folder / "result.json").write_text(json.dumps([seconds, about]))


def measure(name: str, methods: list[str]) -> dict[str, str]:
    years, cases = SCENARIOS[name]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        cases = write_feed(folder, years, cases, methods)
        started, peak, cpu = time.perf_counter(), 0, {}
        child = subprocess.Popen([sys.executable, __file__, "--run", scratch])
        watched = psutil.Process(child.pid)
        while child.poll() is None:
            try:
                family = [watched, *watched.children(recursive=True)]
                peak = max(peak, sum(process.memory_info().rss for process in family))
                cpu |= {process.pid: sum(process.cpu_times()[:2]) for process in family}
            except psutil.Error:
                pass  # a process ended between the two calls
            time.sleep(0.1)
        wall = time.perf_counter() - started
        if child.returncode:
            sys.exit(f"The run of {name} failed.")
        seconds, about = json.loads((folder / "result.json").read_text())
    return {
        "Years, cases": f"{years}, {cases:,}",
        **{key: str(value) for key, value in about.items()},
        **{f"{stage} (s)": f"{value:.0f}" for stage, value in seconds.items()},
        "**Whole run (s)**": f"**{wall:.0f}**",
        "Cores busy": f"{sum(cpu.values()) / wall:.2f} of {os.cpu_count()}",
        "Peak memory, all processes (GB)": f"{peak / 1e9:.1f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help=f"of {', '.join(SCENARIOS)}; default: all")
    parser.add_argument("--method", action="append", choices=METHODS, help="default: all")
    parser.add_argument("--run", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.run:
        return timed_run(arguments.run)
    methods = arguments.method or list(METHODS)
    results = {name: measure(name, methods) for name in arguments.scenarios or SCENARIOS}
    print(f"| | {' | '.join(results)} |\n|---|{'---:|' * len(results)}")
    for row in next(iter(results.values())):
        print(f"| {row} | {' | '.join(result[row] for result in results.values())} |")


if __name__ == "__main__":
    main()
