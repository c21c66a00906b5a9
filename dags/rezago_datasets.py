"""Airflow DAGs for every dataset of the config that REZAGO_CONFIG names.

`<dataset>` makes one release. `<dataset>.watch` starts it for late and corrected files, and sends
alerts even if no run has started. Steps pass each other a key; the data stay in the state folder.
Whatever needs Polars is imported inside a task, since Airflow parses this file often and forks.
"""

import html
import os
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from airflow.sdk import (
    DAG,
    Asset,
    BaseNotifier,
    BaseSensorOperator,
    Connection,
    Context,
    CronTriggerTimetable,
    DeltaTriggerTimetable,
    ExceptionRetryPolicy,
    Param,
    RetryAction,
    RetryRule,
    chain,
    get_current_context,
    task,
)
from airflow.sdk.definitions.timetables.assets import AssetOrTimeSchedule
from airflow.sdk.exceptions import (
    AirflowNotFoundException,
    AirflowSkipException,
    DagRunTriggerException,
)

from rezago import pipeline
from rezago.access.credentials import hand_over
from rezago.config import Dataset, load_config
from rezago.errors import InputError
from rezago.service import (
    CONFIG_VARIABLE,
    GIT_PASSWORD_VARIABLE,
    GIT_USERNAME_VARIABLE,
    WAREHOUSE_POOL,
)
from rezago.service.alert import Alert, Channels
from rezago.service.runs import job_of, look_for_file, request_run
from rezago.service.webhook import find_webhook, post_alert
from rezago_models.errors import EstimationError

CONFIG = load_config(Path(os.environ.get(CONFIG_VARIABLE, "rezago.toml")), partly=True)
RETRIES = {
    "retries": 4,
    "retry_delay": timedelta(seconds=30),
    "retry_exponential_backoff": 3.0,
    "retry_policy": ExceptionRetryPolicy(
        [RetryRule(error, RetryAction.FAIL) for error in (InputError, EstimationError)]
    ),
}
AS_OF = Param(None, "Default: the run's date.", type=["null", "string"], format="date")


def release_dag(dataset: Dataset) -> None:
    @task
    def collect() -> int:
        use_connection(dataset.connection)
        return pipeline.collect(job())

    @task
    def validate() -> None:
        pipeline.validate(job())

    @task(pool=WAREHOUSE_POOL, outlets=[asset(dataset.name, "ingest")])
    def load() -> str:
        key = pipeline.load(job())
        announce("ingest", key=key)
        return key

    @task
    def impute(key: Any) -> None:
        pipeline.impute(job(), key)

    @task
    def triangulate(key: Any) -> list[int]:
        return pipeline.triangulate(job(), key)

    @task
    def fit(key: Any, batch: int) -> None:
        pipeline.fit(job(), key, batch)

    @task
    def derive(key: Any) -> None:
        pipeline.derive(job(), key)

    @task(outlets=[asset(dataset.name, "release")], on_success_callback=on_published)
    def publish(key: Any) -> str:
        if dataset.git:
            use_git_connection()
        use_connection(dataset.s3_connection)
        version = pipeline.publish(job(), key).version
        announce("release", version=version)
        return version

    cron = CronTriggerTimetable(dataset.schedule, timezone=dataset.timezone, run_immediately=True)
    with DAG(
        dataset.name,
        description=f"Publish the day's release of {dataset.title or dataset.name}.",
        schedule=None if followed(dataset) else cron,
        catchup=False,
        max_active_runs=4,
        params={"as_of": AS_OF},
        default_args={
            **RETRIES,
            "execution_timeout": timedelta(hours=2),
            "weight_rule": "upstream",  # Finish a release before starting the next.
            "on_failure_callback": on_failure,
        },
        tags={"rezago"},
    ):
        wait = WaitForFile(
            task_id="wait",
            mode="reschedule",
            poke_interval=timedelta(minutes=dataset.poll_minutes),
            timeout=timedelta(days=367),  # The sensor itself gives up at the next scheduled time.
            execution_timeout=timedelta(minutes=30),
        )
        key = load()
        batches = triangulate(key)
        fits = fit.partial(key=key).expand(batch=batches)
        chain(wait, collect(), validate(), key, impute(key), batches)
        chain(fits, derive(key), publish(key))


