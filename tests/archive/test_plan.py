"""A feed's plan is settled once, and no later file can change what the files mean."""

import re
import tomllib

import numpy as np
import polars as pl
import pytest

from rezago import pipeline
from rezago.archive.plan import PLAN
from rezago.errors import BlockedError, InputError
from rezago.release import open_release
from tests.archive.test_validation import failed_checks
from tests.feeds import FLAGS, Feed, day, received, reports

ONSET, REPORTED = pl.col("onset"), pl.col("reported")


def one_by_one(rows):
    return rows[np.repeat(np.arange(rows.height), rows["cases"])].with_columns(cases=1)


def published(feed, offset=0):
    return received(pipeline.run(feed.job(offset), 1))


def plan_of(feed):
    return feed.job().archive.folder / PLAN


def overwrite(feed, rows):
    rows.write_csv(feed.folder / "feed" / "cases.csv")


def test_the_first_run_writes_a_plan_that_can_be_read(tmp_path):
    feed = Feed(tmp_path, None)
    for offset in (-1, 0):
        feed.deliver(offset, feed.known_by(offset).with_columns(ONSET.dt.strftime("%d/%m/%Y")))
    assert failed_checks(feed) == {}
    plan = tomllib.loads(plan_of(feed).read_text(encoding="utf-8"))
    assert plan | {"reading": ""} == {
        **{"mode": "full", "shape": "reports", "unit": "day", "date_order": "day-first"},
        **{"totals": [], "territories": [["Norte", "Sur", "Ñuble"]], "reading": ""},
    }
    written = plan_of(feed).read_bytes()
    plan_of(feed).unlink()
    assert failed_checks(feed) == {}
    assert plan_of(feed).read_bytes() == written
    plan_of(feed).write_text('mode = "ful"')
    with pytest.raises(InputError, match=r"plan\.toml: mode is 'ful'"):
        pipeline.validate(feed.job())


@pytest.mark.ci
@pytest.mark.parametrize("kept", [slice(None, None, 2), slice(None, None, 20), slice(40)])
def test_the_file_of_a_new_config_cannot_be_replaced_by_a_part_of_it(cli, tmp_path, kept):
    rows, config = one_by_one(reports()).sort("reported"), tmp_path / "rezago.toml"
    rows.write_csv(file := tmp_path / "cases.csv")
    assert cli("init", file, *FLAGS[:4], "--method", "donker", "--config", config).code == 0
    assert cli("run", config).code == 0
    rows[kept].write_csv(file)
    outcome = cli("run", config)
    assert (outcome.code, "fails `shrunk`" in outcome.err) == (2, True)
    assert received(open_release(tmp_path / "releases" / "cases")) == rows.height


@pytest.mark.ci
@pytest.mark.parametrize("half", ["head", "tail", "every other"])
def test_half_of_the_second_file_settles_no_mode(tmp_path, half):
    feed = Feed(tmp_path, None)
    feed.deliver(-1)
    published(feed, -1)
    rows, middle = feed.reports.sort("reported"), feed.reports.height // 2
    feed.deliver(0, {"head": rows[:middle], "tail": rows[middle:], "every other": rows[::2]}[half])
    assert failed_checks(feed)["shrunk"] == "block"
    feed.deliver(0)
    assert published(feed) == feed.reports["cases"].sum()


def test_files_with_ids_may_overlap_by_some_days(tmp_path):
    feed = Feed(tmp_path, None, extra='case_id = "id"')
    rows = one_by_one(feed.reports).with_row_index("id")
    feed.deliver(-1, rows.filter(day(-1) >= REPORTED))
    feed.deliver(0, rows.filter(day(-4) < REPORTED))
    ledger = pipeline.run(feed.job(), 1).table("ledger")
    assert ledger.filter(pl.col("reason") != "duplicate_id")["cases"].sum() == rows.height


def test_the_operator_corrects_a_mode_that_was_settled_wrongly(tmp_path):
    feed = Feed(tmp_path, None)
    feed.deliver(-2)
    feed.deliver(-1, feed.reports.filter(reported=day(-1)))
    feed.deliver(0)
    assert failed_checks(feed)["restated"] == "block"
    plan_of(feed).write_text(plan_of(feed).read_text().replace('"incremental"', '"full"'))
    assert published(feed) == feed.reports["cases"].sum()


@pytest.mark.ci
@pytest.mark.parametrize("by", ["name", "hash"])
def test_accept_covers_the_content_that_was_looked_at(tmp_path, by):
    feed = Feed(tmp_path, source="feed/cases.csv")
    overwrite(feed, feed.known_by(-2))
    published(feed, -2)
    overwrite(feed, purged := feed.known_by(-1).filter(day(-50) < REPORTED))
    with pytest.raises(BlockedError, match="shrunk") as blocked:
        published(feed, -1)
    entry = "cases.csv" if by == "name" else re.search(r'add "(\w+)"', str(blocked.value))[1]
    feed.edit("max_delay", f'checks.accept = ["{entry}"]\nmax_delay')
    assert published(feed, -1) == purged["cases"].sum()
    for offset in (-1, 0):
        overwrite(feed, purged[offset + 1 :: 2])
        for _ in range(2):
            assert failed_checks(feed, offset)["shrunk"] == "block"


