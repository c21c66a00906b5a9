from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from rezago_models.engines import Sampling, SamplingError
from rezago_models.errors import EstimationError
from rezago_models.estimate import OK
from rezago_models.nowcasts.icovid import icovid, icovid_posterior, posterior
from rezago_models.nowcasts.icovid.cells import report_weeks
from rezago_models.triangle import Triangle

SUNDAY = date(2021, 1, 3)
DELAYS = np.array([0.2, 0.3, 0.2, 0.12, 0.08, 0.05, 0.03, 0.02])


def outbreak(means, delays=DELAYS, seed=1, unit="day"):
    """A triangle, and the cases that its pending periods are still to gain."""
    rng = np.random.default_rng(seed)
    noisy = np.asarray(means) * rng.lognormal(0, 0.1, len(means))
    return cut(rng.poisson(np.outer(noisy, delays)), unit)


def cut(counts, unit="day"):
    known = np.add.outer(*map(np.arange, counts.shape)) < len(counts)
    triangle = Triangle(counts * known, SUNDAY, unit)
    return triangle, (counts * ~known).sum(axis=1)[-triangle.pending :]


def assert_finds(estimate, to_come, within=0.35):
    assert estimate.diagnostics.converged
    assert set(estimate.status) == {OK}
    low, median, high = np.quantile(estimate.unreported.sum(axis=0), [0, 0.5, 1])
    assert low <= to_come.sum() <= high
    assert median == pytest.approx(to_come.sum(), rel=within, abs=3)


@pytest.mark.parametrize("level", [3, 100, 30_000])
@pytest.mark.parametrize("growth", [-0.03, 0.05])
def test_it_finds_what_is_to_come_at_any_size(level, growth):
    triangle, to_come = outbreak(level * np.exp(growth * np.arange(-60, 0)))
    estimate = icovid(triangle)
    assert_finds(estimate, to_come, within=0.35 if level > 3 else 0.8)
    assert estimate.unreported.shape == (7, 200)
    assert estimate.diagnostics.rhat <= 1.05
    assert estimate.diagnostics.effective_draws >= 200
    assert estimate.diagnostics.divergent_share < 0.01
    assert estimate.delays == pytest.approx(DELAYS, abs=1 / np.sqrt(level))


@pytest.mark.ci
def test_intervals_cover_data_drawn_from_the_model():
    rng = np.random.default_rng(1)
    ranks = []
    for seed in range(100):
        theta = [rng.dirichlet(np.ones(8))]
        for _ in range(5):
            weights = rng.gamma(5 * theta[-1])
            theta.append(weights / weights.sum())
        alpha = 3.5 + rng.normal(0, 0.15, 31).cumsum()
        weeks = np.add.outer(range(31), range(8)) // 7
        means = np.exp(alpha)[:, None] * np.array(theta)[weeks, range(8)]
        triangle, to_come = cut(rng.poisson(means))
        estimate = icovid(triangle, seed=seed)
        if set(estimate.status) == {OK}:
            totals = estimate.unreported.sum(axis=0) + rng.random(200)
            ranks.append(np.mean(totals < to_come.sum() + rng.random()))
    from_centre = np.abs(np.array(ranks) - 0.5)
    assert len(ranks) >= 95
    assert 0.90 <= np.mean(from_centre <= 0.475) <= 0.99
    assert 0.40 <= np.mean(from_centre <= 0.25) <= 0.65


def test_weekly_reports_share_delays_in_blocks_that_end_at_the_as_of_date():
    triangle, to_come = outbreak(np.full(30, 400), unit="week")
    assert list(report_weeks(triangle)[25:35]) == [6, 7, 7, 7, 7, 8, 8, 8, 8, 9]
    assert_finds(icovid(triangle), to_come)


def test_each_imputation_fills_its_own_block_of_draws():
    small, large = (outbreak(np.full(40, level))[0] for level in (20, 2000))
    estimate = icovid([small, large, small, small, large])
    assert estimate.diagnostics.converged
    blocks = np.median(estimate.unreported.sum(axis=0).reshape(5, 40), axis=1)
    assert list(blocks > 400) == [False, True, False, False, True]


def test_the_seed_decides_the_draws_and_equal_imputations_share_one_fit():
    triangle, _ = outbreak(np.full(30, 50))
    draws = icovid(triangle, seed=5).unreported
    assert np.array_equal(draws, icovid([triangle] * 5, seed=5).unreported)
    assert not np.array_equal(draws, icovid(triangle, seed=6).unreported)


def test_zeros_before_the_first_case_change_nothing():
    triangle, _ = outbreak(np.full(30, 50))
    padded = Triangle(np.pad(triangle.counts, ((364, 0), (0, 0))), date(2020, 1, 5))
    assert np.array_equal(icovid(padded).unreported, icovid(triangle).unreported)


@pytest.mark.ci
def test_the_window_does_not_move_the_nowcast():
    triangle, _ = outbreak(200 * np.exp(np.sin(np.arange(250) / 20)))
    recent, whole = (icovid_posterior(triangle, draws=400, window=w) for w in (None, 250))
    assert (len(recent.dates), recent.dates[0].weekday()) == (82, 6)
    ours, theirs = (fit.unreported.sum(axis=0) for fit in (recent, whole))
    quartiles = np.quantile(theirs, [0.25, 0.5, 0.75])
    assert np.quantile(ours, [0.25, 0.5, 0.75]) == pytest.approx(quartiles, abs=theirs.std() / 4)


