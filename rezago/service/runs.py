"""What an Airflow run stands for: its as-of date, and how long it waits for that day's file."""

import logging
from datetime import UTC, date, datetime, time
from typing import Any, Literal, Protocol

from rezago import pipeline
from rezago.config import Config
from rezago.errors import InputError, UnavailableError
from rezago.pipeline.schedule import as_of_at, next_time
from rezago.service.journal import Journal

_STARTED_BY_WATCH = "watch__"

log = logging.getLogger(__name__)


class DagRun(Protocol):
    """The part of Airflow's DAG run that is read here."""

    dag_id: str
    run_id: str
    logical_date: datetime | None
    run_after: datetime
    start_date: datetime | None
    conf: dict[str, Any] | None
    triggering_user_name: str | None

    @property
    def run_type(self) -> str: ...


def job_of(config: Config, run: DagRun) -> pipeline.Job:
    """The as-of date is the one given to the run, or else that of the run's own date."""
    moment = (run.logical_date or run.run_after).astimezone(UTC)
    if given := (run.conf or {}).get("as_of"):
        try:
            as_of = date.fromisoformat(str(given))
        except ValueError:
            raise InputError(f"as_of is {given!r}; write a date as 2020-05-25.") from None
    elif run.run_type == "manual" and moment.time() == time.min:
        # Airflow turns a typed date into midnight UTC, which is the day before in the Americas.
        as_of = moment.date()
    else:
        as_of = as_of_at(config.dataset(run.dag_id), moment)
    return pipeline.Job(config, run.dag_id, as_of)


def look_for_file(
    config: Config, run: DagRun, now: datetime
) -> Literal["here", "awaited", "absent"]:
    """A run waits until the next scheduled time. A file that comes later is left to the watch."""
    job = job_of(config, run)
    Journal(config, job.dataset).note_run(job.as_of, run.run_id)
    patient = not (
        run.run_type == "backfill"
        or run.run_id.startswith(_STARTED_BY_WATCH)
        or run.triggering_user_name == "dag_test"
    )
    waits = patient and now < next_time(config.dataset(job.dataset), run.start_date or now)
    try:
        if pipeline.arrived(job):
            return "here"
    except UnavailableError as error:
        if not waits:
            raise
        log.warning("Still waiting. %s", error)
    return "awaited" if waits else "absent"


def request_run(as_of: date | str, cause: str) -> dict[str, Any]:
    """The arguments that start a run. Airflow refuses a second one for the same day and cause."""
    return {"dag_run_id": f"{_STARTED_BY_WATCH}{as_of}__{cause}", "conf": {"as_of": str(as_of)}}
