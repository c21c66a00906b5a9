"""A simulated disease with a season and delays of many months, whose truth is known."""

from datetime import date

import numpy as np
import polars as pl

COLUMNS = {"event_date": "onset", "report_date": "reported"}


def line_list(seed, *, daily=4.0, mean_delay=90, years=5, season=0.15, wander=0.02):
    """Every case from 2019 on, whenever it is reported."""
    rng, day = np.random.default_rng(seed), np.arange(365 * years + 60)
    walk = np.interp(day, day[::30], rng.normal(0, wander, len(day[::30])).cumsum())
    rate = daily * np.exp(season * np.sin(2 * np.pi * day / 365.25) + walk)
    onset = np.repeat(day, rng.poisson(rate))
    drift = 1 + 0.1 * np.sin(2 * np.pi * (onset / 1500 + rng.random()))
    delay = rng.gamma(1.5, mean_delay * drift / 1.5).astype(int)
    first = np.datetime64(date(2019, 1, 1))
    return pl.DataFrame({"onset": first + onset, "reported": first + onset + delay})


def by_month(cases):
    """Counts by month of onset and of report, written as 2023-04."""
    months = cases.select(pl.col("onset", "reported").dt.strftime("%Y-%m"))
    return months.group_by("onset", "reported").len("n").sort("onset", "reported")


def snapshot(cases, day):
    known = cases.filter(pl.col("reported") <= day)
    counts = known.group_by(pl.col("onset").dt.strftime("%Y-%m")).len("n").sort("onset")
    return counts.with_columns(snapshot=day)


def with_truth(nowcast, cases, max_delay):
    """The pending rows, each with the cases that are reported within the maximum delay."""
    month = pl.col("onset").dt.month_start()
    in_time = pl.col("reported") < month.dt.offset_by(f"{max_delay + 1}mo")
    truth = cases.filter(in_time).group_by(date=month).len("truth")
    pending = nowcast.filter(pl.col("date").rank("dense", descending=True) <= max_delay)
    return pending.join(truth, on="date", how="left").with_columns(pl.col("truth").fill_null(0))
