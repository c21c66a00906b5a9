"""Our models against JAGS and EpiEstim, on the simulated series of benchmarks/references.py."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from rezago_models import RtEstimator, Triangle, icovid_posterior, infected


def reference(name):
    return json.loads((Path(__file__).with_name("references") / f"{name}.json").read_text())


def vector(figures, name):
    """Its means and standard deviations."""
    return np.array([value for key, value in figures.items() if key.startswith(f"{name}[")]).T


def test_rt_is_that_of_epiestim():
    given = reference("rt")
    ours, theirs = RtEstimator(min_cases=0).estimate(given["cases"]), given["epiestim"]
    days = np.array(theirs.pop("day"), int) - 1
    assert len(days) == 53
    for name, values in theirs.items():
        assert getattr(ours, name)[days] == pytest.approx(values, rel=1e-8), name


def test_icovid_has_the_posterior_that_jags_finds():
    given = reference("icovid")
    triangle = Triangle(np.array(given["counts"]), date.fromisoformat(given["start"]))
    posterior = icovid_posterior(triangle, draws=2000, window=triangle.periods)
    assert posterior.convergence.converged
    draws = np.vstack([posterior.alpha, posterior.sigma])
    mean, sd = np.column_stack([vector(given["jags"], "alpha"), given["jags"]["sigma"]])
    assert (np.abs(draws.mean(axis=1) - mean) < 0.15 * sd).all()
    assert draws.std(axis=1) == pytest.approx(sd, rel=0.15)


def test_the_hospital_model_finds_what_jags_does():
    """JAGS averages over the parameters where we maximize, so the two are close but not equal."""
    given = reference("hospital")
    ours, theirs = infected(given["ward"], given["icu"], given["r"]), given["jags"]
    mean, sd = vector(theirs, "alpha")[:, 5:]
    assert (np.abs(ours.mean - mean) < 0.3 * sd).all()
    assert (ours.q975 - ours.mean) / 1.96 == pytest.approx(sd, rel=0.2)
    fit = ours.fit | {f"{x}_sd": np.sqrt(ours.fit[f"{x}_variance"]) for x in ("ward", "icu")}
    for name in ("k1", "k2", "ward_sd", "icu_sd"):
        assert fit[name] == pytest.approx(theirs[name][0], abs=0.5 * theirs[name][1]), name
