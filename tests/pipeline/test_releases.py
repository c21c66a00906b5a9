import os
from dataclasses import replace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from rezago import open_release, pipeline
from rezago.errors import InputError
from rezago.estimation import fits
from rezago_models import RtEstimator
from rezago_models.estimate import Diagnostics
from tests.feeds import FLAGS, LAST, Feed, day, received, reports

TIMED = {"diagnostics"}


def assert_same_tables(one, other, skip=()):
    for name in set(one.tables) - TIMED - set(skip):
        assert_frame_equal(one.table(name), other.table(name), check_exact=True)


def files_under(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_release_has_every_method_and_its_headline_adds_up(tmp_path):
    feed = Feed(tmp_path)
    feed.edit('method = "yan-chowell"', "")
    feed.deliver(0)
    release = pipeline.run(feed.job(), 1)
    assert release.provenance["methods"] == ["adaptive", "icovid", "yan-chowell", "donker"]
    assert release.table("diagnostics")["status"].to_list() == ["ok"] * 16
    realizations = release.table("realizations").filter(method="adaptive")
    sums = realizations.pivot(
        "level", index=["date", "realization"], values="cases", aggregate_function="sum"
    )
    assert sums["total"].equals(sums["region"])
    recent = release.table("nowcast").filter(pl.col("date") > day(-7), territory="total")
    assert (recent.group_by("method").agg(pl.sum("mean") / pl.sum("reported"))["mean"] > 1.3).all()
    assert received(release) == feed.reports["cases"].sum()


def test_running_again_changes_nothing_and_a_correction_is_a_new_revision(tmp_path):
    feed = Feed(tmp_path)
    feed.deliver(0)
    first = pipeline.run(feed.job(), 1)
    before = files_under(tmp_path / "releases")
    assert pipeline.run(feed.job(), 1).version == first.version == f"{LAST}/r1"
    assert files_under(tmp_path / "releases") == before
    feed.deliver(0, feed.reports.head(-1))
    assert pipeline.run(feed.job(), 1).version == f"{LAST}/r2"
    assert files_under(first.path).items() <= before.items()


@pytest.mark.ci
def test_the_same_tables_come_from_any_order_of_tasks_and_number_of_workers(tmp_path, cli):
    extra = 'headline = "adaptive"'
    stepwise, whole = (Feed(tmp_path / name, extra=extra) for name in ("steps", "run"))
    for feed in (stepwise, whole):
        towns = pl.int_range(pl.len()).mod(3).cast(str) + pl.col("region")
        file = feed.deliver(0, feed.reports.with_columns(town=towns))
        feed.edit('territory = "region"', 'territory = ["region", "town"]')
    job = stepwise.job()
    pipeline.collect(job)
    pipeline.validate(job)
    key = pipeline.load(job)
    pipeline.impute(job, key)
    batches = pipeline.triangulate(job, key)
    assert batches == [0, 1]
    for batch in reversed(batches):
        pipeline.fit(job, key, batch)
    pipeline.derive(job, key)
    expected = pipeline.publish(job, key)
    assert_same_tables(pipeline.run(whole.job(), 2), expected)

    flags = ["--territory", "region", "--territory", "town", "--max-delay", 10, "--workers", 1]
    methods = ["--method", "adaptive", "--method", "yan-chowell"]
    assert cli("nowcast", file, *FLAGS, *flags, *methods, "--out", tmp_path / "out").code == 0
    assert_same_tables(open_release(tmp_path / "out"), expected, skip=["validation"])


@pytest.mark.ci
@pytest.mark.parametrize("failure", ["unconverged", "crash", "absurd"])
def test_one_failed_fit_falls_back_and_sinks_nothing(tmp_path, monkeypatch, failure):
    real = fits.estimate_from

    def fragile(posterior, *given):
        estimate = real(posterior, *given)
        if posterior.triangles[0].reported[-40:].sum() > 2 * smallest:
            return estimate
        if failure == "crash":
            raise FloatingPointError
        if failure == "absurd":
            return replace(estimate, unreported=estimate.unreported + 2**31)
        return replace(estimate, diagnostics=Diagnostics(converged=False))

    monkeypatch.setattr(fits, "estimate_from", fragile)
    feed = Feed(tmp_path)
    feed.edit("yan-chowell", "adaptive")
    feed.deliver(0)
    smallest = feed.reports.filter(pl.col("reported") > day(-40), region="Sur")["cases"].sum()
    release = pipeline.run(feed.job(), 1)
    fallen = release.table("diagnostics").filter(pl.col("status") != "ok")
    assert fallen["territory", "status", "converged"].rows() == [
        ("Sur", "fallback_yan-chowell", False)
    ]
    for name in ("nowcast", "rt", "burden", "active"):
        rows = release.table(name).filter(territory="Sur", date=day(-3))
        assert rows["status"].to_list() == ["fallback_yan-chowell"]


def test_a_single_snapshot_is_published_with_its_nowcast_withheld(tmp_path):
    feed = Feed(tmp_path)
    feed.edit('report_date = "reported"\n', "")
    feed.deliver(0, feed.reports.drop_nulls().group_by("region", "onset").agg(pl.sum("cases")))
    release = pipeline.run(feed.job(), 1)
    last = release.table("nowcast").filter(date=day(-1), territory="total").row(0, named=True)
    assert (last["status"], last["median"]) == ("withheld_no_delay_history", None)


@pytest.mark.ci
def test_late_and_corrected_files_are_found_and_a_backfill_leaves_latest_alone(tmp_path):
    feed = Feed(tmp_path)
    for offset in (-3, -1, 0):
        feed.deliver(offset)
        pipeline.run(feed.job(offset), 1)
    assert pipeline.revised_days(feed.job(1)) == []
    feed.deliver(-2)
    feed.deliver(-1, feed.known_by(-1).head(-1))
    pipeline.collect(feed.job())
    assert pipeline.revised_days(feed.job(1)) == [day(-2), day(-1)]
    assert received(pipeline.run(feed.job(-2), 1)) == feed.known_by(-2)["cases"].sum()
    assert pipeline.revised_days(feed.job(1)) == [day(-1)]
    assert pipeline.run(feed.job(-1), 1).version.endswith("r2")
    assert pipeline.revised_days(feed.job(1)) == []
    assert open_release(feed.job().releases).as_of == LAST


def test_a_day_without_a_file_says_so_and_a_day_before_the_first_is_refused(tmp_path):
    feed = Feed(tmp_path)
    feed.deliver(-1)
    release = pipeline.run(feed.job(), 1)
    assert any(f"since {day(-1)}" in warning for warning in release.provenance["warnings"])
    assert release.table("report_days")["date", "status"].rows()[-1] == (LAST, "closed")
    with pytest.raises(InputError, match=f"The first is of {day(-1)}"):
        pipeline.run(feed.job(-2), 1)


def test_the_track_record_scores_earlier_releases_on_settled_dates(tmp_path):
    feed = Feed(tmp_path)
    feed.reports = reports(missing_share=0)
    feed.deliver(-12)
    feed.deliver(0)
    past = pipeline.run(feed.job(-12), 1)
    assert past.table("track_record").is_empty()
    record = pipeline.run(feed.job(), 1).table("track_record").filter(level="total")
    assert record["horizon"].to_list() == list(range(10))
    then = past.table("nowcast").filter(territory="total", date=day(-13)).row(0, named=True)
    truth = feed.reports.filter(onset=day(-13))["cases"].sum()
    scored = record.filter(horizon=1).row(0, named=True)
    assert scored["bias"] == then["median"] - truth
    assert scored["wis_uncorrected"] == truth - then["reported"]


def test_settled_dates_have_the_rt_of_the_whole_realizations(tmp_path):
    feed = Feed(tmp_path)
    feed.deliver(0)
    release = pipeline.run(feed.job(), 1)
    cases = release.table("realizations").filter(territory="total")["cases"].to_numpy()
    whole = RtEstimator().estimate(cases.reshape(-1, 200))
    published = release.table("rt").filter(territory="total")
    kept = (published["status"] != "withheld_series_start").to_numpy()
    assert kept[14:].all()
    assert published["status"].filter(kept).to_list() == whole.status[kept].tolist()
    assert published["q975"].to_numpy()[kept] == pytest.approx(
        whole.q975[kept], rel=1e-4, nan_ok=True
    )


def test_old_work_files_are_pruned_and_nothing_else(tmp_path):
    feed = Feed(tmp_path, top="keep_work_days = 2")
    for offset in (-1, 0):
        feed.deliver(offset)
        pipeline.run(feed.job(offset), 1)
    old, new = sorted((feed.config.state / "work" / "flu").iterdir())
    for path in (old, *old.iterdir()):
        os.utime(path, (0, 0))
    pipeline.prune(feed.config)
    assert (old.exists(), new.exists()) == (False, True)
    assert pipeline.run(feed.job(-1), 1).version.endswith("r1")
