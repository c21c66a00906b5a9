"""How soon `p_above` finds an outbreak and how often it is wrong, beside R's farringtonFlexible.

python benchmarks/exceedance.py [targets] [gain] [dengue] [look-alikes] [cost] [--runs N] [--seed N]

Every figure of ours comes from `rezago.nowcast`. `gain` and `dengue` need R's package surveillance.
"""

import argparse
import logging
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import polars as pl

import rezago
from rezago.pipeline import analysis
from rezago_models.arrays import Floats, Ints

SHARED = Path(os.environ.get("REZAGO_SHARED", Path(__file__).parents[2] / "shared"))
DENGUE = SHARED / "data/dengue/puerto-rico.csv"
START = date(1990, 1, 1)
YEAR, WEEKS = 365.25 / 7, 280
DELAYS = (0.52, 0.27, 0.12, 0.05, 0.03, 0.01)
OUTBREAK = (1.6, 2.2, 2.8, 2.8, 2.8)
ALARM = 0.8
# As in the alerts, an alarm may be for any week within 31 days of the last.
RECENT = 5


@dataclass(frozen=True)
class Feed:
    """Cases by week and delay, those that are reported after the last week included."""

    cells: Ints

    def frame(self, weeks: int) -> pl.DataFrame:
        week, delay = np.nonzero(self.cells)
        first = np.datetime64(START)
        columns = {"onset": first + 7 * week, "report": first + 7 * (week + delay)}
        frame = pl.DataFrame(columns | {"cases": self.cells[week, delay]})
        return frame.filter(week + delay < weeks)

    def reported(self, weeks: int) -> Ints:
        due = np.add.outer(np.arange(weeks), np.arange(self.cells.shape[1])) < weeks
        return np.asarray((self.cells[:weeks] * due).sum(axis=1))

    def exceedance(self, weeks: int) -> pl.DataFrame:
        return exceedance(self.frame(weeks), self.cells.shape[1] - 1, weeks)


def exceedance(frame: pl.DataFrame, max_delay: int, weeks: int, **settings: str) -> pl.DataFrame:
    release = rezago.nowcast(
        frame,
        event_date="onset",
        report_date="report",
        count="cases",
        as_of=START + timedelta(weeks=weeks - 1),
        max_delay=max_delay,
        method="adaptive",
        workers=1,
        **settings,
    )
    return release.table("exceedance").with_columns(pl.col("p_above").fill_null(0))


def seasonal(rng: np.random.Generator, mean: float = 40) -> Floats:
    return mean * np.exp(0.5 * np.cos(2 * np.pi * (np.arange(WEEKS) / YEAR + rng.random())))


def drawn(rng: np.random.Generator, means: Floats, dispersion: float = 0.02) -> Feed:
    """Negative binomial counts. Each week has its own delays, scattered about `DELAYS`."""
    cases = rng.poisson(means * rng.gamma(1 / dispersion, dispersion, WEEKS))
    return Feed(rng.multinomial(cases, rng.dirichlet(100 * np.array(DELAYS), WEEKS)))


def simulated(seed: int, *, outbreak: bool) -> Feed:
    """The past has two outbreaks, one of them at the same time of year as the last weeks."""
    rng = np.random.default_rng([seed, outbreak])
    means = seasonal(rng)
    for end in (WEEKS - round(YEAR * rng.integers(1, 6)), rng.integers(10, WEEKS - 52)):
        means[end - len(OUTBREAK) : end] *= OUTBREAK
    if outbreak:
        means[-len(OUTBREAK) :] *= OUTBREAK
    return drawn(rng, means)


def targets(seeds: range) -> None:
    third = WEEKS - len(OUTBREAK) + 3
    print("| Last week | `p_above` of 0.8 or more | Reported count above the threshold |")
    for name, outbreak in (("Third of an outbreak", True), ("Usual", False)):
        found = []
        for feed in (simulated(seed, outbreak=outbreak) for seed in seeds):
            p_above, threshold = feed.exceedance(third)["p_above", "threshold"].row(-1)
            found.append((p_above >= ALARM, feed.reported(third)[-1] > threshold))
        print("| {} | {:.1%} | {:.1%} |".format(name, *np.mean(found, axis=0)))


def lacks_r() -> str | None:
    if not shutil.which("Rscript"):
        return "R is not installed"
    loaded = subprocess.run(["Rscript", "-e", "library(surveillance)"], capture_output=True)
    return "R's package surveillance is not installed" if loaded.returncode else None


