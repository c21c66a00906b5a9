"""Which as-of date a moment stands for, and when a dataset's runs are due."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from croniter import croniter

from rezago.errors import InputError
from rezago.options.service import ScheduleOptions


def as_of_at(dataset: ScheduleOptions, moment: datetime) -> date:
    """The date of the file that is expected at this moment."""
    return moment.astimezone(ZoneInfo(dataset.timezone)).date() - timedelta(dataset.lag_days)


def as_of_run(dataset: ScheduleOptions, given: object, moment: datetime, *, manual: bool) -> date:
    """The as-of date of a run: the one given to it, or else that of its moment."""
    if given:
        try:
            return date.fromisoformat(str(given))
        except ValueError:
            raise InputError(f"as_of is {given!r}; write a date as 2020-05-25.") from None
    # Airflow turns a typed date into midnight UTC, which is the day before in the Americas.
    if manual and moment.astimezone(UTC).time() == time.min:
        return moment.astimezone(UTC).date()
    return as_of_at(dataset, moment)


def last_time(dataset: ScheduleOptions, moment: datetime) -> datetime:
    """The latest scheduled time up to and including this moment."""
    whole_second = moment.replace(microsecond=0) + timedelta(seconds=1)
    return _cron(dataset, whole_second).get_prev(datetime)


def next_time(dataset: ScheduleOptions, moment: datetime) -> datetime:
    """The first scheduled time after this moment."""
    return _cron(dataset, moment).get_next(datetime)


def _cron(dataset: ScheduleOptions, moment: datetime) -> "croniter[float]":
    return croniter(dataset.schedule, moment.astimezone(ZoneInfo(dataset.timezone)))
