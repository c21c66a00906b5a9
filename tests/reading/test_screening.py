"""What becomes of cases with doubtful dates and repeated ids."""

from datetime import date, timedelta

import pytest

from rezago.errors import InputError
from rezago.reading import merge_readings

ORDINARY = "".join(f"2020-03-{1 + i % 20:02},2020-03-{21 + i % 9}\n" for i in range(200))


@pytest.mark.parametrize(
    ("row", "reason", "aside"),
    [
        ("2020-03-01,", "no_report_date", True),
        ("2020-03-01,mañana", "no_report_date", True),
        ("Asintomático,N/A", "no_report_date", True),
        ("2020-03-01,2202-03-05", "impossible_report_date", True),
        ("2020-03-01,1920-03-05", "impossible_report_date", True),
        ("2020-03-01,2002-03-05", "impossible_report_date", True),
        ("2020-03-01,2021-03-05", "impossible_report_date", True),
        ("Asintomático,2020-03-25", "no_event_date", False),
        (",2020-03-25", "no_event_date", False),
        ("hace días,2020-03-25", "unreadable_event_date", False),
        ("2020-02-31,2020-03-25", "unreadable_event_date", False),
        ("1920-03-01,2020-03-25", "impossible_event_date", False),
        ("0020-03-01,2020-03-25", "impossible_event_date", False),
        ("1985-06-14,2020-03-25", "impossible_event_date", False),
        ("2016-03-01,2020-03-25", "impossible_event_date", False),
        ("2020-03-26,2020-03-25", "event_after_report", False),
    ],
)
def test_a_doubtful_date_is_entered_with_its_row(row, reason, aside, read, ledger):
    reading = read(f"onset,report\n{ORDINARY}{row}\n")
    assert ledger(reading) == {reason: (int(aside), int(not aside), [202])}
    assert reading.cells["cases"].sum() == 201 - aside
    assert reading.cells["event_date"].min() == date(2020, 3, 1)
    assert reading.cells["report_date"].max() == date(2020, 3, 29)


@pytest.mark.parametrize("row", ["2019-01-10,2020-03-25", "2023-05-01,2023-05-09"])
def test_a_long_delay_and_a_lone_case_are_real(row, read, cells):
    reading = read(f"onset,report\n{ORDINARY}{row}\n")
    assert (reading.entries, cells(reading)[tuple(row.split(","))]) == ((), 1)


def test_years_of_history_in_a_first_report_are_real(read):
    rows = [f"{date(2005, 1, 2) + timedelta(7 * i)},2020-03-01" for i in range(780)]
    assert read("\n".join(["onset,report", *rows])).entries == ()


def test_a_row_blank_in_the_mapped_columns_alone_is_a_case(read, ledger):
    reading = read("id,onset,report\n1,2020-03-01,2020-03-02\n2,,\n,,\nTotal,,\n")
    assert (reading.rows, ledger(reading)) == (2, {"no_report_date": (1, 0, [3])})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("F,2020-03-02\nM,2020-03-02\n", "row 2, column 'onset': 'F' is not a date (unreadable: 2"),
        ("2020-03-01,34\n2020-03-01,61\n", "column 'report': '34' is not a date"),
        ("2020-03-01,\n", "column 'report' holds no dates"),
        ("2020-03-09,2020-03-02\n" * 5, "may be swapped"),
        (ORDINARY + "d3m3y20,2020-03-25\n" * 60, "'d3m3y20' is not a date"),
    ],
    ids=["words", "numbers", "blank", "swapped", "unknown form"],
)
def test_a_column_of_mostly_bad_dates_is_refused(content, cause, refusal):
    assert cause in refusal("onset,report\n" + content)


def test_a_date_column_follows_the_order_that_the_other_settles(read, cells, refusal):
    assert cells(read("onset,report\n01/03/2020,13/03/2020\n")) == {("2020-03-01", "2020-03-13"): 1}
    assert "--date-order" in refusal("onset,report\n01/03/2020,02/03/2020\n")