def farrington_flexible(feeds: list[Feed], first: int) -> Floats:
    """The expected count and threshold, by feed and week; NaN before the week numbered `first`.

    It leaves out the last 26 weeks, so the final counts give what it would have said at the time.
    """
    with tempfile.TemporaryDirectory() as folder:
        counts, out = Path(folder, "counts.csv"), Path(folder, "out.csv")
        pl.DataFrame([feed.cells.sum(axis=1) for feed in feeds]).write_csv(counts)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, counts, str(first + 1), out], check=True)
        fits = pl.read_csv(out)["expected", "threshold"].to_numpy().reshape(len(feeds), -1, 2)
    return np.pad(fits, ((0, 0), (first, 0), (0, 0)), constant_values=np.nan)


def scores(feed: Feed, fit: Floats, weeks: int) -> tuple[float, float]:
    """The highest recent `p_above`, and the highest Farrington's score, which alarms above 1."""
    expected, threshold = fit[weeks - RECENT : weeks].T
    theirs = (feed.reported(weeks)[-RECENT:] - expected) / (threshold - expected)
    return max(feed.exceedance(weeks)["p_above"][-RECENT:]), np.nanmax(theirs)


def compare(usual: Floats, outbreaks: list[Floats]) -> None:
    """From both scores in usual weeks, and in each week of each outbreak.

    Farrington's limit is also moved to the lowest that gives no more false alarms than ours. An
    outbreak that is missed counts as found in the week after its last.
    """
    wrong = int((usual[:, 0] >= ALARM).sum())
    matched = np.sort(usual[:, 1])[-1 - wrong]
    rules: dict[str, Callable[[Floats], Floats]] = {
        "`p_above` of 0.8 or more": lambda each: each[:, 0] >= ALARM,
        "`farringtonFlexible`": lambda each: each[:, 1] > 1,
        f"The same, alarming above a score of {matched:.2f}": lambda each: each[:, 1] > matched,
    }
    print(f"{len(usual)} usual weeks and {len(outbreaks)} outbreaks")
    print("| Rule | False alarms | Found | Mean week of the alarm | Weeks behind ours |")
    ours = None
    for name, alarms in rules.items():
        week = np.array([np.append(alarms(each), True).argmax() + 1 for each in outbreaks])
        ours = week if ours is None else ours
        found, behind = np.mean([alarms(each).any() for each in outbreaks]), week - ours
        error = behind.std(ddof=1) / np.sqrt(len(behind))
        print(
            f"| {name} | {alarms(usual).mean():.1%} | {found:.0%} | {week.mean():.2f} "
            f"| {behind.mean():.2f} ± {error:.2f} |"
        )


