from datetime import date, timedelta

import numpy as np
import pytest

from rezago_models.forecasting import forecast

pytestmark = pytest.mark.filterwarnings("error")

FIRST = date(2018, 1, 1)


def weekly(history, weeks=4, spread=0.0, seed=1):
    history = np.atleast_2d(history).astype(float)
    starts = history[:, -1:, None] * np.exp(spread * np.linspace(-1, 1, 200))
    last = FIRST + timedelta(weeks=history.shape[1] - 1)
    return forecast(history, starts.astype(int), last, "week", weeks, seed=seed)


def test_the_turn_of_a_season_is_foreseen():
    mean = 1000 * np.exp(1.5 * np.cos(2 * np.pi * np.arange(220) / 52.18))
    cases = np.random.default_rng(1).poisson(mean)
    # The history ends while cases still rise, two weeks before the fifth peak.
    drawn = weekly(cases[:208])[0]
    assert np.median(drawn, axis=1) == pytest.approx(mean[208:212], rel=0.05)
    assert np.median(drawn[3]) < np.median(drawn[1])


@pytest.mark.parametrize("size", [4, 2000])
@pytest.mark.parametrize("weeks", [8, 40])
def test_intervals_hold_what_they_say_of_a_wandering_series(size, weeks):
    rng, inside = np.random.default_rng(weeks), []
    for _ in range(60):
        cases = rng.poisson(size * np.exp(rng.normal(0, 0.15, weeks + 4).cumsum()))
        low, high = np.quantile(weekly(cases[:weeks])[0], [0.025, 0.975], axis=1)
        inside.append((low <= cases[weeks:]) & (cases[weeks:] <= high))
    assert 0.88 <= np.mean(inside) < 1


def test_each_draw_goes_on_from_its_own_realization():
    cases = np.random.default_rng(1).poisson(1000, 80)
    sure, unsure = (np.log(weekly(cases, 1, spread)[0, 0]) for spread in (0, 0.5))
    starts = 0.5 * np.linspace(-1, 1, 200)
    # Its own start gives a draw its rank, and every start with every error gives the values.
    ranks = (sure + starts).argsort().argsort()
    expected = np.quantile(np.add.outer(sure, starts), (ranks + 0.5) / 200)
    assert unsure == pytest.approx(expected, abs=0.03)


def test_the_limits_do_not_move_with_the_seed():
    cases = np.random.default_rng(1).poisson(1000, 80)
    one, other = (weekly(cases, spread=0.1, seed=seed) for seed in (1, 2))
    assert (one != other).any()
    assert np.sort(one) == pytest.approx(np.sort(other), abs=1)


def test_growth_goes_on_but_does_not_run_away():
    cases = 5 * 2.0 ** np.arange(8)
    medians = np.median(weekly(cases)[0], axis=1)
    assert (cases[-1] < medians).all()
    assert (medians < cases[-1] * 2.0 ** np.arange(1, 5)).all()


def test_unknown_weeks_are_not_taken_for_zeros_nor_zeros_for_an_error():
    cases = np.random.default_rng(1).poisson(1000, (2, 90)).astype(float)
    cases[0, 50:76], cases[1] = np.nan, 0
    gapped, empty = weekly(cases)
    assert np.quantile(gapped, [0.025, 0.975]) == pytest.approx([1000, 1000], rel=0.3)
    assert np.median(empty) == 0 <= empty.min()


def test_days_keep_their_weekdays():
    pattern = np.array([140, 120, 120, 120, 120, 50, 30])
    days = np.random.default_rng(1).poisson(np.tile(pattern, 20))[None]
    last = FIRST + timedelta(days=139)
    drawn = forecast(days.astype(float), days[:, -7:, None].repeat(200, 2), last, "day", 10)
    assert np.median(drawn[0], axis=1) == pytest.approx(np.tile(pattern, 2)[:10], rel=0.15)