def test_messages_hold_no_other_part_of_a_row(read, refusal):
    rows = "name,onset,report\nAna Rojas,ayer,2020-03-02\n"
    assert "Ana" not in refusal(rows)
    reading = read(rows + "Ana Rojas,2020-03-01,2020-03-02\n" * 2 + "Ana Rojas,,\n")
    assert "Ana" not in repr((reading.notes, reading.entries))


REPEATED = ["7,2020-03-01,2020-03-05", "7,,2020-03-03", "7.0,2020-03-02,2020-03-03"]


@pytest.mark.parametrize("keep_ids", [False, True])
@pytest.mark.parametrize("step", [1, -1])
def test_the_first_and_fullest_report_of_an_id_stands(step, keep_ids, read, cells, ledger):
    rows = ["id,onset,report", *REPEATED[::step], *[",2020-03-01,2020-03-09"] * 2]
    reading = read("\n".join(rows), case_id="id", keep_ids=keep_ids)
    assert cells(reading) == {("2020-03-02", "2020-03-03"): 1, ("2020-03-01", "2020-03-09"): 2}
    assert ledger(reading) == {"duplicate_id": (2, 0, [2, 3] if step == 1 else [3, 4])}


def test_an_id_in_two_files_counts_once(read, cells):
    parts = [
        read(f"id,onset,report\n{row}\n", f"{i}.csv", case_id="id", keep_ids=True)
        for i, row in enumerate(REPEATED)
    ]
    merged = merge_readings(parts)
    assert cells(merged) == {("2020-03-02", "2020-03-03"): 1}
    (entry,) = (entry for entry in merged.entries if entry.reason == "duplicate_id")
    assert (entry.cases, entry.sample_rows) == (2, ("0.csv:2", "1.csv:2"))


def test_files_of_one_snapshot_are_summed_unless_they_are_copies(read):
    def snapshot(name, counts):
        rows = [f"2020-03-{day:02},2020-03-20,{n}" for day, n in enumerate(counts, 1)]
        return read("\n".join(["onset,day,n", *rows]), name, snapshot_date="day", count="n")

    counts = [5, 9, 4, 12, 7, 3, 8, 6]
    first = snapshot("a.csv", counts)
    assert merge_readings([first, snapshot("b.csv", counts[::-1])]).cells["cases"].sum() == 108
    assert merge_readings([first, snapshot("b.csv", counts)]).cells["cases"].sum() == 54
    with pytest.raises(InputError, match=r"a\.csv and b\.csv both hold the snapshot"):
        merge_readings([first, snapshot("b.csv", [*counts[:-1], 11])])
    with pytest.raises(InputError, match="different shapes"):
        merge_readings([first, read("onset,report\n" + ORDINARY)])


@pytest.mark.parametrize("stand_in", ["9999-99-99", "1900-01-01", "1970-01-01"])
def test_a_stand_in_date_may_fill_most_rows(stand_in, read):
    reading = read(f"onset,report\n{ORDINARY}" + f"{stand_in},2020-03-25\n" * 300)
    dated = reading.cells.drop_nulls("event_date")
    assert (dated["cases"].sum(), dated["event_date"].min()) == (200, date(2020, 3, 1))


def test_a_number_in_a_closing_line_is_no_case(read):
    reading = read(f"onset,report\n{ORDINARY}Total,43950\nFuente: MSP, 2020\n")
    assert (reading.rows, reading.entries) == (200, ())


def test_birth_dates_of_every_age_are_impossible(read, ledger):
    births = "".join(f"{year}-06-01,2020-03-25\n" for year in range(1930, 2018))
    reading = read("onset,report\n" + ORDINARY * 10 + births)
    assert ledger(reading)["impossible_event_date"][:2] == (0, 88)


def test_a_snapshot_keeps_the_few_cases_of_years_before(read):
    rows = ["2015-06-01,1", *(f"2020-03-{day:02},{1 + day % 3}" for day in range(1, 30))]
    assert read("\n".join(["onset,n", *rows]), report_date=None, count="n").entries == ()
