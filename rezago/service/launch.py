"""`rezago up`: run Airflow on this machine, and keep it running until told to stop."""

import importlib.metadata
import json
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection, HTTPException

from filelock import FileLock, Timeout

from rezago.archive.privacy import exposure, make_private
from rezago.config import Config, expand_variables
from rezago.errors import InputError
from rezago.service import logs
from rezago.service.home import LOOPBACK, USER, Home
from rezago.service.journal import Journal
from rezago.service.processes import Process, stop

# No triggerer is needed, since the sensor reschedules itself. Log servers bind every interface.
_API_SERVER = ("api-server",)
_DAG_PROCESSOR = ("dag-processor",)
_SCHEDULER = ("scheduler", "--skip-serve-logs")

_HISTORY = "dag_run,task_instance,task_instance_history,task_reschedule,xcom,log,job,asset_event"
_SETTLED_SECONDS = 120.0
_QUICK_FAILURES = 3
_DAY_SECONDS = 86400.0


class _Stopped(Exception):
    """A signal asked the service to stop."""


def serve(home: Home, say: Callable[[str], None]) -> None:
    _check_variables(home.config)
    home.make()
    make_private(home.config)
    if warning := exposure(home.config):
        say(warning)
    for name in home.config.datasets:
        Journal(home.config, name).note_watching(datetime.now(UTC))
    service = _Service(home, say)
    with _alone(home), _on_stop_signal(service.ask_to_stop):
        try:
            service.start()
            service.supervise()
        except _Stopped:
            say("Stopping.")
        finally:
            stop(service.processes.values())


class _Service:
    def __init__(self, home: Home, say: Callable[[str], None]) -> None:
        self.home = home
        self.say = say
        self.processes: dict[str, Process] = {}
        self._stopping = False
        self._quick_failures = 0
        self._reports = self._latest_reports()

    def ask_to_stop(self) -> None:
        self._stopping = True

    def start(self) -> None:
        self.say(f"Starting Airflow for {self.home.config.path}")
        self._migrate()
        if password := self.home.new_password():
            self.say(f"Log in as {USER} with the password {password} (shown only this once).")
        self._launch(*_API_SERVER)
        self._launch(*_DAG_PROCESSOR)
        # Tasks report to the API server, so it must answer before the scheduler starts any.
        while not _answers(self.home.port):
            for name in (_API_SERVER[0], _DAG_PROCESSOR[0]):
                if not self.processes[name].running:
                    raise self.processes[name].failure()
            self._pause()
        self._launch(*_SCHEDULER)
        self.say(f"Status page: {self.home.address}/plugin/rezago")
        self.say(f"The password of {USER} is in {self.home.password_file}")
        self.say("Ready. Ctrl-C stops it.")

    def supervise(self) -> None:
        cleaned = time.monotonic()
        while True:
            self._pause()
            for arguments in (_API_SERVER, _DAG_PROCESSOR, _SCHEDULER):
                self._keep_running(self.processes[arguments[0]])
            self._announce_releases()
            if time.monotonic() - cleaned > _DAY_SECONDS:
                cleaned = time.monotonic()
                self._launch(*clean_command(datetime.now(UTC)))

    def _migrate(self) -> None:
        """Airflow takes many seconds to find that there is nothing to migrate."""
        version = importlib.metadata.version("apache-airflow-core")
        note, database = self.home.folder / "migrated", self.home.folder / "airflow.db"
        if database.exists() and note.exists() and note.read_text() == version:
            return
        migration = self._launch("db", "migrate")
        while migration.running:
            self._pause()
        if migration.child.returncode:
            raise migration.failure()
        note.write_text(version)

    def _launch(self, *arguments: str) -> Process:
        if earlier := self.processes.pop(arguments[0], None):
            stop([earlier])
        self.processes[arguments[0]] = Process(self.home, *arguments)
        return self.processes[arguments[0]]

    def _keep_running(self, process: Process) -> None:
        logs.rotate(process.log)
        if process.running:
            return
        settled = time.monotonic() - process.started > _SETTLED_SECONDS
        self._quick_failures = 0 if settled else self._quick_failures + 1
        if self._quick_failures >= _QUICK_FAILURES:
            raise process.failure()
        self.say(f"`airflow {process.arguments[0]}` stopped, and is being started again.")
        self._launch(*process.arguments)

    def _announce_releases(self) -> None:
        before, self._reports = self._reports, self._latest_reports()
        for report in sorted(self._reports - before):
            self.say(f"Published {report}")

    def _latest_reports(self) -> set[str]:
        config = self.home.config
        pointers = [config.out / name / "latest.json" for name in config.datasets]
        return {
            str(pointer.parent / json.loads(pointer.read_bytes())["version"] / "index.html")
            for pointer in pointers
            if pointer.exists()
        }

    def _pause(self) -> None:
        time.sleep(0.5)
        if self._stopping:
            raise _Stopped


def clean_command(now: datetime) -> tuple[str, ...]:
    """The `airflow` command that forgets runs as old as the logs that are pruned."""
    before = f"--clean-before-timestamp={now - timedelta(days=logs.KEEP_DAYS):%Y-%m-%d}"
    return "db", "clean", before, f"--tables={_HISTORY}", "--skip-archive", "--yes"


def _check_variables(config: Config) -> None:
    """An unset variable is refused now, and not on the day when the first alert needs it."""
    for webhook in (config.alerts.webhook, config.alerts.exceedance_webhook):
        expand_variables(webhook or "")
    for dataset in config.datasets.values():
        expand_variables(f"{dataset.source} {dataset.git}")


def _answers(port: int) -> bool:
    try:
        with closing(HTTPConnection(LOOPBACK, port, timeout=2)) as connection:
            connection.request("GET", "/api/v2/version")
            return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False


@contextmanager
def _alone(home: Home) -> Iterator[None]:
    try:
        with FileLock(home.folder / "up.lock", timeout=0):
            yield
    except Timeout:
        raise InputError(
            f"`rezago up` is already running for {home.config.state}; stop that one first."
        ) from None


@contextmanager
def _on_stop_signal(handler: Callable[[], None]) -> Iterator[None]:
    # Under nohup, the hang-up signal is ignored and must stay so.
    hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
    before = {
        number: signal.signal(number, lambda *_: handler())
        for number in (signal.SIGINT, signal.SIGTERM, *hang_up)
    }
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
