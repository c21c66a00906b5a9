"""What is forecast, in sentences for each territory."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np
import polars as pl

from rezago.config.nowcast import IMPUTATIONS, REALIZATIONS
from rezago.release.protection import min_cell_of, to_nearest
from rezago.release.release import Release
from rezago.release.schema import QUANTILE_COLUMNS
from rezago.report.groups import Place
from rezago.report.situation import TERRITORY, WEEK, Interval, Situation, period_in
from rezago.report.wording import Wording
from rezago_models.curve.directions import sign_of
from rezago_models.pooling import summarize


def forecast_sentences(
    release: Release, current: Sequence[Situation], say: Wording
) -> dict[Place, str]:
    """Of each week ahead in turn, the last of which may be short. None without a forecast."""
    forecast = release.table("forecast")
    if forecast.is_empty():
        return {}
    said = {
        (level, territory): say("forecast.none", reason=say.reason(status))
        for level, territory, status in forecast.filter(pl.col("median").is_null())
        .select(*TERRITORY, "status")
        .iter_rows()
    }
    period, dates = period_in(release), forecast["date"].unique().sort().to_list()
    by_place = {(each.level, each.territory): each for each in current}
    sentences, turn = defaultdict[Place, list[str]](list), say("forecast.turn")
    for start in range(0, len(dates), period.week):
        week = dates[start : start + period.week]
        days = len(week) * period.days
        span = say("forecast.span", n=days, end=period.end(week[-1]))
        for place, interval in _totals(release, week):
            own = sentences[place]
            own.append(say("forecast.cases", span=span, **interval.in_words(say)))
            if days == WEEK and turn not in own and _turns(by_place[place], interval.median):
                own.append(turn)
    return said | {place: " ".join(own) for place, own in sentences.items()}


def _totals(release: Release, dates: list[date]) -> Iterator[tuple[Place, Interval]]:
    """The cases forecast for these dates together, for each territory that has any draws."""
    wanted = pl.col("date").is_between(dates[0], dates[-1])
    drawn = release.scan("forecast_realizations").filter(wanted).collect()
    cases = drawn["cases"].to_numpy().reshape(-1, len(dates), REALIZATIONS)
    _, quantiles = summarize(cases.sum(axis=1, dtype=np.int64), IMPUTATIONS)
    places = drawn[:: len(dates) * REALIZATIONS].select(TERRITORY).rows()
    shown = to_nearest(quantiles, min_cell_of(release))
    for place, row in zip(places, shown.tolist(), strict=True):
        if interval := Interval.of(dict(zip(QUANTILE_COLUMNS, row, strict=True))):
            yield place, interval


def _turns(situation: Situation, forecast: float) -> bool:
    """Whether a week's forecast lies on the other side of the present than the trend points to."""
    now = situation.cases
    return now is not None and sign_of(situation.p_growth) * (forecast - now.median) < -1
