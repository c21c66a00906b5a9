"""What was written with format 2 of the warehouse opens, whole, in every later version.

format-2.tar.xz is a project folder made from simulated data, and is never made again. It has two
datasets: daily admissions by region and age, with a map and rounded counts, and a monthly share.
The sources are left out, and each report is a placeholder page.
"""

import tarfile
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from rezago import open_release, pipeline
from rezago.config import load_config

LAST = date(2021, 5, 9)


@pytest.fixture
def project(tmp_path):
    with tarfile.open(Path(__file__).with_name("format-2.tar.xz")) as packed:
        packed.extractall(tmp_path, filter="data")
    (tmp_path / "feed").mkdir()
    return load_config(tmp_path / "rezago.toml")


@pytest.mark.parametrize("folder", ["releases/ages", ".rezago/exact/ages", "releases/positivity"])
def test_a_release_verifies_and_every_table_opens(project, cli, tmp_path, folder):
    assert cli("verify", tmp_path / folder).code == 0
    release = open_release(tmp_path / folder)
    assert release.as_of == LAST
    for path in release.path.glob("*.parquet"):
        written = pl.read_parquet(path)
        assert_frame_equal(release.table(path.stem).select(written.columns), written)


def test_a_bulletin_is_made_from_its_release(project, cli, tmp_path):
    pdf, pictures = tmp_path / "bulletin.pdf", tmp_path / "pictures"
    assert cli("bulletin", project.out / "ages", "--out", pdf, "--pictures", pictures).code == 0
    assert (pictures / "map-exceedance.png").exists()


@pytest.mark.parametrize("kept", ["warehouse", "archive"])
@pytest.mark.parametrize(("name", "table"), [("ages", "strata"), ("positivity", "share")])
def test_a_later_day_has_the_same_counts_rounded_the_same_way(project, kept, name, table):
    if kept == "archive":
        (project.state / "warehouse.duckdb").unlink()
    else:
        for file in project.state.glob("archive/*/files/*"):
            file.unlink()
    before = open_release(project.out / name)
    after = pipeline.run(pipeline.Job(project, name, date(2021, 5, 10)), 1)
    for each in ("nowcast", table):
        old = before.table(each)
        keys = [key for key in ("level", "territory", "group", "date") if key in old.columns]
        new = after.table(each).join(old, keys, "semi")
        assert_frame_equal(new[*keys, "reported"], old[*keys, "reported"], check_row_order=False)
