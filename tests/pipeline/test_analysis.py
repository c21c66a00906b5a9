"""One analysis serves every caller, and only the callers store anything."""

import pickle
import tempfile

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import rezago
from rezago import pipeline
from rezago.archive import contents
from rezago.errors import InputError
from tests.feeds import COLUMNS, FLAGS, LAST, Feed, day, reports
from tests.pipeline.test_releases import assert_same_tables

SETTINGS = COLUMNS | {"territory": "region", "max_delay": 10, "method": "yan-chowell"}


def test_python_the_command_the_tasks_and_a_backtest_agree(tmp_path, cli):
    feed = Feed(tmp_path, extra="ahead = 7")
    file, job = feed.deliver(0), feed.job()
    pipeline.collect(job)
    pipeline.validate(job)
    pipeline.impute(job, key := pipeline.load(job))
    for batch in pipeline.triangulate(job, key):
        pipeline.fit(job, key, batch)
    pipeline.derive(job, key)
    daily = pipeline.publish(job, key)

    flags = [*FLAGS, "--territory", "region", "--max-delay", 10, "--method", "yan-chowell"]
    flags += ["--ahead", 7, "--workers", 1]
    assert cli("nowcast", file, *flags, "--out", tmp_path / "once").code == 0
    in_memory = rezago.nowcast(feed.reports, **SETTINGS, ahead=7, workers=1)
    assert in_memory.tables == daily.tables
    assert_same_tables(daily, rezago.open_release(tmp_path / "once"), skip=["validation"])
    assert_same_tables(daily, in_memory, skip=["validation", "ledger"])

    days = ["--from", LAST, "--to", LAST]
    assert cli("backtest", file, *flags, *days, "--out", tmp_path / "scored").code == 0
    scored = pl.read_csv(tmp_path / "scored" / "quantiles.csv", try_parse_dates=True)
    both = scored.filter(quantile=0.975).join(
        daily.table("nowcast"), ["territory", "date", "method"]
    )
    assert both.height == 4 * 7
    assert both["value"].to_list() == pytest.approx(both["q975"].to_list())


def test_a_release_from_python_makes_its_files_only_when_they_are_asked_for(
    tmp_path, monkeypatch, cli
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    release = rezago.nowcast(reports(), **SETTINGS, workers=1)
    tables = {name: release.table(name) for name in release.tables}
    said = (release.version, release.as_of, release.created, release.citation, release.provenance)
    release.plot("Sur")
    assert "in memory" in repr(release)
    assert pickle.loads(pickle.dumps(release)).table("rt").equals(tables["rt"])
    assert not any(tmp_path.iterdir())

    assert (release.path / "index.html").is_file()
    assert cli("verify", release.path).code == 0
    opened = rezago.open_release(release.path)
    assert (opened, hash(opened), opened.metadata) == (release, hash(release), release.metadata)
    assert (
        opened.version,
        opened.as_of,
        opened.created,
        opened.citation,
        opened.provenance,
    ) == said
    for name, table in tables.items():
        assert_frame_equal(opened.table(name), table, check_exact=True)


def test_a_release_in_memory_is_checked_as_any_other(monkeypatch):
    from rezago.estimation import conclusion

    monkeypatch.setattr(conclusion, "reconciled", lambda fits, *_: fits)
    with pytest.raises(rezago.RezagoError, match="is not the sum of level region"):
        rezago.nowcast(reports(), **SETTINGS, workers=1)


@pytest.mark.ci
@pytest.mark.parametrize("unit", ["day", "week"])
def test_a_level_may_run_fewer_methods(unit, tmp_path, cli):
    feed = Feed(tmp_path, extra=f'unit = "{unit}"')
    feed.edit('method = "yan-chowell"', 'method = ["yan-chowell", "donker"]')
    feed.deliver(0)
    whole = pipeline.run(feed.job(), 1)
    level = '[datasets.flu.levels.region]\nmethod = "yan-chowell"\n'
    feed.path.write_text(feed.path.read_text() + level)
    fewer = pipeline.run(feed.job(), 1)
    assert cli("verify", fewer.path).code == 0
    kept = (pl.col("level") == "total") | (pl.col("method") == "yan-chowell")
    for name in ("nowcast", "realizations", "rt", "trend", "delays"):
        assert_frame_equal(fewer.table(name), whole.table(name).filter(kept), check_exact=True)
    days = ["--from", LAST, "--to", LAST, "--workers", 1]
    assert cli("backtest", feed.path, *days, "--out", tmp_path / "scored").code == 0
    scored = pl.read_csv(tmp_path / "scored" / "quantiles.csv")
    assert set(scored.filter(method="donker")["level"]) == {"total"}

    feed.edit(level, level.replace("yan-chowell", "icovid"))
    with pytest.raises(InputError, match="Level 'region' has the method 'icovid'"):
        feed.job().settings  # noqa: B018


@pytest.mark.parametrize("lost", [False, True])
def test_a_new_file_is_read_once_unless_its_reading_is_lost(lost, tmp_path, monkeypatch):
    feed, names, read = Feed(tmp_path), [], contents.read_reports

    def counted(*given, name, **named):
        names.append(name)
        return read(*given, name=name, **named)

    monkeypatch.setattr(contents, "read_reports", counted)
    file, job = feed.deliver(0), feed.job()
    pipeline.collect(job)
    pipeline.validate(job)
    for part in job.archive.work.glob("read-*/cells.parquet") if lost else ():
        part.write_bytes(b"PAR1")
    key = pipeline.load(job)
    assert names == [file.name] * (1 + lost)
    assert job.run_of(key).work.known().cells["cases"].sum() == feed.reports["cases"].sum()
    assert not list(job.archive.work.glob("read-*"))


@pytest.mark.ci
def test_territories_derived_in_batches_by_other_processes_give_the_same_tables(monkeypatch):
    rows = reports().remove(pl.col("reported") > day(-5), region="Norte")
    settings = SETTINGS | {"method": ["adaptive", "donker"]}
    together = rezago.nowcast(rows, **settings, workers=1)
    assert "Norte" in together.table("cautions")["territory"]
    monkeypatch.setattr("rezago.pipeline.analysis._DATES_AT_ONCE", 150)
    assert_same_tables(together, rezago.nowcast(rows, **settings, workers=2))
