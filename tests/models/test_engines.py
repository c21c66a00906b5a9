"""Both engines, on a small program. The tests that need CmdStan run in `make test-cmdstan`."""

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
NOISE = np.random.default_rng(1).normal(0, 0.2, 40)
REGRESSION = {"N": 40, "X": WAVES, "y": 1 + WAVES @ [2.0, -1.0] + NOISE, "spread": 5.0}
SOURCE = Path(__file__).with_name("regression.stan")
BRIEF = Sampling(warmup=200, draws=200)
ON_CMDSTAN = [pytest.mark.slow, pytest.mark.cmdstan]


@pytest.fixture(params=[pytest.param("cmdstan", marks=ON_CMDSTAN), "embedded"])
def run(request):
    if request.param == "cmdstan":
        request.getfixturevalue("cmdstan_installed")
        return partial(cmdstan.sample, cmdstan.executable(SOURCE))
    return partial(embedded.sample, SOURCE)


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


def test_an_engine_finds_the_least_squares_solution_in_silence(run, capfd):
    chains = run(REGRESSION, BRIEF)
    design = np.column_stack([np.ones(40), WAVES])
    level, *slopes = np.linalg.lstsq(design, REGRESSION["y"])[0]
    assert chains.draws["beta"].shape == (2, 200, 2)
    assert chains.draws["level"].shape == chains.divergent.shape == (2, 200)
    assert chains.draws["beta"].mean(axis=(0, 1)) == pytest.approx(slopes, abs=0.015)
    assert chains.draws["level"].mean() == pytest.approx(level, abs=0.015)
    assert capfd.readouterr() == ("", "")


def test_the_seed_decides_the_draws(run):
    first, again, other = (
        run(REGRESSION, replace(BRIEF, seed=s)).draws["level"] for s in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert not np.array_equal(first[0], first[1])


def test_each_chain_starts_where_it_is_told_and_keeps_its_own_draws(run):
    inits = [{"free": x, "level": 1.0, "beta": [2.0, -1.0], "sigma": 0.2} for x in (-9, 9)]
    crawl = Sampling(warmup=5, draws=10, max_depth=1, inits=inits, adapt_metric=False)
    free = run(REGRESSION, crawl).draws["free"]
    assert (free[0] < -6).all()
    assert (free[1] > 6).all()


@pytest.mark.parametrize("run", [pytest.param("cmdstan", marks=ON_CMDSTAN)], indirect=True)
def test_a_time_out_is_a_failed_fit_and_no_fault_of_the_machine(run, monkeypatch):
    monkeypatch.setattr(cmdstan, "_TIMEOUT_SECONDS", 0.05)
    with pytest.raises(SamplingError, match="ran out of time"):
        run(REGRESSION, Sampling(warmup=10**7, draws=10))


def test_a_given_metric_is_used(run):
    held = Sampling(warmup=10, draws=50, inverse_metric=np.array([1e-12, *[0.001] * 4]))
    free = run(REGRESSION, held).draws["free"]
    assert np.ptp(free, axis=1).max() < 0.01


def test_divergences_are_counted(run):
    assert run(REGRESSION, replace(BRIEF, acceptance=0.2)).divergent.mean() > 0.02


def test_data_that_the_program_refuses_give_one_error(run):
    with pytest.raises(SamplingError, match=r"(?s)could not sample regression.*spread"):
        run({**REGRESSION, "spread": -1.0}, BRIEF)


def test_the_default_is_cmdstan_only_where_it_is_recent_enough(home, monkeypatch):
    assert engine_name() == "embedded"
    old = install(home, "2.9.0")
    assert engine_name() == "embedded"
    install(home, "2.37.0")
    assert (engine_name(), engine_name("embedded")) == ("cmdstan", "embedded")
    monkeypatch.setenv("CMDSTAN", str(old))
    assert engine_name() == "embedded"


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
    names = ("free", "level", "beta", "sigma")
    ends = [{name: first.draws[name][chain, -1] for name in names} for chain in (0, 1)]
    step = first.step_size / 1000
    onward = Sampling(warmup=0, draws=5, max_depth=1, acceptance=None, step_size=step, inits=ends)
    both = first.followed_by(run(REGRESSION, replace(onward, adapt_metric=False)))
    assert both.step_size == pytest.approx(step, rel=1e-4)
    assert both.draws["beta"].shape == (2, 205, 2)
    assert both.draws["level"][:, -1] == pytest.approx(first.draws["level"][:, -1], abs=1e-3)
