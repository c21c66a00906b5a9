"""Whatever the rows, no case is lost, and neither their order nor their files matter."""

from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rezago.config.reading import ReadOptions
from rezago.reading import merge_readings, read_reports

HEADER = "id,onset,report,place,n,test,kind"
# Each file starts with enough sound rows not to be refused as mostly unreadable.
SOUND = [("", "2020-03-01", "2020-03-02", "Sur", 1, "2020-03-01", "a")] * 15


def days(first, last):
    return st.integers(first, last).map(lambda n: str(date(2020, 3, 1) + timedelta(n)))


ROWS = st.lists(
    st.tuples(
        st.sampled_from(["", *"abcdef"]),
        days(0, 6) | st.sampled_from(["", "Asintomático", "ayer", "1920-03-01"]),
        days(3, 9) | st.sampled_from(["", "N/A", "2202-03-01"]),
        st.sampled_from(["Sur", "SUR", "Ñuble", "", "sin dato"]),
        st.integers(-3, 50),
        days(0, 9) | st.sampled_from(["", "N/A", "1920-03-01"]),
        st.sampled_from(["a", "A", "b", "c", ""]),
    ),
    max_size=14,
)
OPTIONS = st.builds(
    lambda shape, where, fallback: shape | {"where": where, "fallback_date": fallback},
    st.sampled_from([{}, {"case_id": "id"}, {"count": "n", "counts": "new"}]),
    st.sampled_from([(), ("kind=a,b",), ("kind!=c", "place!=Ñuble")]),
    st.sampled_from([(), ("test",), ("test", "report")]),
)


def reading_of(folder, rows, options):
    path = folder / "cases.csv"
    path.write_text("\n".join([HEADER, *(",".join(map(str, row)) for row in rows), ""]), "utf-8")
    mapped = {"event_date": "onset", "report_date": "report", "territory": ("place",), "count": ""}
    return read_reports(path, ReadOptions(**mapped | options), keep_ids="case_id" in options)


def set_aside(reading):
    return {entry.reason: entry.cases for entry in reading.entries if entry.cases}


@pytest.mark.ci
@settings(max_examples=30)
@given(ROWS, OPTIONS, st.randoms(use_true_random=False))
def test_the_ledger_balances_in_any_row_order(tmp_path_factory, cells, rows, options, rng):
    folder, rows = tmp_path_factory.mktemp("order"), SOUND + rows
    reading = reading_of(folder, rows, options)
    received = sum(row[4] for row in rows) if "count" in options else len(rows)
    assert reading.cells["cases"].sum() + sum(set_aside(reading).values()) == received
    shuffled = reading_of(folder, rng.sample(rows, len(rows)), options)
    assert set(shuffled.cells.rows()) == set(reading.cells.rows())
    assert (cells(shuffled), set_aside(shuffled)) == (cells(reading), set_aside(reading))


@pytest.mark.ci
@settings(max_examples=25)
@given(ROWS, ROWS, OPTIONS)
def test_splitting_rows_among_files_changes_nothing(tmp_path_factory, cells, one, other, options):
    folder, parts = tmp_path_factory.mktemp("split"), [SOUND + one, SOUND + other]
    whole = reading_of(folder, parts[0] + parts[1], options)
    merged = merge_readings([reading_of(folder, rows, options) for rows in parts])
    assert set(merged.cells.rows()) == set(whole.cells.rows())
    assert (cells(merged), set_aside(merged)) == (cells(whole), set_aside(whole))
    assert merged.rows == whole.rows


@settings(max_examples=25)
@given(ROWS, OPTIONS)
def test_a_filter_is_as_if_the_other_rows_were_deleted(tmp_path_factory, cells, rows, options):
    folder, rows = tmp_path_factory.mktemp("where"), SOUND + rows
    chosen = reading_of(folder, rows, options | {"where": ("kind=a",)})
    deleted = reading_of(
        folder, [row for row in rows if row[6] in ("a", "A")], options | {"where": ()}
    )
    assert cells(chosen) == cells(deleted)
    assert {k: n for k, n in set_aside(chosen).items() if k != "filtered"} == set_aside(deleted)


@settings(max_examples=25)
@given(ROWS)
def test_a_fallback_is_as_if_the_dates_were_filled_in(tmp_path_factory, cells, rows):
    def filled(row):
        usable = [day for day in (row[1], row[5]) if day.startswith("2020") and day <= row[2]]
        return (row[0], next(iter(usable), ""), *row[2:])

    folder, rows = tmp_path_factory.mktemp("fallback"), SOUND + rows
    by_option = reading_of(folder, rows, {"fallback_date": ("test",)})
    assert cells(by_option) == cells(reading_of(folder, list(map(filled, rows)), {}))
