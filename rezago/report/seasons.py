"""This season beside the past ones and the threshold, for the report and the bulletin."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from rezago.config.nowcast import TOTAL
from rezago.release.release import Release
from rezago.report.situation import TERRITORY, WEEK, Situation, headline, period_in
from rezago.report.wording import Wording
from rezago_models.periods import Period

Values = list[float | None]

_MOST_PAST = 5
_WEEKS_A_YEAR = 365.25 / 7


@dataclass(frozen=True)
class Seasons:
    """Totals of seven days, or of a month. What is withheld or still to come is None.

    Attributes:
        dates: those of this season, to its end.
        names: of this season and the past ones, latest first, such as "2019/20".
        series: by territory, this season's `median`, `q025` and `q975`, its `threshold`, and each
            past season's medians under its name. All go with `dates`.
    """

    dates: list[date]
    names: list[str]
    series: dict[tuple[str, str], dict[str, Values]]

    @property
    def kind(self) -> str:
        """Names the chart's words."""
        return "season" if self.names[1:] else "threshold"

    def labels(self, say: Wording) -> dict[str, str]:
        """Of the lines. The seasons before the last are drawn alike, and share a label."""
        this, *past = self.names
        labels = {"median": this if past else say("chart.estimate")}
        labels |= {"threshold": say("season.threshold")} | {name: name for name in past[:2]}
        if past[2:]:
            labels[past[1]] = say("season.span", first=past[-1], last=past[1])
        return labels


def seasons_of(release: Release, on: date, level: str | None = None) -> Seasons | None:
    """For all territories, or for one level's. None without a past season or a threshold."""
    period, chosen = period_in(release), pl.col("level") == level if level else pl.lit(True)
    burden = headline(release, "burden").filter(chosen, pl.col("date") <= on)
    whole = dict(burden.filter(level=TOTAL).select("date", "median").drop_nulls().collect().rows())
    axes = _axes(whole, on, period)
    limits = headline(release, "exceedance") if "exceedance" in release.tables else None
    if not whole or (len(axes) == 1 and (limits is None or limits.head(1).collect().is_empty())):
        return None
    territories = release.table("territories").filter(chosen)[TERRITORY]

    def along(table: pl.LazyFrame, dates: list[date], *values: pl.Expr) -> pl.DataFrame:
        days = [max(period.length(day), WEEK) for day in dates]
        axis = pl.LazyFrame({"date": dates, "days": days})
        return (
            territories.lazy()
            .join(axis, how="cross", maintain_order="left_right")
            .join(table, [*TERRITORY, "date"], "left", maintain_order="left")
            .group_by(TERRITORY, maintain_order=True)
            .agg(values)
            .drop(TERRITORY)
            .collect()
        )

    def total(column: str) -> pl.Expr:
        return (pl.col(column) * pl.col("days")).round().cast(pl.Int64)

    names = [_name(axis) for axis in axes]
    parts = [along(burden, axes[0], *map(total, ("median", "q025", "q975")))]
    if limits is not None:
        parts.append(along(limits, axes[0], pl.col("threshold").floor().cast(pl.Int64)))
    for name, axis in zip(names[1:], axes[1:], strict=True):
        parts.append(along(burden, axis, total("median").alias(name)))
    rows = pl.concat(parts, how="horizontal").to_dicts()
    return Seasons(axes[0], names, dict(zip(territories.rows(), rows, strict=True)))


def _axes(whole: dict[date, float], on: date, period: Period) -> list[list[date]]:
    """The dates of this season and of each past one. With no past, the last year's, up to `on`."""
    per_year = 12 if period.unit == "month" else _WEEKS_A_YEAR
    points, quarter = int(per_year), int(per_year) // 4

    def dates(years_back: int, first: int) -> list[date]:
        first -= round(years_back * per_year)
        return [period.after(on, (first + n) * period.week) for n in range(points)]

    # A season begins in the middle of the quietest quarter; but a quarter of it is always shown.
    alike = zip(*(dates(back, 1 - points) for back in range(_MOST_PAST)), strict=True)
    usual = [np.median([whole[day] for day in days if day in whole] or [np.inf]) for days in alike]
    around = sum(np.roll(usual, shift - quarter // 2) for shift in range(quarter))
    first = min(int(np.argmin(around)) + 1 - points, -quarter)
    past = [dates(back, first) for back in range(1, _MOST_PAST + 1)]
    # A few mistyped dates can put years of zeros before a series.
    past = [axis for axis in past if sum(bool(whole.get(day)) for day in axis) >= quarter]
    if past:
        return [dates(0, first), *past]
    return [sorted(day for day in whole if (on - day).days < 365) or [on]]


def _name(axis: list[date]) -> str:
    """By the years of all but its ends."""
    first, last = axis[len(axis) // 6].year, axis[-1 - len(axis) // 6].year
    return str(first) if first == last else f"{first}/{last % 100:02}"


def season_charts(
    seasons: Seasons, current: Sequence[Situation], say: Wording
) -> list[dict[str, Any]]:
    """Each territory's, for `season.js`."""
    days = {"date": [(day - date(1970, 1, 1)).days for day in seasons.dates]}
    shared = {"past": seasons.names[1:], "labels": seasons.labels(say)}
    return [shared | {"table": days | seasons.series[s.level, s.territory]} for s in current]
