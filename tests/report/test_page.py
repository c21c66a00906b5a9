import base64
import gzip
import json
import re
from dataclasses import asdict, fields, replace
from datetime import date, timedelta
from html.parser import HTMLParser

import polars as pl
import pytest

from rezago.config import CaseDataset, HospitalDataset
from rezago.release import Release
from rezago.release.descriptor import describe
from rezago.release.index import Version
from rezago.release.tables import conform
from rezago.report import charts
from rezago.report.changes import changes
from rezago.report.document import render_report
from rezago.report.wording import Wording
from tests.release.drafts import AS_OF, RT, case_tables, draft_of, hospital_tables

SMALL = {"Ñuble": ["Itata"]}
about = Wording("en", "day").about


class Page(HTMLParser):
    """A report's visible text, its tags and the data of its charts."""

    def __init__(self, release, previous=None):
        super().__init__()
        self.tags, self._texts = [], []
        html = render_report(release, previous)
        self.feed(html[: html.index("<!--")])
        self.text = " ".join(" ".join(self._texts).split())
        packs = re.findall(r'id="packed-territories-\d+">(.*?)<', html)
        unpacked = (json.loads(gzip.decompress(base64.b64decode(pack))) for pack in packs)
        self.charts = [territory for pack in unpacked for territory in pack]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag != "style":
            self._texts.append(data)


@pytest.fixture
def release(tmp_path_factory):
    def make(tables, provenance=None, **arguments):
        folder = tmp_path_factory.mktemp("release")
        draft = draft_of(tables, folder, **arguments)
        draft = replace(draft, provenance=draft.provenance | (provenance or {}))
        return Release(folder, describe(draft, Version(draft.as_of, 1)))

    return make


@pytest.fixture(scope="module")
def tables():
    return case_tables(regions=SMALL)


def last(tables, name, on=AS_OF):
    return tables[name].filter(level="total", method="adaptive", date=on).row(0, named=True)


def test_it_opens_with_the_situation_and_the_uncertain_days(release, tables):
    text = Page(release(tables)).text
    burden, rt = last(tables, "burden"), last(tables, "transmission", AS_OF - timedelta(days=5))
    week = tables["nowcast"].filter(level="total", method="adaptive").tail(7)
    known = round((week["reported"] + week["imputed"]).sum())
    low, median, high = (about(7 * burden[name]) for name in ("q025", "median", "q975"))
    assert (
        f"The 7 days to 25 May 2020 had about {median} cases (between {low} and {high}), "
        f"of which {known} have been reported so far."
    ) in text
    assert f"Each case leads to about {rt['median']:.2f}" in text
    assert "going by the infections around 20 May 2020." in text
    assert "Figures from 16 May 2020 on are provisional" in text
    assert "From 21 May 2020 on, fewer than half" in text
    assert "a mean of 3.95 days from one case to the next" in text
    assert "Simulated" not in text


@pytest.mark.parametrize(
    ("chance", "lead"),
    [
        (0.9, "Cases are growing."),
        (0.8, "Cases are probably growing."),
        (0.5, "It is not clear whether"),
        (0.2, "Cases are probably declining."),
        (0.05, "Cases are declining."),
    ],
)
def test_the_lead_follows_the_chance_of_growth(release, tables, chance, lead):
    trend = tables["trend"].with_columns(p_growth=chance)
    assert lead in Page(release(tables | {"trend": trend})).text


@pytest.mark.parametrize(
    ("growth", "chance", "pace"),
    [
        ((0.02, 0.05, 0.07), 0.99, "double in about 14 days (between 10 and 35)"),
        ((-0.01, 0.05, 0.1), 0.9, "double in about 14 days (7 or more)"),
        ((-0.14, -0.1, -0.05), 0.01, "halve in about 7 days (between 5 and 14)"),
    ],
)
def test_it_gives_the_pace_with_its_range(release, tables, growth, chance, pace):
    figures = dict(zip(("q025", "median", "q975"), growth, strict=True))
    trend = tables["trend"].with_columns(**figures, p_growth=chance)
    text = Page(release(tables | {"trend": trend})).text
    assert f"cases {pace}" in text
    assert ("so it follows a turn late" in text) == (chance < 0.5)


@pytest.mark.parametrize(
    ("chance", "shown"),
    [
        (0.747, "74% Not clear"),
        (0.75, "75% Probably growing"),
        (0.897, "89% Probably growing"),
        (0.248, "24% Probably declining"),
        (0.099, "9% Declining"),
        (0.567, "57% Not clear"),
    ],
)
def test_rounding_keeps_to_the_rule_that_the_page_states(release, tables, chance, shown):
    trend = tables["trend"].with_columns(p_growth=chance)
    assert f"Chance of growth {shown}" in Page(release(tables | {"trend": trend})).text


