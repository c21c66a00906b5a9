"""Days, weeks and weekdays. A period is one day or one week, named by its first day."""

from datetime import date, timedelta
from typing import Literal

Unit = Literal["day", "week"]
WeekStart = Literal["sunday", "monday"]

DAYS_IN: dict[Unit, int] = {"day": 1, "week": 7}
WEEKDAY: dict[WeekStart, int] = {"monday": 0, "sunday": 6}


def first_day_of_week(day: date, week_start: WeekStart = "sunday") -> date:
    """The day on which the week holding `day` begins."""
    return day - timedelta(days=(day.weekday() - WEEKDAY[week_start]) % 7)


def period_dates(start: date, periods: int, unit: Unit) -> list[date]:
    """The first day of each of `periods` consecutive periods."""
    return [start + timedelta(days=DAYS_IN[unit] * i) for i in range(periods)]
