"""Draw the manual's pictures. Each shows the first example of its page, which is run for it.

python docs/figures.py [--out FOLDER] [PAGE ...]
"""

import argparse
import re
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
from matplotlib.dates import ConciseDateFormatter, DateLocator
from matplotlib.figure import Figure

import rezago
from rezago.cli.demo import write_demo

DOCS = Path(__file__).parent
BLUE, GREY, ORANGE, PURPLE = "#14639e", "#aab4bd", "#c25a00", "#5f4396"


def example(page):
    """The variables of a page's first example."""
    text = (DOCS / "methods" / f"{page}.md").read_text(encoding="utf-8")
    variables = {}
    exec(re.search(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)[1], variables)
    return SimpleNamespace(**variables)


def panels(count=1, **shared):
    figure = Figure(figsize=(8, 3), layout="constrained")
    return figure, *figure.subplots(1, count, squeeze=False, **shared).flat


def band(axes, x, low, median, high, label="Nowcast, with 95%", colour=BLUE):
    axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, median, color=colour, label=label)


def band_of(axes, rows, **style):
    band(axes, *(rows[name].to_numpy() for name in ("date", "q025", "median", "q975")), **style)


def truth(axes, x, values, label="Truth", mark="."):
    axes.plot(x, values, mark, color=ORANGE, label=label)


def cases(axes, rows, width=0.8):
    axes.bar(rows["date"], rows["reported"], width, color=GREY, label="Reported")
    band_of(axes, rows)


def nowcast(axes, e, last=35):
    days, reported = e.triangle.dates[-last:], e.triangle.reported[-last:]
    unreported = np.pad(e.estimate.unreported, ((last - e.triangle.pending, 0), (0, 0)))
    axes.bar(days, reported, color=GREY, label="Reported")
    band(axes, days, *np.quantile(reported[:, None] + unreported, [0.025, 0.5, 0.975], axis=1))
    truth(axes, days, e.epidemic.cases[-last:])
    axes.set_ylabel("Cases a day")


def adaptive(e):
    figure, axes = panels()
    nowcast(axes, e)
    return figure


icovid = adaptive


def correctors(e):
    figure, left, right = panels(2, width_ratios=(1, 2))
    left.plot(e.estimate.delays.cumsum()[:15], "o-", color=BLUE, markersize=3)
    left.set(xlabel="Delay in days", ylabel="Share reported")
    nowcast(right, e)
    return figure


def indicators(e):
    figure, axes = panels()
    days, active = e.triangle.dates[-45:], e.active
    band(
        axes, days, active.q025[-45:], active.median[-45:], active.q975[-45:], "Estimate, with 95%"
    )
    axes.plot(days, active.reported[-45:], color="0.45", label="Reported")
    truth(axes, days, np.convolve(e.epidemic.cases[:, 0], np.ones(14))[45:90])
    axes.set_ylabel("Active cases")
    return figure


def disruptions(e):
    figure, *both = panels(2, sharey=True)
    for axes, release, title in zip(both, e.releases, ("An outage", "A true fall"), strict=True):
        cases(axes, release.table("nowcast").tail(21))
        axes.set(title=title, ylim=(0, 400))
    both[0].set_ylabel("Cases a day")
    return figure


def withdrawals(e):
    figure, axes = panels()
    cases(axes, rows := e.release.table("nowcast").tail(35))
    truth(axes, rows["date"], (e.found - e.discarded)[-35:], "In the end")
    axes.set_ylabel("Cases a day")
    return figure


def imputation(e):
    figure, axes = panels()
    days, dated = e.epidemic.triangle().dates[:70], e.epidemic.dated.sum(axis=(1, 2))[:70]
    axes.bar(days, dated, color=GREY, label="With a date")
    report, delay = np.indices(e.imputed.shape[1::2])
    for number, each in enumerate(e.imputed[:, :, 0]):
        added = np.bincount((report - delay).clip(0).ravel(), each.ravel())[:70]
        axes.plot(days, dated + added, color=BLUE, lw=0.6, label=None if number else "Imputations")
    truth(axes, days, e.epidemic.cases[:70])
    axes.set_ylabel("Cases a day")
    return figure


