import re

import polars as pl
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

import rezago
from rezago.release import write_release
from tests.feeds import COLUMNS, reports
from tests.grouped import SETTINGS, positivity
from tests.release.drafts import case_tables, draft_of, hospital_tables
from tests.report.chromium import headless_chromium

pytestmark = [pytest.mark.slow, pytest.mark.ci]

ODD = "<b>100% Río/Negro</b>"
REGIONS = {"Ñuble": [f"Commune {number}" for number in range(45)], ODD: ["Valdivia"]}


@pytest.fixture(scope="module")
def tables():
    return case_tables(regions=REGIONS, periods=20)


@pytest.fixture(scope="module")
def page(tables, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return write_release(folder / "sample", draft_of(tables, folder / "work")).path / "index.html"


@pytest.fixture
def browser(tmp_path):
    with headless_chromium(tmp_path / "profile") as browser:
        yield browser
        assert browser.get_log("browser") == []
        assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def drawn(browser, chart):
    """The values of the chart's last trace, which is its estimate."""
    script = f"return document.getElementById('chart-{chart}').data?.at(-1).y"
    return WebDriverWait(browser, 60).until(lambda _: browser.execute_script(script))


def wait_for_cases_of(territory, browser, tables):
    medians = tables["nowcast"].filter(territory=territory, method="adaptive")["median"].to_list()
    WebDriverWait(browser, 60).until(lambda _: drawn(browser, "cases") == medians)


def shown_names(level):
    return [link.text for link in level.find_elements(By.CSS_SELECTOR, "tr:not([hidden]) a")]


def test_a_territory_is_chosen_by_address_list_or_overview(browser, page, tables):
    browser.get(f"{page.as_uri()}#territory=province/Valdivia")
    wait_for_cases_of("Valdivia", browser, tables)
    assert len(browser.find_elements(By.CLASS_NAME, "js-plotly-plot")) == 7
    Select(browser.find_element(By.ID, "territory")).select_by_visible_text("Whole population")
    wait_for_cases_of("total", browser, tables)
    browser.find_element(By.LINK_TEXT, ODD).click()
    wait_for_cases_of(ODD, browser, tables)
    assert browser.find_element(By.ID, "sentences").text.startswith("The 7 days to 25 May 2020")


def test_a_territory_shows_the_methods_of_its_level(browser):
    levels = {"region": {"method": "donker"}}
    settings = {"territory": "region", "method": ["donker", "yan-chowell"], "levels": levels}
    release = rezago.nowcast(reports(), **COLUMNS, **settings, max_delay=10, workers=1)
    browser.get((release.path / "index.html").as_uri())
    panels = browser.find_elements(By.CSS_SELECTOR, ".methods > div")
    for name, hidden in (("Sur", [False, True]), ("Whole population", [False, False])):
        Select(browser.find_element(By.ID, "territory")).select_by_visible_text(name)
        WebDriverWait(browser, 60).until(
            lambda _, hidden=hidden: [panel.get_property("hidden") for panel in panels] == hidden
        )


def test_pointing_at_a_chart_gives_the_figures(browser, page):
    browser.get(f"{page.as_uri()}#territory=total/total")
    drawn(browser, "cases")
    chart = browser.find_element(By.ID, "chart-cases")
    ActionChains(browser).move_to_element(chart).move_by_offset(5, 5).perform()
    label = chart.find_element(By.CLASS_NAME, "hoverlayer")
    text = WebDriverWait(browser, 30).until(lambda _: label.get_attribute("textContent"))
    assert re.match(r"1\d May 2020.*Estimate : [\d,]+ \([\d,]+ . [\d,]+\)", text)


def test_the_overview_expands_sorts_and_searches(browser, page):
    browser.get(page.as_uri())
    drawn(browser, "cases")
    provinces = browser.find_elements(By.CLASS_NAME, "level")[1]
    assert len(shown_names(provinces)) == 20
    provinces.find_element(By.CLASS_NAME, "more").click()
    provinces.find_element(By.CSS_SELECTOR, "th button").click()
    assert shown_names(provinces)[::45] == ["Commune 0", "Valdivia"]
    browser.find_element(By.ID, "search").send_keys("rio/negro")
    assert shown_names(provinces) == ["Valdivia"]


def test_the_axis_of_rt_is_scaled_to_its_values(browser, page):
    browser.get(page.as_uri())
    values = [value for value in drawn(browser, "rt") if value is not None]
    low, high = browser.execute_script("return byId('chart-rt').layout.yaxis.range")
    assert 0 < low < min(1, *values) <= max(1, *values) < high < max(1, *values) + 0.6


def test_a_reader_downloads_the_figures_of_the_chart_that_is_shown(browser, page, tables, tmp_path):
    folder = {"behavior": "allow", "downloadPath": str(tmp_path)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", folder)
    browser.get(f"{page.as_uri()}#territory=province/Valdivia")
    wait_for_cases_of("Valdivia", browser, tables)
    for chart in ("cases", "methods"):
        browser.execute_script("arguments[0].click()", browser.find_element(By.NAME, chart))
        file = tmp_path / f"{chart}-Valdivia.csv"
        WebDriverWait(browser, 30).until(lambda _, file=file: file.exists())
        saved = pl.read_csv(file, try_parse_dates=True)
        saved = saved.filter(pl.col("part").is_in(["nowcast", "adaptive"]))
        own = tables["nowcast"].filter(territory="Valdivia", method="adaptive")
        assert saved["date", "median"].rows() == own["date", "median"].rows()


def test_both_kinds_of_report_fit_a_phone(browser, page, tmp_path):
    draft = draft_of(hospital_tables(), tmp_path / "work", language="es")
    hospital = write_release(tmp_path / "beds", draft).path / "index.html"
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    for file, chart in ((page, "cases"), (hospital, "infected")):
        browser.get(file.as_uri())
        drawn(browser, chart)
        assert browser.execute_script("return document.documentElement.scrollWidth") == 360
    assert len(browser.find_elements(By.CLASS_NAME, "js-plotly-plot")) == 6


def test_a_territory_shows_its_own_share_and_groups(browser, tmp_path):
    counts, _ = positivity(1)
    lab = pl.lit(pl.Series(["public, or army", ODD])).gather(pl.int_range(pl.len()) % 2)
    settings = SETTINGS | {"stratum": "lab", "denominator": "tests", "out": tmp_path}
    release = rezago.nowcast(counts.with_columns(lab=lab), **settings)
    browser.get(f"{(release.path / 'index.html').as_uri()}#territory=region/Centre")
    reported = release.table("share").filter(territory="Centre")["reported"][-2]
    assert drawn(browser, "share")[-2] == pytest.approx(100 * reported, abs=0.06)
    assert "“cases” was about" in browser.find_element(By.ID, "sentences").text
    panels = browser.find_elements(By.CSS_SELECTOR, "#group-panels > div")
    assert [panel.find_element(By.TAG_NAME, "h4").text for panel in panels] == [
        *(f"lab {ODD}", "lab public, or army")
    ]
    script = "return arguments[0].querySelector('.chart').data.at(-1).y.at(-1)"
    medians = release.table("strata").filter(territory="Centre", date=release.as_of)["median"]
    assert [browser.execute_script(script, panel) for panel in panels] == pytest.approx(
        medians.to_list(), abs=0.06
    )
