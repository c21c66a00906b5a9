"""A researcher's own method: as a function, and from a package installed from outside."""

import os
import subprocess
import sys
import tomllib
import zipfile

import numpy as np
import polars as pl
import pytest

import rezago
from rezago_models import Estimate
from tests.conftest import ROOT
from tests.feeds import COLUMNS, FLAGS, LAST, reports
from tests.pages import blocks

PAGE = ROOT / "docs/research.md"
SETTINGS = COLUMNS | {"territory": "region", "max_delay": 10, "workers": 1}


def install(folder, source, version="1.0", name="chain-ladder"):
    """The manual's package, by pip from a wheel, with this source. Returns where it is."""
    [(_, toml)] = blocks(PAGE, "toml")
    [(group, offers)] = tomllib.loads(toml)["project"]["entry-points"].items()
    stem = f"{name.replace('-', '_')}-{version}"
    about = {
        "METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "entry_points.txt": f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in offers.items()),
        "RECORD": "",
    }
    with zipfile.ZipFile(wheel := folder / f"{stem}-py3-none-any.whl", "w") as archive:
        archive.writestr("chain_ladder.py", source)
        for file, text in about.items():
            archive.writestr(f"{stem}.dist-info/{file}", text)
    site = folder / stem
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--target", site, wheel]
    subprocess.run(pip, check=True, capture_output=True)
    return site


def run(folder, sites, command, *flags):
    reports().write_csv(folder / "cases.csv")
    path = os.pathsep.join([*map(str, sites), *filter(None, [os.environ.get("PYTHONPATH")])])
    given = [command, "cases.csv", *FLAGS, "--territory", "region", "--max-delay", 10, *flags]
    given += ["--out", "releases" if command == "nowcast" else command]
    return subprocess.run(
        [sys.executable, "-m", "rezago", *map(str, given), "--method", "chain-ladder"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )


@pytest.fixture
def source():
    return blocks(PAGE, "python")[0][1]


@pytest.mark.ci
def test_the_manuals_package_gets_a_release_and_a_backtest(tmp_path, source, cli):
    site = install(tmp_path, source)
    assert run(tmp_path, [site], "nowcast", "--workers", 2).returncode == 0
    release = rezago.open_release(tmp_path / "releases")
    assert release.provenance["versions"]["chain-ladder"] == "1.0"
    assert release.table("nowcast")["method", "status"].unique().rows() == [("chain-ladder", "ok")]
    # It opens where the package is not installed, and its territories add up.
    assert cli("verify", release.path).code == 0

    newer = install(tmp_path, source, version="1.1")
    assert run(tmp_path, [newer], "nowcast", "--workers", 1).returncode == 0
    again = rezago.open_release(tmp_path / "releases")
    assert (release.version, again.version) == (f"{LAST}/r1", f"{LAST}/r2")
    assert again.table("realizations").equals(release.table("realizations"))

    days = ["--from", LAST.replace(day=1), "--to", LAST.replace(day=1), "--workers", 1]
    assert run(tmp_path, [site], "backtest", *days).returncode == 0
    scores = pl.read_csv(tmp_path / "backtest/scores.csv")
    [scored] = scores.filter(method="chain-ladder", level="all", horizon="all").to_dicts()
    assert scored["wis"] < scored["wis_uncorrected"] / 2


@pytest.mark.ci
def test_a_package_that_cannot_be_imported_or_is_not_alone_stops_the_run(tmp_path, source):
    broken = install(tmp_path, f"import absent_library\n{source}")
    failed = run(tmp_path, [broken], "nowcast")
    assert failed.returncode != 0
    assert "could not be imported: ModuleNotFoundError" in failed.stderr
    assert "Traceback" not in failed.stderr
    assert not (tmp_path / "releases").exists()
    rival = install(tmp_path, source, name="rival")
    assert "offered by chain-ladder and rival" in run(tmp_path, [broken, rival], "nowcast").stderr


def constant(cases, **more):
    def mine(triangles, *, draws, seed):
        return Estimate(np.full((triangles[0].pending, draws), cases), **more)

    return mine


def test_a_function_runs_in_other_processes_on_the_imputed_triangles_that_it_asks_for():
    def doubled(triangles, *, draws, seed, parent):
        so_far = np.column_stack([each.reported[-each.pending :] for each in triangles])
        triangles[0].counts[:] = 0
        return Estimate(so_far.repeat(draws // len(triangles), axis=1) * (parent is not None))

    settings = SETTINGS | {"workers": 2}
    release = rezago.nowcast(reports(), **settings, method=["yan-chowell", doubled])
    last = release.table("nowcast").filter(method="doubled", date=LAST)
    times = last["mean"] / (last["reported"] + last["imputed"])
    assert times.to_list() == pytest.approx([1, 2, 2, 2])
    first = rezago.nowcast(reports(), **SETTINGS, method=[doubled, "yan-chowell"])
    assert first.table("nowcast").filter(method="yan-chowell")["status"].eq("ok").all()


def test_a_changed_function_is_never_answered_with_an_earlier_release(tmp_path):
    made = [rezago.nowcast(reports(), **COLUMNS, method=constant(n), out=tmp_path) for n in (1, 9)]
    one, nine = (release.table("nowcast")["mean"][-1] for release in made)
    assert nine - one == pytest.approx(8)


def test_adaptive_stands_in_where_a_function_fails(caplog):
    def failing(triangles, *, draws, seed):
        raise np.linalg.LinAlgError("singular")

    release = rezago.nowcast(reports(), **COLUMNS, max_delay=10, method=[failing, constant(-1)])
    assert set(release.table("diagnostics")["status"]) == {"fallback_adaptive"}
    assert "failing failed on territory 0: LinAlgError('singular')" in caplog.text


def lacks_a_library(triangles, *, draws, seed):
    import absent_library  # noqa: F401


def returns_an_array(triangles, *, draws, seed):
    return np.zeros((10, draws), int)


def has_one_draw(triangles, *, draws, seed):
    return Estimate(np.zeros((10, 1), int))


def takes_no_seed(triangles, *, draws):
    pass


@pytest.mark.parametrize(
    ("method", "said"),
    [
        (lacks_a_library, "could not be imported: ModuleNotFoundError"),
        (returns_an_array, "needs to return an Estimate; found ndarray"),
        (has_one_draw, r"\(10, 200\); found \(10, 1\)"),
        (constant(1.5), "signed integers; found float64"),
        (constant(1, status=("fine",) * 10), 'the status "ok" or "withheld_<reason>"'),
        (constant(1, delays=np.ones(11)), "11 probabilities that add up to 1"),
        (takes_no_seed, r"a function of \(triangles, \*, draws, seed\)"),
        (lambda triangles, draws, seed: None, "cannot be named '<lambda>'"),
        ([constant(1), constant(2)], "two of the methods have the same name"),
        ("chain-ladder", "There is no method 'chain-ladder'; choose from adaptive"),
    ],
)
def test_a_method_that_breaks_the_interface_is_an_error(method, said):
    with pytest.raises(rezago.InputError, match=said):
        rezago.nowcast(reports(), **COLUMNS, max_delay=10, method=method)
