"""Small simulated drafts that keep every invariant, made without fitting anything."""

from dataclasses import asdict
from datetime import date, timedelta

import numpy as np
import polars as pl

from rezago.config.hospital import HospitalOptions
from rezago.config.release import ReleaseOptions
from rezago.config.rt import RtOptions
from rezago.release import TABLES, Draft
from rezago.release.schema import QUANTILE_COLUMNS, TABLES_OF_KIND
from rezago.report.document import render_report

AS_OF = date(2020, 5, 25)
METHODS = ("adaptive", "yan-chowell")
MAX_DELAY = 10
LEVELS = [
    {"name": "region", "parent": "total", "minciencia": "regional"},
    {"name": "province", "parent": "region", "minciencia": "provincial"},
    {"name": "service", "parent": "region", "minciencia": "ss"},
]
RT = RtOptions(serial_mean=3.95, serial_sd=4.75, incubation_mean=5.0, incubation_sd=2.4)
REGIONS = {"Ñuble": ["Diguillín", "Itata"], "Los Ríos": ["Valdivia"]}


def case_tables(as_of=AS_OF, regions=REGIONS, periods=40, unit="day", growth=0.04):
    """Frames by table. Yan-Chowell withholds the last date."""
    step = 1 if unit == "day" else 7
    dates = [as_of - timedelta(days=step * i) for i in reversed(range(periods))]
    territories = [("total", "total", None, None, None, 900_000)]
    leaves = {("total", "total"): [leaf for names in regions.values() for leaf in names]}
    for number, (region, provinces) in enumerate(regions.items(), 1):
        territories.append(("region", region, f"{number:02}", "total", "total", 300_000))
        territories.append(("service", f"SS {region}", None, "region", region, None))
        leaves["region", region] = leaves["service", f"SS {region}"] = provinces
        for index, province in enumerate(provinces, 1):
            territories.append(
                ("province", province, f"{number:02}{index}", "region", region, 10**5)
            )
            leaves["province", province] = [province]

    rng = np.random.default_rng(1)
    drawn = {leaf: _leaf(rng, periods, growth) for leaf in leaves["total", "total"]}
    parts = {name: [] for name in TABLES_OF_KIND["cases"]}
    for level, territory, *_, population in territories:
        counts = [sum(drawn[leaf][i] for leaf in leaves[level, territory]) for i in range(3)]
        for method in METHODS:
            keys = {"level": level, "territory": territory, "method": method}
            for name, columns in _series(dates, *counts, population, method).items():
                parts[name].append(_frame(name, columns, **keys))

    tables = {name: pl.concat(frames) for name, frames in parts.items() if frames}
    drawn = tables["transmission_realizations"]
    tables["transmission_realizations"] = drawn.filter(method=METHODS[0]).drop_nulls()
    tables["delay_trend"] = tables["delay_trend"].unique(maintain_order=True)
    total = tables["nowcast"].filter(level="total", method=METHODS[0])
    rows = {
        "territories": territories,
        "ledger": [
            ("used", total["reported"].sum(), 0, None),
            ("imputed", round(total["imputed"].sum()), 0, "cases.csv:4"),
            ("late", total["late"].sum(), 0, None),
            ("duplicate_id", 3, 0, "cases.csv:9; cases.csv:12"),
        ],
        "validation": [("cases.csv", "jump", "warn", False, "3.4 times the usual")],
        "cautions": [],
        "forecast": [],
        "exceedance": [],
        "timeliness": [],
        "report_days": [(as_of - timedelta(days=8), "closed", 0)],
        "track_record": [("total", METHODS[0], h, 20, 4.0, 16.0, 0.1, 0.5, 0.95) for h in (0, 1)],
    }
    return tables | {n: pl.DataFrame(r, TABLES[n].schema, orient="row") for n, r in rows.items()}


def hospital_tables(as_of=AS_OF):
    dates = [as_of - timedelta(days=i) for i in reversed(range(60))]
    level = 500 + 400 * np.sin(np.arange(60) / 15)
    estimates = {"mean": level, "q025": level * 0.8, "median": level, "q975": level * 1.2}
    given = {"ward": np.round(level * 0.14), "icu": np.round(level * 0.05), "r": np.ones(60)}
    noise = np.random.default_rng(1).normal(size=(2, 60))
    fitted = {"ward_fitted": level * 0.14, "icu_fitted": level * 0.05, "ward_residual": noise[0]}
    fitted |= {
        "icu_residual": noise[1],
        "confirmed_daily": level / 30,
        "confirmed_active": level / 2,
    }
    keys = {"level": "total", "territory": "total", "method": "equations", "status": "ok"}
    return {
        "infected": _frame("infected", {"date": dates, **estimates, **given}, **keys),
        "hospital_fit": _frame("hospital_fit", {"name": ["k1", "k2"], "value": [0.9, 0.5]}),
        "hospital_days": _frame("hospital_days", {"date": dates, **fitted}),
        "validation": TABLES["validation"].schema.to_frame(),
    }