def trend(e):
    figure, left, right = panels(2)
    cases(left, e.release.table("nowcast"))
    left.set_ylabel("Cases a day")
    band_of(right, e.release.table("trend"), label="Estimate, with 95%")
    truth(right, e.days, np.cos(np.arange(len(e.days)) / 18 - 1) / 18, mark="--")
    right.set_ylabel("Growth a day")
    return figure


def transmission(e):
    figure, axes = panels()
    band_of(axes, e.release.table("transmission").tail(70), label="By date of infection, with 95%")
    cori = e.release.table("rt").tail(70)
    axes.plot(cori["date"], cori["median"], color=PURPLE, linestyle=":", label="Cori's")
    truth(axes, e.first + np.arange(20, 90), e.true_rt[20:], mark="--")
    axes.set_ylabel("Rt")
    return figure


def rt(e):
    figure, axes = panels()
    days = np.arange(20, 90)
    band(axes, days, e.rt.q025[days], e.rt.median[days], e.rt.q975[days], "Estimate, with 95%")
    truth(axes, days, e.true_rt[days], mark="--")
    axes.set(xlabel="Day", ylabel="Rt")
    return figure


def forecast(e):
    figure, axes = panels()
    cases(axes, e.release.table("nowcast").tail(70), 6)
    band_of(axes, ahead := e.release.table("forecast"), label="Forecast, with 95%", colour=PURPLE)
    later = np.isin(e.weeks, ahead["date"].to_numpy())
    truth(axes, e.weeks[later], e.counts[later], "What followed")
    axes.set_ylabel("Cases a week")
    return figure


def hospital(e):
    figure, left, right = panels(2)
    left.plot(e.ward, ".", color="0.45", label="Wards")
    left.plot(e.icu, "x", color=PURPLE, markersize=3, label="Intensive care")
    left.set(xlabel="Day", ylabel="Patients")
    found = e.infected
    band(right, np.arange(120), found.q025, found.median, found.q975, "Estimate, with 95%")
    truth(right, np.arange(120), e.truth, mark="--")
    right.set(xlabel="Day", ylabel="Infected people")
    return figure


def groups(e):
    figure, *both = panels(2)
    for axes, group in zip(both, ("0-64", "65+"), strict=True):
        cases(axes, rows := e.release.table("strata").filter(group=group).tail(21))
        true = e.cases.filter(age=group).group_by("onset").len().sort("onset")["len"]
        truth(axes, rows["date"], true[-21:])
        axes.set(title=f"Aged {group}", ylabel="Cases a day")
    return figure


def exceedance(e):
    figure, axes = panels()
    cases(axes, e.release.table("nowcast").tail(52), 6)
    limits = e.release.table("exceedance").tail(52)
    axes.step(limits["date"], limits["threshold"], where="mid", color=ORANGE, label="Threshold")
    axes.set_ylabel("Cases a week")
    return figure


def fit():
    with tempfile.TemporaryDirectory() as folder:
        write_demo(Path(folder))
        frame = pl.read_csv(Path(folder, "feed/cases-2020-06-17.csv"))
    columns = {"event_date": "onset", "report_date": "reported", "count": "cases"}
    return rezago.inspect_fit(frame, "Maule", **columns, territory="region").plot()


def of_page(page):
    figure = globals()[page](example(page))
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        if isinstance(locator := axes.xaxis.get_major_locator(), DateLocator):
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, frameon=False)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", help="default: all")
    parser.add_argument("--out", type=Path, default=DOCS / "images")
    arguments = parser.parse_args()
    for page in arguments.pages or ["fit", *sorted(p.stem for p in DOCS.glob("methods/*.md"))]:
        print(page)
        figure = fit() if page == "fit" else of_page(page)
        figure.savefig(arguments.out / f"{page}.png", dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    main()
