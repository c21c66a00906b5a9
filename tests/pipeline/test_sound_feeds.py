"""Feeds in which nothing is broken, through `rezago.nowcast`: no case may be invented or lost."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import rezago

TODAY, DAYS = date(2023, 9, 14), 200
AGO = np.arange(1 - DAYS, 1)
DATES = np.datetime64(TODAY) + np.arange(1 - DAYS, 100)
FLAT = np.full(DAYS, 100.0)
DAY_OF_MONTH = (DATES - DATES.astype("datetime64[M]")).astype(int) + 1


def every(days, last):
    """Reports are entered every so many days, and last were `last` days ago."""
    return (np.arange(len(DATES)) - (DAYS - 1 - last)) % days == 0


def cases_of(expected, entered=None, seed=1):
    """One row for each case, those still to be reported included. Delays average five days."""
    rng = np.random.default_rng(seed)
    onset = np.repeat(np.arange(DAYS), rng.poisson(expected))
    ready = onset + rng.gamma(2.5, 2.2, len(onset)).astype(int).clip(max=15)
    days = np.arange(len(DATES)) if entered is None else np.flatnonzero(entered)
    columns = {"onset": DATES[onset], "reported": DATES[days[days.searchsorted(ready)]]}
    return pl.DataFrame({**columns, "luck": rng.random(len(onset))})


def release_of(cases, out, as_of=TODAY, **settings):
    known = cases.filter(pl.col("reported") <= as_of).drop("luck")
    named = {"event_date": "onset", "report_date": "reported", "method": "adaptive", "workers": 1}
    return rezago.nowcast(known, as_of=as_of, out=out, **named | settings)


def last_week(release, cases, territory="total", first=TODAY - timedelta(days=6), last=TODAY):
    """The true count, and the published 2.5%, 50% and 97.5% of it."""
    rows = (pl.col("territory") == territory) & pl.col("date").is_between(first, last)
    assert set(release.table("nowcast").filter(rows)["status"]) == {"ok"}
    sums = release.table("realizations").filter(rows).group_by("realization").agg(pl.sum("cases"))
    return cases["onset"].is_between(first, last).sum(), *np.quantile(
        sums["cases"], [0.025, 0.5, 0.975]
    )


def test_an_outbreak_that_ended_four_weeks_ago_stays_ended(tmp_path):
    cases = cases_of(FLAT * (AGO < -28))
    release = release_of(cases, tmp_path)
    truth, _, median, high = last_week(release, cases)
    assert truth == median == 0
    assert high <= 3
    assert release.table("cautions").is_empty()
    assert release.table("rt")["median"][-1] is None


@pytest.mark.parametrize("days", [14, 25])
def test_a_steep_fall_is_followed_to_its_end(tmp_path, days):
    cases = cases_of(FLAT * 0.78 ** np.maximum(AGO + days, 0))
    release = release_of(cases, tmp_path)
    truth, low, _, high = last_week(release, cases)
    assert low <= truth <= high < 3 * truth + 10
    assert release.table("cautions").is_empty()


RHYTHMS = {
    "every 14 days": every(14, last=5),
    "every 14 days, just before the next batch": every(14, last=13),
    "on the 1st and 15th": np.isin(DAY_OF_MONTH, [1, 15]),
    "every 10 days": every(10, last=7),
}


@pytest.mark.ci
@pytest.mark.parametrize("unit", ["day", "week"])
@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_a_rhythm_of_delivery_is_no_outage_and_no_trend(tmp_path, rhythm, unit):
    cases, week = cases_of(FLAT, RHYTHMS[rhythm]), {}
    if unit == "week":
        cases = cases.with_columns(pl.col("onset").dt.truncate("1w"))
        week = {"first": date(2023, 9, 4), "last": date(2023, 9, 4)}
    release = release_of(cases, tmp_path, unit=unit)
    truth, low, median, high = last_week(release, cases, **week)
    assert low <= truth <= high < 2.5 * truth
    assert median == pytest.approx(truth, rel=0.2)
    assert release.table("cautions").is_empty()
    assert 0.05 < release.table("trend")["p_growth"].drop_nulls()[-1] < 0.95


def test_a_region_renamed_four_days_ago_adds_nothing_to_the_total(tmp_path):
    renamed = pl.col("reported") > TODAY - timedelta(days=4)
    north = pl.when(renamed).then(pl.lit("Norte")).otherwise(pl.lit("North"))
    region = pl.when(pl.col("luck") < 0.5).then(north).otherwise(pl.lit("South"))
    cases = cases_of(2 * FLAT).with_columns(region=region)
    release = release_of(cases, tmp_path, territory="region")
    truth, low, median, high = last_week(release, cases)
    assert low <= truth <= high
    assert median == pytest.approx(truth, rel=0.08)
    latest = release.table("nowcast").filter(date=TODAY, territory="North")
    assert latest["status"].item() == "withheld_reporting_stopped"
    assert release.table("cautions").filter(territory="total").is_empty()


@pytest.mark.ci
def test_detail_below_a_territory_barely_moves_it(tmp_path):
    """Its towns enter their reports in batches, each on days of its own."""
    cases = cases_of(FLAT * np.exp(0.01 * AGO)).with_columns(town=(8 * pl.col("luck")).cast(int))
    wait = (pl.col("town") - pl.col("reported").cast(int)) % (2 + pl.col("town") % 4)
    cases = cases.with_columns(
        pl.col("reported") + pl.duration(days=wait), town=pl.format("Town {}", "town")
    )
    alone, detailed = (
        last_week(release_of(cases, tmp_path, **levels), cases)[2]
        for levels in ({}, {"territory": "town"})
    )
    assert detailed == pytest.approx(alone, rel=0.05)


def test_two_known_cases_are_no_ground_for_a_nowcast(tmp_path):
    onset, reported = ([TODAY - timedelta(days=n) for n in days] for days in ((16, 11), (5, 0)))
    cases = pl.DataFrame({"onset": onset, "reported": reported, "luck": 0})
    statuses = release_of(cases, tmp_path, max_delay=15).table("nowcast")["status"]
    assert set(statuses[-15:]) == {"withheld_few_cases"}


def test_a_growing_weekly_feed_is_published_as_nowcast_and_not_as_forecast(tmp_path):
    cases = cases_of(FLAT * np.exp(0.08 * np.maximum(AGO + 28, 0)))
    cases = cases.with_columns(pl.col("onset").dt.truncate("1w"))
    week = date(2023, 9, 4)
    truth, low, _, high = last_week(
        release_of(cases, tmp_path, unit="week"), cases, "total", week, week
    )
    assert 0.8 * truth < low <= truth <= high < 1.25 * truth
