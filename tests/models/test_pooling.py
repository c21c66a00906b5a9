import numpy as np
import pytest
from scipy import stats

from rezago_models.errors import EstimationError
from rezago_models.pooling import summarize
from rezago_models.scoring import QUANTILES

pytestmark = pytest.mark.filterwarnings("error")


def test_a_settled_date_follows_rubins_rules_with_5_draws_or_200():
    five = np.array([[100, 104, 97, 110, 101]])
    expected = stats.t(4, five.mean(), np.sqrt(1.2 * five.var(ddof=1))).ppf(QUANTILES)
    for realizations in (five, np.repeat(five, 40, axis=1)):
        mean, quantiles = summarize(realizations)
        assert mean == pytest.approx([102.4])
        assert quantiles[0] == pytest.approx(expected)


def test_with_nothing_imputed_the_quantiles_are_the_empirical_ones():
    draws = np.random.default_rng(1).negative_binomial(2, 0.05, (300, 200))
    assert np.array_equal(summarize(draws)[1], np.quantile(draws, QUANTILES, axis=1).T)


def test_a_known_count_has_no_interval():
    mean, quantiles = summarize(np.full((2, 200), 1 / 7))
    assert (quantiles == 1 / 7).all()
    assert mean == pytest.approx(1 / 7)


@pytest.mark.parametrize("within", [0, 0.3, 1, 3, 10])
def test_intervals_cover_whichever_source_of_uncertainty_dominates(within):
    rng = np.random.default_rng(1)
    draws = np.repeat(rng.normal(1000, 1, (3000, 5)), 40, axis=1)
    draws += rng.normal(0, within, draws.shape)
    truth = rng.normal(1000, np.hypot(1, within), 3000)
    quantiles = summarize(draws)[1]
    assert 0.92 < np.mean((quantiles[:, 0] <= truth) & (truth <= quantiles[:, -1])) < 0.97
    assert 0.45 < np.mean((quantiles[:, 2] <= truth) & (truth <= quantiles[:, 4])) < 0.55
    assert (np.diff(quantiles) >= 0).all()


def test_no_quantile_falls_below_what_was_reported():
    realizations = np.array([[7, 7, 7, 8, 30], [0, 0, 0, 0, 9]])
    assert summarize(realizations, lower=[7, 0])[1][:, 0].tolist() == [7, 0]
    assert summarize(realizations)[1].min() == 0


def test_uneven_blocks_are_refused():
    with pytest.raises(EstimationError, match="multiple of 5"):
        summarize(np.ones((3, 12)))
