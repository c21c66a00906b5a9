"""Small hubs' configs, and releases made of frames whose sums are easy to work out."""

import json
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from rezago.release.release import Release

WEDNESDAY, SATURDAY = date(2024, 1, 10), date(2024, 1, 13)
LEVELS = [0.05, 0.5, 0.95]
NUMBER = {"type": "double", "minimum": 0}
QUANTILE = {"output_type_id": {"required": LEVELS}, "is_required": True, "value": NUMBER}
POINT = {"output_type_id": {"required": None}, "is_required": False, "value": NUMBER}
PLACES = [("total", "total", None, 400_000), ("area", "North", "01", 50_000)]
PLACES += [("area", "South", "02", None)]


def optional(*values):
    return {"required": None, "optional": list(values)}


def required(*values):
    return {"required": list(values), "optional": None}


def weekly(first, weeks):
    return optional(*(str(first + timedelta(weeks=week)) for week in weeks))


def sample(size=100, compound=("location", "target"), *, needed=False, length=8):
    params = {"type": "character", "max_length": length, "compound_taskid_set": list(compound)}
    params |= {"min_samples_per_task": size, "max_samples_per_task": size}
    return {"output_type_id_params": params, "is_required": needed, "value": {"type": "integer"}}


def model_task(outputs=None, units="count", unit="week", targets=("admissions",), **task_ids):
    """By default it has three Saturday rounds and horizons -1 to 1. None removes a task ID."""
    ids = {
        "reference_date": weekly(SATURDAY, range(-1, 2)),
        "target": optional(*targets),
        "horizon": optional(-1, 0, 1),
        "target_end_date": weekly(SATURDAY, range(-2, 3)),
        "location": optional("XX", "01", "02", "03"),
    } | task_ids
    about = {"target_units": units, "target_type": "continuous", "is_step_ahead": True}
    return {
        "task_ids": {column: values for column, values in ids.items() if values},
        "output_type": outputs or {"quantile": QUANTILE},
        "target_metadata": [
            about
            | {"target_id": t, "target_name": t, "target_keys": {"target": t}, "time_unit": unit}
            for t in targets
        ],
    }


def write_hub(folder, *tasks, **settings):
    due = {"relative_to": "reference_date", "start": -6, "end": -3}
    round_ = {"round_id_from_variable": True, "round_id": "reference_date", "submissions_due": due}
    file = folder / "tasks.json"
    file.write_text(json.dumps({"rounds": [round_ | settings | {"model_tasks": list(tasks)}]}))
    return file


@dataclass(frozen=True)
class Frames(Release):
    frames: dict = field(default_factory=dict)

    def _scan(self, name):
        return self.frames[name].lazy()

    @property
    def tables(self):
        return tuple(self.frames)


def release_of(last=WEDNESDAY, unit="day", ahead=14, withheld=(), shares=False, as_of=WEDNESDAY):
    """A realization is its date's day of the month, plus a number from 0 to 39.

    Each imputation has all 40 values, so a date's median is its day plus 19.5. The total is twice
    as large, and keeps its numbers in the forecast, where the areas' are shuffled. `withheld` has
    pairs of a territory and a date.
    """
    rng, step = np.random.default_rng(1), {"day": "d", "week": "w", "month": "mo"}[unit]
    offsets = pl.Series([f"{n}{step}" for n in range(-49, ahead + 1)])
    dates = pl.Series("date", [last] * len(offsets)).dt.offset_by(offsets).to_frame()
    columns = ["level", "territory", "code", "population"]
    frames = {"territories": pl.DataFrame(PLACES, columns, orient="row")}
    places = frames["territories"].select("level", "territory", method=pl.lit("adaptive"))
    hidden = pl.any_horizontal(
        False, *((pl.col("territory") == name) & (pl.col("date") == day) for name, day in withheld)
    )
    status = pl.when(hidden).then(pl.lit("withheld_too_uncertain")).otherwise(pl.lit("ok"))
    parts = {("nowcast", "realizations"): dates[:50]}
    if ahead:
        parts["forecast", "forecast_realizations"] = dates[50:]
    orders = [np.concatenate([rng.permutation(40) for _ in range(5)]) for _ in parts]
    is_total = pl.col("territory") == "total"
    for ((summary, drawn), own), order in zip(parts.items(), orders, strict=True):
        rows = places.join(own, how="cross")
        frames[summary] = rows.with_columns(status=status, reported=0, q025=0.0)
        numbers = pl.DataFrame({"realization": np.arange(1, 201), "kept": orders[0], "own": order})
        day = pl.col("date").dt.day()
        cases = pl.when(is_total).then(2 * (pl.col("kept") + day)).otherwise(pl.col("own") + day)
        frames[drawn] = (
            rows.join(numbers, how="cross").with_columns(cases=cases).drop("kept", "own")
        )
    if shares:
        frames["share"] = frames["nowcast"]
        # Sundays are far larger, so the mean of daily shares is not the share of a week.
        whole = pl.when(pl.col("date").dt.weekday() == 7).then(1400).otherwise(200)
        frames["share_realizations"] = frames["realizations"].with_columns(denominator=whole)
    provenance = {"unit": unit, "headline": "adaptive", "as_of": str(as_of)}
    return Frames(Path("/release"), {"rezago": provenance}, frames=frames)
