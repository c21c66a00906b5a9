"""One live service is shared by the tests of this file; the last of them stops it."""

import importlib.util
import signal
import socket
import stat
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from urllib.parse import unquote

import httpx
import psutil
import pytest
from selenium.webdriver.common.by import By

from rezago.release.retention import thin_releases
from rezago.service.journal import Failure, Journal
from tests.report.chromium import headless_chromium
from tests.service.live import alive, free_port, up
from tests.service.sites import DAY, deliver, latest, publish, write_site

pytestmark = pytest.mark.ci

RELEASE = f"/rezago/releases/sample/{DAY}/r1"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    config = write_site(tmp_path_factory.mktemp("site"), f"as_of = {DAY}\npoll_minutes = 0.2")
    deliver(config, DAY - timedelta(days=1))
    return config


@pytest.fixture(scope="module")
def service(config):
    """The scheduled run is seen waiting, and then its file comes."""
    with up(config) as service:
        (run,) = service.until(lambda: service.runs("sample"))
        service.run = f"/dags/sample/dagRuns/{run['dag_run_id']}"
        service.until(lambda: service.tasks(service.run, "wait")[0]["state"] == "up_for_reschedule")
        service.until(lambda: "success" in [r["state"] for r in service.runs("sample.watch")])
        # Airflow's API now and then answers a write with 500 while its scheduler is busy.
        pause = {"url": "/dags/sample.watch", "json": {"is_paused": True}}
        service.until(lambda: service.client.patch(**pause).is_success)
        service.page_while_waiting = service.client.get(f"{service.address}/rezago/").text
        deliver(config, DAY)
        assert service.outcome(service.run) == "success"
        yield service


def test_the_first_release_comes_by_itself_and_is_an_asset(service, config):
    assert latest(config) == f"{DAY}/r1"
    events = {e["name"]: e["extra"] for e in service.get("/assets/events")["asset_events"]}
    assert events["sample.release"] == {"as_of": str(DAY), "version": f"{DAY}/r1"}
    assert events["sample.ingest"]["as_of"] == str(DAY)


def test_airflow_holds_our_dags_and_pool_and_no_examples(service):
    dags = {dag["dag_id"] for dag in service.get("/dags")["dags"]}
    assert dags == {"sample", "sample.watch", "rezago.housekeeping"}
    assert service.get("/pools/rezago_warehouse")["slots"] == 1
    assert service.get("/importErrors")["total_entries"] == 0
    (housekeeping,) = service.runs("rezago.housekeeping")
    run = f"/dags/rezago.housekeeping/dagRuns/{housekeeping['dag_run_id']}"
    assert service.outcome(run) == "success"


