"""Alerts of unusual counts. They are for epidemiologists, so they have channels of their own."""

from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

import polars as pl

from rezago.config.nowcast import TOTAL
from rezago.release import Release
from rezago.release.release import outcome_of
from rezago.report.cautions import cautions_of
from rezago.report.situation import headline
from rezago.service.alert import Alert
from rezago.service.journal import Journal

CHANNELS = ("exceedance_webhook", "exceedance_mail")

_MIN_PROBABILITY = 0.8
# Exceedances this close together are one, and an older one is no longer news.
_EPISODE = timedelta(days=31)
_MOST_NAMED = 20
_KEY = ["level", "territory"]


def send_exceedances(
    release: Release, journal: Journal, channel: str, send: Callable[[Alert], None]
) -> None:
    """Tell a channel, in one alert, of the territories that it has not heard of in this episode.

    What each channel has heard is kept, so one that was down is told later, and none twice.
    """
    heard, above = journal.exceedances(channel), _above(release)
    new = [
        row
        for row in above.iter_rows(named=True)
        if row["since"] - heard.get(row["key"], date.min) > _EPISODE
    ]
    if new:
        dataset = release.provenance["dataset"]
        send(Alert("exceedance", dataset, release.as_of, _message(release, new)))
    later = {key: day for key, day in above["key", "date"].rows() if day > heard.get(key, date.min)}
    if later:
        journal.note_exceedances(channel, heard | later)


def _above(release: Release) -> pl.DataFrame:
    """The last recent exceedance of each territory that has one, and the date of its first."""
    if "exceedance" not in release.tables:
        return pl.DataFrame(schema=["key", "date"])
    recent = headline(release, "exceedance").filter(pl.col("date") >= pl.max("date") - _EPISODE)
    return (
        recent.filter(pl.col("p_above") >= _MIN_PROBABILITY)
        .group_by(_KEY, maintain_order=True)
        .agg(pl.last("date", "threshold", "p_above", "intensity"), since=pl.first("date"))
        .with_columns(key=pl.concat_str(_KEY, separator="/"))
        # The largest come first, since they may not all be named.
        .sort("threshold", descending=True, maintain_order=True)
        .collect()
    )


def _message(release: Release, rows: list[dict[str, Any]]) -> str:
    unit = release.provenance["unit"]
    period = "the seven days to" if unit == "day" else f"the {unit} of"
    cautioned = set(cautions_of(release)[_KEY].rows())
    sentences = [f"Counts are newly above their threshold in release {release.version}."]
    for row in rows[:_MOST_NAMED]:
        level, name = row["level"], row["territory"]
        place = "The whole population" if level == TOTAL else f"{name} ({level})"
        facts = [f"over {int(row['threshold']):,} {outcome_of(release)} in {period} {row['date']}"]
        facts.append(f"with probability {row['p_above']:.0%}")
        if row["intensity"]:
            facts.append(f"intensity {row['intensity'].replace('_', ' ')}")
        if (level, name) in cautioned:
            facts.append("under a caution about its reporting")
        sentences.append(f"{place}: {', '.join(facts)}.")
    if len(rows) > _MOST_NAMED:
        sentences.append(f"The table `exceedance` has {len(rows) - _MOST_NAMED:,} more.")
    return " ".join(sentences)
