import subprocess
import sys
from datetime import timedelta

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from rezago import pipeline
from rezago.errors import InputError, UnavailableError
from rezago.replay.history import history_of
from rezago.warehouse.connection import connect, warehouse_path
from tests.feeds import LAST, Feed, day, received


def loaded(feed, offset=0):
    job = feed.job(offset)
    pipeline.collect(job)
    pipeline.validate(job)
    return history_of(job.config, job.settings)


def ask(feed, sql):
    with duckdb.connect(warehouse_path(feed.config.state), read_only=True) as db:
        return db.execute(sql).fetchall()


def cells_of(rows):
    keys = {"territory": "region", "event_date": "onset", "report_date": "reported"}
    return rows.group_by(**keys).agg(pl.sum("cases")).sort(*keys)


def test_each_day_is_replayed_from_its_own_file_whatever_the_order_of_arrival(tmp_path):
    feed = Feed(tmp_path)
    # Each file edits a different old row, and drops another.
    files = {
        offset: feed.known_by(offset)
        .with_columns(pl.col("cases") + (pl.int_range(pl.len()) == 20 - offset))
        .filter(pl.int_range(pl.len()) != 40 - offset)
        for offset in range(-4, 1)
    }
    for offset in (-4, -1, -3, 0, -2):
        feed.deliver(offset, files[offset])
        history = loaded(feed)
    for offset, rows in files.items():
        known = history.known(feed.job().settings, day(offset))
        assert_frame_equal(known.finest(), cells_of(rows))
    totals = ask(feed, "SELECT sum(cases) FROM delivered_cases GROUP BY delivered_on ORDER BY 1")
    assert totals == [(rows["cases"].sum(),) for rows in files.values()]


@pytest.mark.ci
def test_snapshots_cost_only_their_changes_and_may_come_in_any_order(tmp_path):
    feed = Feed(tmp_path)
    feed.edit('report_date = "reported"\n', "")
    dated = feed.reports.drop_nulls()
    offsets = list(range(-29, 1))
    for batch in (offsets[:10], offsets[12:], offsets[10:12]):
        for offset in batch:
            snapshot = dated.filter(pl.col("reported") <= day(offset)).group_by("region", "onset")
            feed.deliver(offset, snapshot.agg(pl.sum("cases")))
        history = loaded(feed)
    expected = cells_of(dated.with_columns(pl.col("reported").clip(day(-29))))
    assert_frame_equal(history.known(feed.job().settings, LAST).finest(), expected)
    [(stored,)] = ask(feed, "SELECT count(*) FROM changes")
    [(delivered,)] = ask(feed, "SELECT count(*) FROM delivered_cases")
    assert stored < 1.2 * expected.height < delivered / 3


def test_loading_again_changes_nothing(tmp_path):
    feed = Feed(tmp_path)
    feed.deliver(0)
    counts = "SELECT (SELECT count(*) FROM deliveries), (SELECT count(*) FROM changes)"
    loaded(feed)
    before = ask(feed, counts)
    loaded(feed)
    assert ask(feed, counts) == before == [(1, feed.reports.height)]


def test_only_mapped_columns_enter_and_text_stays_text(tmp_path):
    feed = Feed(tmp_path)
    hostile = "Sur'); DROP TABLE changes; --"
    rows = feed.reports.with_columns(pl.col("region").replace("Sur", hostile), who=pl.lit("Zyxwv"))
    feed.deliver(0, rows)
    assert hostile in pipeline.run(feed.job(), 1).table("territories")["territory"]
    for (table,) in ask(feed, "SHOW TABLES"):
        assert "Zyxwv" not in str(ask(feed, f"FROM {table}"))


def test_an_id_in_two_increments_counts_once(tmp_path):
    feed = Feed(tmp_path, "incremental")
    feed.edit('count = "cases"', 'case_id = "id"')
    for offset, ids in ((-1, range(100)), (0, range(90, 200))):
        delays = np.random.default_rng(1).integers(0, 5, len(ids)).tolist()
        onsets = [day(offset) - timedelta(days=delay) for delay in delays]
        rows = pl.DataFrame({"id": ids, "onset": onsets, "reported": day(offset), "region": "Sur"})
        feed.deliver(offset, rows)
    ledger = loaded(feed).known(feed.job().settings, LAST).facts.ledger
    assert {e.reason: e.cases for e in ledger if e.cases} == {"used": 200, "duplicate_id": 10}


def test_a_new_mapping_of_columns_reads_the_archive_again(tmp_path):
    feed = Feed(tmp_path)
    feed.deliver(0)
    assert received(pipeline.run(feed.job(), 1)) == feed.reports["cases"].sum()
    feed.edit('territory = "region"\n', "")
    release = pipeline.run(feed.job(), 1)
    assert release.version.endswith("r2")
    assert release.table("territories")["territory"].to_list() == ["total"]
    assert received(release) == feed.reports["cases"].sum()


def test_rebuild_restores_a_damaged_warehouse_from_the_archive_alone(tmp_path, cli):
    feed = Feed(tmp_path)
    files = [feed.deliver(offset) for offset in (-1, 0)]
    before = loaded(feed).known(feed.job().settings, day(-1)).finest()
    for file in files:
        file.unlink()
    warehouse_path(feed.config.state).write_bytes(b"not a database" * 1000)
    with pytest.raises(UnavailableError, match="rezago rebuild"):
        loaded(feed)
    assert cli("rebuild", feed.path).out == "Rebuilt the warehouse from 2 deliveries.\n"
    assert_frame_equal(loaded(feed).known(feed.job().settings, day(-1)).finest(), before)


def test_an_analyst_holding_the_warehouse_delays_a_run_and_loses_nothing(tmp_path):
    feed = Feed(tmp_path, top="warehouse_wait_seconds = 0.3")
    feed.deliver(-1)
    loaded(feed, -1)
    feed.deliver(0)
    hold = "import duckdb, sys; db = duckdb.connect(sys.argv[1], read_only=True); print(); input()"
    command = [sys.executable, "-uc", hold, warehouse_path(feed.config.state)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as analyst:
        analyst.stdout.readline()
        with pytest.raises(UnavailableError, match="Another program has kept"):
            pipeline.run(feed.job(), 1)
        analyst.communicate(b"\n")
    assert received(pipeline.run(feed.job(), 1)) == feed.reports["cases"].sum()


def test_a_newer_warehouse_is_refused(tmp_path):
    path = warehouse_path(tmp_path)
    with connect(path, 0) as db:
        db.execute("INSERT INTO migrations VALUES (999, 'from the future')")
    with pytest.raises(InputError, match=r"warehouse format 999.*Upgrade"), connect(path, 0):
        pass
