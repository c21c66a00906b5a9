import numpy as np
import pytest

from rezago_models.errors import EstimationError
from rezago_models.hospital import Admission, infected

pytestmark = pytest.mark.filterwarnings("error")
FORMS = ["equations", "as-published"]


def hospital(seed, days=200, level_sd=80, noise=(6, 2), fractions=(0.14, 0.05), lags=(3, 5)):
    """Counts from the model's equations with k1 = 0.7 and k2 = 0.3, then R and the true alpha."""
    rng = np.random.default_rng(seed)
    alpha = np.cumsum(np.cumsum(rng.normal(0, 2, days + 9)) + rng.normal(0, level_sd, days + 9))
    alpha += 3000 - alpha.min()
    r = 1 + 0.25 * np.sin(np.arange(days) / 15)
    ward, icu = (
        fraction * r * (k * alpha[9:] + (1 - k) * alpha[9 - lag : -lag]) + rng.normal(0, sd, days)
        for fraction, k, lag, sd in zip(fractions, (0.7, 0.3), lags, noise, strict=True)
    )
    return ward, icu, r, alpha[9:]


def coverage(estimate, alpha):
    return np.mean((estimate.q025 <= alpha) & (alpha <= estimate.q975))


@pytest.mark.ci
def test_the_equations_recover_alpha_k1_and_k2():
    covered, weights = [], []
    for seed in range(4):
        *data, alpha = hospital(seed)
        estimate = infected(*data)
        assert estimate.mean == pytest.approx(alpha, rel=0.04)
        assert estimate.fit["converged"] == 1
        assert min(value for name, value in estimate.fit.items() if name.endswith("_p")) > 0.001
        covered.append(coverage(estimate, alpha))
        weights.append([estimate.fit["k1"], estimate.fit["k2"]])
    assert 0.90 <= np.mean(covered) <= 0.99
    assert np.mean(weights, axis=0) == pytest.approx([0.7, 0.3], abs=0.05)


def test_the_fitted_counts_are_nearer_the_truth_than_the_counts_and_leave_standard_residuals():
    *data, _ = hospital(1)
    true = np.column_stack(hospital(1, noise=(0, 0))[:2])
    data[0][50:55] = np.nan
    estimate = infected(*data)
    errors = (
        np.nanstd(each - true, axis=0) for each in (estimate.fitted, np.column_stack(data[:2]))
    )
    assert np.less(*errors).all()
    assert np.isnan(estimate.residuals).sum(axis=0).tolist() == [2 + 5, 2]
    assert np.nanstd(estimate.residuals, axis=0) == pytest.approx([1, 1], abs=0.1)


@pytest.mark.ci
def test_intervals_hold_where_the_data_say_little_about_k1_and_k2():
    cases = [hospital(seed, level_sd=15, noise=(15, 6)) for seed in range(30)]
    assert 0.90 <= np.mean([coverage(infected(*data), alpha) for *data, alpha in cases]) <= 0.99


def test_fractions_and_lags_are_settings():
    *data, alpha = hospital(1, days=100, fractions=(0.3, 0.1), lags=(7, 2))
    estimate = infected(*data, ward_admission=Admission(0.3, 7), icu_admission=Admission(0.1, 2))
    assert estimate.mean == pytest.approx(alpha, rel=0.03)


def test_missing_counts_are_bridged_and_days_without_r_are_withheld():
    ward, icu, r, alpha = hospital(1, days=100)
    ward[::3], icu[:20], ward[:2], ward[50:58], icu[50:58], r[70] = [np.nan] * 6
    estimate = infected(ward, icu, r)
    assert estimate.status[[0, 1, 70]].tolist() == [
        *["withheld_no_counts"] * 2,
        "withheld_missing_r",
    ]
    ok = estimate.status == "ok"
    assert ok.sum() == 97
    assert np.array_equal(np.isnan(estimate.mean), ~ok)
    assert estimate.mean[ok] == pytest.approx(alpha[ok], rel=0.1)
    width = estimate.q975 - estimate.q025
    assert width[53] > 1.5 * width[40]


def test_years_of_r_before_the_first_count_change_nothing():
    ward, icu, r, _ = hospital(1, days=40)
    blank = np.full(1000, np.nan)
    padded = infected(np.r_[blank, ward], np.r_[blank, icu], np.r_[np.ones(1000), r])
    assert np.array_equal(padded.q975[1000:], infected(ward, icu, r).q975)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("icu", [np.nan, 0])
def test_one_count_is_enough(form, icu):
    ward, _, r, _ = hospital(1, days=40)
    estimate = infected(ward, np.full(40, icu), r, form=form)
    assert np.isfinite([estimate.mean, estimate.q025, estimate.q975]).all()
    assert "k1" in estimate.fit
    assert not [name for name in estimate.fit if name.startswith(("icu", "k2"))]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [0.01, 1e4])
def test_constant_counts_of_any_size_give_finite_results(form, size):
    estimate = infected(np.full(30, 140 * size), np.full(30, 50 * size), np.ones(30), form=form)
    assert np.isfinite([*estimate.q025, *estimate.q975, *estimate.fit.values()]).all()
    if form == "equations":
        assert estimate.mean == pytest.approx(1000 * size, rel=1e-3)


@pytest.mark.parametrize(
    ("ward", "r", "message"),
    [
        ([5] * 10, [1] * 10, "needs 21 days"),
        ([5] * 30, [np.nan] * 30, "Found R on 0 days"),
        ([0] * 30, [1] * 30, "not always 0"),
        ([-5] * 30, [1] * 30, "found -5"),
        ([5] * 30, [1] * 29, "same days"),
    ],
)
def test_too_little_to_go_on_is_one_clear_error(ward, r, message):
    with pytest.raises(EstimationError, match=message):
        infected(ward, ward, r)
