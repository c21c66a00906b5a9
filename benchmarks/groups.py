"""Measure the estimates of groups and of shares, for docs/methods/groups.md.

    python -m benchmarks.groups [simulated] [germany] [colombia] [time] [--first-seed N]

The real data are found through REZAGO_SHARED (default ../shared).
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

import rezago
from benchmarks.countries import write_country
from tests import grouped

DATA = Path(os.environ.get("REZAGO_SHARED", Path(__file__).parents[2] / "shared")) / "data"
GERMANY = (
    "germany/age-groups.csv --event-date reference_date --report-date report_date --count count "
    "--max-delay 40 --country DE --from 2021-07-05 --to 2022-06-28 --every 11"
)
COLOMBIA = (
    "colombia/covid19co_official_2020-05-25.csv.gz --event-date FIS --report-date "
    "fecha_reporte_web --territory Departamento_o_Distrito --max-delay 21 --country CO "
    "--from 2020-04-06 --to 2020-05-04 --every 7"
)
BANDS = {"0-19": range(20), "20-39": range(20, 40), "40-59": range(40, 60), "60+": range(60, 120)}
# The flags of a backtest, those that ask for groups, and the `--where` of each group alone.
REAL = {
    "germany": (
        GERMANY,
        "--stratum age_group",
        {g: f"age_group={g}" for g in ("00-04", "05-14", "15-34", "35-59", "60-79", "80+")},
    ),
    "colombia": (
        COLOMBIA,
        "--bands Edad=0,20,40,60",
        {band: f"Edad={','.join(map(str, ages))}" for band, ages in BANDS.items()},
    ),
}


def run(*arguments: object, cwd: Path | None = None) -> None:
    command = [sys.executable, "-m", "rezago", *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)


def simulated(first_seed: int) -> None:
    kinds = {
        "Age groups": (grouped.by_age, "strata", {"stratum": "age"}),
        "Share": (grouped.positivity, "share", {"denominator": "tests"}),
        "Share, results later than tests": (
            lambda seed: grouped.positivity(seed, results_later=True),
            "share",
            {"denominator": "tests"},
        ),
    }
    reporting = {
        "Sound": (lambda reports: reports, grouped.SETTINGS),
        "Outage": (grouped.in_outage, grouped.HELD),
        "Backlog": (grouped.after_backlog, grouped.HELD),
    }
    places = ["total", *grouped.REGIONS]
    print(f"| 95% coverage | Reporting | {' | '.join(places)} |\n|---|---|{'---:|' * len(places)}")
    for title, state in product(kinds, reporting):
        (simulate, table, asked), (delivered, settings) = kinds[title], reporting[state]
        scored = []
        for seed in range(first_seed, first_seed + 20):
            reports, truth = simulate(seed)
            release = rezago.nowcast(delivered(reports), **settings, **asked)
            scored.append(grouped.last_week(release.table(table), truth))
        covered = dict(pl.concat(scored).group_by("territory").agg(pl.mean("covers")).rows())
        shares = " | ".join(f"{covered[place]:.2f}" for place in places)
        print(f"| {title} | {state} | {shares} |", flush=True)


def real(name: str) -> None:
    """Compared on the territories in which both gave an estimate on every date."""
    flags, asked, alone = REAL[name]
    file, *rest = flags.split()

    def scores(table: str, *further: str) -> pl.DataFrame:
        with tempfile.TemporaryDirectory() as out:
            run("backtest", DATA / file, *rest, *further, "--method=adaptive", "--out", out)
            return pl.read_csv(Path(out, table)).filter(pl.col("territory") != "all")

    together = scores("group_scores.csv", *asked.split())
    each = pl.concat(
        scores("scores.csv", "--where", where)
        .filter(method="adaptive")
        .with_columns(group=pl.lit(group))
        for group, where in alone.items()
    )
    both = together.join(each, on=["level", "territory", "group", "values"], suffix="_alone")
    figures = pl.col("wis", "wis_alone", "coverage_95", "coverage_95_alone")
    print(f"| {name} | Values | WIS | Alone | 95% | Alone |\n|---|---:|---:|---:|---:|---:|")
    by_level = both.group_by("level", maintain_order=True).agg(pl.sum("values"), figures.mean())
    for level, values, *means in by_level.rows():
        print(f"| {level} | {values} | {' | '.join(f'{m:.2f}' for m in means)} |", flush=True)


def timed() -> None:
    """The country of `speedups.py`, with five age groups dealt out at random."""
    seconds = []
    for setting in ("", 'stratum = "age"\n'):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_country(folder, 2, 5_000_000, ["adaptive"])
            cases = pl.read_csv(folder / "cases.csv")
            ages = np.random.default_rng(1).choice(5, len(cases), p=[0.05, 0.15, 0.35, 0.3, 0.15])
            cases.with_columns(age=ages).write_csv(folder / "cases.csv")
            config = folder / "rezago.toml"
            config.write_text(config.read_text().replace("method =", f"{setting}method ="))
            started = time.perf_counter()
            run("run", cwd=folder)
            seconds.append(time.perf_counter() - started)
    without, with_groups = seconds
    print(f"102 territories: {without:.0f} s; by 5 groups: {with_groups:.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="default: all")
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    for name in arguments.cases or ["simulated", *(REAL if DATA.is_dir() else ()), "time"]:
        if name == "simulated":
            simulated(arguments.first_seed)
        elif name == "time":
            timed()
        else:
            real(name)
        print()


if __name__ == "__main__":
    main()
