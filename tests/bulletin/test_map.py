"""The report's map and its chart of seasons."""

import re
from datetime import date, timedelta

import polars as pl
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import WebDriverWait

from rezago.release import write_release
from rezago.report.maps import EXCEEDANCE_FILLS, NO_DATA, NO_ESTIMATE, TREND_FILLS
from rezago.report.seasons import seasons_of
from tests.release.drafts import case_tables, draft_of
from tests.shapes import collection, seasonal_release

LAST = date(2020, 6, 14)


@pytest.mark.ci
def test_past_seasons_lie_at_the_same_time_of_year():
    release = seasonal_release()
    seasons = seasons_of(release, LAST)
    assert seasons.names == ["2020", "2019", "2018", "2017", "2016"]
    assert abs(seasons.dates[0] - date(2020, 1, 1)) < timedelta(weeks=9)
    north, now = seasons.series["region", "Norte"], seasons.dates.index(LAST)
    cases = dict(release.table("nowcast").filter(territory="Norte")["date", "median"].rows())
    alike = {"2019": date(2019, 6, 16), "2018": date(2018, 6, 17), "2017": date(2017, 6, 11)}
    for name, week in (alike | {"median": LAST}).items():
        assert north[name][now] == pytest.approx(cases[week], abs=0.5)
    limits = release.table("exceedance").filter(territory="Norte", date=LAST)
    assert north["threshold"][now] == limits["threshold"].item()
    assert set(north["median"][now + 1 :]) == {None}
    assert seasons.series["district", "Lago Claro"]["median"][now] is None


def test_the_report_lists_what_is_unmatched_and_links_to_the_bulletin():
    page = (seasonal_release().path / "index.html").read_text()
    assert re.search(r"1 shape matches no territory[^>]*>\s*<p>Isla Nueva<", page)
    assert re.search(r"1 territory has no shape[^>]*>\s*<p>Alto Azul<", page)
    assert 'href="bulletin.pdf"' in page


def report_with(tmp_path, names):
    shapes = collection(tmp_path, [{"name": name} for name in names])
    tables = case_tables(regions={"</script> & Río/Sur": ["A"], "Norte": ["B"]}, periods=20)
    draft = draft_of(tables, tmp_path / "work", shapes=shapes, language="es")
    return write_release(tmp_path / "sample", draft).path / "index.html"


def test_shapes_of_another_country_do_not_hold_up_a_release(tmp_path, caplog):
    assert "No hay mapa" in report_with(tmp_path, ["Lejos"]).read_text()
    assert "match no territory: 'Lejos'" in caplog.text


def until(browser, script):
    return WebDriverWait(browser, 60).until(lambda _: browser.execute_script(f"return {script}"))


def areas_of(browser, page):
    browser.get(page.as_uri())
    until(browser, "byId('chart-cases').data && document.querySelector('.chosen[d]')")
    browser.execute_script("byId('map').scrollIntoView()")
    areas = browser.find_elements(By.CSS_SELECTOR, ".areas > *")
    return {area.get_attribute("aria-label"): area for area in areas}


@pytest.mark.ci
def test_the_map_shows_each_layer_and_leads_to_a_territory(browser):
    release = seasonal_release()
    areas = areas_of(browser, release.path / "index.html")

    def fills(*names):
        return [areas[name].get_attribute("fill") for name in names]

    expected = [EXCEEDANCE_FILLS["above"], EXCEEDANCE_FILLS["below"], NO_ESTIMATE, NO_DATA]
    assert fills("Lago Hondo", "Valle Azul", "Lago Claro", None) == expected
    browser.find_element(By.CSS_SELECTOR, "[value=trend]").click()
    assert fills("Lago Hondo") == [TREND_FILLS["growing"]]
    assert "Probably growing" in browser.find_element(By.CSS_SELECTOR, ".key:not([hidden])").text
    ActionChains(browser).move_to_element(areas["Lago Claro"]).perform()
    assert "Reporting stopped on 31 May" in browser.find_element(By.CLASS_NAME, "tip").text

    ActionChains(browser).click(areas["Lago Hondo"]).perform()
    until(
        browser,
        "byId('sentences').textContent && document.querySelector('.chosen').getTotalLength()",
    )
    assert browser.current_url.endswith("#territory=district%2FLago%20Hondo")
    lines = until(
        browser, "Object.fromEntries(byId('chart-season').data.map((t) => [t.name, t.y]))"
    )
    own = release.table("exceedance").filter(territory="Lago Hondo").sort("date")
    assert [limit for limit in lines["Threshold"] if limit][-1] == own["threshold"][-1]
    cases = release.table("nowcast").filter(
        pl.col("date").dt.year() == 2019, territory="Lago Hondo"
    )
    assert max(lines["2019"]) == cases["median"].max()


@pytest.mark.ci
def test_the_map_zooms_and_a_drag_chooses_nothing(browser):
    areas = areas_of(browser, seasonal_release().path / "index.html")
    width, outlines = areas["Lago Hondo"].rect["width"], browser.find_element(By.ID, "outlines")
    browser.find_element(By.CSS_SELECTOR, ".zoom button").click()
    before = areas["Lago Hondo"].rect
    assert before["width"] == pytest.approx(2 * width, rel=0.02)
    ActionChains(browser).drag_and_drop_by_offset(outlines, 40, 0).perform()
    assert areas["Lago Hondo"].rect["x"] == pytest.approx(before["x"] + 40, abs=2)
    assert "#" not in browser.current_url


@pytest.mark.ci
def test_the_map_fits_a_phone_and_takes_the_keyboard_and_any_name(browser, tmp_path):
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    areas = areas_of(browser, report_with(tmp_path, ["</script> & Río/Sur", "Norte"]))
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360
    browser.execute_script("arguments[0].focus()", areas["</script> & Río/Sur"])
    ActionChains(browser).send_keys(Keys.ENTER).perform()
    assert until(browser, "byId('territory').selectedIndex && byId('territory').value") == (
        "region/</script> & Río/Sur"
    )
