"""The `forecast` table."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS
from rezago.estimation.forecasts import Forecast
from rezago.release.schema import QUANTILE_COLUMNS
from rezago.release.tables import conform
from rezago.replay.hierarchy import Hierarchy
from rezago_models.pooling import summarize


def forecast_table(
    forecasts: Sequence[Forecast], hierarchy: Hierarchy, dates: list[date], method: str
) -> pl.DataFrame:
    figures = np.full((len(forecasts), len(dates), 1 + len(QUANTILE_COLUMNS)), np.nan)
    for own, forecast in zip(figures, forecasts, strict=True):
        if dates and not forecast.withheld:
            own[:] = np.column_stack(summarize(forecast.cases, IMPUTATIONS))
    names = ["mean", *QUANTILE_COLUMNS]
    values = pl.DataFrame(figures.reshape(-1, len(names)), names, orient="row").fill_nan(None)
    places = hierarchy.table().select("level", "territory")
    places = places.with_columns(status=pl.Series([each.status for each in forecasts]))
    periods = pl.DataFrame({"date": dates}, {"date": pl.Date}).with_row_index("horizon", 1)
    keys = places.join(periods, how="cross", maintain_order="left_right")
    return conform("forecast", keys.hstack(values).with_columns(method=pl.lit(method)))
