"""Find the rows of a table of counts that sum other rows, and check them against their parts."""

import math
from collections.abc import Iterator

import polars as pl

from rezago.errors import InputError
from rezago.options.reading import ReadOptions
from rezago.reading.layout import Layout
from rezago.reading.tables import Table
from rezago.reading.values.numbers import read_numbers
from rezago.reading.values.text import distinct, fold, quote, where_true
from rezago.reading.vocabulary import may_say_total, says_total

_CELL = ("event", "report")
_CASES = pl.col("cases")
_OWN, _PARTS = pl.col("own"), pl.col("parts")
# Equal sums prove a total once chance would give them less than once in about 3,000 times.
_PROOF = 8.0


def without_totals(
    table: Table, layout: Layout, frame: pl.DataFrame, options: ReadOptions
) -> pl.DataFrame:
    """The rows that count each case once."""
    given = {fold(label) for label in options.total_label if label}
    columns = [key for key in (*layout.territories, *layout.labels) if not table.holds_dates(key)]

    def labelled(cells: pl.Series) -> pl.Series:
        return where_true(cells, lambda text: says_total(text) or fold(text) in given)

    if layout.total:
        _check_total_column(table, layout.total, frame, options)
    undated = frame.select(
        pl.col("event").is_null() & (pl.col("report").is_null() | (not layout.report))
    )
    closing = frame["summary"]
    for key in columns if layout.event else ():
        closing |= undated.to_series() & labelled(frame[key])
    if layout.count and not closing.any() and _ends_in_sum(frame):
        closing = frame["row"] == frame["row"][-1]
    grand, frame = frame.filter(closing), frame.filter(~closing)
    stated = {}
    for key in columns:
        frame, stated[key] = _split_labelled(layout, frame, key, labelled(frame[key]))
    for key in columns if not options.total_label else ():
        frame = _without_aggregate(table, layout, frame, key)
    for key, totals in stated.items():
        if len(totals):
            _check_labelled(table, layout, key, totals, frame)
    if len(grand):
        _check_grand_totals(table, grand, frame)
    if frame.is_empty():
        raise table.no_rows()
    return frame


def _ends_in_sum(frame: pl.DataFrame) -> bool:
    """Whether the last row has no label but the sum of the others, as spreadsheets add it."""
    last = frame.row(-1, named=True)
    return len(frame) > 3 and last["event"] is None and last["cases"] == frame["cases"][:-1].sum()


def _check_grand_totals(table: Table, totals: pl.DataFrame, parts: pl.DataFrame) -> None:
    stated, counted = totals["cases"].sum(), parts["cases"].sum()
    row = totals["row"].min()
    table.note(f"Totals over all dates are not cases; the first is in row {row!s}.")
    # Subtotals beside a grand total state every case twice.
    if stated not in (0, counted, 2 * counted) and counted not in totals["cases"]:
        table.warn(
            f"The totals from row {row!s} on give {stated:,} cases, their parts {counted:,}."
        )


def _check_total_column(table: Table, key: str, frame: pl.DataFrame, options: ReadOptions) -> None:
    rows = frame.group_by("row", key).agg(_CASES.sum()).sort("row")
    title = quote(table.title(key))
    table.note(f"Column {title} sums the others and is not counted.")
    try:
        stated = read_numbers(
            rows[key], table.place(key, rows), options.decimal_mark, usual=table.grid.decimal_mark
        )
    except InputError:
        return
    if len(wrong := rows.filter(stated != rows["cases"])):
        table.warn(
            f"Column {title} differs from the sum of the counts in {len(wrong):,} rows, the first "
            f"being row {wrong['row'][0]}. The counts are used."
        )


def _coarser(layout: Layout, key: str) -> tuple[str, ...]:
    """The territory columns within which a total in a column sums."""
    levels = layout.territories
    return levels[: levels.index(key)] if key in levels else levels


