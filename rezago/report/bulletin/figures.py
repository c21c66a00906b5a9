"""The bulletin's charts and maps. Each has its words, and an SVG picture with no user's text."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from math import dist
from typing import Any

import numpy as np
import polars as pl
from jinja2 import Environment, PackageLoader
from matplotlib import dates as mdates
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from rezago.config.nowcast import TOTAL
from rezago.release.shape_matching import is_mappable
from rezago.report.bulletin.edition import Edition, shortened
from rezago.report.bulletin.tables import by_concern
from rezago.report.maps import SIZE, Layer, Map, Outline
from rezago.report.seasons import seasons_of
from rezago.report.situation import headline, period_in
from rezago.report.wording import Wording

_ESTIMATE, _RANGE, _FORECAST, _THRESHOLD = "#14639e", "#bcd9f3", "#5f4396", "#9c1c2e"
_REPORTED, _LAST_SEASON, _EARLIER, _MUTED = "#a9b3bc", "#6f7a84", "#c3cad0", "#586673"
_RECENT_PERIODS = {"day": 70, "week": 26, "month": 24}
_INCHES = (6.85, 2.0)
_STYLE = {
    "font.size": 7.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "rezago",
    "axes.axisbelow": True,
    "axes.edgecolor": _REPORTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
    "ytick.major.size": 0,
}
# From this many territories on, some exceed a threshold from past years in any usual week.
_MANY = 50
_MOST_MARKED, _MARK_SIZE = 8, SIZE // 27


def season_figure(edition: Edition) -> dict[str, Any] | None:
    seasons, say = seasons_of(edition.release, edition.on, TOTAL), edition.say
    if seasons is None:
        return None
    series = {name: np.array(v, float) for name, v in seasons.series[TOTAL, TOTAL].items()}
    labels, past, days = seasons.labels(say), seasons.names[1:], _numbers(seasons.dates)
    colours = {name: _EARLIER if back else _LAST_SEASON for back, name in enumerate(past)}
    legend = [
        _key("line", _ESTIMATE, labels["median"]),
        _key("area", _RANGE, say("chart.range_95")),
    ]
    with _chart(say, years=not past) as (axes, picture):
        for name in reversed(past):
            axes.plot(days, series[name], color=colours[name], linewidth=1)
        axes.fill_between(days, series["q025"], series["q975"], color=_RANGE, linewidth=0)
        if np.isfinite(series.get("threshold", np.nan)).any():
            axes.plot(days, series["threshold"], "--", color=_THRESHOLD, linewidth=1.1)
            legend.append(_key("dashes", _THRESHOLD, labels["threshold"]))
        axes.plot(days, series["median"], color=_ESTIMATE, linewidth=2)
        now = [seasons.dates.index(edition.on)] if edition.on in seasons.dates else []
        axes.plot(days[now], series["median"][now], "o", color=_ESTIMATE, ms=4, clip_on=False)
        curves = [values for name, values in series.items() if name != "q975"]
        cut = _limit(axes, curves, series["q975"], say)
    legend += [_key("line", colours[name], labels[name]) for name in past[:2]]
    title, caption = say(f"figure.{seasons.kind}"), say(f"caption.{seasons.kind}") + cut
    return _figure("season", title, caption, legend, picture.getvalue())


def recent_figure(edition: Edition) -> dict[str, Any]:
    """A week or a month that is still running is left out, as it is from the text."""
    release, say, period = edition.release, edition.say, period_in(edition.release)
    rows = headline(release, "nowcast").filter(level=TOTAL).sort("date").collect()
    ended = [day for day in rows["date"] if day not in edition.running] or [edition.on]
    rows = rows.filter(pl.col("date").is_in(ended[-_RECENT_PERIODS[say.unit] :]))
    days, known = _numbers(rows["date"].to_list()), rows["reported"] + rows["imputed"]
    legend = [
        _key("area", _REPORTED, say("chart.reported")),
        _key("line", _ESTIMATE, say("chart.estimate")),
        _key("area", _RANGE, say("chart.range_95")),
    ]
    with _chart(say, years=say.unit == "month") as (axes, picture):
        axes.bar(days, known, 0.8 * period.days, color=_REPORTED)
        axes.fill_between(days, rows["q025"], rows["q975"], color=_RANGE, linewidth=0, zorder=0.8)
        axes.plot(days, rows["median"].to_numpy(), color=_ESTIMATE, linewidth=1.6)
        if "forecast" in release.tables:
            ahead = headline(release, "forecast").filter(level=TOTAL).drop_nulls().collect()
            if ahead.height:
                _draw_forecast(axes, ahead, period.days)
                legend.append(_key("dot", _FORECAST, say("bulletin.forecast")))
                rows = pl.concat([rows, ahead], how="diagonal")
        cut = _limit(
            axes, [rows["median"].to_numpy(), known.to_numpy()], rows["q975"].to_numpy(), say
        )
    return _figure(
        "recent", say("figure.cases"), say("bulletin.recent") + cut, legend, picture.getvalue()
    )


def _draw_forecast(axes: Axes, ahead: pl.DataFrame, step: int) -> None:
    days, spread = _numbers(ahead["date"].to_list()), ahead["q975"] - ahead["q025"]
    axes.bar(days, spread, 0.5 * step, ahead["q025"], color=_FORECAST, alpha=0.25)
    axes.plot(days, ahead["median"], "o", color=_FORECAST, ms=3)


def _limit(axes: Axes, curves: Sequence[Any], upper: Any, say: Wording) -> str:
    """A very wide range runs off the chart, and does not flatten the curve. Returns that news."""
    curve, reach = (np.nanmax(np.concatenate([[1], *each])) for each in (curves, [upper]))
    _, top = axes.set_ylim(0, 1.05 * max(curve, min(reach, 2.5 * curve + 5)))
    return f" {say('bulletin.clipped')}" if reach > top else ""


def _numbers(dates: Sequence[date]) -> Any:
    return mdates.date2num(dates)


@contextmanager
def _chart(say: Wording, years: bool) -> Iterator[tuple[Axes, io.StringIO]]:
    """The picture is written on leaving, whatever the machine's settings for matplotlib."""
    with style.context(["default", _STYLE]):
        figure, picture = Figure(figsize=_INCHES, layout="constrained"), io.StringIO()
        axes = figure.subplots()
        axes.margins(x=0.01)
        axes.grid(axis="y", color="#e6eaee", linewidth=0.6)
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=(1, 2, 5, 10)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: say.number(value)))
        yield axes, picture
        axes.set_xticks(*_ticks(*axes.get_xlim(), say, years))
        figure.savefig(picture, format="svg", metadata={"Date": None})


