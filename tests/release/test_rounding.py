from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from rezago.errors import RezagoError
from rezago.release.protection.rounding import Rounding
from rezago.release.protection.treatments import refuse_if_undeclared
from rezago.release.schema import PARQUET_ONLY, TABLES, TABLES_OF_KIND, Column

FIVE = Rounding(5, b"a secret for tests")
DAYS = np.arange(-10_000, 30_000)


def rounded(count, cell=("town",), rounding=FIVE):
    return rounding.fixed(np.full(len(DAYS), count), cell, DAYS)


@pytest.mark.parametrize("count", [0, 1, 2, 4, 5, 13, 0.4, 1_000_003])
def test_a_count_goes_to_a_neighbouring_multiple_without_bias(count):
    found = rounded(count)
    assert set(found) == {5 * np.floor(count / 5), 5 * np.ceil(count / 5)}
    assert found.mean() == pytest.approx(count, abs=0.04)


def test_one_more_case_shows_one_time_in_five_and_never_as_a_fall():
    for count in range(6):
        change = rounded(count + 1) - rounded(count)
        assert set(change) == {0, 5}
        assert (change > 0).mean() == pytest.approx(0.2, abs=0.01)


def test_a_cell_is_rounded_the_same_whatever_dates_or_spelling_it_comes_with():
    some = slice(12_345, 12_900)
    assert (FIVE.fixed(np.full(555, 2), ["NUBLE"], DAYS[some]) == rounded(2, ["Ñuble"])[some]).all()


def test_other_cells_dates_and_secrets_tell_nothing_of_a_cell():
    own = rounded(2)
    others = [rounded(2, ["city"]), rounded(2, rounding=Rounding(5, b"another"))]
    for other in (*others, *(np.roll(own, days) for days in (1, 7, 256, 512))):
        assert abs(np.corrcoef(own, other)[0, 1]) < 0.02
    assert "secret" not in repr(FIVE)


@pytest.mark.parametrize("name", [n for n in TABLES if n not in TABLES_OF_KIND["hospital"][:-1]])
def test_the_schema_says_how_each_column_is_protected(name):
    refuse_if_undeclared(name)
    table = TABLES[name]
    numbers = {column.name for column in table.values if column.dtype.is_numeric()}
    assert numbers & set(table.treated("public")) <= {"population", "horizon", "imputation"}
    assert all(c.blank == "allowed" for c in table.values if c.name in table.treated("private"))
    if name in PARQUET_ONLY:
        assert not table.treated("rounded", "limit", "private"), "series.py does not do these"


def test_a_column_without_a_treatment_is_refused(monkeypatch):
    table = TABLES["delay_trend"]
    wider = replace(table, values=(*table.values, Column("longest", pl.Int64, "A delay.")))
    monkeypatch.setitem(TABLES, "delay_trend", wider)
    with pytest.raises(RezagoError, match="how to protect each column of delay_trend"):
        refuse_if_undeclared("delay_trend")
