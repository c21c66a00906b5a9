"""Decide what becomes of each case with a doubtful date or a repeated id, and enter it."""

from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading import limits
from rezago.reading.ledger import SAMPLE_SIZE, Entry
from rezago.reading.limits import check_limit
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.table import Table

EARLIEST, LATEST = date(1950, 1, 1), date(2099, 12, 31)

_EVENT, _REPORT, _CASES = pl.col("event"), pl.col("report"), pl.col("cases")
_DELAY = _REPORT.cast(pl.Int32) - _EVENT.cast(pl.Int32)


@dataclass(frozen=True)
class _Stray:
    """A group of dates more than `gap` days from all others, with at most `share` of the rows.

    With `delayed`, the row's delay must exceed the gap too: a lone case whose dates agree is real.
    """

    gap: int
    share: float
    delayed: bool


_FAR = (_Stray(3653, 0.05, delayed=False), _Stray(3653, 1.0, delayed=True))
_STRAYS = {"event": _FAR, "report": (*_FAR, _Stray(300, 0.01, delayed=True))}
_BIRTH_DATE_DAYS = 730


def impossible(frame: pl.DataFrame, column: str) -> pl.Expr:
    """Whether the `event` or `report` date is mistyped, as 1920 or 2202 for 2020."""
    day = pl.col(column)
    days = frame[column].value_counts().filter(day.is_between(EARLIEST, LATEST)).sort(column)
    wrong = ~day.is_between(EARLIEST, LATEST)
    for rule in _STRAYS[column]:
        if strays := _strays(days, column, rule):
            delayed = (_DELAY.abs() > rule.gap).fill_null(column == "event")
            wrong |= day.is_in(strays) & (delayed | (not rule.delayed))
    return wrong.fill_null(False)


def long_before(frame: pl.DataFrame) -> pl.Expr:
    """Events years before both their report and 95% of the others.

    These are birth dates typed in the wrong field, which in a large file leave no gap to find.
    """
    days = frame["event"].value_counts().filter(_EVENT.is_between(EARLIEST, LATEST))
    bulk = days.sort("event").filter(pl.col("count").cum_sum() > 0.05 * pl.sum("count"))
    if bulk.is_empty():
        return pl.lit(False)
    start = pl.min_horizontal(_REPORT, bulk["event"][0])
    return (start - timedelta(_BIRTH_DATE_DAYS) > _EVENT).fill_null(False)


def _strays(days: pl.DataFrame, column: str, rule: _Stray) -> list[date]:
    """The group with most dates is never stray, though a stand-in date may fill more rows."""
    day, rows = pl.col(column), pl.col("count")
    group = (day.cast(pl.Int32).diff() > rule.gap).fill_null(False).cum_sum()
    groups = days.group_by(group.alias("group")).agg(day, rows.sum(), dates=pl.len())
    others = groups.sort("dates", "count", "group", descending=[True, True, column == "event"])[1:]
    small = others.filter(rows <= rule.share * float(days["count"].sum()))
    return [stray for found in small[column].to_list() for stray in found]


def repeats(frame: pl.DataFrame, identity: list[str]) -> pl.Series:
    """Which rows repeat a case. The one that stands was reported first and says the most.

    `id` is a hash; sorting it takes a fraction of the memory of a table of all ids.
    """
    ids = frame["id"].drop_nulls().sort()
    twice = ids.filter(ids == ids.shift()).unique()
    suspects = frame.with_row_index("place").filter(pl.col("id").is_in(twice.implode()))
    ranked = suspects.sort("report", "event", "territory_id", "cases", "place", nulls_last=True)
    later = ranked.filter(~pl.struct(identity).is_first_distinct())["place"].sort()
    return pl.repeat(False, len(frame), eager=True).scatter(later, True)


