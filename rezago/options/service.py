"""Settings of the unattended service."""

from dataclasses import dataclass

from rezago.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ScheduleOptions(Options):
    """When a dataset runs and where else it is published. Keys of `[datasets.NAME]`."""

    schedule: str = option("0 9 * * *", "When to look for the day's file, as a cron line.")
    timezone: str = option("UTC", "Time zone of the schedule and of the as-of date.")


@dataclass(frozen=True, kw_only=True)
class AlertOptions(Options):
    """Who is told when something needs a person. Keys of `[alerts]`."""
