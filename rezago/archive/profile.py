"""A small summary of a delivery, enough to check it and to compare it with others."""

from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from rezago.reading.results import Reading, SeriesReading


@dataclass(frozen=True)
class Profile:
    """Aggregates only: a profile holds nothing of any one person.

    Attributes:
        shape: what the file holds.
        rows: its data rows.
        cases: the cases that can be used; for snapshots, those of the last; for a series, its days.
        undated: how many of them lack an event date.
        set_aside: the cases that cannot be used.
        by_date: `cases` by report date, or for snapshots by event date.
        last_date: the latest report date.
        window_start: the earliest event date that the last snapshot speaks of.
    """

    shape: Literal["reports", "snapshots", "series"]
    rows: int
    cases: int
    undated: int
    set_aside: int
    by_date: dict[date, int]
    last_date: date | None
    window_start: date | None = None

    def added_since(self, earlier: "Profile") -> int:
        """The change in the total. Dates that left or entered a rolling window do not count."""
        start = max(self.window_start or date.min, earlier.window_start or date.min)
        return self._cases_from(start) - earlier._cases_from(start)

    def overlap(self, other: "Profile") -> float:
        """The share of the smaller delivery that the other could be repeating, date by date."""
        common = sum(min(n, other.by_date.get(day, 0)) for day, n in self.by_date.items() if n > 0)
        return common / max(min(self.cases, other.cases), 1)

    def agreement(self, other: "Profile") -> float:
        """The share of common dates on which both hold exactly as many cases."""
        common = self.by_date.keys() & other.by_date.keys()
        return sum(self.by_date[day] == other.by_date[day] for day in common) / max(len(common), 1)

    def _cases_from(self, start: date) -> int:
        return self.cases - sum(n for day, n in self.by_date.items() if day < start)


def profile_of(reading: "Reading") -> Profile:
    import polars as pl

    cells, dated_by, window_start = reading.cells, "report_date", None
    last_date = cells.select(pl.max("report_date")).item()
    if reading.shape == "snapshots" and reading.snapshots.height:
        last_date, window_start = reading.snapshots.sort("report_date").row(-1)
        cells, dated_by = cells.filter(pl.col("report_date") == last_date), "event_date"
    by_date = cells.drop_nulls(dated_by).group_by(dated_by).agg(pl.sum("cases")).sort(dated_by)
    return Profile(
        shape=reading.shape,
        rows=reading.rows,
        cases=int(cells["cases"].sum()),
        undated=int(cells.filter(pl.col("event_date").is_null())["cases"].sum()),
        set_aside=sum(entry.cases for entry in reading.entries),
        by_date=dict(by_date.iter_rows()),
        last_date=last_date,
        window_start=window_start,
    )


def profile_of_series(series: "SeriesReading") -> Profile:
    days = series.frame["date"].to_list()
    return Profile(
        shape="series",
        rows=len(days),
        cases=len(days),
        undated=0,
        set_aside=0,
        by_date=dict.fromkeys(days, 1),
        last_date=max(days, default=None),
        window_start=min(days, default=None),
    )
