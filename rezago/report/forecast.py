"""What is forecast, in a sentence for each territory."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS, REALIZATIONS
from rezago.release.release import Release
from rezago.release.schema import QUANTILE_COLUMNS
from rezago.report.situation import TERRITORY, WEEK, Interval, Situation, period_in
from rezago.report.wording import Wording
from rezago_models.curve.directions import sign_of
from rezago_models.pooling import summarize


def forecast_sentences(
    release: Release, current: Sequence[Situation], say: Wording
) -> dict[tuple[str, str], str]:
    """Of the last seven days forecast, or of all if they are fewer. None without a forecast."""
    forecast = release.table("forecast")
    if forecast.is_empty():
        return {}
    period = period_in(release)
    dates = forecast["date"].unique().sort().tail(period.week).to_list()
    said = {
        (level, territory): say("forecast.none", reason=say.reason(status))
        for level, territory, status in forecast.filter(pl.col("median").is_null())
        .select(*TERRITORY, "status")
        .iter_rows()
    }
    drawn = release.scan("forecast_realizations").filter(pl.col("date") >= dates[0]).collect()
    cases = drawn["cases"].to_numpy().reshape(-1, len(dates), REALIZATIONS)
    _, quantiles = summarize(cases.sum(axis=1, dtype=np.int64), IMPUTATIONS)
    span = say("forecast.span", n=len(dates) * period.days, end=period.end(dates[-1]))
    places = drawn[:: len(dates) * REALIZATIONS].select(TERRITORY).rows()
    by_place = {(each.level, each.territory): each for each in current}
    for place, row in zip(places, quantiles.tolist(), strict=True):
        if interval := Interval.of(dict(zip(QUANTILE_COLUMNS, row, strict=True))):
            said[place] = say("forecast.cases", span=span, **interval.in_words(say))
            if len(dates) * period.days == WEEK and _turns(by_place[place], interval.median):
                said[place] += f" {say('forecast.turn')}"
    return said


def _turns(situation: Situation, forecast: float) -> bool:
    """Whether a week's forecast lies on the other side of the present than the trend points to."""
    now = situation.cases
    return now is not None and sign_of(situation.p_growth) * (forecast - now.median) < -1
