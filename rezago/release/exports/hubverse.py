"""The nowcasts as quantiles, in the model-output format of the hubverse's forecast hubs."""

import re
from datetime import timedelta
from pathlib import Path

import polars as pl

from rezago.errors import InputError
from rezago.files import replacing
from rezago.release.exports.spreadsheet import spreadsheet_safe
from rezago.release.release import Release
from rezago.release.schema import QUANTILE_COLUMNS
from rezago_models.periods import DAYS_IN

TEAM = "rezago"


def export_hubverse(release: Release, out: Path) -> list[Path]:
    """Write `<model>/<round>-<model>.csv` for each method, as a hub's `model-output` holds them."""
    if "nowcast" not in release.tables:
        raise InputError(f"{release.path} is a hospital release; only nowcasts can be exported.")
    if out.resolve().is_relative_to(release.path):
        raise InputError(f"--out is {out}, inside the release, which must not change; move it out.")
    files = []
    for (method,), rows in _quantiles(release).partition_by("method", as_dict=True).items():
        # A hub's model id is two words joined by the one hyphen.
        model = f"{TEAM}-{re.sub(r'[^A-Za-z0-9]', '_', method)}"
        files.append(out / model / f"{rows['origin_date'][0]}-{model}.csv")
        with replacing(files[-1]) as partial:
            spreadsheet_safe(rows.drop("method")).write_csv(partial)
    return files


def _quantiles(release: Release) -> pl.DataFrame:
    """Hubs name a week by its last day, and count horizons from that of the running week."""
    provenance = release.provenance
    days = DAYS_IN[provenance["unit"]]
    end = pl.col("date") + timedelta(days=days - 1)
    qualified = pl.format("{}/{}", "level", "territory")
    tasks = {
        "origin_date": end.max(),
        "target": pl.lit("inc case"),
        "horizon": (end - end.max()).dt.total_days() // days,
        "target_end_date": end,
        "location": qualified if len(provenance["levels"]) > 1 else pl.col("territory"),
    }
    return (
        release.scan("nowcast")
        .select("method", *QUANTILE_COLUMNS, **tasks)
        .filter(pl.col("horizon") >= -provenance["max_delay"])
        .drop_nulls()
        .unpivot(list(QUANTILE_COLUMNS), index=["method", *tasks])
        .select(
            "method",
            *tasks,
            output_type=pl.lit("quantile"),
            output_type_id=pl.col("variable").replace_strict(QUANTILE_COLUMNS),
            value="value",
        )
        .sort("method", "location", "horizon", "output_type_id")
        .collect()
    )
