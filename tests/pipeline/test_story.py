"""Growth, Rt and the forecast are read from one curve, and tell one story."""

import re
import shutil
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import rezago
from rezago import pipeline
from rezago.release.invariants import broken_invariants
from rezago.service.page import render_page
from tests.estimation.test_disruptions import TODAY, ago, epidemic
from tests.feeds import FLAGS, Feed, reports
from tests.pipeline.test_cautions import nowcast
from tests.pipeline.test_forecast import WEEKLY, going_on, published_weekly
from tests.report.test_page import Page

CALLS = {"growing": 1, "probably growing": 1, "probably declining": -1, "declining": -1}


def of_expected(expected, seed=1, **settings):
    """A release of one territory with so many cases expected on each day up to today."""
    rng = np.random.default_rng(seed)
    days_ago = np.repeat(np.arange(len(expected))[::-1], rng.poisson(expected))
    onset = np.datetime64(TODAY) - days_ago
    rows = pl.DataFrame({"onset": onset, "reported": onset + rng.poisson(2, len(onset))})
    settings |= {"event_date": "onset", "report_date": "reported", "as_of": TODAY}
    return rezago.nowcast(rows, max_delay=10, method="adaptive", workers=1, **settings)


def directions(release):
    """Those of the report's sentences on growth, on Rt and on the forecast."""
    text = Page(release).text

    def number(pattern):
        return float(re.search(pattern, text)[1].replace(",", ""))

    lead = re.search(r"Cases are ([a-z ]+)\.", text)
    rise = number(r"Forecast for .*?: about ([\d,]+)") - number(r"had about ([\d,]+) cases")
    return lead and CALLS[lead[1]], np.sign(number(r"leads to about ([\d.]+)") - 1), np.sign(rise)


@pytest.mark.ci
@pytest.mark.parametrize(
    ("before", "lately", "direction"), [(1, 1.2, 1), (1, 0.85, -1), (1.2, 0.75, -1), (0.85, 1.3, 1)]
)
@pytest.mark.parametrize("weekly", [False, True])
def test_the_reports_sentences_point_one_way(before, lately, direction, weekly):
    cases = going_on(300, size=100, rt=[1] * 235 + [before] * 25 + [lately] * 68)
    settings = WEEKLY | {"ahead": 1} if weekly else {"ahead": 7}
    release = nowcast(published_weekly(cases) if weekly else cases, territory=(), **settings)
    assert directions(release) == (direction,) * 3


@pytest.mark.ci
@pytest.mark.parametrize("as_of", ["2025-01-30", "2025-02-13", "2026-02-12", "2026-05-07"])
def test_they_do_where_other_years_had_turned(shared, as_of):
    release = rezago.nowcast(
        pl.read_csv(shared / "data/respinow/sari.csv"),
        **{"event_date": "event_date", "report_date": "report_date", "count": "count"},
        **{"max_delay": 5, "method": "adaptive", "ahead": 1, "as_of": as_of},
    )
    growth, rt, forecast = directions(release)
    assert growth == rt == forecast


@pytest.mark.parametrize("peak_days_ago", [8, 11, 14])
def test_a_point_source_outbreak_is_not_forecast_to_come_again(peak_days_ago):
    expected = np.full(70, 0.5)
    expected[-2 - peak_days_ago :][:7] += [30, 260, 180, 120, 55, 25, 8]
    forecast = of_expected(expected, ahead=7).table("forecast")
    assert forecast["median"].max() <= 2
    assert forecast["q90"].max() < 26


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_steep_fall_is_forecast_to_go_on(seed):
    expected = 1000 * 0.86 ** np.arange(-59, 31).clip(0)
    last = of_expected(expected[:-14], seed, ahead=14).table("forecast").row(-1, named=True)
    assert last["q025"] <= expected[-1] <= last["q975"] < 400
    assert last["median"] < 3 * expected[-1]


@pytest.fixture(scope="module")
def release():
    return nowcast(epidemic(rt=1.1), method=("adaptive", "yan-chowell"))


def test_transmission_runs_to_the_as_of_date_and_says_what_supports_it(release):
    total = release.table("transmission").filter(territory="total", method="adaptive")
    assert total["date"][-1] == TODAY
    assert total["basis"].rle().struct.field("value").to_list() == ["full", "partial", "none"]
    given = total.drop_nulls()
    assert given.height > 90
    assert given["median"].to_numpy() == pytest.approx(1.1, abs=0.03)


def test_its_realizations_give_the_headlines_figures(release):
    keys, rt = ["territory", "date", "method"], pl.col("rt")
    summarized = release.table("transmission_realizations").group_by(keys, maintain_order=True)
    figures = summarized.agg(median=rt.median(), p_above_1=(rt > 1).mean())
    table = release.table("transmission").filter(method="adaptive").drop_nulls()
    assert_frame_equal(figures, table.select(figures.columns))


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda rows: rows[200:], "not 200 for each of the headline's"),
        (lambda rows: rows.with_columns(pl.col("rt") + 0.01), "means are not those"),
    ],
)
def test_wrong_realizations_of_rt_fail_the_checks(release, tmp_path, change, fault):
    copy = replace(release, path=shutil.copytree(release.path, tmp_path / "copy"))
    name = "transmission_realizations"
    change(copy.table(name)).write_parquet(copy.path / f"{name}.parquet")
    assert fault in "\n".join(broken_invariants(copy))


def test_the_incubation_period_dates_rt_and_moves_nothing_else():
    cases = epidemic(rt=[1.3] * 60 + [0.8] * 40, size=20)
    short, long = (nowcast(cases, territory=(), rt={"incubation_mean": days}) for days in (2, 12))
    for name in ("trend", "rt"):
        assert_frame_equal(short.table(name), long.table(name), check_exact=True)
    turns = [r.table("transmission").filter(pl.col("median") < 1)["date"][0] for r in (short, long)]
    assert (turns[0] - turns[1]).days == pytest.approx(10, abs=1)


def test_a_running_week_has_a_projection():
    release = nowcast(published_weekly(going_on(300, rt=1)), territory=(), **WEEKLY)
    last = release.table("transmission").row(-1, named=True)
    assert (last["date"], last["basis"], last["status"]) == (ago(3), "none", "ok")


def test_the_terminal_and_the_status_page_quote_the_reports_rt(cli, tmp_path):
    def quoted(release):
        return re.search(r"about (\S+) new ones \(Rt between (\S+) and (\S+)\)", Page(release).text)

    reports().write_csv(file := tmp_path / "cases.csv")
    flags = ("--method", "adaptive", "--incubation-mean", 2, "--out", tmp_path / "out")
    said = cli("nowcast", file, *FLAGS, *flags).out
    release = rezago.open_release(re.search(r"Release: (.*)", said)[1])
    assert "{} ({} to {})".format(*quoted(release).groups()) in said
    assert release.provenance["config"]["rt"]["incubation_mean"] == 2

    feed = Feed(tmp_path / "service")
    feed.edit("yan-chowell", "adaptive")
    feed.deliver(0)
    job = feed.job(0)
    median, low, high = quoted(pipeline.run(job, 1)).groups()
    page = render_page(job.config, [job.dataset], datetime.now(UTC))
    assert re.search(rf"<b>{median}</b>\s*<small>{low} to {high}<", page)
