"""Which as-of date a moment stands for, and when a dataset's runs are due."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from croniter import croniter

from rezago.config import Dataset


def as_of_at(dataset: Dataset, moment: datetime) -> date:
    """The date of the file expected at this moment. Time stops at the config's `as_of`."""
    today = moment.astimezone(ZoneInfo(dataset.timezone)).date() - timedelta(dataset.lag_days)
    return min(today, dataset.as_of) if dataset.as_of else today


def last_time(dataset: Dataset, moment: datetime) -> datetime:
    """The latest scheduled time up to and including this moment."""
    after = moment.replace(microsecond=0) + timedelta(seconds=1)
    start = after.astimezone(ZoneInfo(dataset.timezone))
    return croniter(dataset.schedule, start).get_prev(datetime)


def next_time(dataset: Dataset, moment: datetime) -> datetime:
    """The first scheduled time after this moment."""
    start = moment.astimezone(ZoneInfo(dataset.timezone))
    return croniter(dataset.schedule, start).get_next(datetime)