def test_the_chart_of_rt_has_coris_beside_it(release, tables):
    page = Page(release(tables))
    for chart, table in (("rt", "transmission"), ("cori", "rt")):
        median = page.charts[0][chart]["median"][-1]
        assert median == pytest.approx(last(tables, table)["median"], abs=1e-3)
    assert "The dotted line in its chart is Cori" in page.text


def test_a_withheld_last_day_moves_the_summary_back(release, tables):
    page = Page(release(tables, {"headline": "yan-chowell"}))
    text, notes = page.text, [method["status"] for method in page.charts[0]["methods"]]
    assert notes == ["", "Dates without a line: no reports."]
    assert "The 7 days to 24 May 2020 had" in text
    assert "No estimate is possible yet after 24 May 2020." in text


def test_with_too_little_data_it_says_why_there_is_no_trend(release):
    text = Page(release(case_tables(regions=SMALL, periods=1), {"headline": "yan-chowell"})).text
    assert "The data do not yet show a trend." in text
    assert "how many more will follow cannot be estimated" in text
    assert "Rt cannot be estimated: the series is too short." in text


def test_a_weekly_summary_is_of_the_last_finished_week(release):
    weekly = case_tables(date(2020, 5, 24), SMALL, periods=15, unit="week")
    running = pl.col("date") == date(2020, 5, 24)
    weekly["burden"] = weekly["burden"].with_columns(
        median=pl.when(~running).then("median"),
        status=pl.when(running).then(pl.lit("withheld_unfinished_week")).otherwise("status"),
    )
    text = Page(release(weekly, unit="week", language="es", simulated=True)).text
    assert "Aún no es posible estimar" not in text
    assert "En la semana del 17 de mayo de 2020" in text
    assert "La última semana no ha terminado (2 de 7 días)" in text
    assert "hasta 10 semanas después" in text
    assert "Datos simulados" in text
    assert not re.search(r"\b(the|and|of|cases)\b(?!\.csv)", text.replace("times the usual", ""))


def test_the_ledger_cautions_and_track_record_are_shown(release, tables):
    ledger = pl.DataFrame({"reason": ["used", "late", "new_reason"], "cases": [800, 200, 1000]})
    changed = {
        "ledger": ledger.with_columns(flagged_cases=0),
        "diagnostics": tables["diagnostics"].with_columns(status=pl.lit("fallback_donker")),
        "report_days": tables["report_days"].with_columns(status=pl.lit("backlog")),
    }
    exclusions = [{"report_date": "2020-05-02", "territory": None, "reason": "Outage"}]
    provenance = {"exclusions": exclusions}
    text = Page(release(tables | changed, provenance)).text
    for sentence in (
        "20% of cases were reported more than 10 days late",
        "another stands in, for: Whole population, Ñuble",
        "Backlog: 17 May.",
        "raised a warning: sudden jump in cases.",
        "new reason 1,000 50% Received 2,000",
        "2020-05-02 (Outage)",
        "Adaptive 25% 50% 95% 0.1 40",
    ):
        assert sentence in text


def test_it_says_what_changed(release, tables):
    yesterday = AS_OF - timedelta(days=1)
    before = case_tables(yesterday, {"Nuble": ["Punilla S.A."]}, growth=-0.04)
    previous = release(
        before,
        {"config": {"rt": asdict(RT), "active_days": 7}},
        as_of=yesterday,
    )
    growing = tables | {"trend": tables["trend"].with_columns(p_growth=0.99)}
    text = Page(release(growing), previous).text
    then, now = (7 * last(each, "burden", yesterday)["median"] for each in (before, tables))
    more = tables["ledger"]["cases"].sum() - before["ledger"]["cases"].sum()
    assert f"{more:,} more cases are known" in text
    assert re.search(rf"estimated {about(then)} cases \S+ the estimate is now {about(now)}\.", text)
    assert "Growth has become very likely in: Whole population, Ñuble" in text
    assert "New territories: Itata. Territories that no longer appear:" in text
    assert (
        ": Punilla S.A. Settings that changed: the number of recent days that are summed." in text
    )


def test_the_hospital_report(release):
    fit = pl.DataFrame({"name": ["ward_ljung_box_p", "level_variance_lag_3"], "value": 0.01})
    tables = hospital_tables() | {"hospital_fit": fit}
    page = Page(release(tables), release(hospital_tables(AS_OF - timedelta(days=7))))
    median = tables["infected"]["median"]
    assert f"About {about(median[-1])} people had the infection on 25 May 2020." in page.text
    assert f"A week earlier it was about {about(median[-8])}." in page.text
    assert "its ranges may be too narrow" in page.text
    assert "14% of infected people are in a ward and 5% in intensive care" in page.text
    assert "with lags of 3 days and 5 days" in page.text
    assert "Variance of the level (lag 3) 0.010" in page.text
    assert "For 18 May 2020, that release estimated" in page.text
    assert page.charts[0]["infected"]["ward"] == tables["infected"]["ward"].to_list()


