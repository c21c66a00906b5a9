"""The README's commands and the examples, run as a new user would."""

import os
import re
import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from rezago import open_release
from rezago.cli.demo import write_demo
from rezago_models.periods import DAY
from tests.conftest import ROOT
from tests.pages import blocks, follow


@pytest.fixture
def after_demo(tmp_path):
    write_demo(tmp_path / "rezago-demo")
    return tmp_path


@pytest.mark.ci
def test_the_readmes_commands_run_without_a_stray_warning(after_demo):
    _, errors = follow(ROOT / "README.md", after_demo)
    assert "warning" not in errors.lower()
    assert (after_demo / "nowcast.png").stat().st_size > 0
    assert len(list(after_demo.glob("releases/*/2020-06-24/r1/index.html"))) == 2


@pytest.mark.ci
def test_the_tutorial_finds_what_it_says(after_demo):
    _, errors = follow(ROOT / "docs/tutorial.md", after_demo)
    first, second = re.findall(r"^Warning: (.*)", errors, re.MULTILINE)
    assert "'Status' looks like a case status" in first
    assert second.startswith("6.5% of the cases were reported more than 14 days late")
    release = open_release(after_demo / "releases/nowcast")
    ledger = dict(release.table("ledger")["reason", "cases"].rows())
    counted = ledger["used"] + ledger["imputed"] + ledger["late"]
    assert ledger["imputed"] / counted == pytest.approx(0.2, abs=0.01)
    assert ledger["late"] / counted < 0.02
    assert min(ledger["filtered"], ledger["duplicate_id"]) > 0
    assert release.table("cautions").is_empty()
    scores = pl.read_csv(after_demo / "backtest/scores.csv").filter(territory="all", horizon="all")
    [ours] = scores.filter(method="adaptive").to_dicts()
    assert ours["wis"] < ours["wis_uncorrected"] / 3
    assert 0.9 <= ours["coverage_95"] <= 0.99


def test_the_notebook_example_runs(capsys):
    exec(blocks(ROOT / "docs/methods.md", "python")[0][1], {})
    median, low, high = map(float, capsys.readouterr().out.split())
    assert 0.5 < low < median < high < 2


@pytest.mark.ci
def test_each_methods_page_has_an_example_from_which_its_picture_is_drawn(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs/figures.py", "--out", tmp_path], check=True)
    for page in ROOT.glob("docs/methods/*.md"):
        opening = page.read_text().partition("\n## ")[0]
        assert re.search(rf"images/{page.stem}\.png.*```python", opening, re.DOTALL), page
        assert (tmp_path / f"{page.stem}.png").stat().st_size > 0


@pytest.mark.ci
def test_the_page_for_researchers_runs(after_demo):
    (_, method), *examples = blocks(ROOT / "docs/research.md", "python")
    (after_demo / "chain_ladder.py").write_text(method)
    program = "".join(code for _, code in examples)
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=after_demo, text=True)
    assert "chain_ladder" in printed
    assert (after_demo / "fit.png").stat().st_size > 0


def test_every_link_in_the_manual_leads_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, (page, target, anchor)


@pytest.fixture
def example(cli, tmp_path, shared, monkeypatch):
    monkeypatch.setenv("REZAGO_SHARED", str(shared))

    def run(name, quick=False):
        config = Path(shutil.copy(ROOT / "examples" / f"{name}.toml", tmp_path))
        if quick:
            table = f"[datasets.{name}]\n"
            config.write_text(config.read_text().replace(table, table + 'method = "yan-chowell"\n'))
        outcome = cli("run", config, "--workers", 1 if quick else os.cpu_count())
        assert outcome.code == 0, outcome.err
        return open_release(tmp_path / "releases" / name)

    return run


BOTH = pytest.mark.parametrize(
    "quick", [pytest.param(True, marks=pytest.mark.ci), pytest.param(False, marks=pytest.mark.slow)]
)


@BOTH
def test_colombia(example, quick):
    release = example("colombia", quick)
    ledger = dict(release.table("ledger").filter(pl.col("cases") > 0)["reason", "cases"].rows())
    assert ledger == {"used": 19_005, "imputed": 2_720, "late": 256}
    assert release.table("territories").height == 35
    cases = pl.sum_horizontal("reported", "imputed", "late").sum()
    sizes = release.table("nowcast").group_by("territory", "method").agg(cases=cases)
    large = release.table("diagnostics").join(
        sizes.filter(pl.col("cases") >= 100), on=sizes.columns[:2]
    )
    assert large.group_by("method").agg((pl.col("status") == "ok").mean())["status"].min() >= 0.9


@BOTH
def test_chile(example, quick):
    release = example("chile", quick)
    headline = pl.col("method") == release.provenance["headline"]
    cases = release.table("nowcast").filter(headline).group_by("level")
    totals = cases.agg((pl.col("reported") + pl.col("late")).sum())
    assert dict(totals.rows()) == {"total": 312_911, "region": 312_911, "commune": 312_911}
    assert release.table("territories").filter(level="region").height == 16
    for table, column in (("rt", "median"), ("burden", "median_per_100k")):
        regions = release.table(table).filter(headline, level="region", date=pl.date(2020, 6, 14))
        assert regions[column].is_not_null().sum() >= 15


def test_euskadi(example):
    infected = example("euskadi").table("infected").drop_nulls(["median", "ward"])
    # The sheet has ward counts from 2020-10-01 on, and every such day has an estimate.
    assert infected["date"].to_list() == DAY.dates(date(2020, 10, 1), 162)
    assert (infected["median"] > infected["ward"]).mean() > 0.95