def _split_labelled(
    layout: Layout, frame: pl.DataFrame, key: str, marked: pl.Series
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The other rows, and those marked as totals. A total that has no parts is all there is."""
    if not marked.any():
        return frame, frame.clear()
    coarser = _coarser(layout, key)
    scope = [*coarser, *["report"] * layout.snapshots]
    has_parts = pl.lit(~marked).any()
    nameless = pl.any_horizontal(False, *(pl.col(name).is_null() for name in coarser))
    within = (~pl.col("marked")).any().over(scope) if scope else has_parts
    total = pl.col("marked") & (within | (nameless & has_parts))
    dropped = frame.with_columns(marked=marked).select(total).to_series()
    totals = frame.filter(dropped)
    if key in layout.territories and coarser:
        frame = frame.with_columns(pl.when(~marked).then(pl.col(key)).alias(key))
    return frame.filter(~dropped), totals


def _check_labelled(
    table: Table, layout: Layout, key: str, totals: pl.DataFrame, parts: pl.DataFrame
) -> None:
    label, coarser = totals[key][0], _coarser(layout, key)
    table.note(
        f"Rows of totals, such as {quote(label)} in column {quote(table.title(key))}, are not "
        f"cases: {totals['row'].n_unique():,} left out."
    )
    if coarser:
        totals = totals.join(parts.select(coarser).unique(), on=coarser, how="semi")
    rows = pl.concat([totals.with_columns(total=True), parts.with_columns(total=False)])
    cells = _sums(rows, pl.col("total"), coarser).drop_nulls("row")
    # Totals in a second column, or at a second level, state the same cases again.
    times = max(1, round(float(cells["own"].sum()) / max(float(cells["parts"].sum()), 1)))
    several = totals.select(pl.len().over(*coarser, *_CELL).max()).item() or 1
    _check_parts(table, label, cells.with_columns(_PARTS * min(times, several)))


def _sums(frame: pl.DataFrame, total: pl.Expr, scope: tuple[str, ...] = ()) -> pl.DataFrame:
    """For each cell, the cases in the rows of totals (`own`) and in the rest (`parts`)."""
    return frame.group_by(*scope, *_CELL).agg(
        own=_CASES.filter(total).sum(),
        parts=_CASES.filter(~total).sum(),
        row=pl.col("row").filter(total & _CASES.is_not_null()).min(),
    )


def _check_parts(table: Table, label: str, cells: pl.DataFrame) -> None:
    wrong = cells.filter(_OWN != _PARTS).sort("row", *_CELL, nulls_last=True)
    if len(wrong):
        first = wrong.row(0, named=True)
        table.warn(
            f"Totals ({quote(label)}) differ from the sum of their parts in {len(wrong):,} cells: "
            f"row {first['row']} has {first['own']:,} for {first['event']}, its parts "
            f"{first['parts']:,}. The parts are used."
        )


def _without_aggregate(table: Table, layout: Layout, frame: pl.DataFrame, key: str) -> pl.DataFrame:
    """Drop the rows of a label that is shown by its numbers to be the sum of the other labels."""
    for label, total, hinted in _candidates(layout, frame, key):
        cells = _sums(frame, total).filter((_OWN != 0) | (_PARTS != 0))
        own, parts = cells["own"].sum(), cells["parts"].sum()
        where = f"{quote(label)} in column {quote(table.title(key))}"
        if len(cells) >= 10 and not _in_proportion(frame.filter(~total), key):
            _check_one_level(table, where, cells)
        equal = cells.filter(_OWN == _PARTS, _OWN > 0)["own"]
        covers = (cells["own"] >= cells["parts"]).sum() >= 0.95 * len(cells)
        mostly = len(equal) >= (0.5 if covers else 0.9) * len(cells)
        several = frame.filter(~total)[key].n_unique() > 1
        proof = sum(math.log(3.5 * math.sqrt(count)) for count in equal)
        proven = (
            mostly and several and len(equal) >= 3 and proof >= _PROOF * len(cells) / len(equal)
        )
        if (proven and (not label or not _in_proportion(frame.filter(~total), key))) or (
            hinted and 0.9 * float(parts) <= own <= 1.2 * float(parts) and (several or own == parts)
        ):
            table.note(f"Rows with {where} are the total of the others, and are not counted again.")
            _check_parts(table, label, cells.drop_nulls("row"))
            return frame.filter(~total)
        close = several and len(cells) >= 3 and own <= 1.05 * float(parts)
        if covers and label and not table.holds_numbers(key) and (close or hinted):
            table.warn(
                f"{where} may be the total of the others, but is counted beside them. If it is, "
                f"give --total-label {quote(label)}; if not, --total-label ''."
            )
    return frame


def _candidates(
    layout: Layout, frame: pl.DataFrame, key: str
) -> Iterator[tuple[str, pl.Expr, bool]]:
    """Rows that may be totals: their label, their filter, and whether the label suggests it."""
    sizes = (
        frame.group_by(key)
        .agg(_CASES.sum())
        .sort("cases", pl.col(key).cast(pl.String), descending=True)
    )
    whole = sizes["cases"].sum()
    if len(sizes) < 2 or whole <= 0:
        return
    for label, cases in sizes.head(2).iter_rows():
        if cases < 0.24 * float(whole):
            break
        if label is None:
            yield "", pl.col(key).is_null(), False
            continue
        others = [text for text in distinct(sizes[key]) if text != label]
        prefix = bool(others) and all(
            text.startswith((f"{label}-", f"{label}_")) for text in others
        )
        yield label, pl.col(key).eq_missing(label), prefix or may_say_total(label)
    position = layout.territories.index(key) if key in layout.territories else 0
    if position:
        repeats = (pl.col(key) == pl.col(layout.territories[position - 1])).fill_null(False)
        if frame.filter(repeats)["cases"].sum() >= 0.4 * float(whole):
            yield "its parent's name", repeats, False


def _in_proportion(parts: pl.DataFrame, key: str) -> bool:
    """Whether the parts keep fixed shares, so that equal sums are one coincidence, not many."""
    largest = (
        parts.group_by(key).agg(_CASES.sum()).sort("cases", pl.col(key).cast(pl.String))[key][-1]
    )
    cells = _sums(parts, pl.col(key).eq_missing(largest))
    size = _OWN + _PARTS
    off = (_OWN - size * _OWN.sum() / size.sum()).abs()
    return bool(cells.select((off < 0.01).all()).item())


def _check_one_level(table: Table, where: str, cells: pl.DataFrame) -> None:
    """A nation beside both its regions and their districts is half the sum of the rest."""
    for levels in (2, 3):
        if (cells["own"] * levels == cells["parts"]).sum() >= 0.9 * len(cells):
            raise InputError(
                f"{table.name}: the other rows sum to {levels} times those with {where}, so the "
                "column mixes levels and counts each case several times. Keep one level in the "
                "file, or give --total-label for each total ('' if there is none)."
            )
