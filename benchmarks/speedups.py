"""Time the same work with this checkout and with an earlier commit, in turns.

    python benchmarks/speedups.py [--commit ID] [command] [frame] [colombia] [base] [towns]

The last two are those of scale.py. The others need the real data, found through REZAGO_SHARED
(default ../shared).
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

from scale import ROOT, WHOLE_RUN, measure, print_stages, using

DATA = Path(os.environ.get("REZAGO_SHARED", ROOT.parent / "shared")).resolve() / "data"
LAST_RELEASE = "0494f88"

# This prints the seconds of its second call.
FRAME = f"""
import time, polars as pl, rezago
frame = pl.read_csv({str(DATA / "mpox/nyc.csv")!r})
dates = dict(event_date="dx_date", report_date="dx_report_date")
for _ in range(2):
    started = time.perf_counter()
    rezago.nowcast(frame, **dates, max_delay=14, method="adaptive").table("nowcast")
print(time.perf_counter() - started)
"""
STAGES: dict[str, dict[str, str]] = {}


def python(code: Path, *arguments: object) -> tuple[float, str]:
    """The seconds and the output of Python, with the packages of `code`, in an empty folder."""
    with tempfile.TemporaryDirectory() as empty:
        started, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, cwd=empty, env=using(code), capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return time.perf_counter() - started, done.stdout


def nowcast(file: str, *flags: str) -> Callable[[Path], float]:
    return lambda code: python(code, "-m", "rezago", "nowcast", DATA / file, *flags, "--out=o")[0]


def printed(program: str) -> Callable[[Path], float]:
    return lambda code: float(python(code, "-c", program)[1])


def scenario(name: str) -> Callable[[Path], float]:
    def seconds(code: Path) -> float:
        with tempfile.TemporaryDirectory() as scratch:
            stages = measure(name, None, Path(scratch, name), code)
        STAGES[f"{name}, {'now' if code == ROOT else 'before'}"] = stages
        return float(stages[WHOLE_RUN])

    return seconds


MPOX = "--event-date=dx_date --report-date=dx_report_date --max-delay=14 --method=adaptive"
COLOMBIA = "--event-date=FIS --report-date=fecha_reporte_web --territory=Departamento_o_Distrito"
# What is timed, how, how often, and how many times faster it should be.
CASES = {
    "command": ("`rezago nowcast` on mpox", nowcast("mpox/nyc.csv", *MPOX.split()), 5, 1.4),
    "frame": ("A further `rezago.nowcast(frame)` on mpox", printed(FRAME), 5, 2.5),
    "colombia": (
        "Colombia's 35 territories, four methods",
        nowcast("colombia/covid19co_official_2020-05-25.csv.gz", *COLOMBIA.split(), "--country=CO"),
        1,
        2,
    ),
    "base": ("102 territories, four methods", scenario("base"), 1, 2),
    "towns": ("5,570 towns by week, `adaptive`", scenario("towns"), 1, 1.5),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; default: all")
    parser.add_argument("--commit", default=LAST_RELEASE)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as earlier:
        packed = subprocess.check_output(["git", "archive", arguments.commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(earlier, filter="data")
        for folder in (earlier, ROOT / "rezago", ROOT / "models"):
            compileall.compile_dir(folder, quiet=1)
        print(f"| Work | {arguments.commit}, s | Now, s | Times faster | Aim |")
        print("|---|---:|---:|---:|---:|")
        for name in arguments.cases or (CASES if DATA.is_dir() else ["base", "towns"]):
            title, seconds_of, repeats, aim = CASES[name]
            turns = [(seconds_of(Path(earlier)), seconds_of(ROOT)) for _ in range(repeats)]
            then, now = map(statistics.median, zip(*turns, strict=True))
            print(f"| {title} | {then:.3g} | {now:.3g} | {then / now:.2f} | {aim} |", flush=True)
    if STAGES:
        print()
        print_stages(STAGES)


if __name__ == "__main__":
    main()