def test_text_from_a_file_stays_text_and_nothing_is_fetched(release):
    name = '"></script><img src=x> {n} {{ 7 * 7 }}'
    tables = case_tables(regions={name: ["Itata"]}, periods=15)
    page = Page(release(tables, {"warnings": [name]}, title=name, credit=(name,)))
    assert page.text.count(name) >= 5
    assert not [tag for tag, attributes in page.tags if tag == "img" or "src" in attributes]
    assert not [link for _, link in page.tags if "//" in link.get("href", "")]


def test_a_long_history_is_cut_and_the_page_says_so(release, tables, monkeypatch):
    assert "To keep this page small" not in Page(release(tables)).text
    monkeypatch.setattr(charts, "_MOST_DATES", 20)
    page = Page(release(tables))
    assert "its charts begin on 6 May 2020" in page.text
    nowcast = tables["nowcast"].filter(level="total", method="adaptive").tail(20)
    assert page.charts[0]["nowcast"]["reported"] == nowcast["reported"].to_list()


def with_exceedance(tables, **row):
    row = {"expected": 61.4, "threshold": 90.7, "intensity": None, "status": "ok"} | row
    keys = tables["burden"].select("level", "territory", "date", "method")
    table = keys.with_columns(**{name: pl.lit(value) for name, value in row.items()})
    return tables | {"exceedance": conform("exceedance", table)}


@pytest.mark.parametrize(
    ("row", "config", "sentences"),
    [
        (
            {"p_above": 0.8, "intensity": "very_high"},
            {},
            "Cases are unusually high for the time of year. The chance that they exceed the "
            "threshold of 90 in 7 days is 80%. The usual number at this time of year is about 61. "
            "Compared with the peaks of past seasons, the intensity is very high.",
        ),
        (
            {"p_above": 0.795, "expected": None},
            {"threshold": 90.7},
            "Cases may be above the alarm level. The chance that they exceed the threshold of 90 "
            "in 7 days is 79%.",
        ),
        (
            {"p_above": 0.0, "expected": None, "intensity": "baseline"},
            {},
            "Cases are not unusually high for the time of year. The chance that they exceed the "
            "threshold of 90 in 7 days is <1%. The intensity is at baseline, below the level at "
            "which a season begins.",
        ),
        (
            {"p_above": None, "status": "withheld_reporting_gap"},
            {},
            "Whether cases are unusually high cannot be told: a gap in the counts distorts it.",
        ),
    ],
)
def test_it_says_whether_the_count_is_unusual(release, tables, row, config, sentences):
    config = {"active_days": 14, "rt": asdict(RT), **config}
    page = Page(release(with_exceedance(tables, **row), {"config": config}))
    assert sentences in page.text
    assert " ".join(page.charts[-1]["sentences"]).endswith(sentences)


def test_without_thresholds_it_says_nothing_of_them(release, tables):
    assert "threshold" not in Page(release(tables)).text


def test_no_death_leads_to_new_ones(release, tables):
    growing = tables | {"trend": tables["trend"].with_columns(p_growth=0.99)}
    text = Page(release(growing, outcome="deaths")).text
    assert "Deaths are growing." in text
    assert "Going by the deaths, each infected person infected about" in text
    assert "Deaths in 14 days" in text
    assert "leads to" not in text


@pytest.mark.parametrize("dataset", [CaseDataset, HospitalDataset])
def test_every_changed_setting_is_told_in_words(release, tables, dataset):
    def made(value):
        config = dict.fromkeys([field.name for field in fields(dataset)], value)
        config |= {"rt": asdict(RT), "outcome": "cases"}
        return release(tables, {"config": config, "versions": {"code": value}}, language="es")

    settings, software = changes(made(1), made(2), [], Wording("es", "day"))[-2:]
    assert "cómo se leen los archivos" in settings
    assert "_" not in settings
    assert software == "Programas actualizados: Rezago."


def test_a_setting_that_an_earlier_version_lacked_has_not_changed(release, tables):
    previous = release(tables, {"config": {"active_days": 14, "rt": asdict(RT)}})
    assert "Settings that changed" not in Page(release(tables), previous).text


def test_a_message_of_another_version_is_shown_in_english(release, tables):
    stored = {
        "Gone.": {"id": "gone"},
        "Reworded.": {"id": "sheet"},
        "1 row": {"id": "rows", "n": 1},
    }
    warnings = ["Plain.", *stored]
    for messages, last in (({}, "1 row"), ({"messages": stored}, "1 fila")):
        text = Page(release(tables, {"warnings": warnings, **messages}, language="es")).text
        assert f"Plain. Gone. Reworded. {last}" in text
