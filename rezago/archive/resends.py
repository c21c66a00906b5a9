"""Tell whether a file of an incremental feed adds to the earlier ones, or sends one of them again.

Its name cannot tell: one name may be overwritten with other cases, and a correction have a new one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

import polars as pl

from rezago.archive.contents import open_delivery
from rezago.archive.deliveries import Delivery
from rezago.archive.store import Archive
from rezago.config import CaseDataset
from rezago.reading.results import Reading

_RECENT_DELIVERIES = 14
# The share of its counts that a correction leaves alone.
_UNCHANGED = 0.85
# The log odds, from their counts, at which two files hold the same cases: any two, and two of one
# day whose names are alike.
_PROOF, _PROOF_IF_NAMED = 6.0, 0.5
# A file may take the place of another if it lacks no more than this share of its cases, or so many.
_MOST_LOST, _FEW_LOST = 0.05, 3
_CELL = ("names", "event_date", "report_date", "case_id")


@dataclass(frozen=True)
class Resent:
    """
    Attributes:
        replaced: the sequence numbers of the deliveries whose place it takes.
        repeated: the names of those whose cases it has, and that it cannot simply replace.
    """

    replaced: tuple[int, ...]
    repeated: tuple[str, ...]


def resent_in(
    archive: Archive,
    dataset: CaseDataset,
    delivery: Delivery,
    reading: Reading,
    before: Sequence[Delivery],
) -> Resent:
    """`before` are the deliveries that came before it, oldest first."""
    replaced, repeated = [], []
    for other in before[-_RECENT_DELIVERIES:]:
        same_day = other.delivered_on == delivery.delivered_on
        if same_day and other.name == delivery.name and _is_copy(archive, delivery, other):
            replaced.append(other.sequence)
        elif _may_be_resent(archive, delivery, other):
            theirs = open_delivery(
                archive, dataset, other, other.verdict.settings if other.verdict else None
            )
            assert isinstance(theirs, Reading)
            cells = _cells(theirs).join(
                _cells(reading), _CELL, how="full", suffix="_now", nulls_equal=True
            )
            then, now = (cells[name].fill_null(0) for name in ("cases", "cases_now"))
            named, lost = same_day and _named_alike(delivery, other), (then - now).clip(0).sum()
            odds = max(_log_odds(then, now), _log_odds(now, then))
            whole = lost <= max(_MOST_LOST * other.profile.cases, _FEW_LOST)
            if odds >= (_PROOF_IF_NAMED if named else _PROOF):
                # Ids show which cases are repeated, so such a file can safely be added.
                if same_day and (whole or not dataset.case_id):
                    replaced.append(other.sequence)
                if not (same_day and whole):
                    repeated.append(other.name)
            elif named and other.name != delivery.name and not lost:
                repeated.append(other.name)
    return Resent(tuple(replaced), tuple(repeated))


def _is_copy(archive: Archive, delivery: Delivery, other: Delivery) -> bool:
    """For two of one name and day: whether that is a date's name, or the other was cut short."""
    if delivery.dated or not other.accepted:
        return True
    if not archive.path_of(other).exists():
        return False
    start = archive.path_of(other).read_bytes()
    with archive.path_of(delivery).open("rb") as file:
        return file.read(len(start)) == start


def _may_be_resent(archive: Archive, delivery: Delivery, other: Delivery) -> bool:
    """The very same file counts once anyway."""
    return (
        other.accepted
        and other.sha256 != delivery.sha256
        and other.profile.shape == "reports"
        and delivery.profile.overlap(other.profile) >= 0.5
        and archive.path_of(other).exists()
    )


def _named_alike(delivery: Delivery, other: Delivery) -> bool:
    """As are c-2020-05-25.csv and c-2020-05-25_v2.csv."""
    one, two = sorted(PurePath(each.name).name.partition(".")[0] for each in (delivery, other))
    return two.startswith(one)


def _cells(reading: Reading) -> pl.DataFrame:
    names = pl.col("names").list.join("\0")
    cells = reading.cells.join(reading.territories.select("territory_id", names), "territory_id")
    return cells.group_by(_CELL).agg(pl.sum("cases"))


def _log_odds(own: pl.Series, other: pl.Series) -> float:
    """That the `other` file has the cases of the first, rather than further ones of the same days.

    By chance, a Poisson count is n at most 0.37 / sqrt(n) of the time.
    """
    chance = 0.37 / own.abs().sqrt()
    odds = (_UNCHANGED / chance).zip_with(own == other, (1 - _UNCHANGED) / (1 - chance))
    return float(odds.filter(own != 0).log().sum())
