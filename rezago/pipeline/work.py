"""A run's work folder: the files that its steps hand on. Each appears whole."""

import json
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass, fields
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import polars as pl
from pydantic import TypeAdapter, ValidationError

from rezago.errors import RezagoError
from rezago.estimation.calendar import Calendar
from rezago.estimation.disruptions import Disruptions
from rezago.estimation.fits import Fit
from rezago.estimation.triangles import Triangles
from rezago.files import replacing, write_json
from rezago.messages import identities, restored
from rezago.replay.known import Facts, Known
from rezago_models.estimate import Diagnostics, Estimate
from rezago_models.nowcasts.adaptive.breaks import Finding
from rezago_models.reporting.cautions import Caution
from rezago_models.timeliness import Timeliness

T = TypeVar("T")

_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


@dataclass(frozen=True)
class Work:
    folder: Path

    def has(self, name: str) -> bool:
        return (self.folder / name).exists()

    def path(self, name: str) -> Path:
        if not self.has(name):
            raise RezagoError(f"{self.folder / name} is missing. Run the day again from its start.")
        return self.folder / name

    def is_done(self, step: str) -> bool:
        return self.has(f"done/{step}.json")

    def mark_done(self, step: str) -> None:
        """Call this last in a step: one that lacks its mark is done again from its start."""
        self.put(f"done/{step}", True)

    def put_frame(self, name: str, frame: pl.DataFrame) -> None:
        with replacing(self.folder / f"{name}.parquet") as partial:
            frame.write_parquet(partial)

    def frame(self, name: str, *conditions: pl.Expr) -> pl.DataFrame:
        # Given a path, Polars opens it twice, and a second run may replace the file in between.
        with self.path(f"{name}.parquet").open("rb") as file:
            return pl.scan_parquet(file).filter(*conditions or [True]).collect().rechunk()

    def put(self, name: str, value: Any) -> None:
        plain = _adapter(type(value)).dump_python(value, mode="json")
        write_json(self.folder / f"{name}.json", plain)

    def get(self, name: str, kind: type[T]) -> T:
        try:
            value: T = _adapter(kind).validate_json(self.path(f"{name}.json").read_bytes())
        except ValidationError:
            raise RezagoError(f"{self.folder} is damaged. Remove it and run again.") from None
        return value

    def put_warnings(self, warnings: list[str]) -> None:
        self.put("warnings", {"texts": warnings, "identities": identities(warnings)})

    def warnings(self) -> list[str]:
        kept = self.get("warnings", dict)
        return list(restored(kept["texts"], kept["identities"]))

    def put_known(self, known: Known) -> None:
        self.put_frame("known", known.cells)
        self.put_frame("revisions", known.revisions)
        self.put_frame("grouped", known.grouped)
        self.put("facts", known.facts)

    def facts(self) -> Facts:
        return self.get("facts", Facts)

    def known(self) -> Known:
        return Known(self.facts(), *map(self.frame, ("known", "revisions", "grouped")))

    def put_disruptions(self, disruptions: Disruptions) -> None:
        for name, frame in vars(disruptions).items():
            self.put_frame(f"disruptions/{name}", frame)

    def disruptions(self) -> Disruptions:
        return Disruptions(*(self.frame(f"disruptions/{f.name}") for f in fields(Disruptions)))

    def put_triangles(self, triangles: Triangles) -> None:
        self.put_frame("triangles", triangles.cells)
        self.put_frame("totals", triangles.totals)
        self.put("start", triangles.start)

    def triangles(self, territories: list[int]) -> Triangles:
        """Every territory's totals, and the triangles of those named."""
        wanted = self.frame("triangles", pl.col("territory").is_in(territories))
        calendar, start = self.get("calendar", Calendar), self.get("start", date)
        totals, loaded = self.frame("totals"), frozenset(territories)
        return Triangles(calendar, start, wanted, totals, self.disruptions(), loaded)

    def put_fit(self, fit: Fit) -> None:
        estimate = fit.estimate
        about = {**vars(fit), "estimate": estimate.diagnostics}
        with (
            replacing(self.folder / "fits" / f"{fit.territory}_{fit.method}.npz") as partial,
            partial.open("wb") as file,
        ):
            np.savez(
                file,
                about=json.dumps(about, default=_plain),
                unreported=estimate.unreported,
                status=estimate.status,
                delays=[] if estimate.delays is None else estimate.delays,
                intervals=[] if estimate.delay_intervals is None else estimate.delay_intervals,
            )

    def fitted(self) -> set[tuple[int, str]]:
        names = (path.stem.partition("_") for path in self.folder.glob("fits/[0-9]*.npz"))
        return {(int(territory), method) for territory, _, method in names}

    def fit(self, territory: int, method: str) -> Fit:
        with np.load(self.path(f"fits/{territory}_{method}.npz")) as saved:
            about = json.loads(str(saved["about"]))
            estimate = Estimate(
                unreported=saved["unreported"],
                status=tuple(saved["status"].tolist()),
                delays=saved["delays"] if saved["delays"].size else None,
                diagnostics=Diagnostics(**about.pop("estimate")),
                delay_intervals=saved["intervals"] if saved["intervals"].size else None,
            )
        about["findings"] = _adapter(tuple[Finding, ...]).validate_python(about["findings"])
        about["cautions"] = _adapter(tuple[Caution, ...]).validate_python(about["cautions"])
        about["timeliness"] = about["timeliness"] and Timeliness(**about["timeliness"])
        return Fit(estimate=estimate, **about)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else vars(value)


def prune_work(folder: Path, keep_days: float) -> None:
    """Remove the runs under `<folder>/<dataset>/` that nothing has touched for a while."""
    # A run that is under way may write nothing for hours, however short the setting.
    oldest = time.time() - max(keep_days, 1) * 86_400
    for run in folder.glob("*/*"):
        try:
            touched = max(path.stat().st_mtime for path in (run, *run.iterdir()))
        except FileNotFoundError:
            continue
        if touched < oldest:
            shutil.rmtree(run, ignore_errors=True)
