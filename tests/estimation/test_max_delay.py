import re
from datetime import timedelta

import polars as pl
import pytest

from tests.outbreaks import START, outbreak

FLAGS = ["--event-date", "onset", "--report-date", "reported"]
DAYS = 70
LAST = START + timedelta(DAYS - 1)
DELAY = (pl.col("reported") - pl.col("onset")).dt.total_days()


@pytest.fixture(scope="module")
def cases():
    """They double every week, so that most of those with long delays are not in yet."""
    return outbreak(1, days=DAYS, first=30, growth=0.1, mean=10, sd=7).select("onset", "reported")


@pytest.fixture
def inspect(cli, tmp_path):
    def run(frame, *flags):
        frame.write_csv(tmp_path / "cases.csv")
        outcome = cli("inspect", tmp_path / "cases.csv", *flags)
        assert outcome.code == 0, outcome.err
        assert "delay" not in outcome.out
        shares = re.findall(r"(\d+): ([\d.]+)%", outcome.err)
        return {int(delay): float(share) / 100 for delay, share in shares}, outcome.err

    return run


def known_on(day, cases):
    return cases.filter(pl.col("reported") <= day)


def within(delays, cases, delay=DELAY):
    return {each: cases.select((delay <= each).mean()).item() for each in delays}


def test_the_shares_allow_for_the_cases_not_yet_seen(cases, inspect):
    shares, said = inspect(known_on(LAST, cases), *FLAGS, "--max-delay", 5)
    assert {7, 14, 21, 30} <= set(shares)
    assert shares == pytest.approx(within(shares, cases), abs=0.02)
    naive = within(shares, known_on(LAST, cases))
    assert naive[7] > shares[7] + 0.15
    assert naive[21] > 0.95 > shares[21]
    assert "Proposed: --max-delay 30," in said


def test_a_running_week_is_left_out(cases, inspect):
    shares, said = inspect(known_on(LAST - timedelta(4), cases), *FLAGS, "--unit", "week")
    week = {name: (pl.col(name) - START).dt.total_days() // 7 for name in cases.columns}
    assert shares == pytest.approx(
        within(shares, cases, week["reported"] - week["onset"]), abs=0.02
    )
    assert "Proposed: --max-delay 4," in said


def test_the_first_snapshot_has_no_delays(cases, inspect):
    snapshots = [
        known_on(day, cases).group_by("onset").len("n").with_columns(day=day)
        for day in (LAST - timedelta(back) for back in range(10))
    ]
    flags = ["--event-date", "onset", "--snapshot-date", "day", "--count", "n"]
    shares, _ = inspect(pl.concat(snapshots), *flags)
    assert len(shares) > 3
    assert shares == pytest.approx(within(shares, cases), abs=0.02)
    shares, said = inspect(snapshots[0], *flags)
    assert not shares
    assert "Too few cases have been followed" in said


def test_a_file_that_begins_in_mid_epidemic_does_not_look_slow(cases, inspect):
    cut = known_on(LAST, cases).filter(pl.col("reported") >= START + timedelta(25))
    shares, _ = inspect(cut, *FLAGS)
    assert len(shares) > 3
    assert shares == pytest.approx(within(shares, cases), abs=0.02)


def test_a_short_history_gets_no_proposal(cases, inspect):
    _, said = inspect(known_on(START + timedelta(14), cases), *FLAGS)
    assert re.search(r"Delays of over 1[0-4] days cannot be seen", said)
    assert "None is proposed" in said


def test_init_offers_the_proposal_in_the_config(cli, tmp_path):
    known_on(LAST, outbreak(1, days=DAYS, growth=0, mean=5, sd=3)).write_csv(tmp_path / "cases.csv")
    outcome = cli("init", tmp_path / "cases.csv", *FLAGS, "--config", tmp_path / "rezago.toml")
    assert "Proposed: --max-delay 14," in outcome.err
    assert "\n# max_delay = 14\n" in (tmp_path / "rezago.toml").read_text()