def gain(seeds: range) -> None:
    usual = [simulated(seed, outbreak=False) for seed in seeds]
    outbreaks = [simulated(seed, outbreak=True) for seed in seeds[: len(seeds) // 4]]
    weeks = range(WEEKS - len(OUTBREAK) + 1, WEEKS + 1)
    quiet = zip(usual, farrington_flexible(usual, WEEKS - RECENT), strict=True)
    busy = zip(outbreaks, farrington_flexible(outbreaks, weeks[0] - RECENT), strict=True)
    compare(
        np.array([scores(feed, fit, WEEKS) for feed, fit in quiet]),
        [np.array([scores(feed, fit, week) for week in weeks]) for feed, fit in busy],
    )


def dengue(_: range) -> None:
    """Real outbreaks have no known dates, so farringtonFlexible on the final counts sets them.

    An outbreak is two or more weeks above its threshold, each within five of the one before. A
    usual week has no such week among the last five.
    """
    max_delay, first = 10, 3 * 52 + 4
    cases = pl.read_csv(DENGUE, try_parse_dates=True)
    onset, report = (
        (cases[name] - START).dt.total_days().to_numpy() // 7 for name in cases.columns
    )
    cells = np.zeros((onset.max() + 1, (report - onset).max() + 1), np.int64)
    np.add.at(cells, (onset, report - onset), 1)
    feed = Feed(cells[:-max_delay, : max_delay + 1])
    (fit,) = farrington_flexible([feed], first)
    above = np.flatnonzero(feed.cells.sum(axis=1) > fit[:, 1])
    scored = {week: scores(feed, fit, week + 1) for week in range(first + RECENT, len(fit))}
    runs = np.split(above, np.flatnonzero(np.diff(above) > RECENT) + 1)
    spans = [range(run[0], run[-1] + RECENT) for run in runs if len(run) > 1]
    compare(
        np.array(
            [
                both
                for week, both in scored.items()
                if not np.isin(week - above, range(RECENT)).any()
            ]
        ),
        [np.array([scored[week] for week in span if week in scored]) for span in spans],
    )


def epidemics(rng: np.random.Generator, weeks_sd: float, size_sd: float, early: int = 0) -> Floats:
    """Sharp seasons that vary in time and size. The last peaks 10 weeks before the end."""
    peaks = WEEKS - 10 - YEAR * np.arange(6) + rng.normal(0, weeks_sd, 6)
    peaks[0] -= early
    shapes = np.exp(-0.5 * ((np.arange(WEEKS)[:, None] - peaks) / 4) ** 2)
    return np.asarray(5 + shapes @ rng.lognormal(np.log(300), size_sd, 6))


def wandering(rng: np.random.Generator, sd: float) -> Floats:
    """A factor whose log has that standard deviation, and a correlation of 0.95 between weeks."""
    steps = rng.normal(0, sd * np.sqrt(1 - 0.95**2), WEEKS + 100)
    return np.exp(np.convolve(steps, 0.95 ** np.arange(101), "valid"))


def look_alikes(seeds: range) -> None:
    """Years with no outbreak. Each kind is one feed, with a town for every fifth seed."""
    years = (np.arange(WEEKS) - WEEKS) / YEAR
    kinds: dict[str, Callable[[np.random.Generator], Feed]] = {
        "40 cases a week": lambda rng: drawn(rng, seasonal(rng)),
        "2 cases a week": lambda rng: drawn(rng, seasonal(rng, 2)),
        "A case in 10 weeks": lambda rng: drawn(rng, seasonal(rng, 0.1)),
        "Growing by 50% a year": lambda rng: drawn(rng, seasonal(rng) * 1.5**years),
        "Falling by 30% a year": lambda rng: drawn(rng, seasonal(rng) * 0.7**years),
        "Weeks scattered by 70%": lambda rng: drawn(rng, seasonal(rng), 0.5),
        "Reporting for only 3.5 years": lambda rng: drawn(rng, seasonal(rng) * (years > -3.5)),
        "Half a year without cases, two years ago": lambda rng: drawn(
            rng, seasonal(rng) * (abs(years + 2) > 0.25)
        ),
        "Sharp seasons, varying by 2 weeks and 30%": lambda rng: drawn(rng, epidemics(rng, 2, 0.3)),
        "The same, the last one 6 weeks early": lambda rng: drawn(rng, epidemics(rng, 2, 0.3, 6)),
        "A level that wanders by 20%": lambda rng: drawn(rng, seasonal(rng) * wandering(rng, 0.2)),
        "A level that wanders by 50%": lambda rng: drawn(rng, seasonal(rng) * wandering(rng, 0.5)),
    }
    print("| Kind | Weeks with `p_above` of 0.8 or more | Withheld | Intensity high or above |")
    for name, kind in kinds.items():
        frame = pl.concat(
            kind(np.random.default_rng(seed)).frame(WEEKS).with_columns(town=pl.lit(f"T{n}"))
            for n, seed in enumerate(seeds[::5])
        )
        table = exceedance(frame, len(DELAYS) - 1, WEEKS, territory="town").filter(level="town")
        withheld = table["status"].str.starts_with("withheld")
        alarms = (table["p_above"].filter(~withheld) >= ALARM).mean()
        high = table["intensity"].is_in(["high", "very_high"]).mean()
        graded = "" if high is None else f"{high:.1%}"
        print(f"| {name} | {alarms:.1%} | {withheld.mean():.0%} | {graded} |")


def cost(seeds: range) -> None:
    """The time that the table takes within a run of the headline alone."""
    table, spent = analysis.exceedance_table, []

    def timed(*given: Any) -> pl.DataFrame:
        began = time.perf_counter()
        made = table(*given)
        spent.append(time.perf_counter() - began)
        return made

    feeds = [simulated(seed, outbreak=False).frame(WEEKS) for seed in seeds]
    towns = pl.concat(feed.with_columns(town=pl.lit(f"T{n}")) for n, feed in enumerate(feeds))
    print("| Feed | Seconds of a run | Of which exceedance |")
    cases = (
        ("One series", feeds[:10], {}),
        (f"{len(feeds)} towns", [towns], {"territory": "town"}),
    )
    exceedance(feeds[0], len(DELAYS) - 1, WEEKS)
    for name, frames, settings in cases:
        spent.clear()
        began = time.perf_counter()
        with patch.object(analysis, "exceedance_table", timed):
            for frame in frames:
                exceedance(frame, len(DELAYS) - 1, WEEKS, **settings)
        whole = time.perf_counter() - began
        print(f"| {name} | {whole / len(frames):.2f} | {sum(spent) / whole:.1%} |")


def main() -> None:
    parts = {"targets": targets, "gain": gain, "dengue": dengue, "look-alikes": look_alikes}
    parts["cost"] = cost
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*parts])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=20_000)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(parts)}")
    logging.disable(logging.WARNING)
    for name in given.parts:
        print(f"\n## {name}")
        if name == "dengue" and not DENGUE.exists():
            print(f"Skipped: there is no {DENGUE}.")
        elif name in ("gain", "dengue") and (reason := lacks_r()):
            print(f"Skipped: {reason}.")
        else:
            parts[name](range(given.seed, given.seed + given.runs))


if __name__ == "__main__":
    main()
