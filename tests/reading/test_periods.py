"""Weeks dated by either end, longer periods, and dates that are no report dates."""

from datetime import date, timedelta

import polars as pl
import pytest

import rezago
from rezago import pipeline
from rezago.errors import BlockedError, InputError
from tests.feeds import Feed, day, known_of, ledger_of

SATURDAY, SUNDAY, FRIDAY = date(2024, 1, 6), date(2024, 1, 7), date(2024, 1, 5)


def weekly(first, header="date", weeks=12, seen=3, numbers=None):
    """A snapshot taken `seen` days after the last date, whose last week has 57 cases."""
    days = [first + timedelta(weeks=n) for n in range(weeks)]
    counts = [100 + n % 3 for n in range(weeks - 1)] + [57]
    frame = pl.DataFrame({header: days, "n": counts, "as_of": days[-1] + timedelta(seen)})
    return frame.with_columns(week=pl.Series(range(numbers, numbers + weeks))) if numbers else frame


def replayed(folder, *frames, **options):
    columns = {"event_date": frames[0].columns[0], "snapshot_date": "as_of", "count": "n"}
    return known_of(folder, *frames, **columns, **options)


@pytest.mark.parametrize(
    ("frame", "options", "begins"),
    [
        (weekly(SATURDAY, "week_ending", seen=-3), {}, "03-17"),
        (weekly(SATURDAY, seen=-3), {}, "03-17"),
        (weekly(SATURDAY), {}, "03-17"),
        (weekly(SATURDAY, weeks=2, seen=-3), {}, "01-07"),
        (weekly(SUNDAY, "weekendingdate"), {}, "03-18"),
        (weekly(SUNDAY, "target_end_date"), {}, "03-18"),
        (weekly(SUNDAY, numbers=1), {}, "03-18"),
        (weekly(SUNDAY, seen=-3), {}, "03-18"),
        (weekly(SUNDAY), {"week_date": "last"}, "03-18"),
        (weekly(SUNDAY), {"week_start": "monday"}, "03-18"),
        (weekly(FRIDAY, "week ending"), {}, "03-17"),
        (weekly(SUNDAY), {}, "03-24"),
        (weekly(SUNDAY, numbers=2), {}, "03-24"),
        (weekly(SUNDAY, "week_ending"), {"week_date": "first"}, "03-24"),
    ],
)
def test_the_last_week_begins_where_the_file_shows(frame, options, begins, tmp_path):
    known = replayed(tmp_path, frame, **options)
    last = known.cells.sort("event_date").row(-1, named=True)
    assert (known.facts.unit, f"{last['event_date']:%m-%d}", last["cases"]) == ("week", begins, 57)
    assert ledger_of(known)["imputed"] == 0


def test_files_agree_though_only_one_shows_that_sundays_end_weeks(tmp_path):
    known = replayed(tmp_path, weekly(SUNDAY, seen=-3), weekly(SUNDAY, seen=1))
    assert set(known.cells["event_date"].dt.weekday()) == {1}
    assert (known.cells.height, "withdrawn" in ledger_of(known)) == (12, False)


def test_one_early_case_does_not_move_every_week(read, ledger):
    rows = [f"{SUNDAY + timedelta(weeks=n)},{SUNDAY + timedelta(7 * n + 9)}\n" for n in range(8)]
    reading = read("onset,report\n" + "".join(rows) + "2024-02-04,2024-02-01\n")
    assert (reading.cells["event_date"].min(), ledger(reading)["event_after_report"][1]) == (
        SUNDAY,
        1,
    )


def test_daily_dates_end_no_week(refusal):
    text = "onset,report\n2024-03-01,2024-03-09\n2024-03-02,2024-03-09\n"
    assert "several days of the week" in refusal(text, week_date="last")


@pytest.mark.parametrize(
    ("dates", "spacing"),
    [
        ([f"2020-{month:02}-01" for month in range(1, 13)], "monthly"),
        (["2020-01-31", "2020-02-29", "2020-03-31", "2020-04-30"], "monthly"),
        ([f"2020-{month:02}" for month in range(1, 13)], "monthly"),
        (["Jan 2020", "Feb 2020", "Mar 2020"], "monthly"),
        ([f"2020-{month:02}-15" for month in (1, 4, 7, 10)], "more than a month apart"),
        ([SUNDAY + timedelta(14 * n) for n in range(12)], "2 weeks apart"),
    ],
)
def test_longer_periods_are_refused_as_such(dates, spacing, refusal, cli, save):
    text = "onset,report,n\n" + "".join(
        f"{day},2025-01-01,{5 + len(str(day))}\n" for day in dates * 2
    )
    # Months can be nowcast, but have no Rt.
    assert spacing == "monthly" or spacing in refusal(text, count="n")
    assert spacing in cli("rt", save(text), "--date", "onset", "--count", "n").err


def extract(offset):
    """Two cases a day, and the day of the extract in every row."""
    onsets = [day(n) for n in range(-40, offset - 2) for _ in range(2)]
    return pl.DataFrame({"region": "Sur", "onset": onsets, "reported": day(offset), "cases": 1})


def test_one_report_date_in_every_row_is_one_snapshot():
    columns = {"event_date": "onset", "report_date": "reported"}
    release = rezago.nowcast(extract(0), **columns, method="adaptive", workers=1)
    nowcast = release.table("nowcast")
    assert (nowcast["median"].max(), nowcast["status"][-1]) == (2, "withheld_no_delay_history")
    assert "date of an extract" in release.provenance["warnings"][0]


def test_daily_extracts_are_not_added_up(tmp_path):
    with pytest.raises(InputError, match="give its column as --snapshot-date"):
        known_of(tmp_path, extract(-1), extract(0), event_date="onset", report_date="reported")
    feed = Feed(tmp_path, mode=None)
    for offset in (-1, 0):
        feed.deliver(offset, extract(offset))
    with pytest.raises(BlockedError, match="date of the extract"):
        pipeline.run(feed.job(), 1)
