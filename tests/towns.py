"""A month of daily releases of a city and a small town, and a reader who looks for single cases.

`python -m tests.towns` prints the table in docs/small-counts.md.
"""

import os
import tempfile
from collections import defaultdict
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

import rezago
from rezago.config import CaseDataset
from rezago.pipeline.protection import SECRET_VARIABLE, Protector

START, HISTORY, MONTH, MAX_DELAY = date(2023, 3, 1), 45, 30, 7
DAYS = [START + timedelta(HISTORY + n) for n in range(MONTH + 1)]
PEOPLE = {"City": 400_000, "Town": 3_000}


def line_list(seed, town=0.5, city=25):
    """One row for each case, with so many cases a day in each place."""
    rng, rows = np.random.default_rng(seed), []
    for place, daily in (("City", city), ("Town", town)):
        onsets = np.arange(HISTORY + MONTH + 1).repeat(rng.poisson(daily, HISTORY + MONTH + 1))
        for onset, delay in zip(
            onsets.tolist(), rng.poisson(2.5, len(onsets)).tolist(), strict=True
        ):
            rows.append((place, START + timedelta(onset), START + timedelta(onset + delay)))
    cases = pl.DataFrame(rows, ["place", "onset", "reported"], orient="row")
    return cases.with_columns(people=pl.col("place").replace_strict(PEOPLE))


def release_of(cases, day, **settings):
    return rezago.nowcast(
        cases.filter(pl.col("reported") <= day),
        event_date="onset",
        report_date="reported",
        territory="place",
        population="people",
        as_of=day,
        max_delay=MAX_DELAY,
        unit="day",
        workers=1,
        **{"method": "adaptive"} | settings,
    )


def month_of(cases, private):
    """Each day's exact release, and its protected one."""
    exact = [release_of(cases, day) for day in DAYS]
    return exact, list(map(Protector(CaseDataset(min_cell=5), private, None).publish, exact))


def added(cases):
    """The town's new cases on each day but the first."""
    town = cases.filter(place="Town")["reported"]
    return np.array([(town == day).sum() for day in DAYS[1:]])


def counted(release, territory):
    rows = release.table("nowcast").filter(territory=territory)
    return (rows["reported"] + rows["imputed"] + rows["late"]).sum()


def by_rates(release):
    """Each case is in seven values of the burden, or will be."""
    rates = release.table("burden").filter(territory="Town")["mean_per_100k"]
    return rates.sum() * PEOPLE["Town"] / 100_000


def by_delays(release):
    return release.table("delay_trend").filter(territory="Town")["cases"].sum()


# Ways to the town's running total.
READINGS = {
    "differences": lambda release: counted(release, "Town"),
    "total less the city": lambda release: counted(release, "total") - counted(release, "City"),
    "ledger less the city": lambda r: r.table("ledger")["cases"].sum() - counted(r, "City"),
    "rates times the population": by_rates,
    "delay_trend": by_delays,
    "estimates": lambda r: r.table("nowcast").filter(territory="Town")["mean"].sum(),
}


def skill(rises, new_cases):
    """The chance that a day with one new case shows a larger rise than a day with none.

    This is the area under the ROC curve: 0.5 is guessing, and 1 is knowing.
    """
    apart = np.subtract.outer(rises[new_cases == 1], rises[new_cases == 0])
    return (np.sign(apart.round(6)).mean() + 1) / 2


def revised_growth(before, after):
    """How far a release raises the town's growth rates of the last days."""
    old, new = (each.table("trend").filter(territory="Town") for each in (before, after))
    both = old.join(new, "date", maintain_order="left")
    return (both["median_right"] - both["median"]).tail(8).sum()


def print_skills(town, private):
    rises, new_cases = defaultdict(list), []
    for seed in range(3):
        os.environ[SECRET_VARIABLE] = str(seed) * 32
        cases = line_list(seed, town)
        new_cases += [*added(cases)]
        for protected, month in enumerate(month_of(cases, private)):
            for way, reading in READINGS.items():
                rises[way, protected] += [*np.diff([*map(reading, month)])]
            rises["trend", protected] += [revised_growth(*pair) for pair in pairwise(month)]
    print(f"{town} a day; days with no case and with one: {np.bincount(new_cases)[:2]}")
    for way in (*READINGS, "trend"):
        skills = (skill(np.array(rises[way, n], float), np.array(new_cases)) for n in (0, 1))
        print("  {}: {:.2f} exact, {:.2f} protected".format(way, *skills))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for daily in (0.5, 2.2):
            print_skills(daily, Path(folder))
