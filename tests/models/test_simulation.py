from datetime import date

import numpy as np
import pytest

from rezago_models.errors import EstimationError
from rezago_models.simulation import simulate


def test_a_seed_fixes_the_epidemic():
    first, again, other = (simulate([1e6, 2e5], seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.dated, again.dated)
    assert np.array_equal(first.undated, again.undated)
    assert not np.array_equal(first.dated, other.dated)


def test_ten_years_of_waves_neither_die_out_nor_explode():
    cases = simulate([2e4, 5e6], days=3650, max_delay=5).cases
    years = cases.reshape(10, 365, 2).mean(axis=1) / [2, 500]
    assert years.min() > 0.3
    assert years.max() < 3
    assert cases.sum() == pytest.approx(502 * 3650, rel=0.1)


def test_reports_hold_the_same_cases_as_the_triangle():
    epidemic = simulate([1e6, 3e6], missing_share=0.4)
    known, missing = epidemic.reports()
    assert known.sum() + missing.sum() == epidemic.triangle().counts.sum() < epidemic.cases.sum()
    assert missing.sum() / (known.sum() + missing.sum()) == pytest.approx(0.4, abs=0.01)
    assert known[50, 1, 3] == epidemic.dated[47, 1, 3]
    assert epidemic.triangle(0, days=60).counts[-1, 1:].sum() == 0


def test_weekends_report_less_and_delays_drift():
    epidemic = simulate([1e7], days=210, start=date(2021, 1, 4), weekend=0.25, drift=0.3)
    by_weekday = epidemic.reports()[0].sum(axis=(1, 2)).reshape(-1, 7).sum(axis=0)
    assert by_weekday[5:].mean() / by_weekday[:5].mean() == pytest.approx(0.25, abs=0.05)
    by_month = epidemic.dated[:, 0].reshape(7, 30, -1).sum(axis=1)
    mean_delay = by_month @ np.arange(31) / by_month.sum(axis=1)
    assert np.ptp(mean_delay) > 2


@pytest.mark.parametrize("bad", [{"days": 0}, {"missing_share": 2}, {"rt": np.ones(3)}])
def test_impossible_settings_are_refused(bad):
    with pytest.raises(EstimationError, match="needs"):
        simulate([1e5], **bad)
