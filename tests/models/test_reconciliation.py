import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rezago_models.errors import EstimationError
from rezago_models.estimate import Estimate
from rezago_models.reconciliation import reconcile

FAMILIES = [
    ("north", ["coast", "hills"]),
    ("total", ["north", "south"]),
    ("north", ["first service", "second service"]),
]
NAMES = ["total", "north", "south", "coast", "hills", "first service", "second service"]


def estimate(draws, status=None):
    draws = np.asarray(draws, dtype=np.int64)
    return Estimate(draws, status or ("ok",) * len(draws), None)


def split(total, known=None, **children):
    estimates = {"total": total, **children}
    result = reconcile(estimates, [("total", list(children))], known or dict.fromkeys(children, 1))
    return [result[name].unreported for name in children]


@given(st.lists(st.sampled_from([0, 0.05, 3, 1e3, 1e7]), min_size=7, max_size=7), st.integers(0, 9))
def test_every_family_adds_up_in_every_draw(means, seed):
    rng = np.random.default_rng(seed)
    own = {n: estimate(rng.poisson(mean, (3, 20))) for n, mean in zip(NAMES, means, strict=True)}
    result = reconcile(own, FAMILIES, dict(zip(NAMES, means, strict=True)), seed=seed)
    for parent, children in FAMILIES:
        parts = np.stack([result[child].unreported for child in children])
        assert parts.dtype == np.int64
        assert parts.min() >= 0
        assert np.array_equal(parts.sum(axis=0), result[parent].unreported)


def test_draws_stay_with_their_imputation():
    a, b = np.repeat([[50, 10, 40, 20, 30]], 8, axis=1), np.repeat([[1, 90, 2, 70, 5]], 8, axis=1)
    first, second = split(estimate(a + b), a=estimate(a), b=estimate(b))
    assert np.array_equal(first, a)
    assert np.array_equal(second, b)


def test_the_gap_goes_to_the_less_certain_child():
    rng = np.random.default_rng(1)
    sure, unsure = rng.normal(500, 2, (1, 200)), rng.normal(500, 60, (1, 200))
    own = {"sure": estimate(sure), "unsure": estimate(unsure)}
    own["region"] = own["total"] = estimate(rng.normal(1100, 60, (1, 200)))
    families = [("total", ["region"]), ("region", ["sure", "unsure"])]
    result = reconcile(own, families, dict.fromkeys(own, 1))
    assert np.array_equal(result["region"].unreported, own["total"].unreported)
    assert result["sure"].unreported.mean() == pytest.approx(514, abs=3)
    assert result["unsure"].unreported.mean() == pytest.approx(586, abs=12)


@pytest.mark.parametrize(("children", "mean", "spread"), [(2, 1100, 65), (50, 1196, 99)])
def test_the_top_heeds_the_sum_of_a_few_children_more_than_of_many(children, mean, spread):
    rng = np.random.default_rng(3)
    own = {str(n): estimate(rng.poisson(1000 / children, (1, 2000))) for n in range(children)}
    total = sum(split(estimate(rng.normal(1200, 100, (1, 2000))), **own))
    assert (total.mean(), total.std()) == pytest.approx((mean, spread), abs=8)


def test_a_low_draw_of_the_parent_pushes_no_child_to_zero():
    rng = np.random.default_rng(4)
    own = {str(n): estimate(rng.lognormal(5, 0.6, (1, 200))) for n in range(10)}
    assert np.min(split(estimate(rng.lognormal(7.3, 0.7, (1, 200))), **own)) > 0


def test_children_that_agree_with_their_parent_keep_their_distribution():
    rng = np.random.default_rng(2)
    a, b, other_a, other_b = (rng.poisson(mean, (4, 2000)) for mean in (400, 3, 400, 3))
    results = split(estimate(other_a + other_b), a=estimate(a), b=estimate(b))
    for before, after in zip((a, b), results, strict=True):
        assert after.mean() == pytest.approx(before.mean(), rel=0.08)
        assert after.std() == pytest.approx(before.std(), rel=0.3)


def test_cases_that_no_child_expects_follow_the_known_ones():
    none = estimate(np.zeros((1, 1000)))
    a, b = split(estimate(np.ones((1, 1000))), {"a": 90, "b": 10}, a=none, b=none)
    assert (a.mean(), b.mean()) == pytest.approx((0.9, 0.1), abs=0.03)


def test_withheld_values_neither_give_nor_take():
    withheld = "withheld_short_history"
    total = estimate([[9] * 5, [0] * 5], ("ok", withheld))
    a, b = split(total, a=estimate([[4] * 5] * 2), b=estimate([[0] * 5, [2] * 5], (withheld, "ok")))
    assert a.tolist() == [[4] * 5, [4] * 5]
    assert b.tolist() == [[0] * 5, [2] * 5]


def test_draws_of_different_shapes_are_refused():
    with pytest.raises(EstimationError, match="one shape"):
        split(estimate(np.ones((2, 10))), a=estimate(np.ones((3, 10))))
