"""Figures named EPIESTIM are from `estimate_R` of EpiEstim 2.2.4, on CASES, for days 10, 20, 40."""

import numpy as np
import pytest
from scipy import stats

from rezago_models.errors import EstimationError
from rezago_models.gamma_mixture import summarize_mixture
from rezago_models.rt import RtEstimator
from rezago_models.serial_interval import gamma_weights, uncertain_weights
from rezago_models.simulation import simulate

pytestmark = pytest.mark.filterwarnings("error")

CASES = np.r_[
    [3, 1, 4, 6, 5, 9, 12, 10, 17, 21, 19, 28, 33, 30, 41, 47, 44, 58, 52, 61],
    [66, 57, 63, 55, 49, 52, 43, 38, 41, 30, 27, 29, 22, 18, 20, 14, 15, 11, 9, 12],
]
IMPORTED = [3, 1, 2, 3, 1, 4, 2, 2, 5, 3, 1, 4, 2, 0, 3, 1, 0, 2, 0, 1] + [0] * 20
EPIESTIM_IMPORTED = [
    [1.502629156, 0.1923919488, 1.149392241, 1.494426092, 1.902473685],
    [1.384715356, 0.07657493419, 1.238681422, 1.383304078, 1.53876916],
    [0.6225253418, 0.06225253418, 0.5065114646, 0.6204514915, 0.750323244],
]
EPIESTIM_OWN_WEIGHTS = [
    [2.10663199, 0.2340702211, 1.672969883, 2.097969093, 2.589516904],
    [1.368011468, 0.07485425715, 1.22521689, 1.36664643, 1.518563154],
    [0.6765899865, 0.06765899865, 0.5505006174, 0.6743360279, 0.8154867913],
]
EPIESTIM_WINDOW_AND_PRIOR = [
    [3.828137088, 0.460853549, 2.978519153, 3.809659639, 4.7827415],
    [1.959496548, 0.1309243702, 1.711272712, 1.956581403, 2.224285975],
    [0.5015770094, 0.06702604722, 0.3788858825, 0.4985946119, 0.6412130033],
]
# Mean 5 (0.8) and sd 3 (0.5), each cut at three standard errors; 10,000 x 20 random draws.
EPIESTIM_UNCERTAIN = [
    [3.1970, 0.8739, 1.9018, 3.0537, 5.3176],
    [1.7055, 0.2085, 1.3487, 1.6865, 2.1669],
    [0.5348, 0.0721, 0.4075, 0.5300, 0.6892],
]


def figures(rt, rows=(9, 19, 39)):
    return np.column_stack([rt.mean, rt.sd, rt.q025, rt.median, rt.q975])[list(rows)]


def test_imported_cases_agree_with_epiestim():
    rt = RtEstimator().estimate(CASES, imported=IMPORTED)
    np.testing.assert_allclose(figures(rt), EPIESTIM_IMPORTED, rtol=1e-8)


def test_own_weights_agree_with_epiestim():
    rt = RtEstimator([0, 0.1, 0.25, 0.3, 0.2, 0.1, 0.05]).estimate(CASES)
    np.testing.assert_allclose(figures(rt), EPIESTIM_OWN_WEIGHTS, rtol=1e-8)


def test_window_and_prior_agree_with_epiestim():
    estimator = RtEstimator(gamma_weights(6.5, 2), window=4, prior_mean=1.5, prior_sd=0.5)
    rt = estimator.estimate(CASES)
    np.testing.assert_allclose(figures(rt), EPIESTIM_WINDOW_AND_PRIOR, rtol=1e-8)


def test_an_uncertain_serial_interval_agrees_with_epiestim():
    rt = RtEstimator(uncertain_weights(5, 3, 0.8, 0.5)).estimate(CASES)
    np.testing.assert_allclose(figures(rt), EPIESTIM_UNCERTAIN, rtol=0.02)


def test_weekly_counts_agree_with_epiestim():
    """`estimate_R_agg` of EpiEstim 3.0.0 with recon_opt = "match"; it rounds growth rates."""
    rt = RtEstimator().estimate([40, 95, 210, 380, 450, 390, 260, 150, 90, 110], "week")
    expected = [1.5113, 1.4249, 1.3164, 1.0973, 0.9451, 0.8091, 0.7211, 0.7117, 1.0340]
    assert rt.mean[1:] == pytest.approx(expected, rel=1e-3)
    assert rt.status[0] == "withheld_short_history"


