from datetime import UTC, date, datetime
from types import SimpleNamespace

import pytest

from rezago.errors import InputError
from rezago.pipeline.schedule import as_of_at, last_time, next_time
from rezago.service.journal import Journal
from rezago.service.runs import job_of, look_for_file
from tests.service.sites import DAY, deliver, write_site

BOGOTA = 'timezone = "America/Bogota"\nschedule = "0 19 * * *"\n'


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def run(moment, run_type="scheduled", **fields):
    usual = {"dag_id": "sample", "run_id": "one", "conf": None, "triggering_user_name": None}
    times = dict.fromkeys(["logical_date", "run_after", "start_date"], utc(moment))
    return SimpleNamespace(**usual | times | fields, run_type=run_type)


@pytest.mark.parametrize(
    ("given", "day"),
    [
        (run("2020-05-26 00:00"), 25),
        (run("2020-05-26 00:00", "backfill"), 25),
        (run("2020-05-26 00:00", "manual"), 26),
        (run("2020-05-26 02:10", "manual", logical_date=None), 25),
        (run("2020-05-26 00:00", "manual", conf={"as_of": "2020-05-03"}), 3),
        (run("2020-05-26 12:00", "manual", conf={"as_of": None}), 26),
    ],
)
def test_a_run_stands_for_the_day_in_its_datasets_time_zone(tmp_path, given, day):
    assert job_of(write_site(tmp_path, BOGOTA), given).as_of == date(2020, 5, day)


def test_a_mistyped_as_of_is_named(tmp_path):
    with pytest.raises(InputError, match="as_of is '25/05/2020'"):
        job_of(write_site(tmp_path), run("2020-05-26", conf={"as_of": "25/05/2020"}))


@pytest.mark.parametrize(("setting", "day"), [("lag_days = 1", 24), ("as_of = 2020-05-10", 10)])
def test_the_expected_date_follows_the_lag_and_stops_at_as_of(tmp_path, setting, day):
    dataset = write_site(tmp_path, setting).dataset("sample")
    assert as_of_at(dataset, utc("2020-05-25 09:00")) == date(2020, 5, day)


def test_scheduled_times_keep_the_local_hour_when_clocks_change(tmp_path):
    dataset = write_site(tmp_path, 'timezone = "America/Santiago"').dataset("sample")
    assert last_time(dataset, utc("2020-04-04 12:00")) == utc("2020-04-04 12:00")
    assert last_time(dataset, utc("2020-04-05 12:59")) == utc("2020-04-04 12:00")
    assert next_time(dataset, utc("2020-04-04 12:00")) == utc("2020-04-05 13:00")


def test_a_run_waits_for_its_file_until_the_next_scheduled_time(tmp_path):
    config, scheduled = write_site(tmp_path), run("2020-05-25 09:00")
    assert look_for_file(config, scheduled, utc("2020-05-26 08:59")) == "awaited"
    assert look_for_file(config, scheduled, utc("2020-05-26 09:00")) == "absent"
    assert Journal(config, "sample").runs() == {DAY: "one"}
    deliver(config, DAY)
    assert look_for_file(config, scheduled, utc("2020-05-26 09:00")) == "here"


def test_a_backfill_does_not_wait_for_a_file_that_never_came(tmp_path):
    backfill = run("2020-05-25 09:00", "backfill")
    assert look_for_file(write_site(tmp_path), backfill, utc("2020-05-25 09:01")) == "absent"


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ('schedule = "daily at nine"', "give a cron line"),
        ('schedule = "0 9 30 2 *"', "give a cron line"),
        ('schedule = "* * * * * *"', "give a cron line"),
        ('timezone = "Chile/Santiago"', "America/Santiago"),
        ('timezone = ""', "America/Santiago"),
        ("poll_minutes = 0", "poll_minutes is 0"),
        ("overdue_hours = nan", "overdue_hours is nan"),
        ('git_branch = "--force"', "git_branch is"),
        ('git = "https://me:hunter2@example.org/data.git"', "holds credentials"),
    ],
)
def test_a_bad_setting_is_refused_with_advice(tmp_path, setting, message):
    with pytest.raises(InputError, match=message) as refusal:
        write_site(tmp_path, setting)
    assert "hunter2" not in str(refusal.value)
