"""Send each alert once on each channel, however many runs come across it."""

import logging
from datetime import UTC, date, datetime, timedelta

from rezago.config import Config
from rezago.errors import BlockedError, RezagoError, UnavailableError
from rezago.pipeline.schedule import as_of_at
from rezago.release.locations import newest_first
from rezago.service import exceedances
from rezago.service.alert import Alert, Channels
from rezago.service.journal import Failure, Journal
from rezago.service.status import blocked_alert, failed_alert, status_of

_NEWS_FOR = timedelta(days=14)

log = logging.getLogger(__name__)


def send_alerts(config: Config, dataset: str, channels: Channels, now: datetime) -> None:
    """Send what is still unsent. What a channel refuses is sent again by the next call."""
    journal = Journal(config, dataset)
    journal.note_watching(now)
    alerts, refusals = _news(config, dataset, now), {}
    with journal.lock():
        for alert in alerts:
            log.warning("%s. %s", alert.title, alert.message)
            for name, send in _of_operator(channels).items():
                if name in refusals or journal.was_sent(alert.identity, name):
                    continue
                try:
                    send(alert)
                except Exception as error:  # One channel's fault must not silence the other.
                    refusals[name] = f"An alert could not be sent by {name}. {error}"
                else:
                    journal.note_sent(alert.identity, name)
        for name in filter(channels.__contains__, exceedances.CHANNELS):
            try:
                if latest := next(newest_first(config.out / dataset), None):
                    exceedances.send_exceedances(latest, journal, name, channels[name])
            except Exception as error:
                refusals[name] = f"An alert could not be sent by {name}. {error}"
    if refusals:
        raise UnavailableError(" ".join(refusals.values()))


def report_release(config: Config, dataset: str, as_of: date, channels: Channels) -> None:
    """A release settles the failures up to its day, and may need an alert of its own."""
    Journal(config, dataset).clear_failures(up_to=as_of)
    send_alerts(config, dataset, channels, datetime.now(UTC))


def report_failure(
    config: Config, dataset: str, as_of: date, step: str, error: object, channels: Channels
) -> None:
    """Tell of a step that has failed for good. A blocked file has an alert of its own."""
    now = datetime.now(UTC)
    if not isinstance(error, BlockedError):
        failure = Failure(as_of, step, _cause(error), now)
        try:
            Journal(config, dataset).note_failure(failure)
        except OSError:  # A full disk is when an alert is most needed.
            for send in _of_operator(channels).values():
                send(failed_alert(dataset, failure))
            return
    send_alerts(config, dataset, channels, now)


def _of_operator(channels: Channels) -> Channels:
    return {name: send for name, send in channels.items() if name not in exceedances.CHANNELS}


def _news(config: Config, dataset: str, now: datetime) -> list[Alert]:
    try:
        status = status_of(config, dataset, now)
    except RezagoError as error:  # Damage to what the status is read from must not go untold.
        if dataset in config.faults:
            return [Alert("failed", dataset, now.date(), f"Its settings cannot be used. {error}")]
        today = as_of_at(config.dataset(dataset), now)
        return [Alert("failed", dataset, today, f"Its state cannot be read. {error}")]
    # A blocked file is news even if a later one has already been published.
    blocked = [
        blocked_alert(dataset, delivery)
        for delivery in status.deliveries
        if delivery.blocked and now - delivery.received_at < _NEWS_FOR
    ]
    return list(dict.fromkeys([*blocked, *status.alerts]))


def _cause(error: object) -> str:
    """Only our own messages are known to be free of secrets and rows; others stay in the log."""
    if isinstance(error, RezagoError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}."
    if isinstance(error, BaseException):
        return f"It raised {type(error).__name__}; the task's log has the rest."
    return "Its process was killed or stopped answering."