@pytest.mark.ci
@pytest.mark.parametrize("late", [-1, 0], ids=["reported yesterday", "reported today"])
def test_one_name_overwritten_twice_in_a_day_gives_both_files(tmp_path, late):
    feed = Feed(tmp_path, "incremental", source="feed/cases.csv")
    rows = one_by_one(feed.reports).with_row_index()
    first = (day(late) == REPORTED) & (pl.col("index") % 3 == 0)
    overwrite(feed, rows.filter(day(0) > REPORTED, ~first))
    published(feed, -1)
    for part in (rows.filter(first), rows.filter(day(0) == REPORTED, ~first)):
        overwrite(feed, part)
        total = published(feed)
    assert total == rows.height


@pytest.mark.ci
@pytest.mark.parametrize("second", ["appended", "corrected"])
def test_one_name_overwritten_with_the_same_cases_gives_them_once(tmp_path, second):
    feed = Feed(tmp_path, "incremental", source="feed/cases.csv")
    overwrite(feed, feed.known_by(-1))
    published(feed, -1)
    today = one_by_one(feed.reports.filter(reported=day(0))).sample(
        fraction=1, shuffle=True, seed=1
    )
    overwrite(feed, today[: today.height // 2] if second == "appended" else today[3:])
    published(feed)
    overwrite(feed, today)
    assert published(feed) == feed.reports["cases"].sum()


@pytest.mark.ci
@pytest.mark.parametrize("name", ["cases-{}_v2.csv", "corrected-{}.csv"])
@pytest.mark.parametrize("mode", ["incremental", None])
def test_an_increment_sent_again_under_another_name_replaces_the_first(tmp_path, name, mode):
    feed = Feed(tmp_path, mode)
    feed.deliver(-1)
    feed.deliver(0, today := feed.reports.filter(reported=day(0)))
    published(feed)
    more = today.with_columns(pl.col("cases") + (pl.int_range(pl.len()) < 3))
    more.write_csv(feed.folder / "feed" / name.format(day(0)))
    assert published(feed) == feed.reports["cases"].sum() + 3


@pytest.mark.parametrize("again", [0, 1], ids=["that day", "the next"])
def test_a_part_of_an_increment_sent_again_is_blocked(tmp_path, again):
    feed = Feed(tmp_path, "incremental")
    feed.deliver(-2)
    feed.deliver(-1, today := feed.reports.filter(reported=day(-1)))
    published(feed, -1)
    today[::2].write_csv(feed.folder / "feed" / f"other-{day(again - 1)}.csv")
    assert failed_checks(feed)["restated"] == "block"


def test_the_plan_settles_dates_that_could_be_either_and_blocks_the_other_order(tmp_path):
    def written(rows, form):
        return rows.with_columns(pl.col("onset", "reported").dt.strftime(form))

    feed = Feed(tmp_path, "incremental")
    feed.deliver(-2, written(feed.known_by(-2), "%d/%m/%Y"))
    feed.deliver(
        -1, written(same_day := feed.reports.filter(onset=day(-1), reported=day(-1)), "%d/%m/%Y")
    )
    nowcast = pipeline.run(feed.job(-1), 1).table("nowcast").filter(level="total")
    assert nowcast["reported"][-1] == same_day["cases"].sum() > 0
    april = feed.reports.filter(reported=day(0)).with_columns(onset=day(-10))
    feed.deliver(0, written(april, "%m/%d/%Y"))
    assert failed_checks(feed)["plan"] == "block"


def test_a_weekly_feed_stays_weekly(tmp_path):
    feed = Feed(tmp_path)
    feed.reports = feed.reports.with_columns(ONSET.dt.truncate("1w"))
    feed.deliver(-1)
    stray = ONSET + pl.duration(days=1 * (pl.int_range(pl.len()) == pl.len() // 2))
    feed.deliver(
        0,
        feed.reports.drop_nulls().with_columns(stray).vstack(feed.reports.filter(ONSET.is_null())),
    )
    assert failed_checks(feed) == {"plan": "block"}
    feed.edit("max_delay", 'checks.plan = "warn"\nmax_delay')
    assert pipeline.run(feed.job(), 1).provenance["unit"] == "week"


def with_nation(rows):
    nation = (
        rows.group_by("onset", "reported").agg(pl.sum("cases")).with_columns(region=pl.lit("Pais"))
    )
    return pl.concat([rows, nation], how="diagonal_relaxed").sort("reported", "onset", "region")


def test_a_total_stays_one_in_a_file_too_small_to_show_it(tmp_path):
    feed = Feed(tmp_path, "incremental")
    feed.deliver(-1, with_nation(feed.known_by(-1)))
    feed.deliver(0, with_nation(few := feed.reports.filter(reported=day(0), onset=day(-2))))
    assert published(feed) == feed.known_by(-1)["cases"].sum() + few["cases"].sum()


def test_a_new_total_is_blocked_until_the_plan_has_it(tmp_path):
    feed = Feed(tmp_path)
    feed.deliver(-1)
    feed.deliver(0, with_nation(feed.reports))
    assert failed_checks(feed) == {"plan": "block"}
    plan_of(feed).write_text(plan_of(feed).read_text().replace("totals = []", 'totals = ["Pais"]'))
    assert published(feed) == feed.reports["cases"].sum()