def screen(
    table: Table, layout: Layout, frame: pl.DataFrame, lead: int, weekly: bool
) -> tuple[pl.DataFrame, list[Entry]]:
    """The rows that stand, with a null event date where it is to be imputed, and the ledger.

    `lead` is the days from the start of an event's period to its date, and `weekly` whether that
    is settled.
    """
    frame = frame.filter(_CASES.is_not_null())
    wrong_report = impossible(frame, "report")
    latest = frame.select(_REPORT.filter(~wrong_report).max()).item()
    if latest is None:
        raise InputError(
            f"{table.name} has no report date from {EARLIEST.year} to {LATEST.year}. "
            "Check the columns named as dates."
        )
    # A case is in every snapshot from its first, so only the last one is entered.
    current = latest == _REPORT if layout.snapshots else pl.lit(True)
    entries = []

    def enter(reason: str, rows: pl.Expr, *, aside: bool) -> None:
        found = frame.select("row", "cases").filter(frame.select(rows & (_CASES != 0)).to_series())
        if len(found):
            cases = int(found["cases"].sum())
            first = found["row"].unique().bottom_k(SAMPLE_SIZE).sort()
            samples = tuple(f"{table.name}:{row}" for row in first)
            removed, flagged = (cases, 0) if aside else (0, cases)
            entries.append(Entry(reason, removed, flagged, samples))

    enter("no_report_date", _REPORT.is_null(), aside=True)
    enter("impossible_report_date", wrong_report, aside=True)
    frame = frame.filter(_REPORT.is_not_null() & ~wrong_report)
    wrong_event = impossible(frame, "event")
    if not (layout.counts and layout.snapshots):
        wrong_event |= long_before(frame)
    frame = frame.with_columns(impossible=wrong_event).with_columns(
        early=(-lead > _DELAY).fill_null(False) & ~pl.col("impossible"), undated=_EVENT.is_null()
    )
    _check_order(table, layout, frame, weekly)
    frame = frame.with_columns(pl.when(~pl.col("impossible") & ~pl.col("early")).then(_EVENT))
    if layout.case_id:
        identity = [
            "case_id" if "case_id" in frame else "id",
            *(["report"] if layout.snapshots else []),
        ]
        frame = frame.with_columns(repeat=repeats(frame, identity))
        enter("duplicate_id", pl.col("repeat") & current, aside=True)
        if frame["repeat"].sum() > 0.1 * len(frame):
            column = repr(table.title(layout.case_id))
            table.warn(
                Message("repeated_ids", n=frame["repeat"].sum(), rows=len(frame), column=column)
            )
        frame = frame.filter(~pl.col("repeat"))
    if layout.fallbacks:
        enter(
            "fallback_event_date", pl.col("fallback") & _EVENT.is_not_null() & current, aside=False
        )
    enter("no_event_date", pl.col("undated") & ~pl.col("unreadable") & current, aside=False)
    enter("unreadable_event_date", pl.col("unreadable") & current, aside=False)
    enter("impossible_event_date", pl.col("impossible") & current, aside=False)
    enter("event_after_report", pl.col("early") & current, aside=False)
    check_span(table.name, frame["event"], frame["report"])
    return frame, entries


def check_span(where: str, *columns: pl.Series) -> None:
    days = [
        day for column in columns for day in (column.min(), column.max()) if isinstance(day, date)
    ]
    if days:
        advice = f"Its dates run from {min(days)} to {max(days)}; correct or leave out the oldest."
        years = (max(days) - min(days)).days / 365.25
        check_limit(where, years, limits.SPAN_YEARS, "years", advice)


def _check_order(table: Table, layout: Layout, frame: pl.DataFrame, weekly: bool) -> None:
    """A few impossible events are slips. Many mean that a column or the file's date is wrong."""
    if not (frame["early"] | frame["impossible"]).any():
        return
    dated = frame.select("row", "event", "report", "early", "impossible").filter(
        frame["event"].is_not_null() & (frame["cases"] != 0)
    )
    early = dated.filter("early")
    by_week = dated["event"].dt.weekday().n_unique() == 1 < dated["event"].n_unique()
    if len(early) > 2 and by_week and not weekly:
        table.warn(Message("weeks_after_report", row=early["row"][0]))
    by_name = layout.lone_snapshot
    for fault, share in (("early", 0.02 if by_name else 0.5), ("impossible", 0.5)):
        wrong = dated.filter(fault)
        stand_in = fault == "impossible" and wrong["event"].n_unique() == 1
        if len(wrong) <= max(2, share * len(dated)) or (stand_in and len(wrong) < len(dated)):
            continue
        row, event, report = wrong.row(0)[:3]
        found = f"{table.name}, row {row}: the event date {event} is"
        many = f"as in {len(wrong):,} of {len(dated):,} rows"
        if fault == "impossible":
            raise InputError(f"{found} impossible, {many}. Check the column given to --event-date.")
        if by_name:
            raise InputError(
                f"{found} after the file's own date, {report}, {many}. Put the day of the "
                "snapshot in the file's name, or name its column with --snapshot-date."
            )
        raise InputError(
            f"{found} after the report date {report}, {many}. The two columns may be swapped: "
            "check --event-date, and --date-order."
        )
