"""Forecasts, from the flag to the tables, the report and the export."""

import re
import shutil
from dataclasses import replace
from datetime import date, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from selenium.webdriver.support.ui import WebDriverWait

from rezago import pipeline
from rezago.errors import InputError
from rezago.release.invariants import broken_invariants
from tests.estimation.test_disruptions import ONSET, REPORTED, TODAY, ago, epidemic, held
from tests.feeds import Feed
from tests.pipeline.test_cautions import nowcast
from tests.report.chromium import headless_chromium
from tests.report.test_page import Page

WEEKLY = {"unit": "week", "max_delay": 3, "week_start": "monday"}


def going_on(days, **settings):
    """An epidemic that lasts four weeks beyond today."""
    cases = epidemic(days=days + 28, **settings)
    return cases.with_columns(pl.col("onset", "reported") + timedelta(days=28))


@pytest.fixture(scope="module")
def cases():
    return going_on(100, rt=1.03)


@pytest.fixture(scope="module")
def release(cases):
    return nowcast(cases, ahead=14)


def statuses(release):
    return dict(release.table("forecast").select("territory", "status").unique().rows())


def test_the_forecast_follows_the_nowcast_and_holds_the_truth(release, cases):
    total = release.table("forecast").filter(territory="total")
    assert total["horizon", "date"].rows() == [(n, ago(-n)) for n in range(1, 15)]
    total = total.join(cases.group_by(date="onset").len("truth"), on="date")
    assert total["truth"].is_between(total["q025"], total["q975"]).mean() > 0.9
    assert total["median"].sum() == pytest.approx(total["truth"].sum(), rel=0.15)
    assert (total["q975"] < 3 * total["q025"]).all()


def test_territories_add_up_in_every_realization(release):
    drawn = release.table("forecast_realizations").group_by("level", "date", "realization")
    sums = drawn.agg(pl.sum("cases")).pivot("level", values="cases")
    assert sums.height == 14 * 200
    assert sums["total"].equals(sums["region"], check_names=False)


def test_asking_for_a_forecast_moves_no_other_figure(release, cases):
    plain = nowcast(cases)
    assert_frame_equal(plain.table("nowcast"), release.table("nowcast"), check_exact=True)
    assert (plain.path / "forecast.csv").read_text() == (
        "level,territory,date,method,horizon,mean,q025,q10,q25,median,q75,q90,q975,status\n"
    )
    assert "forecast_realizations" not in plain.tables
    assert "Forecast for" not in Page(plain).text
    shorter = nowcast(cases, ahead=3).table("forecast")
    assert_frame_equal(shorter, release.table("forecast").filter(pl.col("horizon") <= 3))


def test_it_is_withheld_where_a_caution_leaves_no_ground(cases):
    release = nowcast(held(cases, 4, regions="B"), ahead=7)
    assert statuses(release) == {"total": "ok", "A": "ok", "B": "withheld_no_ground", "C": "ok"}
    assert "B" not in release.table("forecast_realizations")["territory"]
    assert Page(release).charts[2]["sentences"][-1].startswith("No forecast is given: a caution")
    stopped = statuses(nowcast(held(cases, 20, regions="B"), ahead=7))
    assert (stopped["total"], stopped["B"]) == ("withheld_no_ground", "withheld_reporting_stopped")


def test_it_is_withheld_on_a_short_history(cli, tmp_path):
    release = nowcast(epidemic(days=35), ahead=7, language="es")
    assert set(statuses(release).values()) == {"withheld_short_history"}
    assert "No se da un pronóstico" in Page(release).text
    assert cli("export", release.path, "--out", tmp_path).code == 0


@pytest.mark.parametrize(("ahead", "settings"), [(-1, {}), (29, {}), (5, WEEKLY)])
def test_more_than_four_weeks_are_refused(cases, ahead, settings):
    with pytest.raises(InputError, match=f"is {ahead}.* give 0 to"):
        nowcast(cases, ahead=ahead, **settings)


def published_weekly(cases):
    """A week's cases come out on the Thursday after it at the earliest; today is a Thursday."""
    monday = ONSET.dt.truncate("1w")
    return cases.with_columns(onset=monday, reported=REPORTED.dt.truncate("1w") + timedelta(10))


def test_a_region_too_new_to_forecast_still_adds_up_in_the_running_week():
    cases = published_weekly(going_on(300, rt=1))
    release = nowcast(
        cases.filter((pl.col("region") != "B") | (ago(22) < REPORTED)), ahead=1, **WEEKLY
    )
    assert statuses(release)["B"].startswith("withheld")
    assert statuses(release)["A"] == "ok"
    running = dict(release.table("nowcast").filter(date=ago(3))["territory", "mean"].rows())
    assert running.pop("total") == pytest.approx(sum(running.values()))


