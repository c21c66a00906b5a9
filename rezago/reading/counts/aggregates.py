"""Find the totals that no label gives away, such as a country beside its states, by their sums."""

import math
from collections.abc import Iterator, Sequence

import polars as pl

from rezago.errors import InputError
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.table import Table
from rezago.reading.tables.vocabulary import may_say_total
from rezago.reading.values.text import distinct, quote

CELL = ("event", "report")

_CASES, _OWN, _PARTS = pl.col("cases"), pl.col("own"), pl.col("parts")
# Equal sums prove a total once chance would give them less than once in about 3,000 times.
_PROOF = 8.0


def sums(frame: pl.DataFrame, total: pl.Expr, scope: Sequence[str] = ()) -> pl.DataFrame:
    """For each cell, the cases in the rows of totals (`own`) and in the rest (`parts`)."""
    return frame.group_by(*scope, *CELL).agg(
        own=_CASES.filter(total).sum(),
        parts=_CASES.filter(~total).sum(),
        row=pl.col("row").filter(total & _CASES.is_not_null()).min(),
    )


def check_parts(table: Table, label: str, cells: pl.DataFrame) -> None:
    wrong = cells.filter(_OWN != _PARTS).sort("row", *CELL, nulls_last=True)
    if len(wrong):
        first = wrong.row(0, named=True)
        table.warn(
            f"Totals ({quote(label)}) differ from the sum of their parts in {len(wrong):,} cells: "
            f"row {first['row']} has {first['own']:,} for {first['event']}, its parts "
            f"{first['parts']:,}. The parts are used."
        )


def without_aggregates(
    table: Table, layout: Layout, frame: pl.DataFrame, columns: list[str]
) -> pl.DataFrame:
    """Drop the rows of each label that its numbers show to be the sum of a column's others."""
    worded = [key for key in columns if key in layout.territories or not table.holds_numbers(key)]
    for key in worded if len(worded) > 1 else ():
        frame = _without_partial(table, frame, key, [other for other in worded if other != key])
    for key in columns:
        frame = _without_aggregate(table, layout, frame, key)
    return frame


def _without_partial(table: Table, frame: pl.DataFrame, key: str, scope: list[str]) -> pl.DataFrame:
    """Drop a total that has parts in some rows only, as when only the nation is split by age."""
    labels = distinct(frame[key])
    for label in (label for label in labels[:1000] if _suggests_total(label, labels)):
        total = pl.col(key).eq_missing(label)
        beside_parts = frame.select((total.any() & (~total).any()).over(scope)).to_series()
        cells = sums(frame.filter(beside_parts), total)
        if beside_parts.any() and not beside_parts.all() and _nearly_equal(cells):
            _note(table, label, key, cells)
            return frame.filter(~(total & beside_parts))
    return frame


def _without_aggregate(table: Table, layout: Layout, frame: pl.DataFrame, key: str) -> pl.DataFrame:
    for label, total, suggested in _candidates(layout, frame, key):
        cells = sums(frame, total).filter((_OWN != 0) | (_PARTS != 0))
        parts = frame.filter(~total)
        several = parts[key].n_unique() > 1
        varied = several and not _in_proportion(parts, key)
        where = f"{quote(label)} in column {quote(table.title(key))}"
        if varied:
            _check_one_level(table, where, cells)
        own, rest = cells["own"].sum(), cells["parts"].sum()
        proven = (varied or (several and not label)) and _is_proven(cells)
        if proven or (suggested and (_nearly_equal(cells) if several else own == rest)):
            _note(table, label, key, cells)
            return parts
        close = several and len(cells) >= 3 and own <= 1.05 * float(rest)
        named = key in layout.territories or not table.holds_numbers(key)
        if label and named and _covers(cells) and (close or suggested):
            table.warn(
                f"{where} may be the total of the others, but is counted beside them. If it is, "
                f"give --total-label {quote(label)}; if not, --total-label ''."
            )
    return frame


def _note(table: Table, label: str, key: str, cells: pl.DataFrame) -> None:
    table.note(
        f"Rows with {quote(label)} in column {quote(table.title(key))} are the total of the "
        "others, and are not counted again."
    )
    check_parts(table, label, cells.drop_nulls("row"))


def _nearly_equal(cells: pl.DataFrame) -> bool:
    """A total may hold some cases that are in no part."""
    return 0.9 <= float(cells["own"].sum()) / max(float(cells["parts"].sum()), 1) <= 1.2


def _covers(cells: pl.DataFrame) -> bool:
    return (cells["own"] >= cells["parts"]).sum() >= 0.95 * len(cells)


def _is_proven(cells: pl.DataFrame) -> bool:
    """Two Poisson counts of about n are equal by chance once in 3.5 sqrt(n) times."""
    equal = cells.filter(_OWN == _PARTS, _OWN > 0)["own"]
    share = len(equal) / max(len(cells), 1)
    proof = share * sum(math.log(3.5 * math.sqrt(count)) for count in equal)
    return len(equal) >= 3 and share >= (0.5 if _covers(cells) else 0.9) and proof >= _PROOF


def _suggests_total(label: str, labels: list[str]) -> bool:
    """Whether a label is a word for the whole, or begins all the others as DE does DE-BY."""
    begins = all(text == label or text.startswith((f"{label}-", f"{label}_")) for text in labels)
    return len(labels) > 1 and (begins or may_say_total(label))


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
        yield label, pl.col(key).eq_missing(label), _suggests_total(label, distinct(sizes[key]))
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
    cells = sums(parts, pl.col(key).eq_missing(largest))
    size = _OWN + _PARTS
    off = (_OWN - size * _OWN.sum() / size.sum()).abs()
    return bool(cells.select((off < 0.01).all()).item())


def _check_one_level(table: Table, where: str, cells: pl.DataFrame) -> None:
    """A nation beside both its regions and their districts is half the sum of the rest."""
    for levels in (2, 3) if len(cells) >= 10 else ():
        if (cells["own"] * levels == cells["parts"]).sum() >= 0.9 * len(cells):
            raise InputError(
                f"{table.name}: the other rows sum to {levels} times those with {where}, so the "
                "column mixes levels and counts each case several times. Keep one level in the "
                "file, or give --total-label for each total ('' if there is none)."
            )
