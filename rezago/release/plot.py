"""A territory's series as a matplotlib figure."""

import difflib
import io

import polars as pl
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from rezago.errors import InputError
from rezago.release.release import Release, outcome_of
from rezago_models.periods import PERIODS

_ESTIMATE = "#14639e"
_FORECAST = "#5f4396"
_REPORTED = "#97a3ad"
_IMPUTED = "#cdd4da"


def plot_release(
    release: Release,
    title: str,
    territory: str,
    level: str | None,
    method: str | None,
    periods: int,
) -> Figure:
    if periods < 1:
        raise InputError(f"periods is {periods}; give 1 or more.")
    hospital = "infected" in release.tables
    keys = _keys(release.scan("infected" if hospital else "nowcast"), territory, level, method)
    if not hospital:
        keys["method"] = method or release.provenance["headline"]

    def rows(table: str) -> pl.DataFrame:
        return release.scan(table).filter(**keys).sort("date").tail(periods).collect()

    figure = _NotebookFigure(figsize=(9, 5.5), layout="constrained")
    if hospital:
        top = bottom = figure.subplots()
        _draw_estimate(top, rows("infected"), "Infected people")
    else:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        _draw_cases(top, rows("nowcast"), release)
        if "forecast" in release.tables and (ahead := rows("forecast").drop_nulls()).height:
            _draw_forecast(top, ahead)
        if "transmission" in release.tables:
            _draw_estimate(bottom, rows("transmission"), "Rt, by date of infection")
        else:
            _draw_estimate(bottom, rows("rt"), "Rt")
        bottom.axhline(1, color="black", linewidth=0.8, linestyle=":")
    label = " (simulated)" if release.provenance["simulated"] else ""
    title = f"{title}{label}: {territory}, {keys['method']}, {release.as_of}"
    top.set_title(title, loc="left", parse_math=False)
    top.legend(frameon=False)
    formatter = ConciseDateFormatter(bottom.xaxis.get_major_locator())
    bottom.xaxis.set_major_formatter(formatter)
    return figure


class _NotebookFigure(Figure):
    """Shows itself in a notebook although pyplot, with its global state, knows nothing of it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def _keys(
    table: pl.LazyFrame, territory: str, level: str | None, method: str | None
) -> dict[str, str]:
    """The level, territory and method meant, or an error that offers those that exist."""
    series = table.select("level", "territory", "method").unique(maintain_order=True).collect()
    for name, wanted in {"territory": territory, "level": level, "method": method}.items():
        if wanted is not None:
            known = series[name].unique(maintain_order=True).to_list()
            if wanted not in known:
                near = difflib.get_close_matches(wanted, known, n=5, cutoff=0)
                raise InputError(f"There is no {name} {wanted!r}; the nearest: {', '.join(near)}.")
            series = series.filter(pl.col(name) == wanted)
    if len(levels := series["level"].unique(maintain_order=True)) > 1:
        raise InputError(f"{territory!r} is in several levels; give `level`: {', '.join(levels)}.")
    return series.row(0, named=True)


def _draw_cases(axes: Axes, nowcast: pl.DataFrame, release: Release) -> None:
    unit = release.provenance["unit"]
    dates, width = nowcast["date"], 0.85 * PERIODS[unit].days
    axes.bar(dates, nowcast["reported"], width, color=_REPORTED, label="Reported")
    if nowcast["imputed"].sum():
        below = nowcast["reported"]
        axes.bar(dates, nowcast["imputed"], width, below, color=_IMPUTED, label="Date imputed")
    _draw_estimate(axes, nowcast, f"{outcome_of(release).capitalize()} a {unit}")


def _draw_forecast(axes: Axes, rows: pl.DataFrame) -> None:
    dates = rows["date"].to_numpy()
    axes.vlines(dates, rows["q025"], rows["q975"], color=_FORECAST, alpha=0.3, linewidth=3)
    axes.plot(dates, rows["median"], ":o", color=_FORECAST, markersize=3, label="Forecast, 95%")


def _draw_estimate(axes: Axes, rows: pl.DataFrame, label: str) -> None:
    dates = rows["date"].to_numpy()
    axes.plot(dates, rows["median"].to_numpy(), color=_ESTIMATE, label="Estimate")
    for low, high, name, opacity in (("q25", "q75", "50%", 0.35), ("q025", "q975", "95%", 0.18)):
        if low in rows.columns:
            band = axes.fill_between(dates, rows[low].to_numpy(), rows[high].to_numpy())
            band.set(color=_ESTIMATE, alpha=opacity, linewidth=0, label=f"{name} interval")
    axes.set_ylabel(label)
    axes.spines[["top", "right"]].set_visible(False)