def test_a_week_without_reports_is_forecast_even_after_months_without_a_delivery():
    cases = held(published_weekly(going_on(600, rt=1, size=50)), 7 * 38, 7 * 12)
    release = nowcast(cases, ahead=2, method=("adaptive", "icovid"), territory=(), **WEEKLY)
    running = release.table("nowcast").filter(date=ago(3))
    for row in (*running.to_dicts(), *release.table("forecast").to_dicts()):
        truth = cases.filter(onset=row["date"]).height
        assert (row["status"], row.get("reported", 0)) == ("ok", 0)
        assert truth / 2.5 < row["q025"] <= truth <= row["q975"] < 2.5 * truth
    assert running.height == 2


def test_the_export_has_the_hubs_quantiles_and_agrees_with_the_tables(release, cli, tmp_path):
    exported = pl.read_csv(cli("export", release.path, "--out", tmp_path).out.strip())
    assert exported["origin_date"].unique().to_list() == [str(TODAY)]
    assert exported["horizon"].unique().sort().to_list() == list(range(-14, 15))
    levels = exported.group_by("location", "horizon").agg("output_type_id")["output_type_id"]
    [levels] = levels.unique().to_list()
    assert (len(levels), levels[:4], levels[-1]) == (23, [0.01, 0.025, 0.05, 0.1], 0.99)
    ours = exported.filter(location="B", output_type_id=0.9)["value"].to_list()
    tables = (release.table(name).filter(territory="B")["q90"] for name in ("nowcast", "forecast"))
    assert ours == pytest.approx(pl.concat(tables)[-29:].to_list())


@pytest.mark.parametrize(
    ("table", "change", "fault"),
    [
        ("forecast", pl.col("horizon") + 1, "do not follow from the horizons"),
        ("forecast", pl.col("mean") + 1, "their mean is not the forecast's"),
        (
            "forecast_realizations",
            pl.when(territory="A")
            .then(pl.col("cases").reverse().over("territory", "date"))
            .otherwise("cases"),
            "is not the sum of level region",
        ),
    ],
)
def test_a_wrong_forecast_fails_the_checks(release, tmp_path, table, change, fault):
    copy = replace(release, path=shutil.copytree(release.path, tmp_path / "copy"))
    copy.table(table).with_columns(change).write_parquet(copy.path / f"{table}.parquet")
    assert fault in "\n".join(broken_invariants(copy))


def test_the_track_record_scores_forecasts_apart(tmp_path):
    feed = Feed(tmp_path, extra="ahead = 3")
    feed.edit("yan-chowell", "adaptive")
    for offset in (-15, 0):
        feed.deliver(offset)
    first, second = (pipeline.run(feed.job(offset), 1) for offset in (-15, 0))
    record = second.table("track_record").filter(level="total")
    assert record["horizon"].to_list() == list(range(-3, 10))
    forecast = first.table("forecast").filter(territory="total", horizon=3).row(0, named=True)
    then, now = (r.table("nowcast").filter(territory="total") for r in (first, second))
    truth = now.filter(date=forecast["date"]).select(pl.col("reported") + pl.col("imputed")).item()
    repeated = then.filter(date=forecast["date"] - timedelta(days=7))["median"].item()
    scored = (forecast["median"] - truth, abs(repeated - truth))
    assert record["bias", "wis_uncorrected"].row(0) == pytest.approx(scored)
    assert "measured against repeating the last week" in Page(second).text


def test_the_report_and_the_plot_show_it_apart(release):
    page, total = Page(release), release.table("forecast").filter(territory="total")
    drawn = release.table("forecast_realizations").filter(territory="total")
    for end in (date(2021, 6, 24), date(2021, 7, 1)):
        week = drawn.filter(pl.col("date").is_between(end - timedelta(6), end))
        median = week.group_by("realization").agg(pl.sum("cases"))["cases"].median()
        said = re.search(
            rf"Forecast for the 7 days to {end.day} {end:%B %Y}: about (\S+)", page.text
        )
        assert int(said[1].replace(",", "")) == pytest.approx(median, rel=0.03)
    assert page.charts[0]["forecast"]["median"] == pytest.approx(total["median"].to_list())
    assert page.charts[0]["nowcast"]["date"][-1] + 1 == page.charts[0]["forecast"]["date"][0]
    assert "Forecast, 95%" in release.plot().axes[0].get_legend_handles_labels()[1]


@pytest.mark.slow
def test_the_browser_draws_it(release, tmp_path):
    with headless_chromium(tmp_path) as browser:
        browser.get((release.path / "index.html").as_uri())
        script = "return document.getElementById('chart-cases').data?.at(-1)"
        trace = WebDriverWait(browser, 60).until(lambda _: browser.execute_script(script))
        assert (trace["name"], len(trace["y"])) == ("Forecast", 14)
        assert browser.get_log("browser") == []
