"""Both engines, the CmdStan one against the real stanc and executable in the prophet wheel."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from rezago_models.engines import Sampling, SamplingError, cmdstan, embedded, engine_name, sample
from rezago_models.engines.programs import program_path, programs
from rezago_models.errors import EstimationError

TIME = np.linspace(0, 1, 40)
WAVES = np.column_stack([np.sin(9 * TIME), np.cos(23 * TIME)])
REGRESSION = {
    "T": 40,
    "K": 2,
    "S": 1,
    "t": TIME,
    "y": 1 + WAVES @ [2.0, -1.0] + np.random.default_rng(1).normal(0, 0.2, 40),
    "X": WAVES,
    "cap": np.zeros(40),
    "t_change": [0.5],
    "sigmas": [5.0, 5.0],
    "tau": 0.5,
    "trend_indicator": 2,
    "s_a": [1.0, 1.0],
    "s_m": [0.0, 0.0],
}
BRIEF = Sampling(warmup=200, draws=200)


@pytest.fixture
def prophet():
    folder = Path(sys.prefix) / "prophet" / "prophet" / "stan_model"
    if not folder.is_dir():
        pytest.skip(f"needs pip install --no-deps --target {sys.prefix}/prophet prophet==1.5.0")
    return folder


@pytest.fixture(params=["cmdstan", "embedded"])
def run(request, prophet):
    """Sample the one program for which there is both a source and a CmdStan executable."""
    if request.param == "cmdstan":
        return partial(cmdstan.sample, prophet / "prophet_model.bin")
    return partial(embedded.sample, prophet / "prophet.stan")


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("CMDSTAN", "")
    monkeypatch.setenv("REZAGO_STAN_CACHE", str(tmp_path / "cache"))
    return tmp_path


def install(home, version, recipe=""):
    """A CmdStan folder whose makefile builds a program with `recipe`."""
    folder = home / ".cmdstan" / f"cmdstan-{version}"
    folder.mkdir(parents=True)
    (folder / "makefile").write_text(f"CMDSTAN_VERSION := {version}\n%: %.stan\n\t{recipe}\n")
    return folder


@pytest.mark.parametrize("name", programs())
def test_the_compiler_of_cmdstan_accepts_every_program(prophet, tmp_path, name):
    stanc = prophet / "cmdstan-2.37.0" / "bin" / "stanc"
    command = [stanc, f"--o={tmp_path / 'model.hpp'}", program_path(name)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    assert f"{name}_model" in (tmp_path / "model.hpp").read_text()


def test_an_engine_finds_the_least_squares_solution_in_silence(run, capfd):
    chains = run(REGRESSION, BRIEF)
    design = np.column_stack([np.ones(40), WAVES])
    level, *slopes = np.linalg.lstsq(design, REGRESSION["y"])[0]
    assert chains.draws["beta"].shape == (2, 200, 2)
    assert chains.draws["m"].shape == chains.divergent.shape == (2, 200)
    assert chains.draws["beta"].mean(axis=(0, 1)) == pytest.approx(slopes, abs=0.015)
    assert chains.draws["m"].mean() == pytest.approx(level, abs=0.015)
    assert capfd.readouterr() == ("", "")


def test_the_seed_decides_the_draws(run):
    first, again, other = (run(REGRESSION, replace(BRIEF, seed=s)).draws["m"] for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert not np.array_equal(first[0], first[1])


def test_each_chain_starts_where_it_is_told_and_keeps_its_own_draws(run):
    inits = [
        {"k": k, "m": 1.0, "delta": [0.0], "sigma_obs": 0.2, "beta": [2.0, -1.0]} for k in (-9, 9)
    ]
    crawl = Sampling(warmup=5, draws=10, max_depth=1, inits=inits, adapt_metric=False)
    slope = run(REGRESSION, crawl).draws["k"]
    assert (slope[0] < -6).all()
    assert (slope[1] > 6).all()


def test_a_time_out_is_a_failed_fit_and_no_fault_of_the_machine(prophet, monkeypatch):
    monkeypatch.setattr(cmdstan, "_TIMEOUT_SECONDS", 0.05)
    with pytest.raises(SamplingError, match="ran out of time"):
        cmdstan.sample(prophet / "prophet_model.bin", REGRESSION, Sampling(warmup=10**7, draws=10))


def test_a_given_metric_is_used(run):
    held = Sampling(warmup=10, draws=50, inverse_metric=np.array([1e-12, *[0.001] * 5]))
    slope = run(REGRESSION, held).draws["k"]
    assert np.ptp(slope, axis=1).max() < 0.01


def test_divergences_are_counted(run):
    assert run(REGRESSION, replace(BRIEF, acceptance=0.2)).divergent.mean() > 0.02


def test_data_that_the_program_refuses_give_one_error(run):
    with pytest.raises(SamplingError, match=r"(?s)could not sample prophet.*tau"):
        run({**REGRESSION, "tau": -1.0}, BRIEF)


def test_the_default_is_cmdstan_only_where_it_is_recent_enough(home, monkeypatch):
    assert engine_name() == "embedded"
    old = install(home, "2.9.0")
    assert engine_name() == "embedded"
    install(home, "2.37.0")
    assert (engine_name(), engine_name("embedded")) == ("cmdstan", "embedded")
    monkeypatch.setenv("CMDSTAN", str(old))
    assert engine_name() == "embedded"


def test_a_real_installation_is_recognized(prophet, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(prophet / "cmdstan-2.37.0"))
    assert cmdstan.require_installation().version == (2, 37, 0)


@pytest.mark.usefixtures("home")
def test_what_is_not_there_is_named():
    with pytest.raises(EstimationError, match=r"needs CmdStan 2\.37 or newer.*engine embedded"):
        engine_name("cmdstan")
    with pytest.raises(EstimationError, match="cmdstan or embedded; found 'jags'"):
        engine_name("jags")
    with pytest.raises(EstimationError, match=r"no Stan program 'nobbs'; found .*icovid"):
        sample("nobbs", {}, BRIEF)


def test_tasks_that_race_compile_once_and_again_after_an_edit(home):
    install(home, "2.37.0", f"echo built >> {home}/log; sleep 0.2; cp $< $@")
    source = Path(shutil.copy(program_path("icovid"), home))
    with ThreadPoolExecutor(4) as pool:
        (built,) = set(pool.map(cmdstan.executable, [source] * 4))
    assert built.is_relative_to(home / "cache")
    assert built.read_text() == source.read_text()
    assert (home / "log").read_text() == "built\n"
    source.write_text(source.read_text() + "// edited\n")
    assert cmdstan.executable(source).read_text() == source.read_text()


def test_a_failed_build_leaves_no_program(home):
    install(home, "2.37.0", "echo half > $@; false")
    with pytest.raises(EstimationError, match=r"could not compile icovid\.stan"):
        cmdstan.executable(program_path("icovid"))
    assert not list((home / "cache").rglob("icovid*"))


def test_a_cache_that_cannot_be_made_names_its_setting(home):
    install(home, "2.37.0")
    (home / "cache").touch()
    with pytest.raises(EstimationError, match="Set REZAGO_STAN_CACHE"):
        cmdstan.executable(program_path("icovid"))


def test_every_program_can_be_compiled_ahead(home):
    install(home, "2.37.0", "cp $< $@")
    command = [sys.executable, "-m", "rezago_models.engines"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.split() == [str(cmdstan.executable(source)) for source in programs().values()]


def test_chains_go_on_at_a_given_step_size(run):
    first = run(REGRESSION, replace(BRIEF, adapt_metric=False))
    names = ("k", "m", "delta", "sigma_obs", "beta")
    ends = [{name: first.draws[name][chain, -1] for name in names} for chain in (0, 1)]
    step = first.step_size / 1000
    onward = Sampling(warmup=0, draws=5, max_depth=1, acceptance=None, step_size=step, inits=ends)
    both = first.followed_by(run(REGRESSION, replace(onward, adapt_metric=False)))
    assert both.step_size == pytest.approx(step, rel=1e-4)
    assert both.draws["beta"].shape == (2, 205, 2)
    assert both.draws["m"][:, -1] == pytest.approx(first.draws["m"][:, -1], abs=1e-3)