def postponed(counts, held):
    """Move the reports of each held period to the next."""
    counts = counts.copy()
    for period in np.flatnonzero(held):
        for delay in range(min(period + 1, counts.shape[1] - 1)):
            counts[period - delay, delay + 1] += counts[period - delay, delay]
            counts[period - delay, delay] = 0
    return counts


@pytest.mark.parametrize("flag", ["closed", "backlog"])
def test_a_pause_in_reporting_is_not_a_fall_in_cases(flag):
    periods = np.arange(56)
    held = np.isin(periods, [54, 55] if flag == "closed" else [49, 50, 51, 52])
    counts = np.random.default_rng(1).poisson(np.outer(np.full(56, 300), [*DELAYS[:4], 0, 0, 0, 0]))
    triangle, to_come = cut(postponed(counts, held))
    flags = {"closed": held} if flag == "closed" else {"closed": held, "backlog": periods == 53}
    assert_finds(icovid(replace(triangle, **flags)), to_come, within=0.2)


def test_nothing_is_expected_at_delays_that_never_occur():
    triangle, _ = outbreak(np.full(60, 500), delays=np.eye(8)[0])
    estimate = icovid(triangle)
    assert estimate.diagnostics.converged
    assert estimate.unreported.mean() < 0.1


@pytest.mark.parametrize("periods", [4, 6, 12])
def test_a_short_history_converges(periods):
    estimate = icovid(outbreak(np.full(periods, 200))[0])
    assert estimate.diagnostics.converged
    assert estimate.unreported.shape == (min(periods, 7), 200)


def test_periods_that_the_data_cannot_bound_are_withheld():
    # The last 18 days have no report yet, and the days before them doubled every other day.
    means = np.exp(0.35 * np.arange(45))
    triangle, _ = outbreak(means, delays=np.r_[np.zeros(18), 0.5, 0.5])
    estimate = icovid(triangle)
    assert estimate.diagnostics.converged
    assert (estimate.status[0], estimate.status[-1]) == (OK, "withheld_too_uncertain")
    assert not estimate.unreported[np.array(estimate.status) != OK].any()


@pytest.mark.parametrize(
    ("triangle", "reason"),
    [
        (outbreak(np.zeros(100))[0], "few_cases"),
        (outbreak(np.full(100, 0.04))[0], "few_cases"),
        (outbreak(np.r_[np.full(20, 100), np.zeros(200)])[0], "few_cases"),
        (outbreak(np.full(3, 500))[0], "short_history"),
        (replace(outbreak(np.zeros(30))[0], closed=np.ones(30)), "short_history"),
    ],
)
def test_too_little_is_withheld_without_sampling(triangle, reason):
    estimate = icovid(triangle)
    assert (estimate.diagnostics.converged, estimate.diagnostics.attempts) == (False, 0)
    assert estimate.status == (f"withheld_{reason}",) * triangle.pending
    assert np.array_equal(estimate.unreported, np.zeros((triangle.pending, 200)))
    with pytest.raises(EstimationError, match="needs 10 recent cases, 4 periods"):
        icovid_posterior(triangle)


def test_with_no_delay_nothing_is_pending():
    estimate = icovid(Triangle(np.full((30, 1), 9), SUNDAY))
    assert (estimate.unreported.shape, estimate.diagnostics.converged) == ((0, 200), True)


def test_a_failed_fit_is_retried_with_more_effort_and_never_published(monkeypatch):
    triangle, to_come = outbreak(np.full(30, 50))
    too_little = Sampling(warmup=10, draws=10, max_depth=1)
    monkeypatch.setattr(posterior, "_EFFORTS", (too_little, *posterior._EFFORTS))
    estimate = icovid(triangle)
    assert estimate.diagnostics.attempts == 2
    assert_finds(estimate, to_come)

    monkeypatch.setattr(posterior, "_EFFORTS", (too_little, too_little))
    estimate = icovid(triangle)
    assert (estimate.diagnostics.converged, estimate.diagnostics.attempts) == (False, 2)
    assert set(estimate.status) == {"withheld_not_converged"}
    assert not estimate.unreported.any()


def test_chains_that_are_only_too_short_are_carried_on_and_judged_whole(monkeypatch):
    triangle, to_come = outbreak(np.full(30, 50))
    judged, judge = [], posterior.judge

    def noting(quantities, *rest):
        judged.append(quantities)
        return judge(quantities, *rest)

    monkeypatch.setattr(posterior, "judge", noting)
    monkeypatch.setattr(posterior, "_EFFORTS", (replace(posterior._EFFORTS[0], draws=50),) * 2)
    estimate = icovid(triangle)
    assert (estimate.diagnostics.converged, estimate.diagnostics.attempts) == (True, 1)
    assert estimate.diagnostics.effective_draws >= 200
    assert judged[0].shape[1] == 100 < judged[-1].shape[1]
    assert np.array_equal(judged[0][..., 0], judged[-1][:, :100, 0])
    assert_finds(estimate, to_come)


def test_a_sampler_that_cannot_start_gives_a_status(monkeypatch):
    def refuse(*_):
        raise SamplingError("no finite initial value")

    monkeypatch.setattr(posterior, "sample", refuse)
    estimate = icovid(outbreak(np.full(30, 50))[0])
    assert not estimate.diagnostics.converged
    assert set(estimate.status) == {"withheld_sampler_failed"}
