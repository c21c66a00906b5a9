"""Backtest the methods on real data, and print the tables of docs/accuracy.md.

Cases with peers are scored by the independent scorer that comes with them, the further cases by
`rezago backtest` itself. Data and scorer are found through REZAGO_SHARED (default ../shared), and
what is not there is passed over.
"""

import argparse
import os
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

SHARED = Path(os.environ.get("REZAGO_SHARED", Path(__file__).parents[2] / "shared"))
METHODS = ("adaptive", "unreconciled", "icovid", "yan-chowell", "donker")
SIMULATED = ("ordinary", "disruptions")


@dataclass(frozen=True)
class Case:
    """A backtest. `icovid`, which is slow, runs on every `thinning`-th date of a benchmark."""

    files: str
    flags: str
    first: str
    last: str
    every: int
    horizons: int
    thinning: int = 1


GERMANY = "--event-date reference_date --count count --report-date report_date --max-delay 40"
STATES = "--event-date reference_date --count confirm --snapshot-date as_of --max-delay 40"
ANYWHERE = GERMANY
GERMANY, STATES = (f"{flags} --country DE" for flags in (GERMANY, STATES))
SAO_PAULO = "--event-date DT_SIN_PRI --report-date DT_DIGITA --territory aggreg --country BR"
MPOX = "--report-date dx_report_date --country US --event-date"
DENGUE = "--event-date onset_week --report-date report_week --unit week --country PR"

BENCHMARKS = {
    "germany-hub": Case(
        "germany/national.csv", f"{GERMANY} --sum 7", "2021-11-22", "2022-04-29", 1, 29, 26
    ),
    "germany": Case("germany/national.csv", GERMANY, "2021-11-22", "2022-04-21", 10, 7, 3),
    "germany-hub, no country": Case(
        "germany/national.csv", f"{ANYWHERE} --sum 7", "2021-11-22", "2022-04-29", 1, 29, 26
    ),
    "germany, no country": Case(
        "germany/national.csv", ANYWHERE, "2021-11-22", "2022-04-21", 10, 7, 3
    ),
    "sao-paulo": Case("sao-paulo/*", SAO_PAULO, "2020-06-15", "2021-12-26", 43, 7, 13),
    "mpox": Case("mpox/*", f"{MPOX} dx_date --max-delay 14", "2022-08-10", "2022-09-27", 4, 7, 1),
    "dengue": Case("dengue/*", DENGUE, "1994-01-03", "2000-03-13", 119, 3, 1),
}
REPORTS = "--event-date event_date --count count --report-date report_date"
RESPINOW = f"{REPORTS} --max-delay 5 --country DE --ahead 3"
FLUSIGHT = (
    "--event-date event_date --count count --snapshot-date snapshot_date --territory state "
    "--max-delay 9 --country US --ahead 3"
)
HUBS = {
    "sari": Case("respinow/sari.csv", RESPINOW, "2024-10-10", "2026-05-07", 7, 5),
    "are": Case("respinow/are.csv", RESPINOW, "2024-10-10", "2026-05-07", 7, 5),
    "us-flu": Case("us-flu/snapshots.csv.gz", FLUSIGHT, "2024-11-27", "2026-04-29", 14, 2),
    "bavaria": Case(
        "bavaria/covid.csv",
        f"{REPORTS} --max-delay 21 --country DE-BY",
        "2020-03-17",
        "2020-06-30",
        3,
        7,
    ),
    "hus": Case(
        "hus/germany-2011.csv",
        f"{REPORTS} --max-delay 15 --country DE",
        "2011-05-28",
        "2011-06-19",
        2,
        10,
    ),
}
FURTHER = {
    "german-ages": Case(
        "germany/age-groups.csv",
        f"{GERMANY} --territory age_group",
        "2021-07-05",
        "2022-06-28",
        44,
        7,
    ),
    "german-snapshots": Case(
        "germany/state-*", f"{STATES} --territory location", "2021-11-29", "2022-05-20", 41, 7
    ),
    "sao-paulo-other-dates": Case("sao-paulo/*", SAO_PAULO, "2020-08-11", "2022-02-20", 111, 7),
    "mpox-onset": Case(
        "mpox/*", f"{MPOX} onset_date --max-delay 21", "2022-07-25", "2022-09-08", 5, 7
    ),
    "dengue-other-dates": Case("dengue/*", DENGUE, "1991-03-04", "2000-03-13", 91, 3),
    "colombia": Case(
        "colombia/*05-25*",
        "--event-date FIS --report-date fecha_reporte_web --max-delay 21 --country CO",
        *("2020-04-02", "2020-05-04", 4, 7),
    ),
    "chile": Case(
        "chile/2020-*",
        "--territory Region --territory-code Codigo_region --unit week --max-delay 4 --country CL",
        *("2020-04-20", "2020-06-01", 7, 3),
    ),
}
# The command, with nothing proposed to the model. Other processes would not see the change.
NO_BREAKS = """
from rezago.cli import main
from rezago_models.nowcasts.adaptive.proposals import Scores
Scores.proposals = lambda *_: []
main()
"""
WORDY = ("Case", "Method", "To peers", "Kinds")
RECONCILED_AND_NOT = ("german-ages", "sao-paulo-other-dates")


