"""The fast approximation against the posterior of the Stan program that defines the model."""

from datetime import date

import numpy as np
import pytest

from rezago_models.convergence import judge
from rezago_models.engines import Sampling
from rezago_models.nowcasts.adaptive import adaptive
from rezago_models.nowcasts.adaptive.sampled import sample_adaptive
from rezago_models.triangle import Triangle

PERIODS, DELAYS = 21, np.array([0.15, 0.35, 0.25, 0.15, 0.1])
HOLIDAYS = [date(2021, 3, 10)]

pytestmark = pytest.mark.ci


def triangle(level, unit="day", seed=1, closed=(), backlog=()):
    """A growing epidemic, with weekends, uneven report periods and overdispersion."""
    rng, report = np.random.default_rng(seed), np.indices((PERIODS, len(DELAYS))).sum(axis=0)
    means = level * 1.03 ** np.arange(PERIODS)[:, None] * DELAYS
    means *= rng.lognormal(0, 0.2, report.max() + 1)[report] * rng.gamma(20, 1 / 20, means.shape)
    means *= np.where((report % 7 >= 5) & (unit == "day"), 0.5, 1)
    means *= np.where(np.isin(report, backlog), 4, 1)
    flags = (np.isin(np.arange(PERIODS), days) for days in (closed, backlog))
    return Triangle(rng.poisson(means) * (report < PERIODS), date(2021, 3, 1), unit, *flags)


def quantiles(draws):
    """Each count is spread over its unit, or a quantile would jump by a whole case by chance."""
    counts = np.vstack([draws, draws.sum(axis=0)])
    spread = counts + np.random.default_rng(1).uniform(-0.5, 0.5, counts.shape)
    return np.quantile(spread, [0.1, 0.25, 0.5, 0.75, 0.9], axis=1)


@pytest.mark.parametrize(
    ("counts", "parent", "draws"),
    [
        # Here the fast fit's upper tail is short by about 12% of the width, close to the limit.
        pytest.param(triangle(30, closed=[11, 12], backlog=[16]), None, 4800, id="daily"),
        pytest.param(triangle(60, "week"), None, 1200, id="weekly"),
        pytest.param(triangle(5), triangle(200, seed=2), 1200, id="borrowing"),
    ],
)
def test_unreported_cases_agree(counts, parent, draws):
    given = {"parent": parent, "holidays": HOLIDAYS}
    # With fewer draws, the outer quantiles move by chance as much as the two may differ.
    sampling = Sampling(chains=2, warmup=200, draws=draws, acceptance=0.9)
    chains = sample_adaptive(counts, sampling, **given)
    assert judge(chains.draws["unreported"], chains.divergent, kept=200).converged

    exact = chains.draws["unreported"].reshape(-1, counts.pending).T
    fast = adaptive(counts, draws=20_000, **given).unreported
    exact, fast = quantiles(exact), quantiles(fast)
    # For each date and for their sum: within 15% of the 80% interval's width, or one case.
    assert (np.abs(fast - exact) <= np.maximum(0.15 * (exact[-1] - exact[0]), 1)).all()