def watch_dag(dataset: Dataset) -> None:
    @task
    def look() -> list[dict[str, Any]]:
        from rezago.service.watching import days_to_run

        context = get_current_context()

        def is_active(run_id: str) -> bool:
            count = context["ti"].get_dr_count
            return count(dataset.name, run_ids=[run_id], states=["queued", "running"]) > 0

        use_connection(dataset.connection)
        days = days_to_run(CONFIG, dataset.name, datetime.now(UTC), is_active)
        return [request_run(day, cause) for day, cause in days.items()]

    @task
    def follow() -> list[dict[str, Any]]:
        # Airflow merges the events of several releases into one run.
        events = get_current_context()["dag_run"].consumed_asset_events
        versions = sorted({str(e.extra["version"]) for e in events if "version" in e.extra})
        return [request_run(*version.split("/")) for version in versions]

    @task
    def start(request: dict[str, Any]) -> None:
        # What TriggerDagRunOperator raises. Importing that operator takes over half a second.
        raise DagRunTriggerException(
            trigger_dag_id=dataset.name,
            **request,
            skip_when_already_exists=True,
            reset_dag_run=False,
            wait_for_completion=False,
            allowed_states=[],
            failed_states=[],
            poke_interval=0,
            deferrable=False,
        )

    @task
    def alert() -> None:
        from rezago.service.alerting import send_alerts

        send_alerts(CONFIG, dataset.name, channels(get_current_context()), datetime.now(UTC))

    every = DeltaTriggerTimetable(timedelta(minutes=dataset.poll_minutes))
    upstream = followed(dataset)
    with DAG(
        f"{dataset.name}.watch",
        description="Start runs for late and corrected files, and send alerts.",
        schedule=AssetOrTimeSchedule(timetable=every, assets=upstream) if upstream else every,
        catchup=False,
        max_active_runs=1,
        default_args={
            **RETRIES,
            "retries": 1,
            "execution_timeout": timedelta(minutes=30),
            "priority_weight": 100,
        },
        tags={"rezago"},
    ):
        alert()
        start.expand(request=look())
        if upstream:
            start.override(task_id="start_following").expand(request=follow())


def faulty_dag(name: str) -> None:
    """All that a dataset with wrong settings has: the alert that says so."""

    @task
    def alert() -> None:
        from rezago.service.alerting import send_alerts

        send_alerts(CONFIG, name, channels(get_current_context()), datetime.now(UTC))
        raise InputError(CONFIG.faults[name])

    every = DeltaTriggerTimetable(timedelta(hours=1))
    with DAG(f"{name}.watch", schedule=every, catchup=False, max_active_runs=1, tags={"rezago"}):
        alert()


class WaitForFile(BaseSensorOperator):
    def poke(self, context: Context) -> bool:
        use_connection(job().settings.connection)
        file = look_for_file(CONFIG, context["dag_run"], datetime.now(UTC))
        if file == "absent":
            raise AirflowSkipException(f"No file of {job().as_of} has come, so it has no release.")
        return file == "here"


def job() -> pipeline.Job:
    return job_of(CONFIG, get_current_context()["dag_run"])


def asset(dataset: str, stage: str) -> Asset:
    return Asset(name=f"{dataset}.{stage}", uri=f"rezago://{dataset}/{stage}", group="rezago")


def followed(dataset: Dataset) -> Asset | None:
    if dataset.kind == "hospital" and dataset.r_from:
        return asset(dataset.r_from, "release")
    return None


def announce(stage: str, **facts: str) -> None:
    events, done = get_current_context()["outlet_events"], job()
    events[asset(done.dataset, stage)].extra = {"as_of": str(done.as_of), **facts}


def use_connection(name: str | None) -> None:
    # The step itself says that one is missing.
    with suppress(AirflowNotFoundException):
        if name:
            hand_over(name, Connection.get(name))


def use_git_connection() -> None:
    try:
        connection = Connection.get("rezago_git")
    except AirflowNotFoundException:
        return
    os.environ[GIT_USERNAME_VARIABLE] = connection.login or ""
    os.environ[GIT_PASSWORD_VARIABLE] = connection.password or ""


def on_published(context: Context) -> None:
    from rezago.service.alerting import report_release

    done = job_of(CONFIG, context["dag_run"])
    report_release(CONFIG, done.dataset, done.as_of, channels(context))


def on_failure(context: Context) -> None:
    from rezago.service.alerting import report_failure

    failed = job_of(CONFIG, context["dag_run"])
    step, error = context["ti"].task_id, context.get("exception")
    report_failure(CONFIG, failed.dataset, failed.as_of, step, error, channels(context))


def channels(context: Context) -> Channels:
    notifiers: dict[str, Callable[[Alert, Any], BaseNotifier]] = {
        "webhook": WebhookNotifier,
        "mail": mail_notifier,
        "exceedance_webhook": WebhookNotifier,
        "exceedance_mail": mail_notifier,
    }

    def send(name: str, alert: Alert) -> None:
        # Calling a notifier would render its text as a template, and that text quotes the file.
        notifiers[name](alert, getattr(CONFIG.alerts, name)).notify(context)

    return {name: partial(send, name) for name in notifiers if getattr(CONFIG.alerts, name)}


class WebhookNotifier(BaseNotifier):
    def __init__(self, alert: Alert, webhook: str) -> None:
        super().__init__()
        self.alert, self.webhook = alert, webhook

    def notify(self, context: Context) -> None:
        post_alert(self.alert, find_webhook(self.webhook, Connection.get))


def mail_notifier(alert: Alert, to: str | tuple[str, ...]) -> BaseNotifier:
    from airflow.providers.smtp.notifications.smtp import SmtpNotifier

    return SmtpNotifier(
        to=to,
        subject=alert.title,
        html_content=f"<p>{html.escape(alert.message)}</p>",
        smtp_conn_id=CONFIG.alerts.mail_connection,
    )


for each in CONFIG.datasets.values():
    release_dag(each)
    watch_dag(each)
for name in CONFIG.faults:
    faulty_dag(name)
