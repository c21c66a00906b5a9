"""Every method's nowcasts and forecasts as quantiles, for no hub in particular."""

from pathlib import Path

import polars as pl

from rezago.config.nowcast import IMPUTATIONS, REALIZATIONS
from rezago.files import replacing
from rezago.release.exports.hubverse.folder import check_exportable, model_file
from rezago.release.exports.spreadsheet import spreadsheet_safe
from rezago.release.protection import min_cell_of, to_nearest
from rezago.release.release import Release, outcome_of
from rezago.release.schema import QUANTILE_COLUMNS
from rezago.replay.units import days_in, periods_between
from rezago_models.periods import PERIODS
from rezago_models.pooling import summarize

HUB_QUANTILES = (0.01, 0.025, *(n / 20 for n in range(1, 20)), 0.975, 0.99)
_TARGETS = {
    "cases": "inc case",
    "admissions": "inc hosp",
    "deaths": "inc death",
    "visits": "inc visit",
}
_KEYS = ("level", "territory", "date", "method")


def export_hubverse(release: Release, out: Path) -> list[Path]:
    """Write `<model>/<round>-<model>.csv` for each method, as a hub's `model-output` holds them."""
    check_exportable(release, out)
    files = []
    for (method,), rows in _quantiles(release).partition_by("method", as_dict=True).items():
        files.append(model_file(out, method, str(rows["origin_date"][0])))
        with replacing(files[-1]) as partial:
            spreadsheet_safe(rows.drop("method")).write_csv(partial)
    return files


def _quantiles(release: Release) -> pl.DataFrame:
    """Hubs name a week or a month by its last day, and count horizons from the running one."""
    provenance = release.provenance
    unit = provenance["unit"]
    last = release.scan("nowcast").select(pl.max("date")).collect().item()
    horizon = periods_between(pl.lit(last), pl.col("date"), unit)
    recent = release.scan("nowcast").filter(horizon >= -provenance["max_delay"])
    nowcast = recent.drop_nulls("median").collect()
    seven = nowcast.unpivot(list(QUANTILE_COLUMNS), index=_KEYS, variable_name="quantile")
    parts = [seven.with_columns(pl.col("quantile").replace_strict(QUANTILE_COLUMNS))]
    if "forecast_realizations" in release.tables:
        headline = pl.col("method") == provenance["headline"]
        own = nowcast.filter(headline).with_columns(floor=pl.min_horizontal("reported", "q025"))
        ahead = release.table("forecast").drop_nulls("median").with_columns(floor=0)
        base = min_cell_of(release)
        parts = [
            parts[0].filter(~headline),
            _at_hub_levels(own, release.scan("realizations").filter(headline), base),
            _at_hub_levels(ahead, release.scan("forecast_realizations"), base),
        ]
    qualified = pl.format("{}/{}", "level", "territory")
    return (
        pl.concat(parts)
        .select(
            "method",
            origin_date=PERIODS[unit].end(last),
            target=pl.lit(_TARGETS[outcome_of(release)]),
            horizon=horizon,
            target_end_date=pl.col("date") + pl.duration(days=days_in("date", unit) - 1),
            location=qualified if len(provenance["levels"]) > 1 else pl.col("territory"),
            output_type=pl.lit("quantile"),
            output_type_id="quantile",
            value="value",
        )
        .sort("method", "location", "horizon", "output_type_id")
    )


def _at_hub_levels(
    rows: pl.DataFrame, realizations: pl.LazyFrame, base: int | None
) -> pl.DataFrame:
    """The quantiles of some rows, worked out as the tables' seven are. None is below `floor`."""
    wanted = realizations.filter(pl.col("date").is_in(rows["date"].unique().to_list()))
    drawn = wanted.join(rows.lazy().select(*_KEYS, "floor"), _KEYS, maintain_order="left").collect()
    keys, cases = drawn[::REALIZATIONS], drawn["cases"].to_numpy().reshape(-1, REALIZATIONS)
    _, values = summarize(cases, IMPUTATIONS, lower=keys["floor"], levels=HUB_QUANTILES)
    levels = pl.DataFrame({"quantile": HUB_QUANTILES})
    each = keys.select(_KEYS).join(levels, how="cross", maintain_order="left_right")
    return each.with_columns(value=to_nearest(values.ravel(), base))
