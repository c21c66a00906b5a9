"""The topology of docker/compose.yaml, with its commands and settings, run on loopback."""

import base64
import os
import re
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import pytest
import yaml
from polars.testing import assert_frame_equal

from rezago.bundled import bundled
from rezago.release import open_release
from tests.servers import family, kill, postgres, running
from tests.service.live import Airflow, clean_environment, free_port
from tests.service.sites import DAY, deliver, versions, write_site

COMPOSE = Path(__file__).parents[2] / "docker" / "compose.yaml"
SECRETS = ("ADMIN_PASSWORD", "API_SECRET", "JWT_SECRET", "POSTGRES_PASSWORD", "REDIS_PASSWORD")
DATASET = f"""
[datasets.sample]
source = "inbox"
as_of = {DAY}
event_date = "onset"
report_date = "reported"
territory = "region"
max_delay = 8
method = ["adaptive", "icovid", "yan-chowell"]
"""


def test_compose_has_no_default_secret_and_publishes_only_on_loopback():
    text = COMPOSE.read_text()
    for name in (*SECRETS, "FERNET_KEY"):
        assert set(re.findall(rf"\$\{{{name}(..)", text)) == {":?"}
    services = yaml.safe_load(text)["services"].values()
    assert [port for s in services for port in s.get("ports", [])] == [
        "127.0.0.1:${PORT:-8080}:8080"
    ]


def test_the_scheduler_waits_for_the_api_and_queues_no_more_than_the_workers_take(tmp_path):
    services = local_services(tmp_path, {}, {"WORKERS": "3", "WORKER_CONCURRENCY": "4"})
    scheduler = services["scheduler"]
    (tmp_path / "airflow").write_text('#!/bin/sh\necho "$AIRFLOW__CORE__PARALLELISM"')
    (tmp_path / "airflow").chmod(0o755)
    env = {name: str(value) for name, value in scheduler["environment"].items()}
    said = subprocess.check_output(scheduler["command"], env=env | {"PATH": f"{tmp_path}:/bin"})
    assert (int(said), services["worker"]["deploy"]["replicas"]) == (12, 3)
    assert scheduler["depends_on"] == {"api-server": {"condition": "service_healthy"}}


def test_only_the_workers_get_the_keys_and_cannot_change_them(tmp_path):
    services = local_services(tmp_path, {}, {"REZAGO_SSH": "/srv/keys", "REZAGO_SITE": "/srv/site"})
    *usual, keys = services.pop("worker")["volumes"]
    assert (usual, keys) == (services["scheduler"]["volumes"], "/srv/keys:/home/rezago/.ssh:ro")
    assert "/srv/keys" not in str(services)


def local_services(home, ports, values):
    """The Compose file's services, with its hosts and folders moved to this machine."""
    text = COMPOSE.read_text().replace("$$", "$").replace(": /airflow/", f": {home}/")
    text = re.sub(r"\$\{(\w+):([?-])([^}]*)\}", lambda m: values.get(m[1], m[3]), text)
    for host, port in ports.items():
        text = re.sub(rf"(?<=[@/]){host}:\d+", f"127.0.0.1:{port}", text)
    return yaml.safe_load(text)["services"]


def answers(address):
    with suppress(httpx.HTTPError):
        return httpx.get(f"{address}/api/v2/version").is_success


@pytest.fixture
def cluster(tmp_path):
    if not shutil.which("redis-server"):
        pytest.skip("needs Redis")
    config, home = write_site(tmp_path / "site", dataset=DATASET), tmp_path / "airflow"
    home.mkdir()
    values = {name: secrets.token_hex(32) for name in SECRETS}
    values |= {"FERNET_KEY": base64.urlsafe_b64encode(os.urandom(32)).decode()}
    ports = {host: free_port() for host in ("postgres", "redis", "api-server")}
    services = local_services(home, ports, values | {"WORKER_CONCURRENCY": "'1'"})
    image = clean_environment() | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "REZAGO_CONFIG": str(config.path),
        "AIRFLOW_HOME": str(home),
        "AIRFLOW__CORE__DAGS_FOLDER": str(bundled("dags")),
        "AIRFLOW__CORE__PLUGINS_FOLDER": str(bundled("plugins")),
        "AIRFLOW__API__HOST": "127.0.0.1",
        "AIRFLOW__API__PORT": str(ports["api-server"]),
        "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "45",
    }
    with ExitStack() as stack:

        def start(name, *more):
            command, env = [*services[name]["command"], *more], services[name]["environment"]
            return stack.enter_context(running(command, home / f"{name}.log", env=image | env))

        stack.enter_context(postgres(ports["postgres"], values["POSTGRES_PASSWORD"]))
        settings = f"bind 127.0.0.1\nport {ports['redis']}\nrequirepass {values['REDIS_PASSWORD']}"
        (home / "redis.conf").write_text(f'{settings}\nsave ""')
        stack.enter_context(running(["redis-server", home / "redis.conf"], home / "redis.log"))
        assert start("prepare").wait() == 0
        airflow = Airflow(ports["api-server"], [start("api-server"), start("dag-processor")])
        airflow.until(lambda: answers(airflow.address))
        probe = services["api-server"]["healthcheck"]["test"][-1]
        probe = probe.replace("localhost:8080", f"127.0.0.1:{ports['api-server']}")
        subprocess.run([sys.executable, "-c", probe], check=True)
        airflow.log_in(values["ADMIN_PASSWORD"])
        workers = [start("worker", f"--celery-hostname={name}") for name in ("one", "two")]
        deliver(config, DAY)
        airflow.needs.append(start("scheduler"))
        yield config, airflow, workers


@pytest.mark.slow
def test_two_workers_one_killed_during_a_fit_give_the_tables_of_rezago_run(cluster, cli, tmp_path):
    config, airflow, workers = cluster
    (scheduled,) = airflow.until(lambda: airflow.runs("sample"))
    run = f"/dags/sample/dagRuns/{scheduled['dag_run_id']}"

    def fitting():
        pids = {task["pid"] for task in airflow.tasks(run, "fit") if task["state"] == "running"}
        return next((w for w in workers if pids & {member.pid for member in family(w)}), None)

    kill(airflow.until(fitting))
    assert airflow.outcome(run) == "success"
    assert max(task["try_number"] for task in airflow.tasks(run, "fit")) == 2
    assert versions(config) == [f"{DAY}/r1"]

    alone = write_site(tmp_path / "alone", dataset=DATASET)
    deliver(alone, DAY)
    assert cli("run", alone.path).code == 0
    ours, theirs = (open_release(each.out / "sample") for each in (config, alone))
    assert ours.tables == theirs.tables
    for name in ours.tables:
        assert_frame_equal(
            ours.table(name).drop("seconds", strict=False),
            theirs.table(name).drop("seconds", strict=False),
            check_exact=True,
        )
