"""The daily steps for case reports. Each keeps in the work folder what its analysis gives."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rezago.archive.deliveries import left_out
from rezago.config import CaseDataset
from rezago.estimation.calendar import Calendar
from rezago.estimation.imputation import complete
from rezago.estimation.triangles import build_triangles
from rezago.files import replacing
from rezago.pipeline import analysis
from rezago.pipeline.fitting import fitted, fitting_order
from rezago.pipeline.identity import Run
from rezago.release.tables.track_record import track_record
from rezago.replay.history import History

MOST_BATCHES = 64
_BATCH_TERRITORIES = 10


@dataclass(frozen=True)
class CaseSteps:
    run: Run
    dataset: CaseDataset

    def replay(self, history: History) -> dict[str, Any]:
        """Write the cases known on the day; returns what provenance says of them."""
        known, work = history.known(self.dataset, self.run.as_of), self.run.work
        calendar, disruptions, found = analysis.survey(known, self.dataset)
        work.put("calendar", calendar)
        work.put_disruptions(disruptions)
        work.put_known(known)
        missing = left_out(history.deliveries, self.run.as_of, history.mode)
        work.put_warnings([*missing, *found.warnings])
        for name, table in found.tables.items():
            work.put_frame(f"tables/{name}", table)
        return found.provenance

    def impute(self) -> None:
        work = self.run.work
        if not work.is_done("impute"):
            calendar = work.get("calendar", Calendar)
            completed = complete(work.known(), calendar, work.disruptions(), self.dataset.seed)
            work.put_frame("completed", completed)
            work.mark_done("impute")

    def triangulate(self) -> list[int]:
        work = self.run.work
        if not work.is_done("triangulate"):
            calendar = work.get("calendar", Calendar)
            completed, disruptions = work.frame("completed"), work.disruptions()
            work.put_triangles(build_triangles(work.known(), completed, calendar, disruptions))
            work.mark_done("triangulate")
        return list(range(_batches(len(work.facts().hierarchy.territories))))

    def fit(self, batches: Sequence[int], workers: int | None) -> None:
        work = self.run.work
        hierarchy = work.facts().hierarchy
        count = len(hierarchy.territories)
        order = fitting_order(hierarchy)
        mine = [n for place, n in enumerate(order) if place * _batches(count) // count in batches]
        parents = [hierarchy.territories[number].parent or 0 for number in mine]
        unfitted = {n for n, _ in set(hierarchy.fits(self.dataset.methods)) - work.fitted()}
        left = [n for n in mine if n in unfitted]
        triangles = work.triangles([*left, *parents])
        for finished in fitted(triangles, hierarchy, self.dataset, left, workers):
            work.put_fit(finished)

    def derive(self, workers: int | None = 1) -> None:
        work, methods = self.run.work, self.dataset.methods
        if work.is_done("derive"):
            return
        known = work.known()
        facts, hierarchy = known.facts, known.facts.hierarchy
        triangles = work.triangles([0, *(parent for parent, _ in hierarchy.families())])
        saved = (work.fit(number, method) for number, method in hierarchy.fits(methods))

        def sink(name: str) -> AbstractContextManager[Path]:
            return replacing(work.folder / "tables" / f"{name}.parquet")

        tables = analysis.derive(saved, triangles, known, self.dataset, sink, workers)
        tables["track_record"] = track_record(self.run.folder, facts, tables["nowcast"])
        for name, table in tables.items():
            work.put_frame(f"tables/{name}", table)
        work.mark_done("derive")


def _batches(territories: int) -> int:
    return min(-(-territories // _BATCH_TERRITORIES), MOST_BATCHES)
