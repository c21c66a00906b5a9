"""Time the same work with this checkout and with an earlier commit, in turns.

    python benchmarks/speedups.py [--commit ID] [command] [frame] [weekly] [colombia] [country]

All but the last need the real data, found through REZAGO_SHARED (default ../shared).
"""

import argparse
import compileall
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from countries import write_country

from rezago.config.nowcast import METHODS

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("REZAGO_SHARED", ROOT.parent / "shared")).resolve() / "data"
FIRST_RELEASE = "98dabd6"

# Each of these prints the seconds of its work, once its imports are done.
FRAME = f"""
import time, polars as pl, rezago
frame = pl.read_csv({str(DATA / "mpox/nyc.csv")!r})
dates = dict(event_date="dx_date", report_date="dx_report_date")
for _ in range(2):
    started = time.perf_counter()
    rezago.nowcast(frame, **dates, max_delay=14, method="adaptive")
print(time.perf_counter() - started)
"""
WEEKLY = f"""
import time, numpy as np, polars as pl
from rezago_models import Triangle, adaptive
cases = pl.read_csv({str(DATA / "dengue/puerto-rico.csv")!r}, try_parse_dates=True)
first = cases["onset_week"].min()
weeks = cases.select((pl.col("onset_week", "report_week") - first).dt.total_days() // 7)
onset, report = weeks.to_numpy().T
seconds = []
for weeks in range(150, 550, 50):
    counts, known = np.zeros((weeks, 11), int), (report < weeks) & (report - onset <= 10)
    np.add.at(counts, (onset[known], (report - onset)[known]), 1)
    started = time.perf_counter()
    adaptive(Triangle(counts, first, "week"))
    seconds.append(time.perf_counter() - started)
print(np.mean(seconds[1:]))
"""


def python(code: Path, *arguments: object) -> tuple[float, str]:
    """The seconds and the output of Python, with the packages of `code`, in an empty folder."""
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (code, code / "models")))}
    with tempfile.TemporaryDirectory() as empty:
        started, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, cwd=empty, env=settings, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return time.perf_counter() - started, done.stdout


def nowcast(file: str, *flags: str) -> Callable[[Path], float]:
    return lambda code: python(code, "-m", "rezago", "nowcast", DATA / file, *flags, "--out=o")[0]


def printed(program: str) -> Callable[[Path], float]:
    return lambda code: float(python(code, "-c", program)[1])


def country(code: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        write_country(Path(folder), 2, 5_000_000, list(METHODS))
        return python(code, "-m", "rezago", "run", Path(folder, "rezago.toml"))[0]


MPOX = "--event-date=dx_date --report-date=dx_report_date --max-delay=14 --method=adaptive"
COLOMBIA = "--event-date=FIS --report-date=fecha_reporte_web --territory=Departamento_o_Distrito"
# What is timed, how, how often, and how many times faster it should be.
CASES = {
    "command": ("`rezago nowcast` on mpox", nowcast("mpox/nyc.csv", *MPOX.split()), 5, 4),
    "frame": ("A further `rezago.nowcast(frame)` on mpox", printed(FRAME), 5, 2),
    "weekly": ("`adaptive` on one weekly series", printed(WEEKLY), 3, 3),
    "colombia": (
        "Colombia's 35 territories, four methods",
        nowcast("colombia/covid19co_official_2020-05-25.csv.gz", *COLOMBIA.split(), "--country=CO"),
        1,
        2.5,
    ),
    "country": ("102 territories, four methods", country, 1, 2.5),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; default: all")
    parser.add_argument("--commit", default=FIRST_RELEASE)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as earlier:
        packed = subprocess.check_output(["git", "archive", arguments.commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(earlier, filter="data")
        for folder in (earlier, ROOT / "rezago", ROOT / "models"):
            compileall.compile_dir(folder, quiet=1)
        print(f"| Work | {arguments.commit}, s | Now, s | Times faster | Aim |")
        print("|---|---:|---:|---:|---:|")
        for name in arguments.cases or (CASES if DATA.is_dir() else ["country"]):
            title, seconds_of, repeats, aim = CASES[name]
            turns = [(seconds_of(Path(earlier)), seconds_of(ROOT)) for _ in range(repeats)]
            then, now = map(statistics.median, zip(*turns, strict=True))
            print(f"| {title} | {then:.3g} | {now:.3g} | {then / now:.1f} | {aim} |", flush=True)


if __name__ == "__main__":
    main()
