"""Settings of the unattended service."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from rezago.config.options import Options, option
from rezago.errors import InputError

GIT_USERNAME_VARIABLE = "REZAGO_GIT_USERNAME"
GIT_PASSWORD_VARIABLE = "REZAGO_GIT_PASSWORD"

_CREDENTIALS_IN_ADDRESS = re.compile(r"https?://[^/]*@|\w+://[^/]*:[^/]*@", re.IGNORECASE)
_BRANCH = re.compile(r"\w+([./-]\w+)*")


@dataclass(frozen=True, kw_only=True)
class ScheduleOptions(Options):
    """When a dataset runs and where else it is published. Keys of `[datasets.NAME]`."""

    schedule: str = option("0 9 * * *", "When to look for the day's file, as a cron line.")
    timezone: str = option("UTC", "Time zone of the schedule and of the as-of date.")
    lag_days: int = option(0, "Days from a file's date to its arrival: 1 for yesterday's file.")
    overdue_hours: float = option(6.0, "Hours after the scheduled time when a release is overdue.")
    poll_minutes: float = option(10.0, "Minutes between looks for a new, late or corrected file.")
    keep_full_days: int | None = option(
        None, "Days for which releases stay whole; older ones are thinned. Default: for ever."
    )
    git: str | None = option(None, "Address or folder of a git repository to publish to.")
    git_branch: str = option("main", "Branch of that repository that holds the latest release.")
    git_files: tuple[str, ...] = option(
        ("*",), "Patterns of the files that go to git; one that begins with ! leaves files out."
    )
    s3: str | None = option(None, "Where to publish in S3-compatible storage: s3://bucket/folder.")
    s3_connection: str | None = option(None, "Airflow connection with that storage's credentials.")

    def check(self) -> None:
        _check_schedule(self.schedule, self.timezone)
        for name, least, most in (
            ("lag_days", 0, 366),
            ("overdue_hours", 0, 366 * 24),
            ("poll_minutes", 0.1, 24 * 60),
        ):
            if not least <= getattr(self, name) <= most:
                raise InputError(f"{name} is {getattr(self, name)}; give {least} to {most}.")
        if self.keep_full_days is not None and self.keep_full_days < 0:
            raise InputError(f"keep_full_days is {self.keep_full_days}; give 0 or more.")
        if self.git and _CREDENTIALS_IN_ADDRESS.match(self.git):
            raise InputError(
                "`git` holds credentials. Leave them out of the address, and set "
                f"{GIT_USERNAME_VARIABLE} and {GIT_PASSWORD_VARIABLE} or the connection rezago_git."
            )
        if self.s3 and not re.match(r"s3://[^/@]+(/|$)|\$\{", self.s3):
            raise InputError(
                "`s3` must be an address such as s3://bucket/folder, with no key in it."
            )
        if not _BRANCH.fullmatch(self.git_branch):
            raise InputError(f"git_branch is {self.git_branch!r}; give a name such as 'main'.")


@dataclass(frozen=True, kw_only=True)
class AlertOptions(Options):
    """Who is told when something needs a person. Keys of `[alerts]`."""

    webhook: str | None = option(
        None, "Where alerts are posted: an Airflow connection's id, an address or ${VARIABLE}."
    )
    mail: str | tuple[str, ...] = option((), "Address, or addresses, to which alerts are mailed.")
    exceedance_webhook: str | None = option(
        None, "Like `webhook`, for counts that are newly above their threshold."
    )
    exceedance_mail: str | tuple[str, ...] = option((), "Like `mail`, for the same.")
    mail_connection: str = option("smtp_default", "Airflow connection of the mail server.")
    max_fallback_share: float = option(0.2, "Largest share of a method's fits that may fall back.")

    def check(self) -> None:
        if not 0 <= self.max_fallback_share <= 1:
            raise InputError(f"max_fallback_share is {self.max_fallback_share}; give 0 to 1.")


def _check_schedule(schedule: str, timezone: str) -> None:
    from croniter import croniter

    try:
        ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"timezone is {timezone!r}; give a name such as 'America/Santiago' or 'UTC'."
        ) from None
    try:
        # A line can be well formed and still never come round, as 30 February.
        croniter(schedule, datetime.now(UTC)).get_next()
        usable = len(schedule.split()) in (1, 5)
    except (KeyError, ValueError):
        usable = False
    if not usable:
        raise InputError(
            f"schedule is {schedule!r}; give a cron line of five fields, such as '0 9 * * *'."
        )
