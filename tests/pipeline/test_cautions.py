"""A caution reaches everyone who reads the figures it bears on."""

from datetime import UTC, datetime

import polars as pl
import pytest

import rezago
from rezago import pipeline
from rezago.service.alerting import send_alerts
from rezago.service.page import render_page
from rezago.service.status import status_of
from tests.estimation.test_disruptions import TODAY, ago, counts, epidemic, held, reviewed
from tests.feeds import Feed, day, reports
from tests.report.test_page import Page


def nowcast(cases, shape="reports", **settings):
    rows, columns = counts(cases, shape)
    settings = {"as_of": TODAY, "max_delay": 14, "method": "adaptive", "workers": 1} | settings
    return rezago.nowcast(rows, **columns | settings)


def last(release, table, territory="total"):
    return release.table(table).filter(territory=territory).row(-1, named=True)


def test_a_sound_feed_has_an_empty_table_with_its_header_and_a_direction():
    release = nowcast(epidemic(2000, rt=0.85, days=60))
    assert (release.path / "cautions.csv").read_text() == "level,territory,kind,since,message\n"
    trend = last(release, "trend")
    assert (trend["status"], trend["p_growth"] < 0.1) == ("ok", True)
    assert "Cases are declining." in Page(release).text
    rt = release.table("rt").filter(territory="total")["status"]
    assert (rt[7], rt[-1]) == ("withheld_series_start", "ok")


@pytest.mark.ci
@pytest.mark.parametrize(
    ("language", "lead", "said"),
    [
        (
            "en",
            "Reporting is too irregular to tell",
            "Few or no reports have come in for the days from 13 June",
        ),
        (
            "es",
            "La notificación es demasiado irregular",
            "pocas notificaciones, o ninguna, de los días desde el 13 de junio",
        ),
    ],
)
def test_no_fall_is_claimed_in_an_outage_and_the_report_says_why(language, lead, said):
    release = nowcast(held(epidemic(2000, rt=0.85, days=60), 4, share=0.98), language=language)
    assert last(release, "trend")["status"] == "withheld_caution"
    assert last(release, "rt")["median"] == pytest.approx(0.85, abs=0.12)
    page = Page(release)
    assert lead in page.text
    assert page.text.index(said) < page.text.index("Rt)")
    assert all(said in territory["cautions"][0] for territory in page.charts)


def test_ten_falling_days_are_not_called_growing():
    release = nowcast(epidemic(rt=0.88, days=10), max_delay=21)
    assert last(release, "trend")["p_growth"] is None
    assert last(release, "cautions")["kind"] == "short_series"


def test_the_settled_dates_of_a_stopped_region_are_not_published_as_zeros(cli):
    release = nowcast(held(epidemic(rt=1), 30, regions="B"))
    for table in ("nowcast", "burden", "rt", "trend"):
        rows = release.table(table).filter(pl.col("date") >= ago(29), territory="B")
        assert rows["median"].is_null().all(), table
    assert last(release, "cautions")["message"].startswith("In B: Reporting stopped on 18 May")
    assert cli("verify", release.path).code == 0


def test_a_region_that_stopped_long_ago_does_not_hide_the_totals_trend():
    release = nowcast(held(epidemic(20, rt=1.2), 45, regions="C"))
    assert last(release, "trend")["p_growth"] > 0.9


def test_a_declaration_for_no_territory_is_a_warning():
    release = nowcast(epidemic(20, days=40), closed_days="2021-06-01 Z", method="yan-chowell")
    assert release.provenance["warnings"] == [
        "closed_days or slow_days names 'Z', which matches no territory."
    ]


def test_no_release_is_overdue_on_a_day_declared_closed(tmp_path):
    feed, now = Feed(tmp_path), datetime(2031, 12, 25, 23, tzinfo=UTC)
    assert status_of(feed.config, "flu", now).state == "overdue"
    feed.edit("[datasets.flu]\n", "[datasets.flu]\nclosed_days = 2031-12-25\n")
    assert status_of(feed.config, "flu", now).state == "waiting"


def test_only_a_feed_that_is_revised_down_is_estimated_below_what_it_reports(cli):
    below = pl.col("q975") < pl.col("reported")
    release = nowcast(reviewed(rt=1), "snapshots")
    assert release.provenance["revised_down"]
    assert release.table("nowcast").filter(below, territory="total").height >= 3
    assert last(release, "trend")["p_growth"] < 0.9
    assert "may lie below what has been reported" in Page(release).text
    assert cli("verify", release.path).code == 0
    steady = nowcast(epidemic(rt=1), "snapshots")
    assert not steady.provenance["revised_down"]
    assert steady.table("nowcast").filter(pl.col("q025") < pl.col("reported")).is_empty()


def test_a_delivery_that_is_overdue():
    release = nowcast(epidemic(), "snapshots", as_of=ago(-2), territory=())
    assert release.table("cautions")["kind", "since"].rows() == [("no_delivery", ago(-1))]


@pytest.mark.ci
def test_the_terminal_and_the_status_page_show_it_and_it_is_one_alert(tmp_path, cli):
    feed = Feed(tmp_path, extra='slow_days = [2031-12-25, "2031-12-26/2031-12-31 Sur"]')
    rows = reports(incidence=100)
    feed.reports = rows.filter((pl.col("region") != "Ñuble") | (pl.col("reported") < day(-3)))
    said, sent = "In Ñuble: Few or no reports have come in", []
    for offset in (-4, -1, 0):
        feed.deliver(offset)
        outcome = cli("run", feed.path, "--as-of", day(offset), "--workers", 1)
        assert (f"Caution: {said}" in outcome.out) == (offset > -4)
        feed.edit("[datasets.flu]\n", f"[datasets.flu]\nas_of = {day(offset)}\n")
        send_alerts(feed.config, "flu", {"chat": sent.append}, now := datetime.now(UTC))
        assert status_of(feed.config, "flu", now).state == ("caution" if offset == -1 else "ok")
        assert (said in render_page(feed.config, ["flu"], now)) == (offset > -4)
        assert (said in cli("status", feed.path).out) == (offset > -4)
        feed.edit(f"as_of = {day(offset)}\n", "")
    assert [(alert.kind, alert.as_of) for alert in sent] == [("caution", day(-1))]
    assert sent[0].message.count("Few or no reports") == 1
    assert pipeline.revised_days(feed.job(1)) == []