def backtest(name: str, case: Case, method: str, arguments: argparse.Namespace) -> Path:
    """The folder of one method's backtest, in which it is the headline and so is reconciled.

    "unreconciled" is `adaptive` behind another headline.
    """
    out = arguments.keep / name / method
    if not (out / "scores.csv").exists():
        program = ["-c", NO_BREAKS] if arguments.no_breaks else ["-m", "rezago"]
        command = [sys.executable, *program, "backtest", "--out", out]
        for each in ("donker", "adaptive") if method == "unreconciled" else (method,):
            command += ["--method", each]
        command += [*sorted((SHARED / "data").glob(case.files)), *case.flags.split()]
        command += ["--from", case.first, "--to", case.last, "--horizons", case.horizons]
        command += ["--every", case.every * (case.thinning if method == "icovid" else 1)]
        command += ["--workers", 1 if arguments.no_breaks else arguments.workers]
        subprocess.run([*map(str, command)], check=True, stdout=subprocess.DEVNULL)
    return out


def benchmark_rows(name: str, arguments: argparse.Namespace) -> Iterator[list[str]]:
    """Where `icovid` ran on fewer dates, `adaptive` is also scored on just those."""
    scorer, case = runpy.run_path(str(SHARED / "benchmarks/score.py")), BENCHMARKS[name]
    truth = scorer["read"](SHARED / f"benchmarks/{name.partition(',')[0]}.csv")
    thinned = [row for row in truth if _days(case, row) % (case.every * case.thinning) == 0]
    methods = [method for method in arguments.method if method != "unreconciled"]
    methods = methods[:1] if "," in name else methods
    runs = [(method, thinned if method == "icovid" else truth) for method in methods]
    if {"adaptive", "icovid"} <= set(methods) and case.thinning > 1:
        runs.append(("adaptive", thinned))
    for method, rows in sorted(runs, key=lambda run: -len(run[1])):
        quantiles = backtest(name, case, method, arguments) / "quantiles.csv"
        figures = scorer["score"](rows, scorer["read_quantiles"](quantiles, method))
        dates = len({row["as_of"] for row in rows})
        keys = ("wis", "vs_baselinenowcast", "vs_nobbs", "cover50", "cover95")
        yield [name, method, str(dates), *(_shown(figures.get(key)) for key in keys)]


def hub_rows(name: str, arguments: argparse.Namespace) -> Iterator[list[str]]:
    """`adaptive` alone; a feed's forecasts are a case of their own."""
    scorer = runpy.run_path(str(SHARED / "benchmarks/score.py"))
    file = backtest(name, HUBS[name], "adaptive", arguments) / "quantiles.csv"
    quantiles = scorer["read_quantiles"](file, "adaptive")
    withheld = {
        scorer["key"](r) for r in scorer["read"](file) if r["status"].startswith("withheld")
    }
    for path in sorted((SHARED / "benchmarks").glob(f"{name}*.csv"), reverse=True):
        rows = scorer["read"](path)
        figures = scorer["score"](rows, quantiles)
        peers = [f"{k[3:]} {_shown(v)}" for k, v in figures.items() if k.startswith("vs_")]
        counts = len(rows), sum(scorer["key"](row) in withheld for row in rows)
        wis, *covered = (_shown(figures[key]) for key in ("wis", "cover50", "cover95"))
        yield [path.stem, *map(str, counts), wis, ", ".join(peers), *covered]


