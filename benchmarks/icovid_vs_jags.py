"""CPU time of `icovid` beside its original recipe: five chains of 70,000 iterations in JAGS.

    python benchmarks/icovid_vs_jags.py [--iterations N]

JAGS is timed over N iterations of one chain, on the whole series, and scaled to the recipe.
Needs `jags` on the path, and the real data at REZAGO_SHARED (default ../shared).
"""

import argparse
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from datetime import date
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from rezago.config.nowcast import NowcastOptions
from rezago.estimation.triangles import triangles_of
from rezago.pipeline.given import load_files
from rezago_models.convergence import judge
from rezago_models.engines import engine_name
from rezago_models.lumps import even_out
from rezago_models.nowcasts.icovid import icovid
from rezago_models.nowcasts.icovid.cells import report_weeks
from rezago_models.triangle import Triangle

SHARED = Path(os.environ.get("REZAGO_SHARED", Path(__file__).parents[2] / "shared"))
MPOX = "mpox/nyc.csv", "onset_date", "dx_report_date"
SAO_PAULO = "sao-paulo/srag.csv.xz", "DT_SIN_PRI", "DT_DIGITA"
CASES = {
    "mpox, 2022-08-27": (*MPOX, date(2022, 8, 27)),
    "São Paulo, 2020-08-22": (*SAO_PAULO, date(2020, 8, 22)),
}
RECIPE_ITERATIONS = 5 * 70_000
ADAPTATION = 100
SEEDS = range(1, 6)
TARGET = 1000


def total_triangles(file: str, event_date: str, report_date: str, as_of: date) -> list[Triangle]:
    """The completed triangles of the whole population, as a release would fit them."""
    options = NowcastOptions(event_date=event_date, report_date=report_date)
    known = load_files([SHARED / "data" / file], options).history.known(options, as_of)
    return triangles_of(known, options).of(0)


def cpu_seconds() -> float:
    """Of this process and its children."""
    return sum(os.times()[:4])


def time_icovid(triangles: list[Triangle]) -> tuple[float, float]:
    """Mean seconds for a converged nowcast, and the effective draws of its slowest quantity."""
    started = cpu_seconds()
    fits = [icovid(triangles, seed=seed).diagnostics for seed in SEEDS]
    seconds = (cpu_seconds() - started) / len(SEEDS)
    if not all(fit.converged for fit in fits):
        sys.exit(f"icovid did not converge: {fits}")
    return seconds, len(triangles) * statistics.mean(fit.effective_draws or 0 for fit in fits)


def time_jags(triangle: Triangle, iterations: int) -> tuple[float, float]:
    """Seconds for `iterations`, without loading and adapting, and their effective draws."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_jags_input(folder, even_out(triangle, np.random.default_rng(1)))
        seconds = run_jags(folder, 0)
        seconds = run_jags(folder, iterations) - seconds
        draws = np.loadtxt(folder / "CODAchain1.txt", usecols=1).reshape(-1, iterations)
    published = draws[-triangle.pending - 1 :].T[None]
    return seconds, judge(published, np.zeros(1, dtype=np.bool_), kept=1).effective_draws


def write_jags_input(folder: Path, triangle: Triangle) -> None:
    period, delay = np.nonzero(triangle.observed)
    week = report_weeks(triangle)[period + delay]
    sizes = {"N": week.size, "T": triangle.periods, "K": week.max() + 1, "J": delay.max() + 1}
    indices = {"period": period + 1, "delay": delay + 1, "week": week + 1}
    write_r_dump(folder / "data.R", {"Y": triangle.counts[period, delay], **sizes, **indices})
    by_delay = triangle.counts.sum(axis=0) + 1
    inits = {
        "alpha": np.log(triangle.reported + 0.5),
        "weight": np.tile(5 * by_delay / by_delay.sum(), (sizes["K"], 1)),
        "sigma": 0.5,
        "lag1": 0.9,
        ".RNG.seed": 1,
    }
    write_r_dump(folder / "inits.R", inits, last_line='".RNG.name" <- "base::Mersenne-Twister"')
    shutil.copy(Path(__file__).with_name("icovid.jags"), folder)


def write_r_dump(path: Path, variables: Mapping[str, ArrayLike], last_line: str = "") -> None:
    lines = []
    for name, value in variables.items():
        values = f"c({', '.join(map(str, np.ravel(value, order='F')))})"
        if np.ndim(value) > 1:
            values = f"structure({values}, .Dim = c{np.shape(value)})"
        lines.append(f'"{name}" <- {values}')
    path.write_text("\n".join([*lines, last_line, ""]))


def run_jags(folder: Path, iterations: int) -> float:
    commands = ['model in "icovid.jags"', 'data in "data.R"', "compile", 'parameters in "inits.R"']
    commands += ["initialize", f"adapt {ADAPTATION}", "monitor alpha", "monitor sigma"]
    commands += [f"update {iterations}", "coda *"] if iterations else []
    (folder / "script").write_text("\n".join([*commands, "exit", ""]))
    started = cpu_seconds()
    result = subprocess.run(["jags", "script"], cwd=folder, capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"JAGS failed:\n{result.stdout}{result.stderr}")
    return cpu_seconds() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("--iterations", type=int, default=1000, help="of JAGS, for each case")
    iterations = parser.parse_args().iterations
    if not (shutil.which("jags") and SHARED.is_dir()):
        print(f"The comparison is skipped: it needs `jags` on the path and the data in {SHARED}.")
        return
    print(f"{platform.machine()}, engine {engine_name()}, {iterations:,} iterations of JAGS\n")
    print(
        "| Case | Days | Fits | `icovid`, CPU s | JAGS recipe, CPU s | Times less CPU "
        "| Effective draws a second, `icovid` | The same, JAGS |\n" + "|---" * 8 + "|"
    )
    for label, case in CASES.items():
        triangles = total_triangles(*case)
        seconds, effective = time_icovid(triangles)
        jags_seconds, jags_effective = time_jags(triangles[0], iterations)
        recipe = jags_seconds * RECIPE_ITERATIONS / iterations
        verdict = "met" if recipe / seconds >= TARGET else "MISSED"
        print(
            f"| {label} | {triangles[0].periods} | {len(triangles)} | {seconds:.2f} "
            f"| {recipe:,.0f} | {recipe / seconds:,.0f} (target {TARGET:,}, {verdict}) "
            f"| {effective / seconds:.0f} | {jags_effective / jags_seconds:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
