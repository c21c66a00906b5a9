"""Simulated outbreaks whose delay is as long as their history, and whose truth is known."""

from datetime import date, timedelta

import numpy as np
import polars as pl

import rezago

START = date(2024, 9, 1)
COLUMNS = {"event_date": "onset", "report_date": "reported"}


def outbreak(seed, *, days=10, first=30, growth=0.15, mean=10, sd=5, lognormal=False, undated=0):
    """Every case of the first `days` days, whenever it is reported. `true` is its real onset."""
    rng, day = np.random.default_rng(seed), np.arange(days)
    onset = np.repeat(day, rng.poisson(first * np.exp(growth * day + rng.normal(0, 0.1, days))))
    if lognormal:
        variance = np.log1p((sd / mean) ** 2)
        delay = rng.lognormal(np.log(mean) - variance / 2, variance**0.5, len(onset))
    else:
        delay = rng.gamma((mean / sd) ** 2, sd**2 / mean, len(onset))
    reported = (onset + rng.random(len(onset)) + delay).astype(int)
    return pl.DataFrame(
        {
            "true": np.datetime64(START) + onset,
            "reported": np.datetime64(START) + reported,
            "place": rng.choice(["Large", "Middle", "Small"], len(onset), p=[0.7, 0.2, 0.1]),
        }
    ).with_columns(onset=pl.when(pl.Series(rng.random(len(onset)) >= undated)).then("true"))


def nowcast_after(days, cases, **settings):
    day = START + timedelta(days - 1)
    known = cases.filter(pl.col("reported") <= day)
    settings = {"method": "adaptive", "unit": "day", "workers": 1} | settings
    return rezago.nowcast(known, **COLUMNS, as_of=day, **settings)


def scored(release, cases):
    """The pending rows, each with the cases that are reported within the maximum delay."""
    longest, unit = release.provenance["max_delay"], release.provenance["unit"]
    step = {"day": "d", "week": "w", "month": "mo"}[unit]
    # Polars' weeks begin on Monday, and a release's on Sunday.
    shift = timedelta(1 if unit == "week" else 0)
    cases = cases.with_columns(date=(pl.col("true") + shift).dt.truncate(f"1{step}") - shift)
    cases = cases.filter(pl.col("reported") < pl.col("date").dt.offset_by(f"{longest + 1}{step}"))
    everywhere = pl.concat([cases, cases.with_columns(place=pl.lit("total"))])
    truth = everywhere.group_by("date", territory="place").len("truth")
    rows = release.table("nowcast").filter(pl.col("date").rank("dense", descending=True) <= longest)
    rows = rows.join(truth, ["date", "territory"], "left").with_columns(
        pl.col("truth").fill_null(0)
    )
    return rows.with_columns(
        covered=pl.col("truth").is_between("q025", "q975"),
        log_error=((pl.col("median") + 1) / (pl.col("truth") + 1)).log(),
    )
