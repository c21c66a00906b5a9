"""The steps for hospital counts: one fit, with nothing to impute or derive."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from rezago.config import HospitalDataset
from rezago.errors import InputError, UnavailableError
from rezago.pipeline.identity import Run
from rezago.reading import fold
from rezago.release import Release
from rezago.release.locations import newest_first
from rezago.replay.history import History
from rezago_models.periods import PERIODS

_FROM_TABLES = {"rt": "r", "burden": "confirmed_daily", "active": "confirmed_active"}
_LINKED = pl.Schema({"date": pl.Date()} | dict.fromkeys(_FROM_TABLES.values(), pl.Float64()))


@dataclass(frozen=True)
class HospitalSteps:
    run: Run
    dataset: HospitalDataset

    def replay(self, history: History) -> dict[str, Any]:
        """Write the counts known on the day; returns what provenance says of them."""
        counts = history.hospital_counts(self.run.as_of)
        linked = _LINKED.to_frame()
        if self.dataset.r_from:
            source = rt_source(self.run.folder.parent, self.dataset.r_from, self.run.as_of)
            linked = _linked(source, self.dataset.r_territory)
            counts = counts.drop("r").join(
                linked["date", "r"], "date", "left", maintain_order="left"
            )
        self.run.work.put_frame("counts", counts)
        self.run.work.put_frame("confirmed", linked.drop("r"))
        form = self.dataset.form
        lists: dict[str, list[str]] = {"levels": [], "exclusions": [], "notes": []}
        return {"unit": "day", "methods": [form], "headline": form, **lists}

    def impute(self) -> None:
        """The filter itself handles missing counts."""

    def triangulate(self) -> list[int]:
        return [0]

    def fit(self, batches: Sequence[int], workers: int | None) -> None:
        from rezago.estimation.infected import estimate_infected, fit_warnings

        work = self.run.work
        if not work.is_done("fit"):
            infected, parameters, days = estimate_infected(work.frame("counts"), self.dataset)
            work.put_warnings(fit_warnings(parameters))
            work.put_frame("tables/hospital_fit", parameters)
            work.put_frame("tables/infected", infected)
            days = days.join(work.frame("confirmed"), "date", "left", maintain_order="left")
            work.put_frame("tables/hospital_days", days)
            work.mark_done("fit")

    def derive(self, workers: int | None = 1) -> None:
        """The fit's own tables are the release."""


def rt_source(out: Path, dataset: str, as_of: date) -> Release:
    """The newest release of a dataset that was out by a day."""
    for release in newest_first(out / dataset, as_of):
        return release
    raise UnavailableError(f"R comes from {dataset}, which has no release by {as_of}. Run it.")


def _linked(release: Release, territory: str) -> pl.DataFrame:
    """A territory's medians for each day; in weekly data, those of the day's week."""
    listed = release.table("territories")["level", "territory"].rows()
    found = [(level, name) for level, name in listed if fold(name) == fold(territory)]
    if not found:
        names = ", ".join(name for _, name in listed[:20])
        raise InputError(f"r_territory is {territory!r}; release {release.version} has {names}.")
    level, name = found[0]
    provenance = release.provenance
    if provenance["unit"] == "month":
        raise InputError(
            f"R comes from {provenance['dataset']}, which is counted by month and so has no Rt. "
            "Take it from a daily or weekly dataset."
        )
    own = {"level": level, "territory": name, "method": provenance["headline"]}
    medians = (
        release.scan(table).filter(**own).select("date", pl.col("median").alias(column))
        for table, column in _FROM_TABLES.items()
    )
    periods = pl.concat(medians, how="align").collect()
    days = range(PERIODS[provenance["unit"]].days)
    return pl.concat(periods.with_columns(pl.col("date") + timedelta(day)) for day in days)
