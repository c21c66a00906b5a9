"""Pictures of a backtest."""

from pathlib import Path

import polars as pl
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from rezago.config.nowcast import TOTAL

_MOST_FANS = 30


def plot_backtest(
    nowcasts: pl.DataFrame, truth: pl.DataFrame, scores: pl.DataFrame, out: Path
) -> None:
    """Write nowcasts.png, for the whole population, and scores.png, by horizon."""
    _nowcasts(nowcasts.filter(level=TOTAL), truth.filter(level=TOTAL)).savefig(out / "nowcasts.png")
    if scores["values"].sum():
        _scores(scores).savefig(out / "scores.png")


def _nowcasts(nowcasts: pl.DataFrame, truth: pl.DataFrame) -> Figure:
    methods = nowcasts.partition_by("method", as_dict=True)
    figure = Figure(figsize=(11, 0.5 + 2.8 * len(methods)), dpi=120, layout="constrained")
    panels = figure.subplots(len(methods), sharex=True, squeeze=False)[:, 0]
    truth = truth.filter(pl.col("date").is_between(nowcasts["date"].min(), nowcasts["date"].max()))
    for axes, ((method,), rows) in zip(panels, methods.items(), strict=True):
        days = rows.partition_by("as_of")
        for day in days[:: -(-len(days) // _MOST_FANS)]:
            dates = day["date"].to_list()
            wide = axes.fill_between(dates, day["q025"], day["q975"], color="C0", alpha=0.2, lw=0)
            axes.fill_between(dates, day["q25"], day["q75"], color="C0", alpha=0.4, lw=0)
            [known] = axes.plot(*day.filter(pl.col("horizon") >= 0)["date", "known"], c="C1", lw=1)
        [final] = axes.plot(truth["date"].to_list(), truth["truth"], color="black", lw=1)
        axes.set(title=method, ylabel="Cases", ylim=(0, None))
    names = ["Nowcast, 50% and 95%", "Known at the time", "Reported in the end"]
    figure.legend([wide, known, final], names, loc="outside upper center", ncols=3, frameon=False)
    panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    return figure


def _scores(scores: pl.DataFrame) -> Figure:
    by_horizon = scores.cast({"horizon": pl.Int64}, strict=False).drop_nulls().sort("horizon")
    figure = Figure(figsize=(11, 3.8), dpi=120, layout="constrained")
    titles = {
        "wis": "WIS (lower is better)",
        "coverage_50": "50% coverage",
        "coverage_95": "95% coverage",
    }
    panels = figure.subplots(1, len(titles))
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for (method,), rows in by_horizon.partition_by("method", as_dict=True).items():
            axes.plot(rows["horizon"], rows[column], marker="o", markersize=3, label=method)
        axes.set(title=title, xlabel="Periods before the as-of date", ylim=(0, None))
    for axes, nominal in zip(panels[1:], (0.5, 0.95), strict=True):
        axes.axhline(nominal, color="grey", linestyle=":")
        axes.set_ylim(0, 1.02)
    panels[0].legend(frameon=False)
    return figure
