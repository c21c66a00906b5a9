import re
import shutil
from datetime import date, timedelta

import polars as pl
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

import rezago
from rezago.release import TABLES, write_release
from tests.feeds import COLUMNS, reports
from tests.grouped import SETTINGS, positivity
from tests.release.drafts import AS_OF, case_tables, draft_of, hospital_tables
from tests.report.test_page import with_exceedance

pytestmark = pytest.mark.ci

ODD = "<b>100% Río/Negro</b>"
REGIONS = {"Ñuble": [f"Commune {number}" for number in range(45)], ODD: ["Valdivia"]}


@pytest.fixture(scope="module")
def tables():
    tables = case_tables(regions=REGIONS, periods=20)
    caution = ("province", "Valdivia", "outage", AS_OF, "Few or no reports have come in.")
    return tables | {"cautions": pl.DataFrame([caution], TABLES["cautions"].schema, orient="row")}


@pytest.fixture(scope="module")
def page(tables, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return write_release(folder / "sample", draft_of(tables, folder / "work")).path / "index.html"


def drawn(browser, chart):
    """The values of the chart's last trace, which is its estimate."""
    script = f"return document.getElementById('chart-{chart}').data?.at(-1).y"
    return WebDriverWait(browser, 60).until(lambda _: browser.execute_script(script))


def wait_for_cases_of(territory, browser, tables):
    medians = tables["nowcast"].filter(territory=territory, method="adaptive")["median"].to_list()
    WebDriverWait(browser, 60).until(lambda _: drawn(browser, "cases") == medians)


def shown_names(level):
    return [link.text for link in level.find_elements(By.CSS_SELECTOR, "tr:not([hidden]) a")]


def as_phone(browser):
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)


def wait_until_in_view(browser, *selectors):
    """Each is on the screen from its top, and nothing covers that."""
    script = """
        const element = document.querySelector(arguments[0]), box = element.getBoundingClientRect();
        return element.contains(document.elementFromPoint(box.left + 20, box.top + 5));
    """
    WebDriverWait(browser, 30).until(
        lambda _: all(browser.execute_script(script, each) for each in selectors)
    )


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
    as_phone(browser)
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


@pytest.mark.parametrize("phone", [False, True])
def test_a_link_or_a_click_leaves_the_summary_and_caution_in_view(browser, page, tables, phone):
    if phone:
        as_phone(browser)
    browser.get(f"{page.as_uri()}#territory=province/Valdivia")
    wait_for_cases_of("Valdivia", browser, tables)
    wait_until_in_view(browser, "#sentences", "#cautions")
    Select(browser.find_element(By.ID, "territory")).select_by_visible_text("Whole population")
    wait_for_cases_of("total", browser, tables)
    browser.find_element(By.ID, "search").send_keys("Valdivia")
    # The second click leads to the address that the page already has.
    for _ in range(2):
        browser.find_element(By.LINK_TEXT, "Valdivia").click()
        wait_for_cases_of("Valdivia", browser, tables)
        wait_until_in_view(browser, "#sentences", "#cautions")


def test_the_menu_keeps_the_territory_in_the_address(browser, page, tables):
    browser.get(f"{page.as_uri()}#territory=province/Valdivia")
    wait_for_cases_of("Valdivia", browser, tables)
    browser.find_element(By.LINK_TEXT, "Data quality").click()
    wait_until_in_view(browser, "#quality h2")
    shared = browser.current_url
    browser.get("about:blank")
    browser.get(shared)
    wait_for_cases_of("Valdivia", browser, tables)
    wait_until_in_view(browser, "#quality h2")


def test_an_unknown_territory_and_a_search_without_a_match_are_told(browser, page, tables):
    browser.get(f"{page.as_uri()}#territory=province/<i>Atlantis$'")
    wait_for_cases_of("total", browser, tables)
    unknown, no_match = (browser.find_element(By.ID, name) for name in ("unknown", "no-match"))
    wait_until_in_view(browser, "#unknown")
    assert unknown.text.startswith("This release has no territory “<i>Atlantis$'”, so the whole")
    Select(browser.find_element(By.ID, "territory")).select_by_visible_text("Valdivia")
    search = browser.find_element(By.ID, "search")
    search.send_keys("Valdivia")
    assert (unknown.text, no_match.text) == ("", "")
    search.send_keys("x")
    assert no_match.text == "No territory matches “Valdiviax”."


def test_a_weekly_chart_marks_the_unfinished_week_and_names_weeks_as_the_text_does(browser):
    wednesday = date(2021, 5, 5)
    settings = {"unit": "week", "max_delay": 3, "method": "adaptive", "workers": 1}
    release = rezago.nowcast(reports(), **COLUMNS, **settings, as_of=wednesday)
    browser.get((release.path / "index.html").as_uri())
    drawn(browser, "cases")
    chart = browser.find_element(By.ID, "chart-cases")
    assert chart.find_element(By.CLASS_NAME, "annotation-text").text == "4 of 7 days"
    bars = browser.execute_script("return arguments[0].data[0]", chart)
    assert bars["marker"]["pattern"]["shape"][-2:] == ["", "/"]
    assert bars["x"][-2].startswith("2021-04-25")
    assert "The week of 25 April 2021 had about" in browser.find_element(By.ID, "summary").text


@pytest.mark.parametrize("language", ["es", "pt"])
def test_no_table_overflows_a_phone(browser, tmp_path, language):
    regions = {"Aysén del General Carlos Ibáñez del Campo": ["Itaquaquecetuba"]}
    tables = case_tables(regions=regions, periods=8, growth=1.3)
    tables = with_exceedance(tables, p_above=0.5, intensity="very_high")
    draft = draft_of(tables, tmp_path / "work", language=language, outcome="admissions")
    as_phone(browser)
    browser.get((write_release(tmp_path / "sample", draft).path / "index.html").as_uri())
    drawn(browser, "cases")
    script = """
        const parts = [document.documentElement, ...document.querySelectorAll(".level, th, td")];
        const overflowing = parts.filter((part) => part.scrollWidth > part.clientWidth + 1);
        return overflowing.map((part) => part.innerText);
    """
    assert browser.execute_script(script) == []
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360


def test_a_report_links_to_its_site_only_where_it_has_one(browser, tmp_path):
    folder, yesterday = tmp_path / "site" / "sample", AS_OF - timedelta(days=1)
    first, second = (
        write_release(folder, draft_of(hospital_tables(day), tmp_path / "work", day)).path
        for day in (yesterday, AS_OF)
    )

    def linked(page):
        browser.get((page / "index.html").as_uri())
        links = browser.find_elements(By.CSS_SELECTOR, ".site-links a")
        return [link.get_property("href") for link in links if link.is_displayed()]

    def pages(*folders):
        assert all((each / "index.html").exists() for each in folders)
        return [(each / "index.html").as_uri() for each in folders]

    assert linked(first) == pages(folder.parent, folder, folder / "latest")
    assert linked(second) == pages(folder.parent, folder, first, folder / "latest")
    assert linked(folder / "latest") == pages(folder.parent, folder, first)
    assert linked(shutil.copytree(second, tmp_path / "copy")) == []
