"""Find the totals that no label gives away, such as a country beside its states, by their sums."""

import math
from collections.abc import Iterator, Sequence

import polars as pl

from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.table import Table
from rezago.reading.tables.vocabulary import may_say_total
from rezago.reading.values.text import distinct, quote

CELL = ("event", "report")

_CASES, _OWN, _PARTS = pl.col("cases"), pl.col("own"), pl.col("parts")
# Equal sums prove a total once chance would give them less than once in about 3,000 times.
_PROOF = 8.0
_NEAR, _FEWEST_NEAR = (0.9, 1.2), 12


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
            Message(
                "totals_differ",
                label=quote(label),
                n=len(wrong),
                row=first["row"],
                date=first["event"],
                own=first["own"],
                parts=first["parts"],
            )
        )


def without_aggregates(
    table: Table, layout: Layout, frame: pl.DataFrame, columns: list[str]
) -> pl.DataFrame:
    """Drop the rows of each label that its numbers show to be the sum of a column's others."""
    worded = [key for key in columns if key in layout.territories or not table.holds_numbers(key)]
    for key in worded if len(worded) > 1 else ():
        frame = _without_partial(
            table, layout, frame, key, [other for other in worded if other != key]
        )
    for key in columns:
        frame = _without_aggregate(table, layout, frame, key)
    return frame


def counted_once(
    table: Table,
    layout: Layout,
    frame: pl.DataFrame,
    key: str,
    total: pl.Expr,
    scope: Sequence[str] = (),
) -> pl.DataFrame:
    """Drop the rows of a column's totals, or their parts where the totals cover more dates.

    With a `scope`, totals in a group of its columns that has no parts at all are kept as they are.
    """
    places = () if key in layout.territories else layout.territories
    cell = list(
        dict.fromkeys([*scope, *places, "event", *(["report"] if layout.snapshots else [])])
    )
    part = ~total & _CASES.is_not_null()
    marked = frame.with_columns(
        total=total, alone=total & ~part.any().over(cell), split=part.any().over(scope or True)
    )
    alone = pl.col("alone") & (_CASES != 0) & pl.col("split")
    alone &= pl.all_horizontal(pl.col("event", *places).is_not_null())
    title, rows = quote(table.title(key)), marked.filter(alone)
    if rows.is_empty():
        return marked.filter(~pl.col("total") | ~pl.col("split")).select(frame.columns)
    shared = sums(marked.filter(part.any().over(cell)), pl.col("total")).drop_nulls("row")
    if key not in layout.territories and _nearly_equal(shared):
        table.note(Message("totals_used", column=title))
        stated = pl.col("total").any().over(cell)
        return marked.filter(pl.col("total") | ~stated).select(frame.columns)
    first, last = rows["event"].min(), rows["event"].max()
    table.warn(Message("totals_stand_in", first=first, last=last, column=title))
    kept = marked.filter(~pl.col("total") | ~pl.col("split") | alone)
    return kept.with_columns(pl.when(~alone).then(pl.col(key)).alias(key)).select(frame.columns)


def _without_partial(
    table: Table, layout: Layout, frame: pl.DataFrame, key: str, scope: list[str]
) -> pl.DataFrame:
    """Drop a total that has parts in some rows only, as when only the nation is split by age."""
    labels = distinct(frame[key])
    for label in (label for label in labels[:1000] if _suggests_total(label, labels)):
        total = pl.col(key).eq_missing(label)
        beside_parts = frame.select((total.any() & (~total).any()).over(scope)).to_series()
        if beside_parts.any() and not beside_parts.all():
            cells = _side_by_side(frame.filter(beside_parts), total)
            if _nearly_equal(cells):
                return _dropped(table, layout, frame, (key, label, total), cells, scope)
    return frame


def _side_by_side(frame: pl.DataFrame, total: pl.Expr) -> pl.DataFrame:
    """The sums of the dates within the span of both: one may start before the other."""
    event, valued = pl.col("event"), _CASES.is_not_null()
    own, rest = event.filter(total & valued), event.filter(~total & valued)
    within = event.is_between(own.min(), own.max()) & event.is_between(rest.min(), rest.max())
    cells = sums(frame.filter(within | event.is_null()), total)
    return cells.filter((_OWN != 0) | (_PARTS != 0))


def _without_aggregate(table: Table, layout: Layout, frame: pl.DataFrame, key: str) -> pl.DataFrame:
    for label, total, suggested in _candidates(layout, frame, key):
        cells, parts = _side_by_side(frame, total), frame.filter(~total)
        if cells.is_empty():
            continue
        several = parts[key].n_unique() > 1
        varied = several and not _in_proportion(parts, key)
        where = Message("label_in_column", label=quote(label), column=quote(table.title(key)))
        if varied:
            _check_one_level(table, where, cells)
        own, rest = cells["own"].sum(), cells["parts"].sum()
        proven = (varied or (several and not label)) and _is_proven(cells)
        proven = proven or (varied and _shares_noise(cells))
        if proven or (suggested and (_nearly_equal(cells) if several else own == rest)):
            return _dropped(table, layout, frame, (key, label, total), cells)
        most = 1.25 if len(cells) >= 10 and parts[key].n_unique() >= 5 else 1.05
        close = several and len(cells) >= 3 and own <= most * float(rest)
        named = key in layout.territories or not table.holds_numbers(key)
        if label and named and _covers(cells) and (close or suggested):
            table.warn(Message("total_suspected", where=where, label=quote(label)))
    return frame


def _dropped(
    table: Table,
    layout: Layout,
    frame: pl.DataFrame,
    found: tuple[str, str, pl.Expr],
    cells: pl.DataFrame,
    scope: Sequence[str] = (),
) -> pl.DataFrame:
    key, label, total = found
    if label in distinct(frame[key]):
        table.totals.append(label)
    table.note(Message("total_found", label=quote(label), column=quote(table.title(key))))
    kept = counted_once(table, layout, frame, key, total, scope)
    if kept.filter(~total).height >= frame.filter(~total).height:
        check_parts(table, label, cells.drop_nulls("row"))
    return kept


def _nearly_equal(cells: pl.DataFrame) -> bool:
    """A total may hold some cases that are in no part, and a part may start late."""
    overall = float(cells["own"].sum()) / max(float(cells["parts"].sum()), 1)
    dates = cells.group_by("event").agg(_OWN.sum(), _PARTS.sum())
    near = (dates["own"] / dates["parts"]).is_between(*_NEAR).sum()
    return _NEAR[0] <= overall <= _NEAR[1] or (len(dates) >= 10 and near > len(dates) / 2)


def _shares_noise(cells: pl.DataFrame) -> bool:
    """Whether a series follows the others' sum far more closely than two places' counts could."""
    cells = cells.filter(_OWN > 0, _PARTS > 0).sort(CELL)
    if len(cells) < _FEWEST_NEAR or not _nearly_equal(cells):
        return False
    off = (_OWN - _PARTS * _OWN.sum() / _PARTS.sum()) ** 2 / (_OWN + _PARTS)
    rough = _PARTS.diff().diff() ** 2 / (6 * _PARTS)
    apart, noise, size = cells.select(off.mean(), rough=rough.mean(), size=_PARTS.mean()).row(0)
    return bool(size >= 10 and apart < 0.1 * min(noise, 1))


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
            yield Message("parents_name"), repeats, False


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