def draft_of(tables, work, as_of=AS_OF, key="key", unit="day", **options):
    work.mkdir(parents=True, exist_ok=True)
    for name, frame in tables.items():
        frame.write_parquet(work / f"{name}.parquet")
    provenance = {
        "kind": "hospital" if "infected" in tables else "cases",
        "inputs": [{"name": "cases.csv", "sha256": "0" * 64, "delivered_on": as_of}],
        "config": {"active_days": 14, "rt": asdict(RT), "outcome": options.get("outcome", "cases")},
    }
    if "infected" in tables:
        provenance["config"] = asdict(HospitalOptions())
    if "nowcast" in tables:
        provenance |= {"unit": unit, "max_delay": MAX_DELAY, "levels": LEVELS, "seed": 1}
        provenance |= {"methods": METHODS, "headline": METHODS[0]}
    files = {name: work / f"{name}.parquet" for name in tables}
    return Draft("sample", as_of, key, files, ReleaseOptions(**options), provenance, render_report)


def _leaf(rng, periods, growth):
    expected = rng.uniform(10, 40) * np.exp(growth * np.arange(periods).clip(max=60))
    known = np.minimum(np.arange(periods, 0, -1) / (MAX_DELAY + 1), 1)
    imputed = rng.multinomial(2 * periods, expected / expected.sum(), 5).T.repeat(40, axis=1)
    pending = (expected * (1 - known))[:, None] * rng.lognormal(0, 0.15, 200)
    return rng.poisson(expected * known), imputed, rng.poisson(pending)


def _series(dates, reported, imputed, unreported, population, method):
    withheld = (np.arange(len(dates)) == len(dates) - 1) & (method == "yan-chowell")
    known = reported[:, None] + imputed
    cases = known + unreported * ~withheld[:, None]
    week, active = _rolling(cases, 7), _rolling(cases, 14)
    rt = week / np.maximum(np.roll(week, 4, axis=0), 1) * np.linspace(0.9, 1.1, 200)

    def summary(draws, withheld=withheld, reason="withheld_no_reports", scale=1.0, suffix=""):
        quantiles = np.quantile(draws, list(QUANTILE_COLUMNS.values()), axis=1)
        values = dict(zip(QUANTILE_COLUMNS, quantiles, strict=True), mean=draws.mean(axis=1))
        blanked = {k + suffix: np.where(withheld, np.nan, v * scale) for k, v in values.items()}
        return {"date": dates, "status": np.where(withheld, reason, "ok"), **blanked}

    no_rt = withheld | (np.arange(len(dates)) < 10)
    known_active = _rolling(known, 14).mean(axis=1)
    numbered = {
        "date": np.repeat(np.array(dates, "datetime64[D]"), 200),
        "realization": np.tile(np.arange(200) + 1, len(dates)),
        "imputation": np.tile(np.arange(200) // 40 + 1, len(dates)),
    }
    return {
        "realizations": numbered | {"cases": cases.ravel()},
        "transmission": summary(1.1 * rt, no_rt, "withheld_few_cases")
        | {"p_above_1": np.where(no_rt, np.nan, (1.1 * rt > 1).mean(axis=1)), "basis": "full"},
        "transmission_realizations": numbered
        | {"rt": np.where(no_rt[:, None], np.nan, 1.1 * rt).ravel()},
        "nowcast": summary(cases)
        | {"reported": reported, "imputed": imputed.mean(axis=1), "late": reported // 50},
        "rt": summary(rt, no_rt, "withheld_few_cases")
        | {"p_above_1": np.where(no_rt, np.nan, (rt > 1).mean(axis=1))},
        "trend": summary(np.log(rt + 1e-9) / 4, no_rt, "withheld_few_cases")
        | {"p_growth": np.where(no_rt, np.nan, (rt > 1).mean(axis=1)), "dispersion": 1.0},
        "burden": summary(week / 7)
        | summary(week / 7, scale=1e5 / (population or np.nan), suffix="_per_100k"),
        "active": summary(active)
        | {"reported": known_active, "unreported_share": 1 - known_active / active.mean(axis=1)},
        "delays": {
            "delay": np.arange(MAX_DELAY + 1),
            "probability": 1 / (MAX_DELAY + 1),
            "cumulative": np.arange(1, MAX_DELAY + 2) / (MAX_DELAY + 1),
        },
        "delay_trend": {"date": dates[::7], "cases": 50, "q25": 2, "median": 5, "q75": 8, "q90": 9},
        "diagnostics": {"status": ["ok"], "converged": True, "attempts": 1, "seconds": 0.1},
    }


def _rolling(draws, window):
    sums = draws.cumsum(axis=0)
    return sums - np.vstack([np.zeros((window, 200)), sums])[: len(draws)]


def _frame(name, columns, **constants):
    frame = pl.DataFrame(columns).fill_nan(None)
    return frame.select(
        (pl.col(column) if column in columns else pl.lit(constants.get(column)))
        .cast(dtype)
        .alias(column)
        for column, dtype in TABLES[name].schema.items()
    )
