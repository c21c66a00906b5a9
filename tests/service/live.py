"""A real Airflow, started by `rezago up`, and the means to watch it."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil

PATIENCE_SECONDS = 900


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def clean_environment():
    """The caller's own Airflow, and this virtual environment's place on PATH, are left out."""
    path = [folder for folder in os.get_exec_path() if folder != str(Path(sys.executable).parent)]
    kept = {name: value for name, value in os.environ.items() if not name.startswith("AIRFLOW")}
    return kept | {"PATH": os.pathsep.join(path)}


def alive(processes):
    left = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                left.append(process)
    return left


class Airflow:
    """The REST API of a running Airflow, and the processes that must stay up for it to work."""

    def __init__(self, port, needs):
        self.address = f"http://127.0.0.1:{port}"
        self.needs = needs
        self.client = httpx.Client(base_url=f"{self.address}/api/v2", timeout=120)

    def log_in(self, password):
        login = {"username": "admin", "password": password}
        answer = self.client.post(f"{self.address}/auth/token", json=login).raise_for_status()
        self.client.headers["Authorization"] = f"Bearer {answer.json()['access_token']}"

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (result := condition()):
            assert all(process.poll() is None for process in self.needs), "a process has stopped"
            assert time.monotonic() < deadline, "the service never got there"
            time.sleep(1)
        return result

    def get(self, path):
        return self.client.get(path).raise_for_status().json()

    def trigger(self, dag, as_of):
        self.until(lambda: self.client.get(f"/dags/{dag}").is_success)
        body = {"logical_date": None, "conf": {"as_of": str(as_of)}}
        answer = self.client.post(f"/dags/{dag}/dagRuns", json=body).raise_for_status()
        return f"/dags/{dag}/dagRuns/{answer.json()['dag_run_id']}"

    def runs(self, dag):
        return self.client.get(f"/dags/{dag}/dagRuns?limit=100").json().get("dag_runs", [])

    def tasks(self, run, task_id):
        tasks = self.get(f"{run}/taskInstances?limit=100")["task_instances"]
        return [task for task in tasks if task["task_id"] == task_id]

    def outcome(self, run):
        self.until(lambda: self.get(run)["state"] in ("success", "failed"))
        return self.get(run)["state"]


@contextmanager
def up(config, **environment):
    """Yields the API, with `.process`, `.password` and `.output()` of `rezago up`."""
    port, output = free_port(), config.path.with_name("up.txt")
    command = [Path(sys.executable).with_name("rezago"), "up", config.path, "--port", str(port)]
    with output.open("w") as file:
        process = subprocess.Popen(
            command, env=clean_environment() | environment, stdout=file, stderr=subprocess.STDOUT
        )
    airflow = Airflow(port, [process])
    airflow.process, airflow.output = process, output.read_text
    try:
        airflow.until(lambda: "Ready." in airflow.output())
        passwords = config.state / "airflow" / "password.json"
        airflow.password = json.loads(passwords.read_bytes())["admin"]
        airflow.log_in(airflow.password)
        yield airflow
    finally:
        airflow.client.close()
        process.terminate()
        process.wait(120)
        print(airflow.output())
