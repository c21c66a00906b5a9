"""The bulletin's heading, summary, cautions and source line."""

from collections.abc import Iterator, Sequence
from math import floor
from typing import Any

import polars as pl
from epiweeks import Week

from rezago.config.nowcast import TOTAL
from rezago.release.protection import min_cell_of
from rezago.report import quality
from rezago.report.assumptions import assumed_in
from rezago.report.bulletin.edition import Edition, shortened
from rezago.report.bulletin.tables import by_concern, levels_shown
from rezago.report.cautions import in_brief
from rezago.report.forecast import forecast_sentences
from rezago.report.groups import share_sentences
from rezago.report.maps import doubts_of, rate_in_words, rate_of
from rezago.report.situation import (
    LIKELY_ABOVE,
    TERRITORY,
    Situation,
    event_dates,
    exceedance_sentences,
    headline,
    sentences,
)
from rezago.report.wording import Wording
from rezago_models.periods import WEEKDAY

_MOST_NAMED, _MOST_CARDS = 5, 4
_LONGEST_TITLE, _LONGEST_CREDIT = 140, 400
# Twice the share of usual counts that lie above a threshold from past years.
_ABOVE_BY_CHANCE = 0.02


def heading(edition: Edition) -> dict[str, Any]:
    release, say, on = edition.release, edition.say, edition.on
    period = say("bulletin.period", end=edition.whole.end)
    if say.unit == "week" and on.weekday() in WEEKDAY.values():
        week = Week.fromdate(on, "cdc" if on.weekday() == WEEKDAY["sunday"] else "iso")
        period = say("bulletin.week", n=week.week, year=str(week.year), end=edition.whole.end)
    publishers = [each["title"] for each in release.metadata.get("contributors", ())]
    simulated = f"{say('page.simulated')}. {say('page.simulated_note')}"
    return {
        "title": shortened(edition.title, _LONGEST_TITLE),
        "publisher": shortened("; ".join(publishers), _LONGEST_TITLE),
        "kind": say("bulletin.kind"),
        "period": period[0].upper() + period[1:],
        "as_of": say("bulletin.as_of", date=release.as_of),
        "simulated": simulated if release.provenance["simulated"] else None,
    }


def source_line(edition: Edition) -> str:
    release, say = edition.release, edition.say
    credits = "; ".join(each["title"] for each in release.metadata.get("sources", ()))
    name = f"{release.provenance['dataset']} {release.version}"
    said = [say("bulletin.source", names=shortened(credits, _LONGEST_CREDIT))] if credits else []
    said.append(say("bulletin.release", name=name))
    if base := min_cell_of(release):
        said.append(say("page.protected", n=base))
    return " ".join(said)


def summary(edition: Edition) -> dict[str, Any]:
    release, say, whole = edition.release, edition.say, edition.whole
    count, *course = sentences(whole, say)
    if not _gives_rt(edition):
        course = course[:1] if edition.has_trend else []
    unusual, further = exceedance_sentences(whole, say), []
    if share := share_sentences(release, edition.on, say).get((TOTAL, TOTAL)):
        further.append(share)
    if "forecast_realizations" in release.tables and (
        forecast := forecast_sentences(release, edition.current, say).get((TOTAL, TOTAL))
    ):
        further.append(forecast)
    lead = [say(f"lead.{whole.trend}")] if edition.has_trend else []
    call, local = whole.exceedance and whole.exceedance.call, [*_local_outbreaks(edition)]
    # No headline reassures over a local outbreak, or where missing reports could hide one.
    if call in ("above", "possible") or (call == "below" and not (whole.cautions or local)):
        lead.append(unusual.pop(0))
    else:
        lead += local
    paragraphs = [[count, *unusual], course, [*_where(edition), *_since(edition)], further]
    return {
        "lead": lead or [say("bulletin.situation")],
        "cards": [*_cards(edition)][:_MOST_CARDS],
        "paragraphs": [" ".join(each) for each in paragraphs if each],
        "doubts": doubts_of(whole, say),
    }


def _gives_rt(edition: Edition) -> bool:
    """Not if no disease was named: a reader would not know that it rests on another's figures."""
    return bool(edition.whole.rt) and edition.release.provenance.get("serial_interval") != "default"


