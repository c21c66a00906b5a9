"""What the service remembers of a dataset: its runs, their failures and the alerts sent.

These are small files under the state folder, so that every worker, the status page and
`rezago status` see the same without Airflow's database.
"""

import json
from dataclasses import asdict, dataclass
from datetime import date, datetime
from pathlib import Path

from filelock import FileLock

from rezago.config import Config
from rezago.files import fingerprint, write_json


@dataclass(frozen=True)
class Failure:
    as_of: date
    step: str
    cause: str
    at: datetime


class Journal:
    def __init__(self, config: Config, dataset: str) -> None:
        self._folder = config.state / "service" / dataset

    def note_run(self, as_of: date, run_id: str) -> None:
        write_json(self._folder / "runs" / f"{as_of}.json", run_id)

    def runs(self) -> dict[date, str]:
        """The id of the last run started for each as-of date."""
        paths = (self._folder / "runs").glob("[0-9]*.json")
        return {date.fromisoformat(path.stem): json.loads(path.read_bytes()) for path in paths}

    def note_failure(self, failure: Failure) -> None:
        """Keep a day's first failure, so that those that follow from it are not news."""
        path = self._folder / "failures" / f"{failure.as_of}.json"
        with self.lock():
            if not path.exists():
                write_json(path, asdict(failure))

    def clear_failures(self, up_to: date) -> None:
        for failure in self.failures():
            if failure.as_of <= up_to:
                (self._folder / "failures" / f"{failure.as_of}.json").unlink(missing_ok=True)

    def failures(self) -> list[Failure]:
        failures = []
        for path in sorted((self._folder / "failures").glob("[0-9]*.json")):
            try:
                noted = json.loads(path.read_bytes())
            except FileNotFoundError:  # A run has just cleared it.
                continue
            as_of, at = date.fromisoformat(noted["as_of"]), datetime.fromisoformat(noted["at"])
            failures.append(Failure(as_of, noted["step"], noted["cause"], at))
        return failures

    def note_watching(self, now: datetime) -> None:
        if self.watching_since() is None:
            write_json(self._folder / "watching.json", now)

    def watching_since(self) -> datetime | None:
        path = self._folder / "watching.json"
        return datetime.fromisoformat(json.loads(path.read_bytes())) if path.exists() else None

    def note_sent(self, alert: str, channel: str) -> None:
        write_json(self._receipt(alert, channel), alert)

    def was_sent(self, alert: str, channel: str) -> bool:
        return self._receipt(alert, channel).exists()

    def note_exceedances(self, channel: str, dates: dict[str, date]) -> None:
        write_json(self._folder / "exceedances" / f"{channel}.json", dates)

    def exceedances(self, channel: str) -> dict[str, date]:
        """For each territory that a channel has been told of, its last date above the threshold."""
        path = self._folder / "exceedances" / f"{channel}.json"
        noted = json.loads(path.read_bytes()) if path.exists() else {}
        return {territory: date.fromisoformat(day) for territory, day in noted.items()}

    def lock(self) -> FileLock:
        self._folder.mkdir(parents=True, exist_ok=True)
        return FileLock(self._folder / "lock", timeout=120)

    def _receipt(self, alert: str, channel: str) -> Path:
        return self._folder / "sent" / f"{fingerprint(alert)}.{channel}.json"
