from datetime import date

import numpy as np
import polars as pl
import pytest

from rezago.replay.units import periods_after, periods_between
from rezago_models import EstimationError, RtEstimator, Triangle
from rezago_models.periods import DAY, MONTH, PERIODS


def test_months_keep_their_day_or_their_end():
    assert MONTH.after(date(2024, 3, 30), -1) == date(2024, 2, 29)
    assert MONTH.after(date(2023, 2, 28), 11) == date(2024, 1, 31)
    assert [*map(MONTH.length, MONTH.dates(date(2023, 12, 1), 3))] == [31, 31, 29]
    assert MONTH.between(date(2023, 1, 15), date(2024, 1, 14)) == 11


@pytest.mark.parametrize("unit", PERIODS)
def test_every_day_lies_in_one_block_and_columns_agree_with_dates(unit):
    period, days = PERIODS[unit], DAY.dates(date(2023, 12, 20), 110)
    pairs = pl.DataFrame({"day": days}).join(pl.DataFrame({"anchor": days}), how="cross")
    between = periods_between(pl.col("day"), pl.col("anchor"), unit)
    found = pairs.with_columns(back=between, end=periods_after(pl.col("anchor"), -between, unit))
    for day, anchor, back, end in found.iter_rows():
        assert (back, end) == (period.between(day, anchor), period.after(anchor, -back))
        assert period.after(anchor, -back - 1) < day <= end


def test_a_monthly_triangle_starts_on_a_first():
    with pytest.raises(EstimationError, match="first day of a month"):
        Triangle(np.ones((3, 1)), date(2023, 1, 31), "month")


def test_monthly_counts_have_no_rt():
    rt = RtEstimator().estimate(np.full(12, 100), "month")
    assert set(rt.status) == {"withheld_monthly_data"}
    assert np.isnan(rt.median).all()
