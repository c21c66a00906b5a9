"""A feed outlives changes to its files, its settings and the code."""

from datetime import date

import polars as pl
import pytest

from rezago import pipeline
from rezago.archive import contents, records
from rezago.errors import BlockedError, InputError
from rezago.pipeline import identity
from tests.archive.test_validation import failed_checks
from tests.feeds import Feed, day, received


def increments(folder, mode="incremental"):
    feed = Feed(folder, mode)
    feed.deliver(-2)
    feed.deliver(-1, feed.reports.filter(reported=day(-1)))
    pipeline.run(feed.job(-1), 1)
    return feed


@pytest.mark.ci
def test_a_renamed_column_and_another_form_of_date_lose_no_history(tmp_path, cli):
    feed = increments(tmp_path)
    today = feed.reports.filter(reported=day(0)).rename({"onset": "inicio"})
    feed.deliver(0, today.with_columns(pl.col("inicio", "reported").dt.strftime("%d/%m/%Y")))
    with pytest.raises(BlockedError, match=r"no column 'onset'.*'inicio'"):
        pipeline.run(feed.job(), 1)
    feed.edit('"onset"', '"inicio"\ndate_order = "day-first"')
    assert received(pipeline.run(feed.job(), 1)) == feed.reports["cases"].sum()
    assert not any(feed.job().archive.quarantine.iterdir())
    assert cli("rebuild", feed.path).code == 0
    assert received(pipeline.run(feed.job(-1), 1)) == feed.known_by(-1)["cases"].sum()


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ('"onset"', '"onsett"', "no later file fits them either"),
        ('territory = "region"', 'territory = ["region", "town"]', "would drop its cases"),
    ],
)
def test_settings_that_would_drop_accepted_files_are_refused(tmp_path, old, new, why):
    feed = increments(tmp_path)
    before = feed.job().archive.deliveries()
    feed.edit(old, new)
    with pytest.raises(InputError, match=why):
        pipeline.run(feed.job(-1), 1)
    assert feed.job().archive.deliveries() == before
    feed.edit(new, old)
    assert pipeline.run(feed.job(-1), 1).version == f"{day(-1)}/r1"


@pytest.mark.ci
@pytest.mark.parametrize("second", [True, False])
def test_a_file_of_stragglers_does_not_make_the_feed_full(tmp_path, second):
    feed = Feed(tmp_path, None) if second else increments(tmp_path, None)
    if second:
        feed.deliver(-1)
    few = feed.known_by(-1).sort("reported").unique("reported", keep="last", maintain_order=True)
    feed.deliver(0, few.tail(3).with_columns(cases=1))
    assert received(pipeline.run(feed.job(), 1)) == feed.known_by(-1)["cases"].sum() + 3
    assert feed.job().archive.deliveries()[-1].verdict.mode == (None if second else "incremental")


def test_once_settled_as_incremental_a_full_file_is_blocked(tmp_path):
    feed = increments(tmp_path, None)
    feed.deliver(0)
    assert failed_checks(feed)["restated"] == "block"


@pytest.mark.ci
@pytest.mark.parametrize("typo", [4, 120])
def test_a_report_date_mistyped_into_the_future_stands_for_no_delivery(tmp_path, typo):
    feed = Feed(tmp_path, source="feed/cases.csv")
    stray = (
        feed.known_by(-8).tail(1).with_columns(reported=day(typo - 8), cases=pl.lit(1, pl.Int64))
    )
    pl.concat([feed.known_by(-8), stray], how="vertical_relaxed").write_csv(
        tmp_path / "feed/cases.csv"
    )
    pipeline.run(feed.job(-8), 1)
    assert not pipeline.arrived(feed.job(-7))
    release = pipeline.run(feed.job(-3), 1)
    assert release.provenance["heard_until"] == str(day(-8))
    assert "no_delivery" in release.table("cautions")["kind"]
    assert received(release) == feed.known_by(-8)["cases"].sum() + 1


def test_an_event_date_that_vanishes_from_a_full_file_is_blocked(tmp_path):
    feed = Feed(tmp_path)
    feed.deliver(-1)
    feed.deliver(0, feed.reports.filter(pl.col("onset").ne_missing(day(-6))))
    assert failed_checks(feed) == {"vanished": "block"}
    assert (
        f"the event date {day(-6)} has 0 of" in feed.job().archive.deliveries()[-1].verdict.reason
    )


def test_a_newer_snapshot_with_no_new_case_is_stale(tmp_path):
    feed = Feed(tmp_path)
    feed.edit("report_date", "snapshot_date")
    counts = feed.known_by(-1).group_by("region", "onset").agg(pl.sum("cases"))
    for offset in (-1, 0):
        feed.deliver(offset, counts.with_columns(reported=day(offset)))
    assert failed_checks(feed) == {"stale": "warn"}


def test_new_code_makes_a_new_release_when_asked_and_only_then(tmp_path, monkeypatch):
    feed = increments(tmp_path)
    monkeypatch.setattr(identity, "code_version", lambda: "newer")
    assert day(-1) not in pipeline.revised_days(feed.job())
    assert pipeline.run(feed.job(-1), 1).version == f"{day(-1)}/r2"


def test_a_mended_reader_refreshes_the_warehouse(tmp_path, monkeypatch):
    real = contents.read_reports

    def faulty(*arguments, **named):
        reading = real(*arguments, **named)
        reading.cells.replace_column(4, reading.cells["cases"] * 2)
        return reading

    with monkeypatch.context() as patch:
        patch.setattr(contents, "read_reports", faulty)
        patch.setattr(contents, "reader_version", lambda: "older")
        patch.setattr(identity, "code_version", lambda: "older")
        feed = increments(tmp_path)
    assert day(-1) not in pipeline.revised_days(feed.job())
    assert received(pipeline.run(feed.job(-1), 1)) == feed.known_by(-1)["cases"].sum()


@pytest.mark.parametrize("index", [None, "", "[1]", '{"000001.json": 7}'])
def test_the_index_of_records_is_only_a_cache(tmp_path, index, monkeypatch):
    feed = Feed(tmp_path)
    feed.deliver(0)
    failed_checks(feed)
    archive = feed.job().archive
    [before] = archive.deliveries()
    path = archive.folder / "index.json"
    path.unlink() if index is None else path.write_text(index)
    monkeypatch.setattr(records, "_seen", {})
    assert archive.deliveries() == [before]
    assert max(before.profile.by_date) == day(0) > date.min
