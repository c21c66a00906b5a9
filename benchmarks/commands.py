"""Time what should feel instant, and weigh the warehouse after a year of full files.

python benchmarks/commands.py
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from rezago import pipeline
from rezago.bundled import bundled
from rezago.cli.demo import REGIONS, as_reports, write_demo
from rezago.config import load_config
from rezago.config.nowcast import NowcastOptions
from rezago.estimation.triangles import triangles_of
from rezago.pipeline.given import load_files
from rezago.replay.history import history_of
from rezago.warehouse.connection import warehouse_path
from rezago_models import adaptive, simulate

REPEATS = 5
SHARED = Path(os.environ.get("REZAGO_SHARED", Path(__file__).parents[2] / "shared"))
REZAGO = Path(sys.executable).with_name("rezago")
PARSE_DAGS = """
import runpy, sys, time
import airflow.sdk
from airflow.sdk import DAG, Asset, task
started = time.perf_counter()
for path in sys.argv[1:]:
    runpy.run_path(path)
print(time.perf_counter() - started)
"""


def seconds_of(work) -> str:
    times = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return f"{statistics.median(times):.2f} s"


def command(*arguments) -> str:
    return seconds_of(lambda: subprocess.run([REZAGO, *arguments], check=True, capture_output=True))


def dag_parsing(folder: Path) -> str:
    settings = {"REZAGO_CONFIG": str(write_demo(folder)), "AIRFLOW_HOME": str(folder / "airflow")}
    program = [sys.executable, "-c", PARSE_DAGS, *bundled("dags").glob("*.py")]
    runs = (subprocess.check_output(program, env=os.environ | settings) for _ in range(REPEATS))
    return f"{statistics.median(float(output.split()[-1]) for output in runs):.2f} s"


def mpox_nowcast() -> str:
    options = NowcastOptions(event_date="dx_date", report_date="dx_report_date", max_delay=14)
    history = load_files([SHARED / "data/mpox/nyc.csv"], options).history
    days = (date(2022, 8, 19) + timedelta(days=4 * n) for n in range(REPEATS + 1))
    triangles = [triangles_of(history.known(options, day), options).of(0) for day in days]
    adaptive(triangles.pop(0))  # imports
    return seconds_of(lambda: adaptive(triangles.pop()))


def warehouse_bytes(folder: Path, days: int) -> int:
    """After loading the last `days` full files of a year-long epidemic."""
    (folder / "feed").mkdir(parents=True)
    (folder / "rezago.toml").write_text(
        '[datasets.year]\nsource = "feed"\nmode = "full"\nevent_date = "event_date"\n'
        'report_date = "report_date"\ncount = "cases"\nterritory = "territory"\n'
    )
    epidemic = simulate([population for _, _, population in REGIONS], days=365)
    reports, last = as_reports(epidemic), epidemic.start + timedelta(days=364)
    for day in (last - timedelta(days=back) for back in range(days)):
        known = reports.filter(pl.col("report_date") <= day)
        known.write_parquet(folder / "feed" / f"{day}.parquet")
    job = pipeline.Job(load_config(folder / "rezago.toml"), "year", last)
    pipeline.collect(job)
    pipeline.validate(job)
    history_of(job.config, job.settings)
    return warehouse_path(job.config.state).stat().st_size


def main() -> None:
    print("| Work | Measured |\n|---|---:|")
    print(f"| `rezago --help` | {command('--help')} |")
    if SHARED.is_dir():
        flags = [
            "--event-date",
            "DT_SIN_PRI",
            "--report-date",
            "DT_DIGITA",
            "--territory",
            "aggreg",
        ]
        file = SHARED / "data/sao-paulo/srag.csv.xz"
        print(f"| `rezago inspect`, São Paulo | {command('inspect', file, *flags)} |")
        print(f"| `adaptive`, one mpox nowcast | {mpox_nowcast()} |")
    else:
        print(f"| Real data | skipped: none at {SHARED}; set REZAGO_SHARED |")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        print(f"| Parsing the DAG files, beyond importing Airflow | {dag_parsing(folder)} |")
        started = time.perf_counter()
        subprocess.run([REZAGO, "demo", "--out", folder / "demo"], check=True, capture_output=True)
        print(f"| `rezago demo`, run once | {time.perf_counter() - started:.0f} s |")
        one, year = (warehouse_bytes(folder / str(days), days) / 1e6 for days in (1, 365))
        print(f"| Warehouse with the last full file, and with all 365 | {one:.1f}, {year:.1f} MB |")


if __name__ == "__main__":
    main()
