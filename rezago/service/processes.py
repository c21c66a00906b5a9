"""Start Airflow's processes, and stop them with everything that they started."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable
from contextlib import suppress

import psutil

from rezago.errors import RezagoError
from rezago.service.home import Home

_PR_SET_PDEATHSIG = 1
_GRACE_SECONDS = 10.0


class Process:
    """One `airflow` command, in a session of its own so that its descendants can be found."""

    def __init__(self, home: Home, *arguments: str) -> None:
        self.arguments = arguments
        self.log = home.log_of(arguments[0])
        self.started = time.monotonic()
        with self.log.open("ab") as log:
            self.child = subprocess.Popen(
                [sys.executable, "-m", "airflow", *arguments],
                cwd=home.folder,
                env=home.environment(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                preexec_fn=_end_with_parent,
            )

    @property
    def running(self) -> bool:
        return self.child.poll() is None

    def failure(self) -> RezagoError:
        lines = self.log.read_text(errors="replace").strip().splitlines() or ["nothing"]
        return RezagoError(
            f"`airflow {self.arguments[0]}` stopped with code {self.child.returncode}. "
            f"Its log, {self.log}, ends with: {lines[-1]}"
        )


def stop(processes: Iterable[Process]) -> None:
    """Ask, then force. Every step of the pipeline may be killed at any moment."""
    children = [process.child for process in processes]
    sessions = {child.pid for child in children}
    deadline = time.monotonic() + _GRACE_SECONDS
    for member in _members(sessions):
        with suppress(psutil.Error):
            member.terminate()
    while members := _members(sessions):
        if time.monotonic() > deadline:
            for member in members:
                with suppress(psutil.Error):
                    member.kill()
        time.sleep(0.2)
    for child in children:
        child.wait()


def _members(sessions: set[int]) -> list[psutil.Process]:
    """Tasks leave their parent's process group, and orphans their parent, but not the session."""
    members = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if os.getsid(process.pid) in sessions and process.status() != psutil.STATUS_ZOMBIE:
                members.append(process)
    return members


def _end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
