"""Tell running totals from new cases."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import polars as pl

from rezago.reading.tables.vocabulary import CUMULATIVE
from rezago.reading.values.text import fold

Finding = Literal["yes", "perhaps", "no"]

_CASES = pl.col("cases")
_SERIES = ("territory_id", "event_date")
_TERRITORIES_JUDGED = 20


def differenced(cells: pl.DataFrame, along: str) -> pl.DataFrame:
    """Turn running totals over `event_date` or `report_date` into new cases."""
    others = [name for name in ("territory_id", "event_date", "report_date") if name != along]
    step = (_CASES - _CASES.shift(fill_value=0)).over(*others, pl.col(along).is_null())
    return cells.sort(*others, along).with_columns(step)


def grows_with_reports(cells: pl.DataFrame, title: str) -> Finding:
    """Whether the count of an event date climbs to a plateau from one report date to the next.

    New reports would dwindle instead, and fall as often as they rise.
    """
    largest = (
        cells.group_by("territory_id")
        .agg(_CASES.sum())
        .top_k(_TERRITORIES_JUDGED, by=["cases", "territory_id"])
    )
    judged = cells.join(largest, on="territory_id", how="semi").filter(_CASES != 0)
    step = _CASES.diff()
    rises, falls, flat, largest_step, last_step, last = (
        judged.sort("report_date")
        .group_by(_SERIES)
        .agg(
            rises=(step > 0).sum(),
            falls=(step < 0).sum(),
            flat=((step == 0) & (_CASES > 2)).sum(),
            largest_step=step.max(),
            last_step=step.last().abs(),
            last=_CASES.last(),
            length=pl.len(),
        )
        .filter(pl.col("length") >= 3)
        .select(pl.col("rises", "falls", "flat", "largest_step", "last_step", "last").sum())
        .row(0)
    )
    named = bool(CUMULATIVE.search(fold(title)))
    if rises < 2 or falls > max(0.15 * (rises + falls), 0.03 * flat):
        return "no"
    if named or (rises >= 8 and last_step < min(0.3 * last, 0.8 * largest_step)):
        return "yes"
    return "perhaps" if not falls and last_step < 0.4 * last else "no"


def dwindles_with_snapshots(cells: pl.DataFrame, snapshots: pl.DataFrame) -> bool:
    """Whether most snapshots lose much of what the one before held, as no revision would."""
    totals = cells.group_by("event_date", "report_date").agg(_CASES.sum()).drop_nulls()
    following = snapshots.sort("report_date").select(
        "report_date",
        next_date=pl.col("report_date").shift(-1),
        next_first=pl.col("first_event_date").shift(-1),
    )
    after = totals.rename({"report_date": "next_date", "cases": "after"})
    lost = (_CASES - pl.col("after").fill_null(0)).clip(0)
    steps = (
        totals.join(following, on="report_date")
        .filter(pl.col("event_date") >= pl.col("next_first"), _CASES > 0)
        .join(after, on=["event_date", "next_date"], how="left")
        .group_by("report_date")
        .agg(falls=(lost > 0).sum(), heavy=lost.sum() > 0.15 * _CASES.sum())
    )
    heavy = int(steps["heavy"].sum())
    return heavy >= 3 and heavy > len(steps) / 2 and steps["falls"].sum() >= 6


def grows_with_events(values: Sequence[float], title: str) -> Finding:
    """Whether a series is a running total. A fast epidemic never falls either, for a while."""
    steps = [after - before for before, after in pairwise(values)]
    rises, falls = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    named = bool(CUMULATIVE.search(fold(title)))
    if rises < (2 if named else 10) or falls > (0.1 if named else 0.03) * rises:
        return "no"
    if named:
        return "yes"
    bends = [after - before for before, after in pairwise(steps) if abs(after - before) > 2]
    ragged = sum(before * after < 0 for before, after in pairwise(bends)) >= 3
    third = len(steps) // 3
    early = sum(steps[:third]) / max(sum(values[1 : third + 1]), 1)
    late = sum(steps[-third:]) / max(sum(values[-third:]), 1)
    slowing = late < max(0.03, 0.5 * early)
    return "yes" if rises >= 14 and ragged and slowing else "perhaps"
