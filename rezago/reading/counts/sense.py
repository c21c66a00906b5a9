"""Ask whether what was read makes sense. The ledger balances even when cases are misplaced."""

import re
from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl

from rezago.config.reading import ReadOptions
from rezago.messages import Message
from rezago.reading.counts.periods import unit_of_dates
from rezago.reading.tables import vocabulary
from rezago.reading.tables.layout import Layout, describes_row
from rezago.reading.tables.selection import as_condition
from rezago.reading.tables.table import Table
from rezago.reading.values.discretion import vouch_for
from rezago.reading.values.text import distinct, is_placeholder, quote, words

_EVENT, _REPORT, _CASES = pl.col("event"), pl.col("report"), pl.col("cases")
# Fewer cases or rows than this show no pattern.
_FEWEST = 30
# A week of days on each side, so that a weekend or a weekly batch has its like among them.
_NEIGHBOURS = 7
_TIMES_ABOVE, _TIMES_BELOW = 5, 10
_FLAG_VALUES, _FEWEST_FLAGGED = 3, 10
_MOST_LISTED = 10


def check_sense(
    table: Table, layout: Layout, frame: pl.DataFrame, options: ReadOptions, weekly: bool
) -> None:
    """`frame` has the screened rows of a whole file, with their event dates as written too."""
    if layout.snapshots:
        frame = frame.filter(_REPORT.max() == _REPORT)
    if options.counts != "cumulative" or not layout.lone_snapshot:
        check_neighbours(table, frame)
    if options.count is None and not (layout.counts or layout.case_id):
        _check_unused_numbers(table, layout)
    if frame["cases"].sum() < _FEWEST:
        return
    if not options.undated_where:
        _check_undated(table, layout, frame)
    daily = not weekly and unit_of_dates(frame["event"]) == "day"
    if daily and layout.report and not layout.snapshots:
        _check_same_day(table, layout, frame)


def check_neighbours(table: Table, frame: pl.DataFrame) -> None:
    """Warn of the period whose `cases` are furthest out of line with those around its `event`."""
    totals = frame.group_by("event").agg(_CASES.sum()).drop_nulls().sort("event")
    if len(totals) <= _NEIGHBOURS:
        return
    step = {"week": "7d", "month": "1mo"}.get(unit_of_dates(totals["event"]) or "", "1d")
    before, after = (
        [_CASES.shift(n * side) for n in range(1, _NEIGHBOURS + 1)] for side in (1, -1)
    )
    series = (
        totals.upsample("event", every=step)
        .with_columns(_CASES.fill_null(0))
        .with_columns(
            high=pl.max_horizontal(*before, *after), low=pl.min_horizontal(*before, *after)
        )
    )
    above = (_CASES >= _FEWEST) & (_TIMES_ABOVE * pl.col("high") < _CASES)
    # The last periods are low until their reports are in, and the first may be a part of one.
    inner = before[0].is_not_null() & after[-1].is_not_null()
    below = inner & (pl.col("low") >= _FEWEST) & (pl.col("low") > _TIMES_BELOW * _CASES)
    found = series.filter(above | below).sort((_CASES - pl.col("high")).abs(), "event")
    if len(found):
        day, cases, high, low = found.row(-1)
        table.warn(Message("outlier", date=day, n=round(cases), low=round(low), high=round(high)))


def check_not_after(table: Table, frame: pl.DataFrame, made: date | None) -> None:
    """A week is allowed, since one that is still running may be dated by its last day."""
    if made is None:
        return
    ahead = frame.filter((made + timedelta(7) < _REPORT) & (_CASES != 0))
    if len(ahead):
        table.warn(
            Message("dates_ahead", last=ahead["report"].max(), made=made, row=ahead["row"].min())
        )


def _check_undated(table: Table, layout: Layout, frame: pl.DataFrame) -> None:
    undated = frame.filter(_EVENT.is_null())
    share = float(undated["cases"].sum()) / float(frame["cases"].sum())
    if share <= 0.5:
        return
    written = undated[layout.event].cast(pl.String).fill_null("") if layout.event else pl.Series()
    blanks = [text for text in distinct(written) if is_placeholder(text)][:_MOST_LISTED]
    if layout.event and blanks:
        vouch_for(blanks)
        condition = as_condition(table.title(layout.event), blanks, negated=True)
        table.warn(Message("mostly_undated", share=round(share, 2), condition=condition))
    else:
        table.warn(Message("mostly_unusable", share=round(share, 2)))


def _check_same_day(table: Table, layout: Layout, frame: pl.DataFrame) -> None:
    """Some sources repeat the report date where there is no onset, and say so in another column."""
    dated = frame.filter(_EVENT.is_not_null()).select("row", "cases", same=_EVENT == _REPORT)
    share = float(dated.filter("same")["cases"].sum()) / max(float(dated["cases"].sum()), 1)
    flag = next(_flags(table, layout, dated), None) if share > 0.1 else None
    if flag or share > 0.5:
        flag = flag or "'COLUMN=VALUE'"
        table.warn(Message("same_day", share=round(share, 2), condition=flag))


def _flags(table: Table, layout: Layout, dated: pl.DataFrame) -> Iterator[str]:
    """Conditions on the first rows, under which every delay is 0 and otherwise few are."""
    rows = table.sample.with_row_index("row", table.header_row + 1).join(dated, on="row")
    for key in table.keys:
        if key in layout.mapped or not 1 < rows[key].n_unique() <= _FLAG_VALUES:
            continue
        groups = rows.group_by(key).agg(pl.mean("same"), pl.len())
        always = groups.filter(same=1)
        rest = groups.filter(pl.col("same") < 1)
        if always["len"].sum() >= _FEWEST_FLAGGED and len(rest) and (rest["same"] < 0.5).all():
            vouch_for(values := always[key].fill_null("").sort().to_list())
            yield as_condition(table.title(key), values)


def _check_unused_numbers(table: Table, layout: Layout) -> None:
    """Rows that were read as one case each may be a table of counts under an unknown header."""
    sample = table.sample
    free = [key for key in table.keys if key not in layout.keys and distinct(sample[key])]
    numbers = [
        key for key in free if table.holds_numbers(key) and not describes_row(table.title(key))
    ]
    others = [key for key in table.keys if key not in numbers]
    # Cases share their traits by chance, unless each has an id. The cells of a table never do.
    named = any(sample[key].n_unique() == len(sample) for key in free if key not in numbers)
    if len(sample) < _FEWEST or named or sample.n_unique(others) < len(sample):
        return
    for key in numbers:
        values = distinct(sample[key])
        whole = all(re.fullmatch(r"[0-9]{1,7}(\.0)?", text) for text in values)
        trait = any(map(vocabulary.TRAIT.fullmatch, words(table.title(key))))
        if whole and not trait and _FLAG_VALUES < len(values) < len(sample):
            title = quote(table.title(key))
            table.warn(Message("unused_numbers", column=title))
            return
