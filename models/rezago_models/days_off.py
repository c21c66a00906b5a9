"""Days on which fewer people seek care, whatever the epidemic does."""

from collections.abc import Collection
from datetime import date

import numpy as np

from rezago_models.arrays import Floats
from rezago_models.periods import PERIODS, Unit


def days_off(first: date, periods: int, unit: Unit, holidays: Collection[date]) -> Floats:
    """In two rows, each period's holidays on working days and its days of the year's end.

    The year's end runs from 24 December to 1 January, in every country.
    """
    edges = np.array(PERIODS[unit].dates(first, periods + 1), "datetime64[D]")
    days = np.arange(edges[0], edges[-1])
    holiday = np.isin(days, np.array([*holidays], "datetime64[D]")) & np.is_busday(days)
    year_end = (days + 8).astype("datetime64[Y]") != (days - 1).astype("datetime64[Y]")
    return np.add.reduceat([holiday, year_end], days.searchsorted(edges[:-1]), 1, np.float64)
