"""The private Airflow of `rezago up`: its folder, settings and password."""

import importlib.util
import json
import os
import secrets
import socket
import sys
from pathlib import Path

from rezago.bundled import bundled
from rezago.config import Config
from rezago.errors import InputError
from rezago.files import replacing
from rezago.service import CONFIG_VARIABLE

LOOPBACK = "127.0.0.1"
USER = "admin"


def check_launchable(port: int) -> None:
    if os.name != "posix":
        raise InputError("Airflow does not run on Windows; use WSL, or schedule `rezago run`.")
    if importlib.util.find_spec("airflow") is None:
        raise InputError(
            "The service needs Airflow, which is not installed. Install Rezago with its `airflow` "
            'extra: in a checkout, pip install -c constraints.txt ".[airflow]".'
        )
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError as error:
        why = os.strerror(error.errno or 0)
        raise InputError(f"Port {port} cannot be used: {why}. Give another with --port.") from None


class Home:
    def __init__(self, config: Config, port: int) -> None:
        self.config = config
        self.port = port
        self.folder = config.state / "airflow"
        self.password_file = self.folder / "password.json"
        self._token_key = self.folder / "token.key"
        self.address = f"http://{LOOPBACK}:{port}"

    def make(self) -> None:
        """Airflow keeps its keys, connections and logs here, so only the owner may enter."""
        (self.folder / "logs").mkdir(parents=True, exist_ok=True)
        self.folder.chmod(0o700)
        # The key that Airflow would make is shorter than its signing algorithm asks for.
        if not self._token_key.exists():
            _write_private(self._token_key, secrets.token_hex(32))

    def log_of(self, name: str) -> Path:
        return self.folder / "logs" / f"{name}.log"

    def new_password(self) -> str | None:
        """Make the password if there is none. Left to itself, Airflow would log it."""
        if self.password_file.exists():
            return None
        password = secrets.token_urlsafe(16)
        _write_private(self.password_file, json.dumps({USER: password}))
        return password

    def environment(self) -> dict[str, str]:
        """The caller's AIRFLOW__ variables may change the tuning, but not the fixed settings."""
        path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
        return {
            **_variables(_tuning()),
            **os.environ,
            **_variables(self._fixed()),
            "AIRFLOW_HOME": str(self.folder),
            "AIRFLOW_CONFIG": str(self.folder / "airflow.cfg"),
            CONFIG_VARIABLE: str(self.config.path),
            "PATH": path,
        }

    def _fixed(self) -> dict[str, object]:
        return {
            "api.host": LOOPBACK,
            "api.port": self.port,
            "api_auth.jwt_secret": self._token_key.read_text(),
            "core.execution_api_server_url": f"{self.address}/execution/",
            "core.dags_folder": bundled("dags"),
            "core.plugins_folder": bundled("plugins"),
            "core.load_examples": False,
            "core.dags_are_paused_at_creation": False,
            "core.simple_auth_manager_all_admins": False,
            "core.simple_auth_manager_users": f"{USER}:admin",
            "core.simple_auth_manager_passwords_file": self.password_file,
            "scheduler.scheduler_health_check_server_host": LOOPBACK,
        }


def _write_private(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.touch(mode=0o600)
        partial.write_text(text)


def _tuning() -> dict[str, object]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return {
        "api.instance_name": "Rezago",
        "api.enable_swagger_ui": False,
        "core.parallelism": min(max(cores or 2, 2), 16),
        "dag_processor.parsing_processes": 1,
        "dag_processor.min_file_process_interval": 120,
        "dag_processor.print_stats_interval": 0,
        "dag_processor.stale_dag_threshold": 300,
        "logging.colored_console_log": False,
        "logging.namespace_levels": "http.access=WARNING",
        # Fits keep every core busy, and the API server must still be given time to answer.
        "workers.execution_api_timeout": 60,
        "workers.min_heartbeat_interval": 15,
        "core.task_success_overtime": 120,
        "scheduler.task_instance_heartbeat_timeout": 180,
    }


def _variables(settings: dict[str, object]) -> dict[str, str]:
    return {
        f"AIRFLOW__{name.replace('.', '__').upper()}": str(value)
        for name, value in settings.items()
    }
