import re
import subprocess
import sys
from datetime import timedelta

import polars as pl
import pytest
import typer
from polars.testing import assert_frame_equal

import rezago
from rezago.cli import app
from tests.feeds import COLUMNS, FLAGS, LAST, Feed, day, read_csv, reports

QUICK = ("--method", "yan-chowell", "--workers", 1)


@pytest.fixture
def file(tmp_path):
    reports().write_csv(path := tmp_path / "cases.csv")
    return path


def test_inspect_prints_the_cells_and_sends_the_rest_to_standard_error(cli, file):
    outcome = cli("inspect", file, *FLAGS, "--territory", "region", "--max-delay", 3)
    keys = {"region": "territory", "onset": "event_date", "reported": "report_date"}
    assert_frame_equal(read_csv(outcome.out), reports().rename(keys).sort(*keys.values()))
    assert f"As of {LAST}" in outcome.err
    assert "Consider a longer --max-delay" in outcome.err
    assert f"{reports()['cases'].sum():,}" in outcome.err.splitlines()[-1]


def test_inspect_writes_no_formula(cli, tmp_path):
    (file := tmp_path / "x.csv").write_text(
        "onset,reported,cases,r\n2021-05-01,2021-05-02,1,=1+1\n"
    )
    assert cli("inspect", file, *FLAGS, "--territory", "r").out.splitlines()[1].startswith("'=1+1,")


def test_nowcast_publishes_once_and_leaves_no_work_files(cli, file, tmp_path):
    for _ in range(2):
        outcome = cli("nowcast", file, *FLAGS, *QUICK, "--out", tmp_path / "out")
        assert outcome.code == 0
        assert f"Release: {tmp_path / 'out' / 'nowcast' / str(LAST) / 'r1'}" in outcome.out
    assert len(list(tmp_path.rglob("nowcast.parquet"))) == 1
    assert len(list(tmp_path.rglob("datapackage.json"))) == 1


def test_the_time_of_each_stage_is_told_only_when_asked(cli, file, tmp_path):
    asked = cli("nowcast", file, *FLAGS, *QUICK, "--out", tmp_path / "a", "--timings")
    stages = re.findall(r"^(.+): \d+\.\d\d s$", asked.err, re.MULTILINE)
    assert (stages[0], stages[-3:]) == ("Reading", ["Fitting", "Deriving", "Publishing"])
    assert "Fitting" not in cli("nowcast", file, *FLAGS, *QUICK, "--out", tmp_path / "b").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--method", "nobbs"), "no method 'nobbs'"),
        (("--country", "Narnia"), "No holidays are known"),
        (("--as-of", "2001-01-01"), "No case had been reported by 2001-01-01"),
        (("--as-of", "yesterday"), "write a date as"),
        (("--lookup", "absent.csv"), "absent.csv"),
        (("--territory", "regoin"), "region"),
    ],
)
def test_bad_input_exits_with_2_and_publishes_nothing(cli, file, tmp_path, flags, message):
    outcome = cli("nowcast", file, *FLAGS, *flags, "--out", tmp_path / "out")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert not list(tmp_path.rglob("datapackage.json"))


def test_a_hospital_dataset_takes_r_from_another_and_one_failure_holds_back_no_other(cli, tmp_path):
    others = (
        '[datasets.beds]\nkind = "hospital"\nsource = "beds.csv"\nward = "ward"\nicu = "icu"\n'
        'r_from = "flu"\n[datasets.lost]\nsource = "nowhere/cases.csv"\n'
    )
    feed = Feed(tmp_path, extra=others)
    feed.deliver(0)
    beds = [(day(-n), 140 + 3 * (n % 5) - n, 50 + n % 3 - n // 3) for n in range(45, -1, -1)]
    pl.DataFrame(beds, ["date", "ward", "icu"], orient="row").write_csv(tmp_path / "beds.csv")
    outcome = cli("run", feed.path, "--as-of", LAST, "--workers", 1)
    assert (outcome.code, "Error in lost" in outcome.err) == (1, True)
    infected = rezago.open_release(tmp_path / "releases" / "beds").table("infected")
    rt = rezago.open_release(tmp_path / "releases" / "flu").table("rt")
    week_ago = pl.col("date") == LAST - timedelta(days=7)
    assert infected.filter(week_ago)["r"][0] == rt.filter(week_ago, level="total")["median"][0]
    assert infected.filter(week_ago)["median"][0] > 0


@pytest.mark.ci
def test_a_polars_or_pandas_frame_gives_the_release_of_its_file(cli, file, tmp_path):
    cli("nowcast", file, *FLAGS, *QUICK, "--territory", "region", "--out", tmp_path / "out")
    expected = rezago.open_release(tmp_path / "out").table("nowcast")
    worded = reports().to_pandas().astype({"onset": object}).fillna({"onset": "Asintomático"})
    for frame in (reports(), reports().to_pandas(), worded):
        release = rezago.nowcast(
            frame, territory="region", method="yan-chowell", workers=1, **COLUMNS
        )
        assert_frame_equal(release.table("nowcast"), expected)
    assert release.plot().axes
    with pytest.raises(rezago.InputError, match="Did you mean 'country'"):
        rezago.nowcast(reports(), countri="CL", **COLUMNS)


def test_help_explains_every_option_and_imports_nothing_heavy():
    for name, command in typer.main.get_command(app).commands.items():
        assert command.help, name
        assert not [(name, p.name) for p in command.params if not p.help]
    heavy = "{'numpy', 'polars', 'pydantic', 'duckdb', 'airflow'} & set(sys.modules)"
    program = f"import sys, rezago.cli; print({heavy})"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_a_nowcast_imports_no_slow_library_that_it_does_not_need(file, tmp_path):
    command = ["nowcast", file, *FLAGS, "--method", "adaptive", "--workers", "1", "--out", tmp_path]
    traced = [sys.executable, "-X", "importtime", "-m", "rezago", *command]
    trace = subprocess.run(traced, capture_output=True, check=True, text=True).stderr
    imported = set(re.findall(r"\| +(\S+)$", trace, re.MULTILINE))
    assert {"polars", "scipy.special"} <= imported
    slow = {"airflow", "great_expectations", "matplotlib", "pandas", "scipy.stats", "statsmodels"}
    assert not slow & imported
