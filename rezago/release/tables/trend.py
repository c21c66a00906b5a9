"""One territory's rows of the `trend` table, for one method."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rezago.estimation.calendar import Calendar
from rezago.release.schema import EXPLAINED, WITHHELD
from rezago_models.arrays import Flags, Ints
from rezago_models.estimate import OK
from rezago_models.reporting.cautions import EXPLAINS
from rezago_models.trend import trend

# A caution bears on the event dates from this long before it began.
_LEAD_DAYS = 7
_STEP_DAYS = 28


def trend_rows(
    realizations: Ints,
    statuses: list[str],
    partial: Flags,
    cautions: pl.DataFrame,
    dates: pl.Series,
    calendar: Calendar,
) -> dict[str, NDArray[Any]]:
    """From every period's realizations and status. No direction stands that a caution explains."""
    own = np.array(statuses)
    unknown = np.char.startswith(own, WITHHELD) | partial
    unknown[-1] |= calendar.unfinished
    columns = vars(trend(realizations, calendar.unit, unknown=unknown))
    explained = np.zeros(len(own), dtype=np.bool_)
    for kind, since in cautions["kind", "since"].iter_rows():
        after = (dates - since).dt.total_days().to_numpy()
        recent = after > -_LEAD_DAYS - calendar.days
        if kind == "stopped":
            # A part that has stopped for good leaves one step in its parent's curve.
            recent &= after < max(calendar.max_delay * calendar.days, _STEP_DAYS)
        explained |= recent & np.isin(np.sign(columns["median"]), EXPLAINS[kind])
    status = np.select([explained, columns["status"] == OK], [EXPLAINED, own], columns["status"])
    figures = {
        name: np.where(explained & (name != "dispersion"), np.nan, values)
        for name, values in columns.items()
        if name != "status"
    }
    return {**figures, "status": status}
