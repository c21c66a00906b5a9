import shutil
import subprocess
from pathlib import Path

import duckdb
import pytest

from rezago.report.dictionary import data_dictionary
from tests.pages import blocks

DOCS = Path(__file__).parents[2] / "docs"


def snippets(language):
    return [code for _, code in blocks(DOCS / "using-releases.md", language)]


@pytest.fixture(autouse=True)
def _beside_the_releases(published, tmp_path, monkeypatch):
    shutil.copytree(published.path.parent.parent, tmp_path / "releases" / "sample")
    monkeypatch.chdir(tmp_path)


def test_the_data_dictionary_is_current():
    page = (DOCS / "release-format.md").read_text(encoding="utf-8")
    assert page.endswith(data_dictionary()), "paste in `python -m rezago.report.dictionary`"


def test_the_python_examples_run_and_find_the_simulated_growth():
    names = {}
    for snippet in snippets("python"):
        exec(snippet, names)
    assert Path("nowcast.png").stat().st_size > 0
    assert 0.02 < names["low"] < 0.04 < names["high"] < 0.06


def test_the_duckdb_example_runs():
    (query,) = snippets("sql")
    ((version, reported, median, *_),) = duckdb.connect().sql(query).fetchall()
    assert version == "2020-05-25/r1"
    assert median > reported > 0


def test_the_shell_examples_run(cli):
    assert [cli(*line.split()[1:]).code for line in snippets("sh")] == [0, 0]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_r_example_runs():
    (script,) = snippets("r")
    Path("example.R").write_text(script)
    done = subprocess.run(["Rscript", "example.R"], capture_output=True, text=True, check=True)
    assert "2020-05-25" in done.stdout
    assert "Median" in done.stdout
