"""Forecast each territory from its realizations. docs/methods/forecast.md has the method."""

from rezago_models.forecasting.features import START_WEEKS
from rezago_models.forecasting.periods import FEWEST_WEEKS, forecast

__all__ = ["FEWEST_WEEKS", "START_WEEKS", "forecast"]
