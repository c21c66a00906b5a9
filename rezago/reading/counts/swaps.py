"""Find dates whose day and month were swapped before the file was saved, by their delays."""

import polars as pl

from rezago.messages import Message
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.table import Table
from rezago.reading.values.leniency import refuse_if_new

_EVENT, _REPORT = pl.col("event"), pl.col("report")
# A swap moves a date by 27 days or more.
_SLACK_DAYS = 14
# By chance, a swap mends far fewer of the odd delays than this.
_MOST = 0.7
_FEWEST, _FEWEST_AT_END, _SHARE = 3, 10, 0.02


def check_not_swapped(table: Table, layout: Layout, frame: pl.DataFrame) -> None:
    """A few swaps are slips. Many, or some that make the file seem months newer, spoil a day."""
    pairs = (
        frame.group_by("event", "report")
        .agg(pl.min("row"), rows=pl.len())
        .filter(pl.all_horizontal(pl.col("event", "report").dt.year().is_between(1900, 2200)))
    )
    sure = pairs.filter(_EVENT.dt.day() > 12, _REPORT.dt.day() > 12, _REPORT >= _EVENT)
    longest = sure.select(_delay(_EVENT, _REPORT).quantile(0.9)).item()
    if longest is None:
        return
    # Long delays have a long tail, which nearly any swap would seem to mend.
    limit = longest + max(longest, _SLACK_DAYS)

    def usual(event: pl.Expr, report: pl.Expr) -> pl.Expr:
        return _delay(event, report).is_between(0, limit).fill_null(False)

    event, report = _swapped(_EVENT), _swapped(_REPORT)
    odd = pairs.filter(~usual(_EVENT, _REPORT), event.is_not_null() | report.is_not_null())
    in_report = usual(_EVENT, report) | usual(event, report)
    mended = odd.with_columns(in_report=in_report).filter(in_report | usual(event, _REPORT))
    count = int(mended["rows"].sum())
    if not count or count < _MOST * float(odd["rows"].sum()):
        return
    end = pairs.join(mended, on="row", how="anti")["report"].max()
    beyond = mended.filter("in_report", end < _REPORT, report <= _REPORT)
    many = count >= max(_FEWEST, _SHARE * len(frame)) and len(mended) >= _FEWEST
    if not many and beyond.is_empty():
        return
    first = (mended if beyond.is_empty() else beyond).sort("row").row(0, named=True)
    role = "report" if first["in_report"] else "event"
    day = first[role]
    meant = day.replace(month=day.day, day=day.month)
    if many or beyond["rows"].sum() >= _FEWEST_AT_END:
        title = table.title((layout.report if role == "report" else layout.event) or "0")
        refuse_if_new(
            f"{table.name}, row {first['row']}, column {title!r}: {day} seems to be {meant} with "
            f"its day and month swapped, as in {count:,} rows. A spreadsheet does this to the "
            "days up to 12. Export the dates again from their source."
        )
    table.warn(Message("swapped", row=first["row"], date=day, meant=meant))


def _delay(event: pl.Expr, report: pl.Expr) -> pl.Expr:
    return report.cast(pl.Int32) - event.cast(pl.Int32)


def _swapped(day: pl.Expr) -> pl.Expr:
    """Null where a swap gives no date, or the same."""
    other = (day.dt.day() <= 12) & (day.dt.day() != day.dt.month())
    return pl.date(day.dt.year(), pl.when(other).then(day.dt.day()), day.dt.month())
