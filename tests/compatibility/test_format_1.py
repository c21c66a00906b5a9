"""What format 1 wrote opens, whole, in every later version.

format-1.tar.xz is a project folder made from simulated data, and is never made again: a config, the
archive and warehouse of three datasets (full files with one blocked, snapshots, hospital counts),
and their releases. The sources are left out, and each report is a placeholder page.
"""

import tarfile
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from rezago import open_release, pipeline
from rezago.archive.validation import validate_archive
from rezago.config import load_config
from rezago.replay.history import History, history_of

LAST = date(2021, 5, 9)


@pytest.fixture
def project(tmp_path):
    with tarfile.open(Path(__file__).with_name("format-1.tar.xz")) as packed:
        packed.extractall(tmp_path, filter="data")
    (tmp_path / "feed").mkdir()
    return load_config(tmp_path / "rezago.toml")


def validated_history(project, name) -> History:
    validate_archive(pipeline.Job(project, name, LAST).archive, project.dataset(name))
    return history_of(project, project.dataset(name))


@pytest.mark.parametrize("name", ["flu", "weekly", "beds"])
def test_a_release_verifies_and_every_table_opens(project, cli, name):
    assert cli("verify", project.out / name).code == 0
    release = open_release(project.out / name)
    assert release.as_of == LAST
    for path in release.path.glob("*.parquet"):
        written = pl.read_parquet(path)
        assert_frame_equal(release.table(path.stem).select(written.columns), written)


@pytest.mark.parametrize("kept", ["warehouse", "archive"])
def test_every_day_replays_from_either_the_warehouse_or_the_archive(project, kept):
    if kept == "archive":
        (project.state / "warehouse.duckdb").unlink()
    else:
        for file in project.state.glob("archive/*/files/*"):
            file.unlink()
    for name, day in (("flu", date(2021, 5, 7)), ("flu", LAST), ("weekly", LAST)):
        known = validated_history(project, name).known(project.dataset(name), day)
        release = open_release(project.out / name, f"{day}/r1")
        ledger = release.table("ledger").filter(pl.col("cases") > 0)["reason", "cases"]
        assert {e.reason: e.cases for e in known.facts.ledger if e.cases} == dict(ledger.rows())
    counts = validated_history(project, "beds").hospital_counts(LAST)
    assert counts["ward"].equals(open_release(project.out / "beds").table("infected")["ward"])


def test_the_service_carries_on_from_it(project, cli):
    job = pipeline.Job(project, "flu", date(2021, 5, 10))
    blocked, delivery = job.archive.deliveries()[-2:]
    assert (blocked.accepted, delivery.accepted) == (False, True)
    rows = job.archive.path_of(delivery).read_text() + "Sur,2021-05-09,2021-05-10,7\n"
    (project.path.parent / "feed" / "cases-2021-05-10.csv").write_text(rows)
    before = open_release(job.releases).table("ledger")["cases"].sum()
    release = pipeline.run(job, 1)
    assert release.table("ledger")["cases"].sum() == before + 7
    assert not release.table("track_record").is_empty()