def test_the_only_listener_is_on_loopback(service):
    listeners = set()
    for process in psutil.Process(service.process.pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            sockets = process.net_connections()
            listeners |= {s.laddr for s in sockets if s.status == psutil.CONN_LISTEN}
    assert listeners == {("127.0.0.1", httpx.URL(service.address).port)}


def test_the_password_is_shown_once_and_kept_private(service, config):
    home = config.state / "airflow"
    assert service.output().count(service.password) == 1
    assert stat.S_IMODE(home.stat().st_mode) == 0o700
    assert stat.S_IMODE((home / "password.json").stat().st_mode) == 0o600
    assert not [log for log in home.rglob("*.log") if service.password in log.read_text()]


@pytest.mark.parametrize("path", ["/rezago/", f"{RELEASE}/", f"{RELEASE}/nowcast.csv"])
def test_every_route_needs_a_login(service, path):
    address = service.address + path
    assert service.client.get(address).status_code == 200
    assert httpx.get(address).status_code == 401
    assert httpx.get(address, cookies={"_token": "made-up"}).status_code == 403


@pytest.mark.parametrize(
    "path",
    [
        f"{RELEASE}/../../../../rezago.toml",
        f"{RELEASE}/%2e%2e%2f%2e%2e%2f%2e%2e%2f%2e%2e%2frezago.toml",
        f"{RELEASE}/{{config}}",
        "/rezago/releases/sample/../../rezago.toml",
        "/rezago/releases/../.rezago/airflow/password.json",
        "/rezago/docs",
        "/rezago/openapi.json",
    ],
)
def test_no_route_serves_a_file_outside_the_releases(service, config, path):
    # httpx would tidy the path before sending it.
    with closing(HTTPConnection(service.address.removeprefix("http://"))) as connection:
        login = {"Authorization": service.client.headers["Authorization"]}
        connection.request("GET", path.format(config=config.path), headers=login)
        assert connection.getresponse().status == 404


@pytest.fixture
def browser(tmp_path):
    with headless_chromium(tmp_path) as browser:
        browser.implicitly_wait(120)
        yield browser


def log_in(browser, service, path):
    browser.get(service.address + path)
    browser.find_element(By.NAME, "username").send_keys("admin")
    browser.find_element(By.NAME, "password").send_keys(service.password)
    browser.find_element(By.CSS_SELECTOR, "button[type=submit]").click()


def test_a_browser_goes_from_the_status_page_to_the_report_and_back(service, browser, config):
    log_in(browser, service, "/plugin/rezago")
    browser.switch_to.frame(browser.find_element(By.TAG_NAME, "iframe"))
    card = browser.find_element(By.ID, "sample").text
    browser.save_screenshot(config.path.with_name("status.png"))
    for shown in (f"{DAY}/r1", f"cases-{DAY}.csv", "passed", "yan-chowell", "Track record"):
        assert shown in card
    browser.find_element(By.LINK_TEXT, "Open the report").click()
    assert browser.find_element(By.CSS_SELECTOR, ".js-plotly-plot svg").is_displayed()
    browser.switch_to.default_content()
    browser.find_element(By.CSS_SELECTOR, 'a[href$="/plugin/rezago"]').click()
    browser.switch_to.frame(browser.find_element(By.TAG_NAME, "iframe"))
    assert browser.find_element(By.LINK_TEXT, "Open the report").is_displayed()


def test_a_link_opened_logged_out_leads_to_the_login_and_then_on(service, browser):
    log_in(browser, service, f"{RELEASE}/index.html")
    assert browser.find_element(By.CSS_SELECTOR, ".js-plotly-plot svg").is_displayed()
    assert browser.current_url.startswith(f"{service.address}{RELEASE}/index.html")


def test_a_run_under_way_shows_on_the_page(service):
    assert "A run is under way</b>, at the step <code>wait</code>" in service.page_while_waiting
    assert "Overdue" not in service.page_while_waiting
    assert "under way" not in service.client.get(f"{service.address}/rezago/").text


def test_a_run_by_hand_for_a_day_with_no_file_ends_at_once_and_says_why(service, config):
    run = service.trigger("sample", day := DAY - timedelta(days=9))
    assert service.outcome(run) == "success"
    assert [task["state"] for task in service.tasks(run, "wait")] == ["skipped"]
    log = service.client.get(f"{run}/taskInstances/wait/logs/1").text
    assert f"Neither the source nor the archive has a file of {day}" in log
    assert day not in Journal(config, "sample").runs()


def test_old_releases_and_an_alerts_run_are_reached_by_links(service, browser, config):
    for days in (40, 400):
        publish(config, DAY - timedelta(days=days))
    thin_releases(config.out / "sample", 100)
    Journal(config, "sample").note_failure(Failure(DAY, "load", "It broke.", datetime.now(UTC)))
    log_in(browser, service, "/plugin/rezago")
    browser.switch_to.frame(browser.find_element(By.TAG_NAME, "iframe"))
    for days, link in ((40, "nowcast.csv"), (400, "nowcast.parquet")):
        browser.find_element(By.XPATH, "//summary[starts-with(., 'All releases')]").click()
        browser.find_element(By.LINK_TEXT, f"{DAY - timedelta(days=days)}/r1").click()
        browser.find_element(By.CSS_SELECTOR, f'a[href="{link}"]')
        browser.execute_script("history.back()")
        browser.find_element(By.ID, "sample")
        browser.execute_script("document.querySelector('.versions').parentNode.open = false")
    alert = browser.find_element(By.CSS_SELECTOR, ".alert.failed")
    assert f"Failed, {DAY}." in alert.text
    assert "What to do: Read the log" in alert.text
    alert.find_element(By.LINK_TEXT, "Open its run").click()
    browser.switch_to.default_content()
    assert browser.find_element(By.XPATH, "//*[text() = 'triangulate']").is_displayed()
    assert unquote(browser.current_url).endswith(service.run.replace("dagRuns", "runs"))
    Journal(config, "sample").clear_failures(DAY)


def test_one_datasets_wrong_settings_leave_the_page_to_the_others(service, browser, config):
    sound = config.path.read_text()
    config.path.write_text(f'{sound}\n[datasets.other]\nsource = "x"\nexclusions = ["Valparaíso"]')
    try:
        log_in(browser, service, "/rezago/")
        assert f"{DAY}/r1" in browser.find_element(By.ID, "sample").text
        assert "Give the name of a file" in browser.find_element(By.ID, "other").text
    finally:
        config.path.write_text(sound)


def test_a_busy_port_and_a_second_service_are_refused(service, config, cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = cli("up", config.path, "--port", taken.getsockname()[1])
    assert (busy.code, "Give another with --port" in busy.err) == (2, True)
    second = cli("up", config.path, "--port", free_port())
    assert (second.code, "already running" in second.err) == (2, True)


def test_an_unset_variable_is_refused_before_an_alert_needs_it(cli, tmp_path):
    config = write_site(tmp_path, top='alerts.webhook = "${NEVER_SET}"')
    refused = cli("up", config.path, "--port", free_port())
    assert (refused.code, "NEVER_SET" in refused.err) == (2, True)


def test_the_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    refused = cli("up")
    assert (refused.code, "`airflow` extra" in refused.err) == (2, True)


def test_a_dead_scheduler_is_replaced_and_ctrl_c_leaves_no_process(service):
    def children():
        return psutil.Process(service.process.pid).children(recursive=True)

    def schedulers():
        direct = alive(psutil.Process(service.process.pid).children())
        return [child for child in direct if "scheduler" in " ".join(child.cmdline())]

    before, (first,) = children(), schedulers()
    first.kill()
    service.until(lambda: "started again" in service.output() and schedulers())
    everything = before + children()
    service.process.send_signal(signal.SIGINT)
    assert service.process.wait(120) == 0
    assert alive(everything) == []
    assert "Traceback" not in service.output()
