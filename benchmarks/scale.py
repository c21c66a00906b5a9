"""Time a whole daily release, stage by stage, on the simulated countries of countries.py.

    python benchmarks/scale.py [base] [cases] [history] [towns] [--method NAME ...]

The default is the two that speedups.py does not run.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from countries import write_country, write_towns

from rezago import open_release
from rezago.config.nowcast import METHODS

ROOT = Path(__file__).resolve().parents[1]
WHOLE_RUN = "Whole run"
# What writes the feed, its years and cases, and the methods.
SCENARIOS = {
    "base": (write_country, 2, 5_000_000, METHODS),
    "cases": (write_country, 2, 50_000_000, ["adaptive"]),
    "history": (write_country, 10, 25_000_000, ["adaptive"]),
    "towns": (write_towns, 3, 600_000, ["adaptive"]),
}


def watch(child: subprocess.Popen) -> tuple[float, float]:
    """The peak memory and the CPU seconds of a process and its children, until it ends."""
    watched, peak, cpu = psutil.Process(child.pid), 0, {}
    while child.poll() is None:
        try:
            family = [watched, *watched.children(recursive=True)]
            peak = max(peak, sum(process.memory_info().rss for process in family))
            cpu |= {process.pid: sum(process.cpu_times()[:2]) for process in family}
        except psutil.Error:
            pass  # a process ended between the two calls
        time.sleep(0.1)
    return peak, sum(cpu.values())


def using(code: Path) -> dict[str, str]:
    """The environment in which Python finds the packages of a checkout."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (code, code / "models")))}


def measure(
    name: str, methods: list[str] | None, folder: Path, code: Path = ROOT
) -> dict[str, str]:
    write, years, cases, usual = SCENARIOS[name]
    folder.mkdir(parents=True)
    cases = write(folder, years, cases, methods or list(usual))
    command, log = [sys.executable, "-m", "rezago", "run", "--timings"], folder / "log.txt"
    started = time.perf_counter()
    with log.open("w") as file:
        child = subprocess.Popen(command, cwd=folder, env=using(code), stdout=file, stderr=file)
        peak, cpu = watch(child)
    wall = time.perf_counter() - started
    if child.returncode:
        sys.exit(f"The run of {name} failed:\n{log.read_text()}")
    stages = re.findall(r"^(.+): ([\d.]+) s$", log.read_text(), re.MULTILINE)
    release = open_release(folder / "releases" / "country")
    fits = release.table("diagnostics")["status"]
    return {
        "Years, cases": f"{years}, {cases:,}",
        "Territories": f"{release.table('territories').height:,}",
        **{stage: f"{float(seconds):.0f}" for stage, seconds in stages},
        WHOLE_RUN: f"{wall:.0f}",
        "Cores busy": f"{cpu / wall:.2f} of {os.cpu_count()}",
        "Peak memory of all processes, GB": f"{peak / 1e9:.1f}",
        "Fits that fell back": f"{fits.str.starts_with('fallback').sum()} of {len(fits):,}",
        "Report, MB": f"{(release.path / 'index.html').stat().st_size / 1e6:.1f}",
    }


def print_stages(results: dict[str, dict[str, str]]) -> None:
    print(f"| | {' | '.join(results)} |\n|---|{'---:|' * len(results)}")
    for row in next(iter(results.values())):
        print(f"| {row} | {' | '.join(result.get(row, '') for result in results.values())} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help=f"of {', '.join(SCENARIOS)}")
    parser.add_argument("--method", action="append", choices=METHODS)
    parser.add_argument("--keep", type=Path, help="keep the feeds and releases here")
    arguments, results = parser.parse_args(), {}
    for name in arguments.scenarios or ("cases", "history"):
        with tempfile.TemporaryDirectory() as scratch:
            results[name] = measure(name, arguments.method, Path(arguments.keep or scratch, name))
    print_stages(results)


if __name__ == "__main__":
    main()