@pytest.mark.parametrize("unit", ["day", "week"])
@pytest.mark.parametrize(("r", "incidence"), [(1.15, 2), (0.92, 40)])
def test_intervals_cover_the_true_value(unit, r, incidence):
    cases = simulate([5e5] * 60, days=98, rt=np.full(98, r), incidence=incidence).cases
    series = cases if unit == "day" else cases.reshape(14, 7, -1).sum(axis=1)
    last = len(series) // 2
    _, _, low, median, high = np.vstack(
        [figures(RtEstimator().estimate(one, unit, last=last), range(last)) for one in series.T]
    ).T
    assert 0.90 <= np.mean((low <= r) & (r <= high)) <= 0.99
    assert median.mean() == pytest.approx(r, rel=0.01)


def test_realizations_are_pooled_as_a_mixture_and_not_averaged_first():
    realizations = np.tile(CASES[:, None], 200)
    realizations[-3:] += np.random.default_rng(1).negative_binomial(2, 0.1, (3, 200))
    pooled = RtEstimator().estimate(realizations)
    each = np.vstack([figures(RtEstimator().estimate(one), [39]) for one in realizations.T])
    posteriors = stats.gamma((each[:, 0] / each[:, 1]) ** 2, scale=each[:, 1] ** 2 / each[:, 0])
    for level, value in ((0.025, pooled.q025), (0.5, pooled.median), (0.975, pooled.q975)):
        assert posteriors.cdf(value[-1]).mean() == pytest.approx(level, abs=1e-6)
    assert pooled.p_above_1[-1] == pytest.approx(posteriors.sf(1).mean())
    assert pooled.sd[-1] > 1.3 * RtEstimator().estimate(realizations.mean(axis=1)).sd[-1]


@pytest.mark.parametrize("components", [2, 5, 200])
@pytest.mark.parametrize("size", [12, 1e3, 1e7])
def test_mixture_quantiles_hold_for_close_and_for_far_apart_components(components, size):
    rng = np.random.default_rng(1)
    shape = 1 + rng.poisson(size * rng.lognormal(0, rng.random((50, 1)), (50, components)))
    rate = size * rng.lognormal(0, 0.1, shape.shape)
    levels = (0.025, 0.5, 0.975)
    for level, value in zip(levels, summarize_mixture(shape, rate, levels)[3:], strict=True):
        reached = stats.gamma.cdf(value[:, None], shape, scale=1 / rate).mean(axis=1)
        assert reached == pytest.approx(level, abs=2e-4)


@pytest.mark.parametrize(("unit", "days"), [("day", 1), ("week", 7)])
def test_a_slice_with_its_lead_in_gives_the_estimates_of_the_whole(unit, days):
    cases = simulate([1e6], days=350).cases.reshape(-1, days).sum(axis=1)
    estimator = RtEstimator()
    recent = estimator.estimate(cases[-estimator.lead_in(unit) - 5 :], unit, last=5)
    assert recent.median == pytest.approx(estimator.estimate(cases, unit).median[-5:], rel=1e-4)


@pytest.mark.parametrize(
    ("cases", "reason"),
    [
        ([50] * 7, "short_history"),
        ([0] * 30, "few_cases"),
        ([50] * 20 + [0] * 6 + [10], "few_cases"),
        ([0] * 30 + [40], "no_infectious_pressure"),
    ],
)
def test_what_would_only_repeat_the_prior_is_withheld(cases, reason):
    rt = RtEstimator().estimate(cases)
    assert rt.status[-1] == f"withheld_{reason}"
    assert np.array_equal(np.isnan(rt.median), rt.status != "ok")


def test_eleven_cases_are_enough():
    assert RtEstimator().estimate([50] * 20 + [0] * 6 + [11]).status[-1] == "ok"


def test_windows_that_hold_an_unknown_count_are_withheld():
    status = RtEstimator().estimate(CASES, unknown=np.arange(40) == 20).status
    assert np.flatnonzero(status == "withheld_unknown_count").tolist() == list(range(20, 27))


def test_a_single_or_empty_week_is_withheld():
    assert RtEstimator().estimate([70], "week").status.tolist() == ["withheld_short_history"]
    assert RtEstimator().estimate(np.zeros((4, 200)), "week").status[-1] == "withheld_few_cases"


@pytest.mark.parametrize("bad", [[], [1, -1], [1, np.nan]])
def test_unusable_counts_are_refused(bad):
    with pytest.raises(EstimationError, match="counts needs"):
        RtEstimator().estimate(bad)


def test_more_imported_cases_than_cases_are_refused():
    with pytest.raises(EstimationError, match="a part of the cases"):
        RtEstimator().estimate(IMPORTED, imported=CASES)
