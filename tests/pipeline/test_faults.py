"""Whatever stops a run, no case is lost or doubled and the next run recovers by itself."""

import errno
import signal
import subprocess
import sys

import polars as pl
import pytest

from rezago import open_release, pipeline
from rezago.estimation import fits
from rezago.release import list_releases
from tests.feeds import LAST, Feed, day
from tests.pipeline.test_releases import assert_same_tables

# Runs the day, and is killed on the n-th call of a function.
DYING = """
import importlib, os, signal, sys
module, name, calls = sys.argv[1], sys.argv[2], [int(sys.argv[3])]
owner = importlib.import_module(module)
*outer, name = name.split(".")
owner = getattr(owner, outer[0]) if outer else owner
real = getattr(owner, name)
def dying(*args, **kwargs):
    calls[0] -= 1
    if not calls[0]:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*args, **kwargs)
setattr(owner, name, dying)
sys.argv = ["rezago", "run", *sys.argv[4:]]
from rezago.cli import main
main()
"""
STEPS = [
    ("rezago.archive.store", "Archive.record", 1, False),
    ("rezago.archive.expectations", "_run", 1, False),
    ("rezago.warehouse.statements", "_store_statements", 1, True),
    ("rezago.pipeline.work", "Work.put_known", 1, True),
    ("rezago.estimation.imputation", "impute", 1, True),
    ("rezago.pipeline.work", "Work.put_triangles", 1, True),
    ("rezago.pipeline.work", "Work.put_fit", 3, True),
    ("rezago.release.tables.track_record", "list_releases", 1, True),
    ("polars", "LazyFrame.sink_csv", 2, True),
]


def yesterday_published(folder):
    feed = Feed(folder)
    feed.deliver(-1)
    pipeline.run(feed.job(-1), 1)
    feed.deliver(0)
    return feed


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return pipeline.run(yesterday_published(tmp_path_factory.mktemp("calm")).job(), 1)


def assert_recovers(feed, undisturbed, cli):
    for release in list_releases(feed.job().releases):
        assert cli("verify", release.path).code == 0
    release = pipeline.run(feed.job(), 1)
    assert open_release(feed.job().releases).version == release.version == f"{LAST}/r1"
    assert_same_tables(release, undisturbed)
    assert len(feed.job().archive.deliveries()) == 2


@pytest.mark.ci
@pytest.mark.parametrize(
    ("module", "function", "call", "validated"),
    STEPS,
    ids=[
        "collect",
        "validate",
        "load",
        "replay",
        "impute",
        "triangles",
        "fit",
        "derive",
        "publish",
    ],
)
def test_a_kill_at_each_step(tmp_path, undisturbed, cli, module, function, call, validated):
    feed = yesterday_published(tmp_path)
    if validated:  # spares the child the import of Great Expectations
        pipeline.collect(feed.job())
        pipeline.validate(feed.job())
    arguments = [module, function, call, feed.path, "--as-of", LAST, "--workers", 1]
    killed = subprocess.run([sys.executable, "-c", DYING, *map(str, arguments)], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert open_release(feed.job().releases).as_of == day(-1)
    assert not list(feed.job().releases.glob(f"{LAST}/r*"))
    assert_recovers(feed, undisturbed, cli)


def test_an_interrupted_run_repeats_no_finished_fit(tmp_path, monkeypatch):
    feed, fitted, real = yesterday_published(tmp_path), [], fits.fit

    def counted(problem):
        fitted.append(problem.territory)
        if len(fitted) == 3:
            raise KeyboardInterrupt
        return real(problem)

    monkeypatch.setattr("rezago.pipeline.fitting.fit", counted)
    with pytest.raises(KeyboardInterrupt):
        pipeline.run(feed.job(), 1)
    pipeline.run(feed.job(), 1)
    assert fitted == [0, 1, 2, 2, 3]


def test_a_full_disk_while_publishing(tmp_path, undisturbed, cli, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    feed = yesterday_published(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(pl.LazyFrame, "sink_csv", full)
        outcome = cli("run", feed.path, "--as-of", LAST, "--workers", 1)
    assert outcome.code == 1
    assert "No space left" in outcome.err
    assert open_release(feed.job().releases).as_of == day(-1)
    assert_recovers(feed, undisturbed, cli)


@pytest.mark.ci
def test_two_runs_at_once_make_one_release(tmp_path, undisturbed, cli):
    feed = yesterday_published(tmp_path)
    command = [sys.executable, "-m", "rezago", "run", feed.path, "--as-of", str(LAST)]
    runs = [subprocess.Popen([*command, "--workers", "1"]) for _ in range(2)]
    assert [run.wait() for run in runs] == [0, 0]
    assert len(list_releases(feed.job().releases)) == 2
    assert_recovers(feed, undisturbed, cli)