def caution_rows(name: str, arguments: argparse.Namespace) -> Iterator[list[str]]:
    """How many of a case's territories and dates had a caution, and of which kinds."""
    out = backtest(name, (BENCHMARKS | HUBS | FURTHER)[name], "adaptive", arguments)
    keys = ["level", "territory", "as_of"]
    raised = pl.read_csv(out / "cautions.csv")
    every = pl.read_csv(out / "quantiles.csv", columns=keys).n_unique()
    kinds = raised["kind"].value_counts().sort("count", "kind", descending=[True, False])
    listed = ", ".join(f"{kind} {count}" for kind, count in kinds.iter_rows())
    yield [name, str(every), str(raised.n_unique(keys)), listed]


def further_rows(name: str, arguments: argparse.Namespace) -> Iterator[list[str]]:
    skipped = {"icovid"} if name in RECONCILED_AND_NOT else {"icovid", "unreconciled"}
    for method in (method for method in arguments.method if method not in skipped):
        scores = pl.read_csv(backtest(name, FURTHER[name], method, arguments) / "scores.csv")
        overall = scores.filter(territory="all", horizon="all").rows_by_key("method", named=True)
        [ours] = overall[method.replace("unreconciled", "adaptive")]
        figures = [ours["wis"], ours["wis"] / ours["wis_uncorrected"]]
        figures += [ours["coverage_50"], ours["coverage_95"]]
        yield [name, method, str(ours["values"]), str(ours["withheld"]), *map(_shown, figures)]


def _days(case: Case, row: dict[str, str]) -> int:
    return (date.fromisoformat(row["as_of"]) - date.fromisoformat(case.first)).days


def _shown(figure: float | None) -> str:
    return "" if figure is None else f"{figure:.{1 if figure >= 20 else 2}f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="+", choices=[*BENCHMARKS, *HUBS, *FURTHER, *SIMULATED])
    parser.add_argument("--method", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--keep", type=Path, help="keep the backtests here, and reuse any found")
    parser.add_argument("--no-breaks", action="store_true", help="let the model weigh no break")
    arguments = parser.parse_args()
    every, has_peers = BENCHMARKS | HUBS | FURTHER, (SHARED / "benchmarks/score.py").exists()
    at_hand = [name for name, case in every.items() if any((SHARED / "data").glob(case.files))]
    at_hand += SIMULATED * has_peers
    wanted = [name for name in at_hand if name in (arguments.case or at_hand)]
    if not wanted:
        sys.exit(f"No data in {SHARED}: set REZAGO_SHARED. docs/accuracy.md says what it holds.")
    tables = [
        (BENCHMARKS, benchmark_rows, "Method|Dates|WIS|To baselinenowcast|To NobBS|50%|95%"),
        (HUBS, hub_rows, "Values|Withheld|WIS|To peers|50%|95%"),
        (FURTHER, further_rows, "Method|Values|Withheld|WIS|To no correction|50%|95%"),
        (every, caution_rows, "Territories by dates|Cautioned|Kinds"),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        arguments.keep = arguments.keep or Path(scratch)
        for cases, rows_of, columns in tables if has_peers else tables[2:]:
            if names := [name for name in cases if name in wanted]:
                header = ["Case", *columns.split("|")]
                print("\n|", " | ".join(header), "|")
                print("|" + "".join("---|" if name in WORDY else "---:|" for name in header))
            for name in names:
                for row in rows_of(name, arguments):
                    print("|", " | ".join(row), "|", flush=True)
    print(flush=True)
    scripts = [SHARED / f"benchmarks/{name}.py" for name in SIMULATED if name in wanted]
    sys.exit(max((subprocess.call([sys.executable, script]) for script in scripts), default=0))


if __name__ == "__main__":
    main()
