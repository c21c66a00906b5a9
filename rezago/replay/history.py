"""A dataset's deliveries and what they said: the means to replay any day."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import polars as pl

from rezago.archive.deliveries import Delivery, Mode, in_force
from rezago.archive.plan import read_plan
from rezago.archive.store import Archive
from rezago.config import Config, Dataset
from rezago.config.nowcast import CaseOptions
from rezago.errors import InputError
from rezago.replay.day import replay
from rezago.replay.known import Known
from rezago.warehouse.connection import connect, warehouse_path
from rezago.warehouse.load import load_archive
from rezago.warehouse.recall import recall_hospital_counts, recall_reports
from rezago_models.periods import Unit


@dataclass(frozen=True)
class History:
    """
    Attributes:
        recall: what some deliveries say as of a day, from the warehouse or from memory.
        unit: the plan's, for settings that have none.
    """

    deliveries: list[Delivery]
    mode: Mode | None
    recall: Callable[[list[Delivery], date], Any]
    unit: Unit | None = None

    def in_force(self, as_of: date) -> list[Delivery]:
        if chosen := in_force(self.deliveries, as_of, self.mode):
            return chosen
        days = [delivery.delivered_on for delivery in self.deliveries if delivery.accepted]
        first = f"The first is of {min(days)}: give a later --as-of." if days else "Check `source`."
        raise InputError(f"No usable file had been delivered by {as_of}. {first}")

    def known(self, options: CaseOptions, as_of: date) -> Known:
        chosen = self.in_force(as_of)
        recalled = self.recall(chosen, as_of)
        options = replace(options, unit=options.unit or self.unit)
        return replay(recalled, options, as_of, max(d.speaks_until for d in chosen))

    def hospital_counts(self, as_of: date) -> pl.DataFrame:
        counts: pl.DataFrame = self.recall(self.in_force(as_of), as_of)
        return counts

    @property
    def last_report(self) -> date:
        days = [d.profile.last_date for d in self.deliveries if d.accepted and d.profile.last_date]
        if not days:
            raise InputError("No file holds a case with a usable report date.")
        return max(days)


def history_of(config: Config, dataset: Dataset) -> History:
    """Bring the warehouse up to date with a dataset's validated deliveries."""
    path, wait = warehouse_path(config.state), config.warehouse_wait_seconds
    with connect(path, wait) as db:
        deliveries, mapping = load_archive(db, config, dataset)

    def recall(chosen: list[Delivery], as_of: date) -> Any:
        query = recall_hospital_counts if dataset.kind == "hospital" else recall_reports
        with connect(path, wait) as db:
            return query(db, mapping, chosen, as_of)

    plan = read_plan(Archive(config.state, dataset.name).folder)
    return History(deliveries, dataset.mode or plan.mode, recall, plan.unit)