def _ticks(left: float, right: float, say: Wording, years: bool) -> tuple[list[int], list[str]]:
    """The first days of months; over a short span, days."""
    days = {n: mdates.num2date(n).date() for n in range(int(np.ceil(left)), int(right) + 1)}
    months = [month[:3] for month in say.entries["format"]["months"]]
    if len(days) < 120 and say.unit != "month":
        step = 7 if len(days) > 14 else 1
        shown = [*days][:: -step * (1 + len(days) // 91)]
        return shown, [f"{days[n].day} {months[days[n].month - 1]}" for n in shown]
    every = 1 if len(days) < 400 else 3
    shown = [n for n, day in days.items() if day.day == 1 and (day.month - 1) % every == 0]
    dated = [n for n in shown if years and (n == shown[0] or days[n].month == 1)]
    names = {n: months[days[n].month - 1] for n in shown}
    return shown, [f"{names[n]}\n{days[n].year}" if n in dated else names[n] for n in shown]


def map_figures(edition: Edition) -> list[dict[str, Any]]:
    """The first numbers the territories of most concern, and names them beside it."""
    drawn, say = edition.map, edition.say
    if drawn is None:
        return []
    figures: list[dict[str, Any]] = []
    for layer in drawn.layers:
        legend = [_key("area", fill, label) for fill, label in layer.legend.items()]
        if layer.doubted:
            legend.append(_key("stippled", "#ffffff", say("map.caution")))
        marked = [] if figures else _marked(edition, drawn)
        picture = _map_picture(drawn, layer, marked)
        figure = _figure(f"map-{layer.name}", layer.title, layer.caption, legend, picture)
        figures.append(figure | {"named": [shortened(outline.name) for outline in marked]})
    return figures


def _marked(edition: Edition, drawn: Map) -> list[Outline]:
    """One whose number would cover another's is passed over."""
    largest = {each.name: each for each in reversed(drawn.outlines) if each.situation}
    marked: list[Outline] = []
    for place in by_concern(edition, drawn.level)[:_MOST_MARKED]:
        outline = largest.get(place.territory)
        if outline and all(dist(outline.middle, each.middle) > 1.4 * _MARK_SIZE for each in marked):
            marked.append(outline)
    return marked


def map_notes(edition: Edition) -> list[str]:
    drawn, say, found = edition.map, edition.say, edition.whole.exceedance
    if drawn is None:
        return []
    shown = {outline.situation.territory for outline in drawn.outlines if outline.situation}
    held = [each.territory for each in edition.current if each.level == drawn.level]
    left_out = [name for name in held if name not in shown and is_mappable(name)]
    notes = [say("bulletin.by_chance")] if found and not found.given and len(shown) >= _MANY else []
    if left_out:
        notes.append(say("bulletin.not_drawn", names=say.listing(left_out)))
    return notes


def _map_picture(drawn: Map, layer: Layer, marked: list[Outline]) -> str:
    pages = Environment(loader=PackageLoader("rezago.report", "page"), autoescape=True)
    return pages.get_template("map-picture.svg").render(
        map=drawn,
        areas=zip(drawn.outlines, layer.fills, strict=True),
        doubted="".join(drawn.outlines[n].path for n in layer.doubted),
        marked=marked,
        mark_size=_MARK_SIZE,
        dot=SIZE / 260,
        line=min(SIZE / 600, SIZE / 60 / len(drawn.outlines) ** 0.5),
    )


def _key(mark: str, fill: str, label: str) -> dict[str, str]:
    return {"mark": mark, "fill": fill, "label": label}


def _figure(
    name: str, title: str, caption: str, legend: list[dict[str, str]], svg: str
) -> dict[str, Any]:
    return {"name": name, "title": title, "caption": caption, "legend": legend, "svg": svg}