def _cards(edition: Edition) -> Iterator[tuple[str, str, str]]:
    """The label, figure and detail of each, the most telling first."""
    say, whole = edition.say, edition.whole
    if whole.cases:
        shown = whole.cases.in_words(say)
        yield say("bulletin.cases"), shown["median"], say("bulletin.range", **shown)
    if (found := whole.exceedance) and found.threshold is not None:
        usual = "" if found.expected is None else say("bulletin.usual", n=say.about(found.expected))
        yield say("season.threshold"), say.number(floor(found.threshold)), usual
    if whole.p_growth is not None:
        yield say("overview.chance"), say.chance(whole.p_growth), say(f"trend.{whole.trend}")
    if found and found.intensity:
        yield (
            say("bulletin.intensity"),
            say.term("intensity", found.intensity),
            say("bulletin.peaks"),
        )
    if (rate := rate_of(whole, say)) is not None:
        yield say("map.rate"), rate_in_words(rate, say), say("bulletin.per_people")
    yield say("bulletin.reported"), say.number(whole.known), ""


def _local_outbreaks(edition: Edition) -> Iterator[str]:
    """If more territories are above their threshold than chance would put there."""
    for level in levels_shown(edition)[-1:]:
        places = by_concern(edition, level)
        above = sum(each.exceedance.call == "above" for each in places if each.exceedance)
        if above > _ABOVE_BY_CHANCE * len(places):
            yield edition.say("bulletin.local", n=above, all=len(places))


def _where(edition: Edition) -> Iterator[str]:
    """Of the finest level shown: which territories are above their threshold, or else growing."""
    say = edition.say
    for level in levels_shown(edition)[-1:]:
        places = by_concern(edition, level)
        calls = [each.exceedance.call if each.exceedance else "withheld" for each in places]
        if judged := len(calls) - calls.count("withheld"):
            kind, named = "above", [p for p, c in zip(places, calls, strict=True) if c == "above"]
        elif judged := sum(each.p_growth is not None for each in places):
            kind, named = "growing", [each for each in places if each.trend == "growing"]
        else:
            return
        key = f"bulletin.{kind}" if named else f"bulletin.none_{kind}"
        yield say(key, n=len(named), all=len(places), names=_named(named, say))
        if judged < len(places):
            yield say("bulletin.not_judged", n=len(places) - judged)


def _since(edition: Edition) -> Iterator[str]:
    """The reports of a week that is still running may already settle it, and have raised alerts."""
    if "exceedance" not in edition.release.tables:
        return
    later = headline(edition.release, "exceedance").filter(
        pl.col("date") > edition.on, pl.col("p_above") >= LIKELY_ABOVE
    )
    above = set(later.select(TERRITORY).collect().rows())
    named = [
        each
        for each in edition.current
        if (each.level, each.territory) in above
        and not (each.exceedance and each.exceedance.call == "above")
    ]
    if named:
        yield edition.say("bulletin.since", end=edition.whole.end, names=_named(named, edition.say))


def _named(places: Sequence[Situation], say: Wording) -> str:
    def name(place: Situation) -> str:
        plain = shortened(say.territory(place.territory))
        return say("bulletin.doubted", name=plain) if doubts_of(place, say) else plain

    if len(places) <= _MOST_NAMED + 1:
        return ", ".join(map(name, places))
    shown = ", ".join(map(name, places[:_MOST_NAMED]))
    return say("format.more", items=shown, n=len(places) - _MOST_NAMED)


def cautions_of_parts(edition: Edition, most: int) -> list[str]:
    """Those of the whole population stand on the first page, and are not said again."""
    say, said = edition.say, edition.whole.cautions
    found = [text for text in in_brief(edition.cautions, say) if text not in said]
    if found[most:]:
        found[most:] = [say("bulletin.more_cautions", n=len(found) - most)]
    return found


def remarks(edition: Edition) -> list[str]:
    """Which dates are still uncertain, and what else could change how the figures are read."""
    release, say, whole = edition.release, edition.say, edition.whole
    dates = event_dates(release)
    provisional = [say("uncertain.provisional", date=dates[-release.provenance["max_delay"] :][0])]
    if whole.mostly_estimated and whole.mostly_estimated[0] <= edition.on:
        provisional.append(say("uncertain.mostly", date=whole.mostly_estimated[0]))
    if edition.running:
        provisional.append(say("bulletin.unfinished"))
    if any(day > edition.on and day not in edition.running for day in dates):
        provisional.append(say("uncertain.withheld", end=whole.end))
    # This one points to a section of the report.
    excluded = say("caution.exclusions", n=len(release.provenance.get("exclusions") or ()))
    found = [" ".join(provisional), *quality.remarks(release, say)]
    return [say("bulletin.exclusions") if text == excluded else text for text in found]


def method(edition: Edition) -> list[str]:
    release, say = edition.release, edition.say
    limit = say("unit.count", n=release.provenance["max_delay"])
    said = [f"{say('bulletin.method', limit=limit)} {say('uncertain.ranges')}"]
    if edition.has_trend:
        said.append(say("about.trends"))
    if edition.whole.exceedance:
        said.append(say("exceedance.about"))
    return [*said, assumed_in(release, say)] if _gives_rt(edition) else said
