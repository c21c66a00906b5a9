"""Our programs on a real CmdStan, held to the embedded engine. `make test-cmdstan` runs these."""

import numpy as np
import pytest

import rezago
from rezago_models.convergence import judge
from rezago_models.engines import Sampling
from rezago_models.nowcasts.adaptive.sampled import sample_adaptive
from rezago_models.nowcasts.icovid import icovid_posterior
from tests.feeds import COLUMNS, reports
from tests.models.test_adaptive_stan import HOLIDAYS, triangle
from tests.models.test_icovid import outbreak

pytestmark = [pytest.mark.slow, pytest.mark.cmdstan, pytest.mark.usefixtures("cmdstan_installed")]
ENGINES = ("cmdstan", "embedded")


def assert_alike(one, other):
    """Of draws by quantity: within a fifth of the 80% interval's width, or one case."""
    first, second = (np.quantile(draws, [0.1, 0.5, 0.9], axis=1) for draws in (one, other))
    least = 1 if np.array_equal(one, np.round(one)) else 0
    assert (np.abs(first - second) <= np.maximum(0.2 * (second[2] - second[0]), least)).all()


@pytest.mark.parametrize("level", [5, 500])
def test_the_engines_agree_on_icovid(level):
    counts, _ = outbreak(level * np.exp(0.03 * np.arange(-60, 0)))
    one, other = (icovid_posterior(counts, draws=2000, engine=engine) for engine in ENGINES)
    assert one.convergence.converged
    assert other.convergence.converged
    for name in ("alpha", "theta", "sigma", "phi", "unreported"):
        assert_alike(*(np.atleast_2d(getattr(each, name)) for each in (one, other)))


def test_the_engines_agree_on_adaptive():
    counts, sampling = triangle(60, "week"), Sampling(warmup=200, draws=700, acceptance=0.9)
    each = [sample_adaptive(counts, sampling, holidays=HOLIDAYS, engine=name) for name in ENGINES]
    for chains in each:
        assert judge(chains.draws["unreported"], chains.divergent, kept=200).converged
    assert_alike(*(chains.draws["unreported"].reshape(-1, counts.pending).T for chains in each))


def test_a_release_is_made_on_cmdstan_where_it_is_installed():
    settings = COLUMNS | {"territory": "region", "max_delay": 10, "method": "icovid"}
    release = rezago.nowcast(reports(), **settings, workers=2)
    assert release.provenance["engine"] == "cmdstan"
    assert release.table("diagnostics")["engine", "status"].unique().rows() == [("cmdstan", "ok")]
