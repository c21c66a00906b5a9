from datetime import date

import numpy as np
import pytest

from rezago_models.errors import MethodError
from rezago_models.methods import METHODS, Method
from rezago_models.simulation import simulate
from rezago_models.triangle import Triangle

CONTEXT = {"parent": None, "holidays": (), "week_start": "sunday", "engine": "embedded"}


@pytest.mark.parametrize("name", METHODS)
def test_each_line_runs_its_own_module_and_its_fallbacks_end(name):
    triangle = simulate([500_000], days=40, max_delay=5, mean_delay=2).triangle()
    assert METHODS[name]([triangle], draws=40, seed=1, **CONTEXT).unreported.shape == (5, 40)
    assert METHODS[name].load().__name__ == name.replace("-", "_")
    tried = [name]
    while simpler := METHODS[tried[-1]].fallback:
        assert simpler not in tried
        tried.append(simpler)


def test_a_line_without_its_module_runs_no_other_method():
    with pytest.raises(MethodError, match="could not be imported: ModuleNotFoundError"):
        Method("New", "rezago_models.nowcasts.new:new")([], draws=40, seed=1)


@pytest.mark.parametrize("name", ["adaptive", "icovid"])
def test_the_intervals_of_the_delays_hold_the_true_ones(name):
    rng, shares = np.random.default_rng(1), np.array([0.1, 0.3, 0.25, 0.2, 0.1, 0.05])
    known = np.add.outer(np.arange(60), np.arange(6)) < 60
    widths, covered = [], []
    for cases in (20, 2000):
        triangle = Triangle(rng.poisson(cases * shares * known), date(2024, 1, 4))
        estimate = METHODS[name]([triangle], draws=200, seed=1, **CONTEXT)
        low, high, low_sum, high_sum = estimate.delay_intervals
        assert ((low < estimate.delays) & (estimate.delays < high)).all()
        covered += [*(low < shares) & (shares < high)]
        covered += [*(low_sum < shares.cumsum()) & (shares.cumsum() < high_sum)][:-1]
        widths.append((high - low).sum())
    assert np.mean(covered) > 0.9
    assert widths[1] < widths[0] * 0.7
