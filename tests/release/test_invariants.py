import polars as pl
import pytest

from rezago.release import realizations
from rezago.release.invariants import broken_invariants
from tests.release.drafts import AS_OF

LAST = pl.col("date") == AS_OF
ITATA = (pl.col("territory") == "Itata") & (pl.col("method") == "adaptive")
ONE = ITATA & LAST
CASES, NUMBER = pl.col("cases"), pl.col("realization")


def where(rows, **values):
    def change(frame):
        return frame.with_columns(
            pl.when(rows).then(value).otherwise(name).cast(frame.schema[name]).alias(name)
            for name, value in values.items()
        )

    return change


FAULTS = {
    "the columns are": ("rt", lambda frame: frame.drop("p_above_1")),
    "a repeated key": ("rt", lambda frame: pl.concat([frame, frame.head(1)])),
    "mean is NaN or infinite": ("rt", where(ONE, mean=float("nan"))),
    "q975 is NaN or infinite": ("burden", where(ONE, q975=float("inf"))),
    "reported is blank": ("nowcast", where(ONE, reported=None)),
    "median is blank but not withheld": ("active", where(ONE, median=None)),
    "mean is withheld but not blank": ("rt", where(ONE, status=pl.lit("withheld_few_cases"))),
    "an unknown status": ("nowcast", where(ONE, status=pl.lit("fine"))),
    "q10 is above q25": ("nowcast", where(ONE, q10=1e6)),
    "q025_per_100k is above median_per_100k": ("burden", where(ONE, q025_per_100k=1e6)),
    "dates are missing for province, Itata": ("nowcast", lambda frame: frame.filter(~ONE)),
    "not consecutive": ("nowcast", lambda frame: frame.filter(pl.col("date").dt.day() != 3)),
    "does not list": ("territories", lambda frame: frame.filter(pl.col("territory") != "Itata")),
    "cases are used": ("ledger", where(pl.col("reason") == "used", cases=CASES + 1)),
    "cases are imputed": ("ledger", where(pl.col("reason") == "imputed", cases=CASES - 1)),
    "0 cases are late": ("ledger", lambda frame: frame.filter(pl.col("reason") != "late")),
    "rows, not 200": ("realizations", lambda frame: frame.head(-1)),
    "in turn, at province, Itata": ("realizations", where(ONE & (NUMBER == 7), realization=8)),
    "in turn, at province": ("realizations", where(ONE & (NUMBER == 7), imputation=2)),
    "each date in turn": ("realizations", where(ONE & (NUMBER == 7), cases=None)),
    "fewer cases than reported": ("realizations", where(ITATA & (NUMBER == 7), cases=0)),
    "mean is not the nowcast's": ("realizations", where(ONE, cases=CASES + 1)),
    "region, Ñuble is not the sum of level province": (
        "realizations",
        where(ONE, cases=CASES + (NUMBER == 1).cast(int) - (NUMBER == 2).cast(int)),
    ),
}


@pytest.mark.parametrize("rows_at_once", [1, 25_000, 10**9])
def test_a_sound_release_passes_however_it_is_cut(published, monkeypatch, rows_at_once):
    monkeypatch.setattr(realizations, "ROWS_AT_ONCE", rows_at_once)
    assert broken_invariants(published) == []


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_named(copy, fault):
    name, change = FAULTS[fault]
    change(copy.table(name)).write_parquet(copy.path / f"{name}.parquet")
    assert fault in "\n".join(broken_invariants(copy))


def test_only_the_headline_has_to_add_up(copy):
    other = (pl.col("territory") == "Itata") & (pl.col("method") == "yan-chowell")
    moved = where(other & ~LAST, cases=CASES.reverse().over("territory", "method", "date"))
    moved(copy.table("realizations")).write_parquet(copy.path / "realizations.parquet")
    assert broken_invariants(copy) == []
