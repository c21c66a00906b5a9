from datetime import UTC, datetime, timedelta

import pytest

from rezago import pipeline
from rezago.errors import BlockedError
from rezago.service.journal import Journal
from rezago.service.watching import days_to_run
from tests.service.sites import DAY, deliver, put, write_site

BEFORE = DAY - timedelta(days=1)


def look(config, hour, active=False):
    now = datetime(2020, 5, 25, hour, tzinfo=UTC)
    return days_to_run(config, "sample", now, lambda run_id: active)


@pytest.fixture
def config(tmp_path):
    config = write_site(tmp_path)
    for back in (3, 2, 1):
        deliver(config, DAY - timedelta(days=back))
    return config


def test_files_from_before_the_first_run_start_nothing(config):
    assert look(config, 12) == {}
    Journal(config, "sample").note_run(BEFORE, "first")
    assert list(look(config, 12)) == [BEFORE]


def test_a_day_is_left_to_its_own_run_while_that_is_to_come_or_active(config):
    Journal(config, "sample").note_run(BEFORE, "first")
    deliver(config, DAY)
    assert list(look(config, 8)) == [BEFORE]
    assert list(look(config, 10, active=True)) == [DAY]


def test_a_corrected_file_is_a_new_cause_and_a_repeated_or_blocked_one_is_none(config):
    pipeline.run(pipeline.Job(config, "sample", BEFORE))
    deliver(config, BEFORE)
    put(config, f"cases-{DAY}.csv", b"")
    with pytest.raises(BlockedError):
        pipeline.run(pipeline.Job(config, "sample", DAY))
    assert look(config, 10) == {}

    deliver(config, BEFORE, extra=1)
    corrected = look(config, 11)
    assert list(corrected) == [BEFORE]
    assert look(config, 12) == corrected
    deliver(config, BEFORE, extra=2)
    assert look(config, 13)[BEFORE] != corrected[BEFORE]
