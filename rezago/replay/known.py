"""The cases known on a day."""

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from rezago.reading.ledger import Entry
from rezago.reading.values.text import comparable
from rezago.replay.exclusions import Exclusion
from rezago.replay.hierarchy import Hierarchy, Territory
from rezago_models.periods import PERIODS, Period, Unit, WeekStart

GROUPED = pl.Schema(
    {
        "stratum": pl.Int8(),
        "group": pl.Int16(),
        "leaf": pl.Int32(),
        "event_date": pl.Date(),
        "report_date": pl.Date(),
        "cases": pl.Int64(),
    }
)
# The number of the stratum whose two groups are a count and the rest of its denominator.
SHARE = -1


@dataclass(frozen=True)
class Groups:
    """Those of one stratum. `people` are by leaf and then by group, where the lookup has them."""

    stratum: str
    names: tuple[str, ...]
    people: tuple[tuple[float | None, ...], ...] = ()

    def number_of(self, name: str) -> int | None:
        found = (n for n, own in enumerate(self.names) if comparable(own) == comparable(name))
        return next(found, None)

    def populations(self, territory: Territory) -> list[float | None]:
        """A sum with a part missing would inflate every rate, so it is left unknown."""
        if not self.people:
            return [None] * len(self.names)
        by_group = zip(*(self.people[leaf] for leaf in territory.leaves), strict=True)
        return [None if None in parts else sum(filter(None, parts)) or None for parts in by_group]


@dataclass(frozen=True)
class Facts:
    """Everything about a day's cases except their counts.

    Attributes:
        snapshots: the dates of the snapshots; empty if the source lists reports.
        heard_until: the last day that any delivery speaks of.
        notes: how the files were read.
        warnings: what a person should know before using the numbers.
    """

    as_of: date
    unit: Unit
    week_start: WeekStart
    max_delay: int
    hierarchy: Hierarchy
    snapshots: tuple[date, ...]
    heard_until: date
    exclusions: tuple[Exclusion, ...]
    ledger: tuple[Entry, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    strata: tuple[Groups, ...] = ()

    @property
    def period(self) -> Period:
        return PERIODS[self.unit]

    @property
    def excluded_days(self) -> set[date]:
        return {e.report_date for e in self.exclusions if e.report_date and not e.territory}


@dataclass(frozen=True, eq=False)
class Known:
    """
    Attributes:
        cells: leaf, event_date (the first day of its period; null if it is to be imputed),
            report_date, cases (above 0) and late; sorted.
        revisions: leaf, event_date, report_date and signed cases. Added to `cells`, they give the
            changes as they were delivered, before any withdrawal was taken from earlier reports.
        grouped: the changes as they were delivered, of the cases that have a group; sorted.
    """

    facts: Facts
    cells: pl.DataFrame
    revisions: pl.DataFrame
    grouped: pl.DataFrame = field(default_factory=GROUPED.to_frame)

    def finest(self) -> pl.DataFrame:
        """territory, event_date, report_date and cases at the finest level, sorted."""
        hierarchy = self.facts.hierarchy
        names = pl.Series([territory.name for territory in hierarchy.territories])
        # As an enumeration, names are grouped and sorted as fast as numbers.
        names = names.cast(pl.Enum(names.unique().sort()))
        members = hierarchy.membership(hierarchy.territories[-1].level)
        members = members.with_columns(territory=names.gather(members["territory"]))
        keys = ["territory", "event_date", "report_date"]
        cells = self.cells.join(members, on="leaf").group_by(keys).agg(pl.sum("cases"))
        return cells.sort(keys).cast({"territory": pl.String})
