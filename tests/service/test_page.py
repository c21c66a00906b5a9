from datetime import UTC, datetime
from typing import get_args

import polars as pl
import pytest

from rezago import pipeline
from rezago.errors import BlockedError
from rezago.release import TABLES
from rezago.service.advice import ADVICE
from rezago.service.alert import Kind
from rezago.service.journal import Journal
from rezago.service.page import release_file, render_page
from rezago_models.reporting.cautions import EXPLAINS
from tests.service.sites import DAY, publish, put, write_site

NOW = datetime(2020, 5, 25, 12, tzinfo=UTC)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    config = write_site(tmp_path_factory.mktemp("site"))
    release = publish(config, DAY)
    (release.path / "link").symlink_to(config.path)
    (config.out / "sample" / "2020-05-26").mkdir()
    return config


def test_the_page_links_the_report_and_shows_fits_and_track_record(config):
    page = render_page(config, ["sample"], NOW)
    assert 'href="releases/sample/2020-05-25/r1/index.html"' in page
    assert page.count("4 of 4") == 2
    assert "<td>4.0</td><td>16.0</td>" in page


def test_text_from_a_file_stays_text(tmp_path):
    config = write_site(tmp_path)
    put(config, f"<img src=x> {DAY}.csv", b"<b>a</b>,b\n1,2\n")
    with pytest.raises(BlockedError):
        pipeline.run(pipeline.Job(config, "sample", DAY))
    page = render_page(config, ["sample"], NOW)
    assert "&lt;img src=x&gt;" in page
    assert "<img" not in page


def test_a_damaged_release_is_named_on_the_page(tmp_path):
    config = write_site(tmp_path)
    (publish(config, DAY).path / "diagnostics.parquet").unlink()
    assert "diagnostics.parquet is missing" in render_page(config, ["sample"], NOW)


def test_a_new_caution_shows_once_with_its_kind_and_what_to_do(tmp_path):
    config, message = write_site(tmp_path), "Held-back reports came in together on 25 May 2020."
    raised = [("total", "total", "backlog", DAY, message)]
    cautions = pl.DataFrame(raised, TABLES["cautions"].schema, orient="row")
    publish(config, DAY, change=lambda tables: tables | {"cautions": cautions})
    Journal(config, "sample").note_run(DAY, "scheduled__1+2")
    page = render_page(config, ["sample"], NOW)
    assert page.count(message) == 1
    assert "<b>Backlog, new.</b>" in page
    assert "What to do: Ask whether the cases are real." in page
    assert 'href="../dags/sample/runs/scheduled__1%2B2"' in page


def test_every_kind_has_its_advice():
    """A caution has that of its own kind, and an exceedance is not for the operator."""
    assert set(ADVICE) == {*get_args(Kind), *EXPLAINS} - {"caution", "exceedance"}


def test_a_new_dataset_is_not_overdue(tmp_path):
    page = render_page(write_site(tmp_path), ["sample"], NOW.replace(hour=23))
    assert '<span class="tag waiting">' in page


def test_a_file_of_a_release_is_found(config):
    found = release_file(config, "sample", "2020-05-25/r1", "nowcast.csv")
    assert found == config.out / "sample" / "2020-05-25" / "r1" / "nowcast.csv"


@pytest.mark.parametrize(
    ("dataset", "version", "name"),
    [
        ("sample", "2020-05-25/r1", "../../../../rezago.toml"),
        ("sample", "2020-05-25/r1", "{config}"),
        ("sample", "2020-05-25/r1", "link"),
        ("sample", "2020-05-25/r1", "minciencia"),
        ("sample", "2020-05-25/r1", "nowcast.csv\0"),
        ("sample", "2020-05-25/r1", "x" * 5000),
        ("sample", "../..", "rezago.toml"),
        ("sample", "2020-05-26/..", "latest.json"),
        ("../releases/sample", "2020-05-25/r1", "nowcast.csv"),
    ],
    ids=lambda text: repr(text[:24]),
)
def test_nothing_outside_a_release_is_found(config, dataset, version, name):
    assert release_file(config, dataset, version, name.format(config=config.path)) is None
