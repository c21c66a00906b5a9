import numpy as np
import pytest

from rezago_models.errors import EstimationError
from rezago_models.scoring import bias, covered, weighted_interval_score

NOWCAST = [2, 5, 8, 10, 13, 17, 25]


def interval_form(q, truth):
    """The score as the forecast hubs write it: the median's error and three interval scores."""
    total = abs(truth - q[3]) / 2
    for alpha, low, high in ((0.05, q[0], q[6]), (0.2, q[1], q[5]), (0.5, q[2], q[4])):
        total += alpha / 2 * (high - low) + max(low - truth, 0) + max(truth - high, 0)
    return total / 3.5


def test_score_equals_its_interval_form():
    truths = [0, 2, 9, 10, 16.5, 40]
    scores = weighted_interval_score([NOWCAST] * len(truths), truths)
    assert scores == pytest.approx([interval_form(NOWCAST, truth) for truth in truths])


def test_a_point_nowcast_scores_its_absolute_error():
    assert weighted_interval_score([[7] * 7] * 3, [3, 7, 12]) == pytest.approx([4, 0, 5])


def test_bias_is_positive_when_the_nowcast_is_too_high():
    assert bias([NOWCAST] * 2, [4, 11]).tolist() == [6, -1]


@pytest.mark.parametrize(("percent", "low", "high"), [(50, 8, 13), (80, 5, 17), (95, 2, 25)])
def test_intervals_include_their_ends(percent, low, high):
    inside = covered([NOWCAST] * 4, [low - 1, low, high, high + 1], percent)
    assert inside.tolist() == [False, True, True, False]


def test_nothing_to_score_gives_nothing():
    assert weighted_interval_score(np.zeros((0, 7)), []).shape == (0,)


def test_quantiles_of_another_shape_are_refused():
    with pytest.raises(EstimationError, match=r"found \(7, 2\)"):
        weighted_interval_score(np.zeros((7, 2)), [1, 2])
