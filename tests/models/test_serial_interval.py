import numpy as np
import pytest

from rezago_models.errors import EstimationError
from rezago_models.serial_interval import (
    fitted_weights,
    gamma_weights,
    own_weights,
    uncertain_weights,
)

pytestmark = pytest.mark.filterwarnings("error")


def means(weights):
    return np.arange(len(weights)) @ weights


def test_the_default_matches_the_reference(shared):
    expected = np.loadtxt(shared / "reference/serial-interval.csv", delimiter=",", skiprows=1)[:, 1]
    assert gamma_weights()[: expected.size, 0] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("mean", "sd"), [(3.95, 4.75), (1.5, 0.1), (15, 9)])
def test_discretizing_keeps_the_mass_and_the_mean(mean, sd):
    weights = gamma_weights(mean, sd)
    assert weights.sum() == pytest.approx(1, abs=1e-9)
    assert means(weights) == pytest.approx([mean], abs=1e-7)


def test_an_uncertain_mean_stays_centred_and_above_one_day():
    assert means(uncertain_weights(5, 3, 0.5, 0)).std() == pytest.approx(0.5, rel=0.03)
    vague = means(uncertain_weights(2, 1, 5, 5))
    assert vague.min() > 1
    assert vague.mean() == pytest.approx(2, rel=0.01)


def test_pairs_give_back_the_mean_with_honest_uncertainty():
    truth = gamma_weights(6, 3)[:, 0]
    samples = [
        means(fitted_weights(np.random.default_rng(seed).choice(truth.size, 60, p=truth)))
        for seed in range(30)
    ]
    low, high = np.quantile(samples, [0.025, 0.975], axis=1)
    assert np.mean(samples) == pytest.approx(6, abs=0.2)
    assert np.mean((low < 6) & (high > 6)) >= 0.9
    assert np.std(samples, axis=1).mean() == pytest.approx(3 / np.sqrt(60), rel=0.15)


def test_own_weights_may_be_counts():
    assert own_weights([0, 1, 3])[:, 0].tolist() == [0, 0.25, 0.75]


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (gamma_weights, (1, 2), "mean above 1"),
        (uncertain_weights, (4, 2, -1, 0), "standard errors"),
        (own_weights, ([0.5, 0.5],), "0 on day 0"),
        (own_weights, ([0, -1, 2],), "0 or more"),
        (own_weights, ([0, 0],), "positive weight"),
        (fitted_weights, ([3, 4, 5],), "10 pairs"),
        (fitted_weights, ([3] * 20,), "not all alike"),
        (fitted_weights, ([3, -2] * 10,), "found -2"),
    ],
)
def test_impossible_intervals_are_refused(function, arguments, message):
    with pytest.raises(EstimationError, match=message):
        function(*arguments)
