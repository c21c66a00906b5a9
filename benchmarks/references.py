"""Have JAGS and EpiEstim work on simulated series, for the tests that hold our models to them.

    python benchmarks/references.py

Writes each series with its figures to tests/models/references/. Needs Debian's `jags` and
`r-cran-epiestim`.
"""

import io
import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from icovid_vs_jags import write_jags_input, write_r_dump

from rezago_models import simulate

HERE = Path(__file__).resolve().parent
OUT = HERE.parent / "tests" / "models" / "references"
EPIESTIM = """
cases <- scan(file("stdin"), quiet = TRUE)
config <- EpiEstim::make_config(mean_si = 3.95, std_si = 4.75)
r <- suppressMessages(EpiEstim::estimate_R(cases, method = "parametric_si", config = config))$R
columns <- c("t_end", "Mean(R)", "Std(R)", "Quantile.0.025(R)", "Median(R)", "Quantile.0.975(R)")
write.table(r[columns], row.names = FALSE, col.names = FALSE)
"""


def jags(folder: Path, program: str, names: list[str], iterations: int) -> dict[str, list[float]]:
    """The mean and standard deviation of each quantity, after a fifth as many iterations again."""
    commands = [f'model in "{program}"', 'data in "data.R"', "compile", 'parameters in "inits.R"']
    commands += ["initialize", "adapt 2000", f"update {iterations // 5}"]
    commands += [f"monitor {name}, thin({iterations // 5000})" for name in names]
    commands = ["load glm"] * (program == "hospital.jags") + commands
    (folder / "script").write_text("\n".join([*commands, f"update {iterations}", "coda *", ""]))
    subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
    draws, found = np.loadtxt(folder / "CODAchain1.txt", usecols=1), {}
    for name, first, last in map(str.split, (folder / "CODAindex.txt").read_text().splitlines()):
        own = draws[int(first) - 1 : int(last)]
        found[name] = [float(f"{figure:.5g}") for figure in (own.mean(), own.std())]
    return found


def icovid(folder: Path) -> dict[str, object]:
    triangle = simulate([300_000], days=70, max_delay=7, mean_delay=2.5, seed=3).triangle().last(35)
    write_jags_input(folder, triangle)
    figures = jags(folder, "icovid.jags", ["alpha", "sigma"], 100_000)
    return {"start": str(triangle.start), "counts": triangle.counts.tolist(), "jags": figures}


def rt(folder: Path) -> dict[str, object]:
    cases = simulate([2_000_000], days=60, seed=3).cases[:, 0].tolist()
    text = " ".join(map(str, cases))
    table = subprocess.check_output(["Rscript", "-e", EPIESTIM], input=text, text=True)
    names = ("day", "mean", "sd", "q025", "median", "q975")
    columns = np.loadtxt(io.StringIO(table)).T.tolist()
    return {"cases": cases, "epiestim": dict(zip(names, columns, strict=True))}


def hospital(folder: Path) -> dict[str, object]:
    rng, days = np.random.default_rng(3), 90
    alpha = 4000 + np.cumsum(np.cumsum(rng.normal(0, 3, days + 5)) + rng.normal(0, 80, days + 5))
    series = {"r": (1 + 0.25 * np.sin(np.arange(days) / 15)).round(3)}
    for name, share, k, lag, sd in (("ward", 0.14, 0.7, 3, 6), ("icu", 0.05, 0.3, 5, 2)):
        infected = k * alpha[5:] + (1 - k) * alpha[5 - lag : -lag]
        series[name] = rng.normal(share * series["r"] * infected, sd).round()
    write_r_dump(folder / "data.R", {"T": days, **series})
    inits = {"k1": 0.5, "k2": 0.5, "level_sd": 50, "slope_sd": 5, "ward_sd": 5, "icu_sd": 5}
    generator = '".RNG.name" <- "base::Mersenne-Twister"'
    write_r_dump(folder / "inits.R", inits | {".RNG.seed": 1}, generator)
    shutil.copy(HERE / "hospital.jags", folder)
    figures = jags(folder, "hospital.jags", ["alpha", "k1", "k2", "ward_sd", "icu_sd"], 20_000)
    return {name: values.tolist() for name, values in series.items()} | {"jags": figures}


def main() -> None:
    OUT.mkdir(exist_ok=True)
    for make in (rt, hospital, icovid):
        with tempfile.TemporaryDirectory() as folder:
            (OUT / f"{make.__name__}.json").write_text(json.dumps(make(Path(folder))) + "\n")


if __name__ == "__main__":
    main()
