"""Follow a territory's cases from one snapshot to the next when its name changes between them."""

import polars as pl

from rezago.config.nowcast import CaseOptions
from rezago.messages import Message
from rezago.replay.leaves import Placed

_CASES = pl.col("cases")
_FEWEST_CASES, _FEWEST_DATES, _MOST_COMPARED = 5, 3, 100
# Of the cases that vanish, date by date, and of those that appear, which have a day's news too.
_LEAST_FOUND, _LEAST_KNOWN = 0.9, 0.5


def follow_renames(
    placed: Placed, written: pl.DataFrame, options: CaseOptions
) -> tuple[dict[int, int], list[str]]:
    """The spelling that each new one stands for, and a warning for each such territory."""
    cells = placed.cells.drop_nulls("leaf").filter(~pl.col("leaf").is_in(placed.unknown))
    pairs = _renamed_leaves(cells, max(_FEWEST_CASES, options.min_territory_cases))
    if not pairs:
        return {}, []
    names = {
        key: [name or code for name, code in zip(names, codes, strict=True)]
        for key, names, codes in written["spelling_id", "names", "codes"].iter_rows()
    }
    meant: dict[int, int] = {}
    warnings = []
    for new, old in pairs:
        others, own = (
            cells.filter(leaf=leaf)["spelling_id"].unique().sort() for leaf in (new, old)
        )
        first = meant.get(own[-1], own[-1])
        meant |= dict.fromkeys(others, first)
        levels = zip(names[others[0]], names[first], strict=True)
        other, name = next(((a, b) for a, b in levels if a != b), [names[first][-1]] * 2)
        alias = f"{other}={name}"
        warnings.append(
            Message("taken_over", other=repr(other), name=repr(name), alias=repr(alias))
        )
    return meant, list(dict.fromkeys(warnings))


def _renamed_leaves(cells: pl.DataFrame, fewest: int) -> list[tuple[int, int]]:
    """Each leaf that appears with the cases of one that vanishes in that snapshot, oldest first."""
    totals = (
        cells.group_by("leaf", "report_date")
        .agg(total=_CASES.sum())
        .sort("leaf", "report_date")
        .with_columns(held=pl.col("total").cum_sum().over("leaf"))
    )
    gone = totals.filter(pl.col("total") <= -fewest, held=0)
    if gone.is_empty():
        return []
    come = totals.unique("leaf", keep="first").join(gone, on="report_date", how="semi")

    def changes(found: pl.DataFrame) -> pl.DataFrame:
        largest = found.top_k(_MOST_COMPARED, by=[pl.col("total").abs(), "leaf"])
        keys = ["leaf", "report_date", "event_date"]
        summed = cells.join(largest, on=keys[:2]).group_by(*keys, "total").agg(_CASES.sum())
        return summed.with_columns(pl.col("total", "cases").abs())

    shared, old, new = pl.col("shared"), pl.col("total"), pl.col("total_new")
    matches = (
        changes(gone)
        .join(changes(come), on=["report_date", "event_date"], suffix="_new", nulls_equal=True)
        .group_by("report_date", "leaf", "leaf_new", "total", "total_new")
        .agg(shared=pl.min_horizontal("cases", "cases_new").sum(), dates=pl.len())
        .filter(
            pl.col("dates") >= _FEWEST_DATES,
            shared >= _LEAST_FOUND * old,
            shared >= _LEAST_KNOWN * new,
        )
        .sort("report_date", (old + new) / shared, "leaf", "leaf_new")
    )
    held = dict(totals.unique("leaf", keep="last")["leaf", "held"].iter_rows())
    pairs: dict[int, int] = {}
    taken = set()
    for day, before, after in matches["report_date", "leaf", "leaf_new"].iter_rows():
        # Two names that both have cases in the end are two territories.
        if after not in pairs and (day, before) not in taken and not (held[before] and held[after]):
            pairs[after] = before
            taken.add((day, before))
    return list(pairs.items())
