"""Days, weeks and calendar months. A period is one of these, named by its first day."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import Literal

Unit = Literal["day", "week", "month"]
WeekStart = Literal["sunday", "monday"]

WEEKDAY: dict[WeekStart, int] = {"monday": 0, "sunday": 6}
# The status of a figure that needs the course of the cases within a month.
BY_MONTH = "withheld_monthly_data"


@dataclass(frozen=True)
class Period:
    """The arithmetic of one unit.

    Attributes:
        days: its length. For months, which differ, it is that of a standard one.
    """

    unit: Unit
    days: int

    @property
    def week(self) -> int:
        """The periods in a week. Where a span is set in weeks, monthly data take as many months."""
        return max(7 // self.days, 1)

    @property
    def unfinished(self) -> str:
        """The status of an indicator in a period that is still running."""
        return f"withheld_unfinished_{self.unit}"

    def after(self, day: date, periods: int) -> date:
        """The same day of a later period, or of an earlier one if `periods` is negative."""
        return day + timedelta(self.days * periods)

    def between(self, earlier: date, later: date) -> int:
        """How many whole periods one can go back from `later` without passing `earlier`."""
        return (later - earlier).days // self.days

    def start(self, day: date, week_start: WeekStart = "sunday") -> date:
        """The first day of the period that holds a day."""
        return day - timedelta((day.weekday() - WEEKDAY[week_start]) % self.days)

    def end(self, start: date) -> date:
        """The last day of a period."""
        return self.after(start, 1) - timedelta(1)

    def length(self, start: date) -> int:
        return (self.after(start, 1) - start).days

    def dates(self, start: date, periods: int) -> list[date]:
        """The first day of each of some consecutive periods."""
        return list(_dates(self, start, periods))

    def exposure(self, start: date, periods: int) -> list[float]:
        """The length of each of those periods, over the standard length."""
        return [(b - a).days / self.days for a, b in pairwise(_dates(self, start, periods + 1))]


@lru_cache(maxsize=16)
def _dates(period: Period, start: date, periods: int) -> tuple[date, ...]:
    """Every territory of a day asks for the same few spans."""
    return tuple(period.after(start, n) for n in range(periods))


class _Month(Period):
    """The last day of one month corresponds to the last day of every other."""

    def after(self, day: date, periods: int) -> date:
        year, month = divmod(12 * day.year + day.month - 1 + periods, 12)
        return date(year, month + 1, min(_day_of_month(day), monthrange(year, month + 1)[1]))

    def between(self, earlier: date, later: date) -> int:
        months = 12 * (later.year - earlier.year) + later.month - earlier.month
        return months - 1 if earlier.day > _day_of_month(later) else months

    def start(self, day: date, week_start: WeekStart = "sunday") -> date:
        return day.replace(day=1)


def _day_of_month(day: date) -> int:
    return 31 if day.day == monthrange(day.year, day.month)[1] else day.day


DAY, WEEK, MONTH = Period("day", 1), Period("week", 7), _Month("month", 30)
PERIODS: dict[Unit, Period] = {period.unit: period for period in (DAY, WEEK, MONTH)}


def first_day_of_week(day: date, week_start: WeekStart = "sunday") -> date:
    """The day on which the week holding `day` begins."""
    return WEEK.start(day, week_start)
