"""Put the page together."""

import base64
import functools
import gzip
import json
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from importlib.resources import files
from typing import Any

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined

from rezago.config.nowcast import TOTAL
from rezago.release.release import SHAPES, Release, attached
from rezago.release.schema import PARQUET_ONLY
from rezago.report import charts, quality
from rezago.report.assumptions import assumed_in
from rezago.report.cautions import cautions_of, in_brief
from rezago.report.changes import changes
from rezago.report.forecast import forecast_sentences
from rezago.report.groups import groups_of, share_sentences
from rezago.report.seasons import season_charts, seasons_of
from rezago.report.situation import (
    WEEK,
    Interval,
    Situation,
    elapsed,
    event_dates,
    exceedance_sentences,
    headline,
    period_in,
    reference_date,
    sentences,
    situations,
)
from rezago.report.slowest import slowest
from rezago.report.wording import Wording
from rezago_models.periods import Unit

_SPARKLINE_WIDTH, _SPARKLINE_HEIGHT, _SPARKLINE_POINTS = 84, 22, 28
# The browser unpacks only the pack of the territory that it shows.
_TERRITORIES_A_PACK = 50


def render_report(release: Release, previous: Release | None) -> str:
    """The page for a release. Its text needs no script; its charts are drawn in the browser."""
    # Compressing leaves the interpreter free, and takes about as long as the rest of a small page.
    with ThreadPoolExecutor(1) as aside:
        return _render(release, previous, aside.submit(_plotly).result)


def _render(release: Release, previous: Release | None, plotly: Callable[[], str]) -> str:
    provenance = release.provenance
    say = Wording.of(release)
    content = _hospital(release) if provenance["kind"] == "hospital" else _cases(release, say)
    drawn = content.pop("charts")
    starts = range(0, len(drawn), _TERRITORIES_A_PACK)
    packs = [drawn[start : start + _TERRITORIES_A_PACK] for start in starts]
    ids = [[territory.get("id") for territory in pack] for pack in packs]
    settings = {"ids": ids, "elapsed": content.get("elapsed")}
    return (
        _pages(say.language, say.unit, say.outcome)
        .get_template(f"{provenance['kind']}.html")
        .render(
            content,
            release=release,
            provenance=provenance,
            previous=previous,
            changes=previous and changes(release, previous, content.get("situations", []), say),
            cautions=in_brief(cautions_of(release), say),
            remarks=quality.remarks(release, say),
            checks=quality.checks(release),
            files=[
                name + (".parquet" if name in PARQUET_ONLY else ".csv") for name in release.tables
            ],
            packed_charts=_packed_json(charts.chart_settings(release, say) | settings),
            packed_territories=map(_packed_json, packs),
            packed_plotly=plotly,
        )
    )


@functools.cache
def _pages(language: str, unit: Unit, outcome: str) -> Environment:
    """Kept, since compiling the templates takes longer than filling them."""
    pages = Environment(
        loader=PackageLoader("rezago.report", "page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.globals |= {
        "say": Wording(language, unit, outcome),
        "sparkline": _sparkline,
        "packed": _packed_json,
    }
    return pages


def _cases(release: Release, say: Wording) -> dict[str, Any]:
    dates = event_dates(release)
    on = reference_date(release)
    later = headline(release, "burden").filter(pl.col("date") > on, level=TOTAL).collect()["status"]
    current, unfinished = situations(release, on), period_in(release).unfinished
    ahead = forecast_sentences(release, current, say)
    groups, shares = groups_of(release, on), share_sentences(release, on, say)
    charted = charts.first_charted(release, dates, len(current))
    drawn = charts.case_charts(release, current, dates, charted, (shares, ahead), groups, say)
    if seasons := seasons_of(release, on):
        drawn = [
            a | {"season": b}
            for a, b in zip(drawn, season_charts(seasons, current, say), strict=True)
        ]
    return {
        "situations": current,
        "map_section": _map_section(release, current, say),
        "seasons": seasons,
        "levels": _by_level(release, current),
        "sentences": sentences(current[0], say),
        "exceedance": exceedance_sentences(current[0], say),
        "assumption": assumed_in(release, say),
        "provisional_from": dates[-release.provenance["max_delay"] :][0],
        "withheld": (later != unfinished).any(),
        "elapsed": elapsed(release, say),
        "charted_from": charted if charted > dates[0] else None,
        "charts": drawn,
        "groups": groups[TOTAL, TOTAL],
        "share": shares.get((TOTAL, TOTAL)),
        "slowest": slowest(release),
        "ledger": release.table("ledger").to_dicts(),
        "irregular_days": quality.irregular_days(release, say),
        "fits": quality.fits(release),
        "forecast": ahead.get((TOTAL, TOTAL)),
        "track_record": quality.track_record(release),
    }


def _map_section(release: Release, current: list[Situation], say: Wording) -> dict[str, Any] | None:
    if not attached(release, SHAPES):
        return None
    from rezago.report.maps import map_section

    return map_section(release, current, say)


def _by_level(release: Release, current: list[Situation]) -> dict[str, list[Situation]]:
    """The territories of each level, those with most cases first."""
    ranked = sorted(
        current, key=lambda s: (not s.is_place, -(s.cases.median if s.cases else s.known))
    )
    names = [level["name"] for level in release.provenance["levels"]]
    return {name: [situation for situation in ranked if situation.level == name] for name in names}


def _hospital(release: Release) -> dict[str, Any]:
    estimated = release.table("infected").drop_nulls("median")
    rows: dict[date, Any] = estimated.rows_by_key("date", named=True, unique=True)
    last, days = max(rows, default=release.as_of), release.table("hospital_days")
    return {
        "last": last,
        "row": rows.get(last),
        "infected": Interval.of(rows.get(last, {})),
        "week_before": Interval.of(rows.get(last - timedelta(days=WEEK), {})),
        "fit": release.table("hospital_fit").rows(),
        "linked": days["confirmed_active"].is_not_null().any(),
        "charts": charts.hospital_charts(release, days),
    }


def _sparkline(values: Sequence[float]) -> str:
    """The points of an SVG line that rises from zero to the largest value."""
    shown = values[:: -max(1, len(values) // _SPARKLINE_POINTS)][::-1]
    across = _SPARKLINE_WIDTH / max(len(shown) - 1, 1)
    up = _SPARKLINE_HEIGHT / (max(shown, default=0) or 1)
    return " ".join(
        f"{i * across:.0f},{_SPARKLINE_HEIGHT - v * up:.1f}" for i, v in enumerate(shown)
    )


@functools.cache
def _plotly() -> str:
    return _packed((files("plotly") / "package_data" / "plotly.min.js").read_bytes())


def _packed_json(value: object) -> str:
    return _packed(json.dumps(value, separators=(",", ":")).encode())


def _packed(content: bytes) -> str:
    """Compressed, a year of daily reports takes less than half the room."""
    return base64.b64encode(gzip.compress(content, compresslevel=6, mtime=0)).decode()
