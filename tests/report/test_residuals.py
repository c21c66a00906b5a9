import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf

from rezago.report.residuals import residual_charts


def test_the_charts_hold_the_usual_figures_of_each_count_that_has_residuals():
    errors = lfilter([1], [1, -0.6], np.random.default_rng(1).normal(size=100))
    days = pl.DataFrame({"ward_residual": [None, *errors], "icu_residual": [None] * 100 + [1.0]})
    charts = residual_charts(days)
    assert list(charts["autocorrelation"]) == list(charts["quantiles"]) == ["ward"]
    lags, quantiles = charts["autocorrelation"]["ward"], charts["quantiles"]["ward"]
    assert lags["autocorrelation"] == pytest.approx(acf(errors, nlags=14)[1:], abs=1e-3)
    assert lags["limit"][0] == 0.196
    assert quantiles["normal"][::99] == [-2.58, 2.58]
    assert quantiles["residual"] == pytest.approx(np.sort(errors), abs=0.01)
