"""The tables of `inspect_fit`, as a matplotlib figure."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from rezago.release.plot import _ESTIMATE, _NotebookFigure

_OBSERVED = "#c25a00"
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def plot_fit(tables: Mapping[str, pl.DataFrame], title: str, unit: str) -> Figure:
    side = 1 if len(tables) == 1 else 2
    figure = _NotebookFigure(figsize=(11, 7) if side > 1 else (7, 4), layout="constrained")
    panels = figure.subplots(side, side, squeeze=False).flat
    for axes, (name, table) in zip(panels, tables.items(), strict=True):
        _PANELS[name](axes, table, unit)
        axes.spines[["top", "right"]].set_visible(False)
        if "date" in table.columns:
            axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    figure.suptitle(title, parse_math=False)
    return figure


def _triangle(axes: Axes, cells: pl.DataFrame, unit: str) -> None:
    dates, delays = (cells[name].unique().sort().to_numpy() for name in ("date", "delay"))
    cases = cells["cases"].cast(pl.Float64).to_numpy().reshape(len(dates), -1).T
    axes.set_facecolor("0.85")
    mesh = axes.pcolormesh(dates, delays, cases, cmap="Blues", norm=PowerNorm(0.5, vmin=0))
    axes.figure.colorbar(mesh, ax=axes, label="Cases")
    axes.set_title("Reporting triangle; grey is still to come", loc="left")
    axes.set(xlabel="Event date", ylabel=f"Delay in {unit}s")


def _delays(axes: Axes, rows: pl.DataFrame, unit: str) -> None:
    _against_fit(axes, rows, "so_far", "Cases reported so far")
    axes.set_title("Mean delay of seven days' cases" if unit == "day" else "Mean delay", loc="left")
    axes.set(xlabel="Event date", ylabel=f"{unit.capitalize()}s")


def _reports(axes: Axes, rows: pl.DataFrame, unit: str) -> None:
    _against_fit(axes, rows, "observed", "Observed")
    axes.set_title("Observed and expected reports", loc="left")
    axes.set(xlabel="Report date", ylabel=f"Cases a {unit}")


def _against_fit(axes: Axes, rows: pl.DataFrame, column: str, label: str) -> None:
    dates, low, high = (rows[name].to_numpy() for name in ("date", "q025", "q975"))
    axes.fill_between(dates, low, high, color=_ESTIMATE, alpha=0.2, linewidth=0)
    axes.plot(dates, rows["median"].to_numpy(), color=_ESTIMATE, label="Fitted, with 95%")
    axes.plot(dates, rows[column].to_numpy(), "o", color=_OBSERVED, markersize=3, label=label)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)


def _weekdays(axes: Axes, rows: pl.DataFrame, unit: str) -> None:
    axes.set_title("Weekday effects, with 95% intervals", loc="left")
    if rows.is_empty():
        axes.set_axis_off()
        axes.text(0.5, 0.5, "They need two weeks of daily data.", ha="center")
        return
    for kind, shift, colour, mark in (("event", -1, _ESTIMATE, "o"), ("report", 1, "#5f4396", "s")):
        own, places = rows.filter(of=kind), np.arange(7) + shift / 8
        axes.vlines(places, own["q025"], own["q975"], color=colour)
        axes.plot(places, own["median"], mark, color=colour, label=f"Day of the {kind}")
    axes.axhline(1, color="black", linewidth=0.8, linestyle=":")
    axes.set_xticks(range(7), _WEEKDAYS)
    axes.set(ylabel="Cases, over an average day's", ylim=(0, None))
    axes.legend(frameon=False)


_PANELS = {"triangle": _triangle, "delays": _delays, "weekdays": _weekdays, "reports": _reports}
