import duckdb
import polars as pl
import pytest

from rezago import pipeline
from rezago.errors import BlockedError
from rezago.release import open_release
from tests.feeds import Feed, day, received


def failed_checks(feed, offset=0):
    job = feed.job(offset)
    pipeline.collect(job)
    try:
        pipeline.validate(job)
    except BlockedError:
        blocked = True
    else:
        blocked = False
    verdict = job.archive.deliveries()[-1].verdict
    assert verdict.blocked == blocked
    return {check.check: check.severity for check in verdict.checks if not check.passed}


@pytest.fixture
def feed(tmp_path):
    feed = Feed(tmp_path)
    for offset in (-3, -2, -1):
        feed.deliver(offset)
    return feed


def test_an_ordinary_file_passes_every_check(feed):
    feed.deliver(0)
    assert failed_checks(feed) == {}
    ran = {check.check for check in feed.job().archive.deliveries()[-1].verdict.checks}
    assert ran >= {"schema", "row_count", "date_range", "missing_dates", "shrunk", "stale", "jump"}


today = pl.col("reported") == day(0)
FAULTS = {
    "shrunk": (lambda rows: rows.tail(rows.height // 2), "block"),
    "stale": (lambda rows: rows.filter(~today), "warn"),
    "jump": (lambda rows: rows.with_columns(cases=pl.col("cases") * (1 + 20 * today)), "warn"),
    "missing_dates": (lambda rows: rows.with_columns(pl.when(today).then("onset")), "warn"),
    "date_range": (
        lambda rows: rows.with_columns(pl.col("reported").replace(day(0), day(3))),
        "warn",
    ),
    "readable": (lambda rows: rows.rename({"onset": "inicio"}), "block"),
}


@pytest.mark.parametrize("check", FAULTS)
def test_each_fault_fails_its_own_check(feed, check):
    spoil, severity = FAULTS[check]
    feed.deliver(0, spoil(feed.reports))
    assert failed_checks(feed) == {check: severity}


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ('shrunk = "warn"', {"shrunk": "warn"}),
        ('shrunk = "off"', {}),
        ("max_shrink_share = 0.9", {}),
        (f'accept = ["cases-{day(0)}.csv"]', {"shrunk": "warn"}),
        ('shrunk = "off"\nmin_rows = 100000', {"row_count": "block"}),
    ],
)
def test_a_blocked_file_is_judged_again_when_the_config_changes(feed, setting, expected):
    feed.deliver(0, feed.reports.tail(feed.reports.height // 2))
    assert failed_checks(feed) == {"shrunk": "block"}
    feed.path.write_text(feed.path.read_text() + f"[datasets.flu.checks]\n{setting}\n")
    assert failed_checks(feed) == expected
    assert any(feed.job().archive.quarantine.iterdir()) == ("block" in expected.values())


@pytest.mark.ci
def test_a_blocked_file_is_quarantined_and_the_last_good_release_stays(feed):
    good = pipeline.run(feed.job(-1), 1)
    bad = feed.deliver(0, feed.reports.head(100))
    with pytest.raises(BlockedError, match="shrunk"):
        pipeline.run(feed.job(), 1)
    copy, reason = sorted(feed.job().archive.quarantine.iterdir())
    assert copy.read_bytes() == bad.read_bytes()
    assert "the total changed by -" in reason.read_text()
    assert open_release(feed.job().releases).version == good.version

    feed.deliver(0)
    release = pipeline.run(feed.job(), 1)
    assert received(release) == feed.reports["cases"].sum()
    assert release.table("validation").filter(check="shrunk")["passed"].to_list() == [False, True]
    with duckdb.connect(feed.config.state / "warehouse.duckdb", read_only=True) as db:
        kept = db.execute("SELECT count(*) FROM checks WHERE NOT passed AND severity = 'block'")
        assert kept.fetchone() == (1,)


def test_a_full_file_sent_to_an_incremental_source_is_blocked(tmp_path):
    feed = Feed(tmp_path, "incremental")
    feed.deliver(-1)
    feed.deliver(0)
    assert failed_checks(feed)["restated"] == "block"


@pytest.mark.ci
@pytest.mark.parametrize("full", [True, False])
def test_the_mode_is_seen_when_it_is_not_set(tmp_path, full):
    feed = Feed(tmp_path, None)
    feed.deliver(-2)
    for offset in (-1, 0):
        feed.deliver(offset, None if full else feed.reports.filter(reported=day(offset)))
    assert received(pipeline.run(feed.job(), 1)) == feed.reports["cases"].sum()


@pytest.mark.ci
def test_an_increment_sent_twice_or_corrected_counts_once(tmp_path):
    feed = Feed(tmp_path, "incremental")
    feed.deliver(-2)
    increment = feed.reports.filter(reported=day(-1))
    feed.deliver(-1, increment.head(3))
    pipeline.run(feed.job(-1), 1)
    feed.deliver(-1, increment)
    feed.deliver(0, increment)
    assert received(pipeline.run(feed.job(), 1)) == feed.known_by(-1)["cases"].sum()


@pytest.mark.ci
def test_a_blocked_increment_is_named_until_it_is_replaced(tmp_path):
    feed = Feed(tmp_path, "incremental")
    feed.deliver(-2)
    feed.deliver(-1).write_bytes(b"")
    feed.deliver(0, feed.reports.filter(reported=day(0)))
    warning = f"cases-{day(-1)}.csv is in quarantine, so its cases are missing."
    assert warning in pipeline.run(feed.job(), 1).provenance["warnings"]
    feed.deliver(-1, feed.reports.filter(reported=day(-1)))
    release = pipeline.run(feed.job(), 1)
    assert warning not in release.provenance["warnings"]
    assert received(release) == feed.reports["cases"].sum()


def test_a_second_full_file_of_one_day_does_not_displace_the_first_in_silence(tmp_path):
    feed = Feed(tmp_path)
    for part, regions in (("a", ["Sur"]), ("b", ["Norte", "Ñuble"])):
        rows = feed.reports.filter(pl.col("region").is_in(regions))
        rows.write_csv(tmp_path / "feed" / f"{part}-{day(0)}.csv")
    assert "used in place of a-" in pipeline.run(feed.job(), 1).provenance["warnings"][0]


def test_what_an_unreadable_file_holds_reaches_no_release(feed):
    feed.deliver(-1).write_text(
        "Zyxwv Pérez,2021-05-01,2021-05-02,1\nAna,2021-05-01,2021-05-03,1\n"
    )
    feed.deliver(0)
    release = pipeline.run(feed.job(), 1)
    assert (
        "It has no header" in next(feed.job().archive.quarantine.glob("*.reason.txt")).read_text()
    )
    assert not release.table("validation").filter(check="readable", passed=False).is_empty()
    assert not [p for p in release.path.rglob("*.*") if b"Zyxwv" in p.read_bytes()]
