from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import rezago
from rezago.errors import InputError
from rezago.release.verification import faults_of
from tests.monthly import by_month, line_list

MONDAY = date(2015, 1, 5)
WEEKS = 4 * 52 + 30
COLUMNS = {"event_date": "onset", "report_date": "reported", "count": "cases"}


def feed(means, step=7, delays=(0.35, 0.35, 0.2, 0.1), seed=1, **columns):
    rng = np.random.default_rng(seed)
    cells = rng.multinomial(rng.poisson(means), delays)
    rows = [
        (MONDAY + timedelta(step * period), MONDAY + timedelta(step * (period + delay)), cases)
        for (period, delay), cases in np.ndenumerate(cells)
        if cases and period + delay < len(means)
    ]
    frame = pl.DataFrame(rows, list(COLUMNS.values()), orient="row")
    return frame.with_columns(**{name: pl.lit(value) for name, value in columns.items()})


def run(frame, **settings):
    settings = {"method": "adaptive", "max_delay": 4, "workers": 1} | settings
    return rezago.nowcast(frame, **COLUMNS, **settings)


def usual(weeks=WEEKS, mean=80):
    return mean * np.exp(0.8 * np.cos(2 * np.pi * np.arange(weeks) / 52.18))


def test_an_outbreak_shows_before_its_reports_are_in(tmp_path):
    means = usual()
    means[-3:] *= (1.6, 2.2, 2.8)
    release = run(feed(means), out=tmp_path, method=["adaptive", "yan-chowell"])
    assert faults_of(release) == []
    table = release.table("exceedance")
    assert table.group_by("method").len()["len"].to_list() == [53, 53]
    last = table.filter(method="adaptive").row(-1, named=True)
    assert last["expected"] == pytest.approx(usual()[-1], rel=0.15)
    assert release.table("nowcast")["reported"][-1] < last["threshold"]
    assert last["p_above"] >= 0.8
    # A count can be unusual for the time of year, and yet far below a season's peak.
    assert last["intensity"] in ("baseline", "low")
    assert table["p_above"][:50].mean() < 0.05


@pytest.mark.parametrize(("step", "window"), [(7, 1), (1, 7)])
def test_p_above_is_the_share_of_realizations_and_a_threshold_moves_no_other_table(step, window):
    frame, limit = feed(np.full(60, 40), step), 40 * window
    plain, asked = run(frame), run(frame, threshold=limit)
    assert plain.table("exceedance").is_empty()
    for name in set(plain.tables) - {"exceedance", "diagnostics"}:
        assert_frame_equal(plain.table(name), asked.table(name))
    above = pl.col("cases").rolling_sum(window).over("realization") > limit
    shares = asked.table("realizations").with_columns(above).group_by("date").agg(pl.mean("cases"))
    table = asked.table("exceedance").join(shares, on="date").sort("date")
    assert table["status"][: window - 1].str.starts_with("withheld").all()
    table = table.filter(status="ok")
    assert table.height > 45
    assert table["p_above"].is_between(0, 1, closed="none").any()
    assert table["p_above"].to_list() == pytest.approx(table["cases"].to_list())
    assert table["expected"].is_null().all()


def test_daily_counts_are_judged_by_seven_days_so_that_no_weekday_stands_out():
    weekdays = np.resize([2.2, 1.2, 1, 1, 1, 0.3, 0.3], 7 * WEEKS)
    table = run(feed(usual().repeat(7) / 7 * weekdays, step=1)).table("exceedance")
    assert table.height == 365
    assert table["expected"][-1] == pytest.approx(usual()[-1], rel=0.15)
    assert table["p_above"].mean() < 0.03


def test_a_territory_that_began_to_report_late_has_no_threshold():
    late = usual() * (np.arange(WEEKS) > WEEKS - 100)
    late[3] = 2  # Mistyped years.
    frame = pl.concat([feed(usual(), town="Old"), feed(late, seed=2, town="New")])
    table = run(frame, territory="town").table("exceedance")
    assert table.filter(territory="Old")["status"][-1] == "ok"
    new = table.filter(territory="New")
    assert set(new["status"]) == {"withheld_short_history"}
    assert new["threshold"].is_null().all()


