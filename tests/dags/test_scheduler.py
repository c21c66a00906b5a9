"""Days of operation under a live scheduler."""

import subprocess
import sys
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from rezago.archive.store import Archive
from rezago.release import open_release
from rezago.service.home import Home
from rezago.service.launch import clean_command
from tests.service.live import clean_environment, up
from tests.service.sites import (
    DAY,
    HOSPITAL,
    deliver,
    latest,
    put,
    versions,
    webhook,
    write_site,
)

pytestmark = pytest.mark.slow

ALERTS = 'alerts.webhook = "${ALERT_ADDRESS}"'
COLOMBIA = """
[datasets.colombia]
source = "inbox"
timezone = "America/Bogota"
poll_minutes = 0.4
mode = "full"
event_date = "FIS"
report_date = "fecha reporte web"
method = "yan-chowell"
"""


def settle(service, dag, waiting=0):
    """Wait for two more looks of the watch, and for the runs that they start."""
    looks = len(service.runs(f"{dag}.watch"))
    service.until(lambda: len(service.runs(f"{dag}.watch")) >= looks + 2)
    service.until(
        lambda: sum(run["state"] in ("queued", "running") for run in service.runs(dag)) <= waiting
    )


def test_a_week_of_colombian_files_with_one_late_one_twice_and_one_truncated(shared, tmp_path):
    config = write_site(tmp_path, top=ALERTS, dataset=COLOMBIA)
    names = {day: f"covid19co_official_2020-05-{day}.csv.gz" for day in range(19, 26)}
    files = {day: (shared / "data" / "colombia" / name).read_bytes() for day, name in names.items()}

    def send(day):
        put(config, names[day], files[day])

    def published(day):
        service.until(lambda: f"2020-05-{day}/r1" in versions(config, "colombia"))

    with webhook() as chat, up(config, ALERT_ADDRESS=f"{chat.address}/secret-token") as service:
        first = service.trigger("colombia", date(2020, 5, 19))
        service.until(lambda: service.tasks(first, "wait")[0]["state"] == "up_for_reschedule")
        send(19)
        assert service.outcome(first) == "success"
        for day in (20, 22):
            send(day)
            published(day)
        send(21)
        send(22)
        published(21)
        assert latest(config, "colombia") == "2020-05-22/r1"

        put(config, names[23], files[23][: len(files[23]) // 2])
        service.until(lambda: chat.alerts)
        assert service.outcome(service.trigger("colombia", date(2020, 5, 23))) == "failed"
        assert latest(config, "colombia") == "2020-05-22/r1"
        for day in (24, 25):
            send(day)
            published(day)
        settle(service, "colombia", waiting=1)  # Today's scheduled run has no file to wait for.

    assert versions(config, "colombia") == [f"2020-05-{d}/r1" for d in (19, 20, 21, 22, 24, 25)]
    assert [(alert["kind"], alert["as_of"]) for alert in chat.alerts] == [("blocked", "2020-05-23")]
    assert len(Archive(config.state, "colombia").deliveries()) == 7
    for day in (19, 20, 21, 22, 24, 25):
        release = open_release(config.out / "colombia", f"2020-05-{day}")
        assert [given["name"] for given in release.provenance["inputs"]] == [names[day]]
    assert release.table("ledger")["cases"].sum() == 21_981
    assert not [log for log in config.state.rglob("*.log") if "secret-token" in log.read_text()]


@pytest.mark.ci
def test_a_late_file_gets_its_release_and_the_latest_stays(tmp_path):
    config = write_site(tmp_path, "poll_minutes = 0.4")
    first, late = DAY - timedelta(days=2), DAY - timedelta(days=1)
    deliver(config, first)
    with up(config) as service:
        assert service.outcome(service.trigger("sample", first)) == "success"
        deliver(config, DAY)
        service.until(lambda: latest(config, "sample") == f"{DAY}/r1")
        known = deliver(config, late)
        service.until(lambda: f"{late}/r1" in versions(config, "sample"))
    assert versions(config, "sample") == [f"{day}/r1" for day in (first, late, DAY)]
    assert latest(config, "sample") == f"{DAY}/r1"
    assert open_release(config.out / "sample", late).table("ledger")["cases"].sum() == known


@pytest.mark.ci
def test_a_correction_and_a_backfill_reach_the_dataset_that_follows(tmp_path):
    settings = f"as_of = {DAY}\npoll_minutes = 1\n{HOSPITAL}as_of = {DAY}\npoll_minutes = 60"
    config, before = write_site(tmp_path, settings), DAY - timedelta(days=1)
    beds = np.random.default_rng(1).poisson([200, 40], (60, 2))
    rows = [f"{DAY - timedelta(59 - i)},{ward},{icu}" for i, (ward, icu) in enumerate(beds)]
    put(config, f"beds-{before}.csv", "\n".join(["date,ward,icu", *rows[:-1]]).encode(), "wards")
    put(config, f"beds-{DAY}.csv", "\n".join(["date,ward,icu", *rows]).encode(), "wards")
    known_before = deliver(config, before)
    deliver(config, DAY)

    with up(config) as service:
        service.until(lambda: latest(config, "beds") == f"{DAY}/r1")
        corrected = deliver(config, DAY, extra=5)
        service.until(lambda: latest(config, "beds") == f"{DAY}/r2")
        days = {"from_date": f"{before - timedelta(1)}T00:00:00Z", "to_date": f"{DAY}T00:00:00Z"}
        service.client.post("/backfills", json={"dag_id": "sample", **days}).raise_for_status()
        service.until(lambda: f"{before}/r1" in versions(config, "beds"))
        settle(service, "sample")
        assert {run["state"] for run in service.runs("sample")} == {"success"}

        looks = len(service.runs("sample.watch"))
        clean = [sys.executable, "-m", "airflow", *clean_command(datetime.now(UTC) + timedelta(40))]
        own = {k: v for k, v in Home(config, 0).environment().items() if k.startswith("AIRFLOW")}
        subprocess.run(clean, env=clean_environment() | own, check=True)
        assert len(service.runs("sample.watch")) < looks

    for dataset in ("sample", "beds"):
        assert versions(config, dataset) == [f"{before}/r1", f"{DAY}/r1", f"{DAY}/r2"]
        assert latest(config, dataset) == f"{DAY}/r2"
    received = [
        open_release(config.out / "sample", day).table("ledger")["cases"].sum()
        for day in (before, DAY)
    ]
    assert received == [known_before, corrected]
