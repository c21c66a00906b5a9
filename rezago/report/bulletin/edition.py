"""What one bulletin is made from: a release, read in the language and under the title asked for."""

import re
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path

import polars as pl

from rezago.config.nowcast import TOTAL
from rezago.errors import InputError
from rezago.release.attachments import level_of, logo_as_png, shapes_for, shapes_of
from rezago.release.release import LOGO, Release, attached, outcome_of
from rezago.report.cautions import cautions_of
from rezago.report.groups import Group, groups_of
from rezago.report.maps import Map, draw_map
from rezago.report.situation import Situation, headline, period_in, reference_date, situations
from rezago.report.wording import Wording

_LONGEST_NAME = 48


@dataclass(frozen=True)
class Choices:
    """Each takes the place of what the release has."""

    language: str | None = None
    title: str | None = None
    logo: Path | None = None
    shapes: Path | None = None


@dataclass(frozen=True)
class Edition:
    """
    Attributes:
        on: the last date with figures, whose week or month the bulletin is about.
        current: every territory on that date, the whole population first.
        cautions: the table of that name, in this edition's language.
    """

    release: Release
    say: Wording
    title: str
    logo: bytes | None
    on: date
    current: list[Situation]
    cautions: pl.DataFrame
    map: Map | None

    @cached_property
    def groups(self) -> tuple[list[Group], list[Group]]:
        """Those of the whole population, in this week or month and in the one before."""
        period = period_in(self.release)
        days = self.on, period.after(self.on, -period.week)
        now, before = (groups_of(self.release, day)[TOTAL, TOTAL] for day in days)
        return now, before

    @cached_property
    def running(self) -> list[date]:
        """The week or month that has not ended, if there is one."""
        status = period_in(self.release).unfinished
        rows = headline(self.release, "burden").filter(level=TOTAL, status=status)
        return rows.collect()["date"].to_list()

    @property
    def whole(self) -> Situation:
        return self.current[0]

    @property
    def has_trend(self) -> bool:
        """The first releases have no such table."""
        return "trend" in self.release.tables


def edition_of(release: Release, choices: Choices) -> Edition:
    provenance = release.provenance
    if provenance["kind"] != "cases":
        raise InputError(
            f"{provenance['dataset']} holds hospital counts, and a bulletin is made from case "
            "reports. Give a release of those."
        )
    own = Wording.of(release)
    say = Wording(choices.language or own.language, own.unit, outcome_of(release))
    cautions = cautions_of(release)
    rows = cautions.select("kind", "since", "message").unique().rows()
    restated = {text: _restated(kind, since, text, own, say) for kind, since, text in rows}
    on = reference_date(release)
    current = [
        replace(each, cautions=[restated[text] for text in each.cautions])
        for each in situations(release, on)
    ]
    features = shapes_for(release, choices.shapes) if choices.shapes else shapes_of(release)
    if choices.shapes and not level_of(features):
        raise InputError(
            f"No shape of {choices.shapes} has the code or the name of a territory of the release."
        )
    kept = attached(release, LOGO)
    return Edition(
        release,
        say,
        title=choices.title or release.metadata["title"],
        logo=logo_as_png(choices.logo) if choices.logo else kept.read_bytes() if kept else None,
        on=on,
        current=current,
        cautions=cautions.with_columns(pl.col("message").replace(restated)),
        map=draw_map(features, current, say),
    )


def _restated(kind: str, since: date, message: str, own: Wording, say: Wording) -> str:
    """A caution in another language. One that is not worded as today's stays as published."""
    if kind not in own.entries["disruption"]:
        return message
    before, after = (words(f"disruption.{kind}", date=since) for words in (own, say))
    within = re.escape(own("caution.within", names="NAMES", message=before))
    if found := re.fullmatch(within.replace("NAMES", "(.*)", 1), message):
        return say("caution.within", names=found[1], message=after)
    return after if message == before else message


def shortened(text: str, longest: int = _LONGEST_NAME) -> str:
    """A user's text on one line, cut so that it cannot take over a page."""
    text = " ".join(text.split())
    return (
        text if len(text) <= longest else text[: longest - 1].rstrip() + "\N{HORIZONTAL ELLIPSIS}"
    )