@pytest.mark.parametrize(
    ("threshold", "status", "p_above"), [(300, "withheld_unfinished_week", None), (5, "ok", 1)]
)
def test_the_running_week_is_judged_only_once_its_reports_alone_are_over(
    threshold, status, p_above
):
    release = run(feed(np.full(7 * 20 + 3, 40), step=1), unit="week", threshold=threshold)
    table = release.table("exceedance")
    assert table["threshold", "status", "p_above"].row(-1) == (threshold, status, p_above)
    assert table["status"][-2] == "ok"


def test_a_whole_that_lacks_a_part_is_not_called_usual():
    north, south = (feed(usual(), seed=n, region=name) for n, name in enumerate(("North", "South")))
    stop = MONDAY + timedelta(weeks=WEEKS - 5)
    release = run(pl.concat([north, south.filter(pl.col("reported") < stop)]), territory="region")
    table = release.table("exceedance")
    whole = table.filter(territory="total")
    assert set(whole.filter(pl.col("date") >= stop)["status"]) == {"withheld_reporting_gap"}
    assert set(whole["status"][:40]) == set(table.filter(territory="North")["status"]) == {"ok"}


def test_a_rate_becomes_each_territorys_own_count():
    towns = {"Big": 2_000_000, "Small": 20_000, "Uncounted": None}
    frames = [feed(np.full(30, 40), town=town, people=n) for town, n in towns.items()]
    frame = pl.concat(frames, how="vertical_relaxed")
    release = run(frame, territory="town", population="people", threshold_per_100k=50)
    last = release.table("exceedance").filter(level="town", date=pl.max("date"))
    assert last["threshold", "p_above", "status"].rows() == [
        (1000, 0, "ok"),
        (10, 1, "ok"),
        (None, None, "withheld_no_population"),
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"threshold": -1}, "is -1; give 0 or more"),
        ({"threshold_per_100k": float("nan")}, "is nan; give 0 or more"),
        ({"threshold": 1, "threshold_per_100k": 0}, "not both"),
        ({"threshold_per_100k": 5}, "needs populations"),
    ],
)
def test_a_threshold_that_cannot_be_used_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run(feed(np.full(30, 40)), **settings)


def test_the_flag_gives_the_threshold(cli, tmp_path):
    feed(np.full(30, 40)).write_csv(file := tmp_path / "cases.csv")
    flags = [f"--{key.replace('_', '-')}={column}" for key, column in COLUMNS.items()]
    done = cli("nowcast", file, *flags, "--method=adaptive", "--threshold=0", "--out", tmp_path)
    assert done.code == 0, done.err
    table = rezago.open_release(tmp_path / "nowcast").table("exceedance")
    assert table["threshold", "p_above"].unique().rows() == [(0, 1)]


def test_a_month_is_expected_to_have_cases_in_proportion_to_its_days():
    cases = line_list(1, daily=100, mean_delay=15, season=0, wander=0)
    counts = by_month(cases.filter(pl.col("reported") < date(2024, 1, 1))).rename({"n": "cases"})
    table = run(counts, unit="month", max_delay=6).table("exceedance")
    assert table["date"].dt.month().to_list() == [*range(1, 13)]
    days = table["date"].dt.month_end().dt.day()
    assert (table["expected"] / days).to_list() == pytest.approx([100] * 12, rel=0.03)
    assert set(table["status"]) == {"ok"}
    assert table["p_above"].mean() < 0.1
    assert table["intensity"].is_null().all()


def test_groups_leave_the_table_to_their_territories():
    frame = pl.concat([feed(usual(), age="young"), feed(usual(), seed=2, age="old")])
    whole, grouped = (run(frame, **given).table("exceedance") for given in ({}, {"stratum": "age"}))
    assert_frame_equal(whole, grouped)
