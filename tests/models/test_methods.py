import pytest

from rezago_models.methods import METHODS, Method
from rezago_models.simulation import simulate

CONTEXT = {"parent": None, "holidays": (), "week_start": "sunday", "engine": "embedded"}


@pytest.mark.parametrize("name", METHODS)
def test_each_line_runs_its_own_module_and_its_fallbacks_end(name):
    triangle = simulate([500_000], days=40, max_delay=5, mean_delay=2).triangle()
    assert METHODS[name]([triangle], draws=40, seed=1, **CONTEXT).unreported.shape == (5, 40)
    assert METHODS[name].function == name.replace("-", "_")
    tried = [name]
    while simpler := METHODS[tried[-1]].fallback:
        assert simpler not in tried
        tried.append(simpler)


def test_a_line_without_its_module_runs_no_other_method():
    with pytest.raises(ModuleNotFoundError):
        Method("New", "new")([], draws=40, seed=1)
