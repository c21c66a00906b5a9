from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from rezago.errors import InputError
from tests.feeds import COLUMNS, known_of, ledger_of

LINES = {"event_date": "onset", "report_date": "reported"}
SNAPSHOTS = {"event_date": "onset", "snapshot_date": "seen", "count": "cases"}


def may(n):
    return date(2021, 5, 1) + timedelta(days=n - 1)


def snapshots(*rows):
    table = [(may(seen), may(onset), cases) for seen, onset, cases in rows]
    return pl.DataFrame(table, ["seen", "onset", "cases"], orient="row")


def cells(known):
    return [(e and e.day, r.day, n) for _, e, r, n in known.finest().rows()]


def test_the_maximum_delay_is_inclusive_and_the_ledger_has_every_case(tmp_path):
    rows = [(may(1), may(6)), (may(1), may(7)), (None, may(7)), (may(8), may(7)), (may(2), may(9))]
    table = pl.DataFrame(rows, ["onset", "reported"], orient="row")
    known = known_of(tmp_path, table, as_of=may(8), max_delay=5, **LINES)
    counted = {reason: cases for reason, cases in ledger_of(known).items() if cases}
    assert counted == {"used": 1, "late": 1, "imputed": 2, "reported_after_as_of": 1}
    assert any("25.0%" in warning and "--max-delay" in warning for warning in known.facts.warnings)


def test_a_downward_revision_comes_off_the_latest_reports(tmp_path):
    table = snapshots((2, 1, 10), (3, 1, 14), (4, 1, 17), (5, 1, 12), (6, 1, 13))
    known = known_of(tmp_path, table, **SNAPSHOTS)
    assert cells(known) == [(1, 2, 10), (1, 3, 2), (1, 6, 1)]
    assert ledger_of(known)["withdrawn"] == 5
    assert cells(known_of(tmp_path, table, as_of=may(4), **SNAPSHOTS))[-1] == (1, 4, 3)


def test_a_date_that_leaves_the_window_keeps_its_count_and_may_come_back(tmp_path):
    table = snapshots((3, 1, 5), (3, 2, 7), (4, 2, 8), (4, 3, 1), (5, 1, 6), (5, 2, 8), (5, 3, 2))
    left = known_of(tmp_path, table, as_of=may(4), **SNAPSHOTS)
    assert cells(left) == [(1, 3, 5), (2, 3, 7), (2, 4, 1), (3, 4, 1)]
    assert any("goes back 2 days" in warning for warning in left.facts.warnings)
    back = known_of(tmp_path, table, **SNAPSHOTS)
    assert cells(back)[:2] == [(1, 3, 5), (1, 5, 1)]
    assert "withdrawn" not in ledger_of(back)


def test_cases_of_the_first_snapshot_are_not_late(tmp_path):
    known = known_of(tmp_path, snapshots((20, 1, 9), (21, 1, 11)), max_delay=5, **SNAPSHOTS)
    assert (ledger_of(known)["used"], ledger_of(known)["late"]) == (9, 2)
    assert [e.flagged_cases for e in known.facts.ledger if e.reason == "unknown_delay"] == [9]


@pytest.mark.parametrize(
    ("week_start", "weeks"),
    [("sunday", ["2020-12-27", "2021-01-03"]), ("monday", ["2020-12-28", "2020-12-28"])],
)
def test_days_are_summed_to_weeks_across_a_53_week_year(tmp_path, week_start, weeks):
    table = "onset,reported\n2021-01-02,2021-01-04\n2021-01-03,2021-01-05\n"
    known = known_of(tmp_path, table, unit="week", week_start=week_start, **LINES)
    assert [str(week) for week in known.cells["event_date"]] == weeks
    assert known.facts.max_delay == 10


def test_weekly_dates_are_recognized(tmp_path):
    mondays = [date(2021, 5, 3) + timedelta(weeks=n) for n in range(6)]
    known = known_of(tmp_path, pl.DataFrame({"onset": mondays, "reported": mondays}), **LINES)
    assert (known.facts.unit, known.facts.week_start) == ("week", "monday")


def test_a_day_before_any_report_is_one_clear_error(tmp_path):
    with pytest.raises(InputError, match="reported by 2021-05-01; the first is of 2021-05-03"):
        known_of(tmp_path, "onset,reported\n2021-05-01,2021-05-03\n", as_of=may(1), **LINES)


def test_files_that_restate_each_other_are_not_added_up(tmp_path):
    table = pl.DataFrame({"onset": [may(n) for n in range(1, 11)], "cases": range(11, 21)})
    table = table.with_columns(reported="onset")
    assert ledger_of(known_of(tmp_path, table.head(9), table, **COLUMNS))["used"] == 155
    assert ledger_of(known_of(tmp_path, table, table, **COLUMNS))["used"] == 155
    with pytest.raises(InputError, match="--mode incremental"):
        known_of(tmp_path, table, table.reverse(), **COLUMNS)
    both = known_of(tmp_path, table, table.reverse(), mode="incremental", **COLUMNS)
    assert ledger_of(both)["used"] == 310


CASES = st.lists(
    st.tuples(
        st.sampled_from(["Ñuble", "NUBLE", "Sur", "sur", None]),
        st.none() | st.integers(1, 25).map(may),
        st.integers(10, 28).map(may),
    ),
    min_size=4,
    max_size=40,
).map(lambda rows: [("Sur", may(1), may(10)), *rows])


@pytest.mark.ci
@settings(max_examples=25)
@given(rows=CASES, random=st.randoms(use_true_random=False))
def test_the_ledger_balances_whatever_the_order_and_split_of_rows(tmp_path_factory, rows, random):
    def replayed(*parts):
        schema = {"region": pl.String, "onset": pl.Date, "reported": pl.Date, "row": pl.Int64}
        tables = [pl.DataFrame(part, schema, orient="row") for part in parts]
        options = {"territory": ("region",), "max_delay": 7, "unit": "day", "as_of": may(24)}
        return known_of(tmp_path_factory.mktemp("parts"), *tables, **options, **LINES)

    anchor = rows[0]
    rows = [(*row, number) for number, row in enumerate([anchor, *rows])]
    whole = replayed(rows)
    assert sum(ledger_of(whole).values()) == len(rows)
    assert whole.cells["cases"].sum() == sum(row[2] <= may(24) for row in rows)
    rest = random.sample(rows[2:], len(rows) - 2)
    cut = random.randint(0, len(rest))
    split = replayed([rows[0], *rest[:cut]], [*rest[cut:], rows[1]])
    assert_frame_equal(split.finest(), whole.finest())
    assert ledger_of(split) == ledger_of(whole)


@settings(max_examples=25)
@given(counts=st.lists(st.lists(st.integers(0, 9), min_size=3, max_size=3), min_size=2, max_size=6))
def test_totals_follow_the_latest_snapshot(tmp_path_factory, counts):
    rows = [(5 + s, 2 + e, n) for s, row in enumerate(counts) for e, n in enumerate(row)]
    rows += [(5 + s, 1, 10) for s in range(len(counts))]
    folder = tmp_path_factory.mktemp("snapshots")
    known = known_of(folder, snapshots(*rows), counts="cumulative", **SNAPSHOTS)
    totals = dict(known.cells.group_by("event_date").agg(pl.sum("cases")).rows())
    assert [totals.get(may(2 + e), 0) for e in range(3)] == counts[-1]
    steps = zip([[0, 0, 0], *counts], counts, strict=False)
    rises = sum(max(b - a, 0) for old, new in steps for a, b in zip(old, new, strict=True))
    assert sum(ledger_of(known).values()) == 10 + rises
