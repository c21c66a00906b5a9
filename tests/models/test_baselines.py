import numpy as np
import pytest
from scipy import stats

from rezago_models.baselines.farrington import farrington
from rezago_models.baselines.history import YEAR, History, quantile
from rezago_models.baselines.intensity import intensity_limits

TOWNS = 100
pytestmark = pytest.mark.filterwarnings("error")


def means_of(mean=60, growth=1.0, swing=0.4, years=6, days=7):
    time = np.arange(-round(years * YEAR / days), 0)[:, None] * days / YEAR
    return (
        mean * growth**time * np.exp(swing * np.cos(2 * np.pi * (time + np.arange(TOWNS) / TOWNS)))
    )


def drawn(means, dispersion=0.02):
    rng = np.random.default_rng(1)
    return rng.poisson(means * rng.gamma(1 / dispersion, dispersion, means.shape)).astype(float)


def last_year(fit, counts, days=7):
    return fit(History(counts, 1, days), np.arange(len(counts))[-round(YEAR / days) :])


@pytest.mark.parametrize(
    ("settings", "dispersion"),
    [
        ({}, 0.02),
        ({"years": 4.1}, 0.02),
        ({"mean": 2}, 0.02),
        ({"mean": 50_000}, 0.02),
        ({"growth": 1.5}, 0.02),
        ({"growth": 0.7}, 0.02),
        ({}, 0.5),
        ({"days": YEAR / 12}, 0.02),
    ],
)
def test_about_one_usual_count_in_a_hundred_is_above_the_threshold(settings, dispersion):
    means = means_of(**settings)
    counts = drawn(means, dispersion)
    expected, threshold = last_year(farrington, counts, settings.get("days", 7))
    assert np.median(expected / means[-len(expected) :]) == pytest.approx(1, abs=0.05)
    assert 0.001 < (counts[-len(expected) :] > threshold).mean() < 0.02


@pytest.mark.parametrize("years", [3.2, 6])
@pytest.mark.parametrize(("factor", "weeks"), [(3, 7), (3, 20), (10, 30), (3, 52)])
def test_last_years_outbreak_does_not_raise_the_baseline(years, factor, weeks):
    means = means_of(years=years)
    raised = means.copy()
    raised[-53 - weeks // 2 :][:weeks] *= factor
    with_it, without = (np.array(last_year(farrington, drawn(each))) for each in (raised, means))
    expected, threshold = np.mean(with_it[:, -1] / without[:, -1], axis=1)
    assert expected == pytest.approx(1, abs=0.05)
    # Where only two usual years are left, the fit is less sure, and the threshold allows for it.
    assert threshold == pytest.approx(1, abs=0.05 if years > 4 else 0.1)


def test_three_rising_years_of_dengue_are_not_carried_on_as_a_trend(shared):
    file = shared / "data/dengue/puerto-rico.csv"
    onset = np.loadtxt(file, "datetime64[D]", delimiter=",", skiprows=1, usecols=0)
    counts = np.bincount((onset - onset.min()).astype(int) // 7)[: 4 * 52 + 2, None].astype(float)
    expected, _ = last_year(farrington, counts)
    assert expected.sum() < 1.2 * counts[: 3 * 52].reshape(3, 52).sum(axis=1).max()


def test_a_dates_threshold_owes_nothing_to_the_26_weeks_before_it():
    counts = drawn(means_of())
    changed = np.r_[counts[:-27], 9 * counts[-27:]]
    assert np.array_equal(last_year(farrington, counts)[1], last_year(farrington, changed)[1])


def test_a_season_keeps_its_place_through_years_of_53_weeks():
    means = means_of(mean=10**6, swing=1)
    errors = np.log(last_year(farrington, means)[0] / means[-52:])
    rising = np.diff(means, axis=0)[-52:] > 0
    # A lag of 52 weeks a year would be half a week off, which is 8% between these two.
    assert abs(errors[rising].mean() - errors[~rising].mean()) < 0.03


def test_half_a_year_without_reports_does_not_lower_the_expected_count():
    counts = drawn(means := means_of())
    counts[-118:-92] = 0
    assert np.mean(last_year(farrington, counts)[0][-1] / means[-1]) == pytest.approx(1, abs=0.03)


def test_a_few_cases_are_never_an_outbreak_and_none_at_all_are_no_history():
    counts = np.zeros((300, 2))
    counts[5, 0] = 1
    _, threshold = last_year(farrington, counts)
    assert (threshold[:, 0] == 4).all()
    assert np.isnan(threshold[:, 1]).all()
    assert np.isnan(last_year(intensity_limits, counts)).all()


def test_the_limits_of_intensity_are_those_of_the_highest_weeks_of_five_seasons():
    epidemic = np.array([60, 120, 200, 300, 400, 310, 210, 130, 70])
    sizes = np.array([50, 1, 1.5, 0.7, 1.2, 2, 9])
    seasons = np.tile(np.full(52, 3.0), (7, 1))
    seasons[:, 12:41] += 2
    seasons[:, 22:31] = sizes[:, None] * epidemic
    counts = seasons.reshape(-1, 1)[:-20]
    limits = last_year(intensity_limits, counts)[:, -1, 0]
    logs = np.log(np.sort(seasons[1:6])[:, -6:])
    wanted = np.exp(stats.norm.ppf([0.4, 0.9, 0.975], logs.mean(), logs.std(ddof=1)))
    assert limits[1:] == pytest.approx(wanted)
    assert limits[0] == 5, "the level of the weeks before each epidemic"


@pytest.mark.parametrize(("swing", "graded"), [(0, 0), (1, 1)])
@pytest.mark.parametrize("days", [7, YEAR / 12])
def test_only_a_seasonal_disease_has_an_intensity(swing, graded, days):
    limits = last_year(intensity_limits, drawn(means_of(swing=swing, days=days), 0.1), days)
    assert np.isfinite(limits).mean() == pytest.approx(graded, abs=0.02)


def test_a_quantile_skips_what_is_missing():
    values = drawn(means_of())
    values[values % 3 == 0] = np.nan
    assert quantile(values, 0.25, 0)[0] == pytest.approx(np.nanquantile(values, 0.25, axis=0))
