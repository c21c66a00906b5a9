import numpy as np
import pytest
from arviz_stats.base.array import array_stats
from scipy.signal import lfilter

from rezago_models.convergence import Convergence, judge, worst

SMOOTH = np.zeros((2, 500), dtype=bool)


@pytest.fixture
def draws():
    return np.random.default_rng(2).normal(size=(2, 500, 3))


def test_independent_draws_converge(draws):
    verdict = judge(draws, SMOOTH, kept=200)
    assert verdict.converged
    assert verdict.rhat == pytest.approx(1, abs=0.01)
    assert verdict.effective_draws == pytest.approx(1000, rel=0.25)


@pytest.mark.parametrize(
    ("shift", "stretch"), [(1, 1), (0, 4), (np.linspace(-2, 2, 500), 1)], ids=str
)
def test_one_quantity_that_differs_in_one_chain_fails(draws, shift, stretch):
    draws[1, :, 2] = draws[1, :, 2] * stretch + shift
    verdict = judge(draws, SMOOTH, kept=1)
    assert verdict.rhat > 1.05
    assert not verdict.converged


def test_effective_draws_have_to_cover_those_kept(draws):
    sticky = np.repeat(draws[:, :100], 5, axis=1)
    assert judge(sticky, SMOOTH, kept=100).converged
    assert not judge(sticky, SMOOTH, kept=400).converged


@pytest.mark.parametrize(("divergences", "converged"), [(9, True), (10, False)])
def test_divergences_have_to_stay_under_one_in_a_hundred(draws, divergences, converged):
    divergent = np.arange(1000).reshape(2, 500) < divergences
    verdict = judge(draws, divergent, kept=40)
    assert (verdict.converged, verdict.divergent_share) == (converged, divergences / 1000)


def test_counts_that_are_always_or_nearly_always_zero_do_no_harm(draws):
    draws[..., :2] = 0
    draws[0, 7, 1] = 1
    assert judge(draws, SMOOTH, kept=200).converged


@pytest.mark.parametrize("value", [0.3, np.nan])
def test_a_chain_that_is_stuck_or_broken_fails_without_a_figure(draws, value):
    draws[1] = value
    assert judge(draws, SMOOTH, kept=40) == Convergence(False, None, 0, 0)


def test_imputations_are_reported_by_the_worst_of_each_figure():
    verdicts = [Convergence(True, 1.04, 90, 0.0), Convergence(False, 1.01, 300, 0.02)]
    assert worst(verdicts) == Convergence(False, 1.04, 90, 0.02)
    assert worst([*verdicts, Convergence(False, None, 0, 0)]).rhat is None


@pytest.mark.parametrize("length", [21, 160, 401])
@pytest.mark.parametrize("memory", [-0.6, 0, 0.7, 0.99])
def test_the_figures_are_those_of_arviz(length, memory):
    rng = np.random.default_rng(length)
    smooth = lfilter([1], [1, -memory], rng.normal(size=(2, length, 6)), axis=1)
    counts = rng.poisson(4 * np.exp(smooth / smooth.std()))
    axes = {"chain_axis": 0, "draw_axis": 1}
    for quantities in (smooth, counts, smooth[..., :1]):
        verdict = judge(quantities, SMOOTH, kept=40)
        assert verdict.rhat == pytest.approx(array_stats.rhat(quantities, **axes).max())
        assert verdict.effective_draws == pytest.approx(array_stats.ess(quantities, **axes).min())
