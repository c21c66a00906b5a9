"""A release in a few words, for its descriptor and thence for the site's front page."""

import polars as pl

from rezago.config.nowcast import TOTAL
from rezago.release.release import Release
from rezago.report.situation import Interval, reference_date, situations
from rezago.report.wording import Wording


class _WholePopulation(Release):
    """A release less its territories, which would take far longer to put in words."""

    def _scan(self, name: str) -> pl.LazyFrame:
        return super()._scan(name).filter(level=TOTAL)


def summary_of(release: Release) -> dict[str, str]:
    """Texts in the release's language; and the names of its `trend` and its `exceedance`."""
    say, whole = Wording.of(release), _WholePopulation(release.path, release.metadata)
    dated = {"as_of": say("page.as_of", date=release.as_of)}
    if release.provenance["simulated"]:
        dated["simulated"] = say("page.simulated")
    hospital = release.provenance["kind"] == "hospital"
    return dated | (_infected(whole, say) if hospital else _cases(whole, say))


def _cases(release: Release, say: Wording) -> dict[str, str]:
    [now] = situations(release, reference_date(release))
    if now.cases:
        said = _estimate(now.cases, say)
        said["figure_text"] = say("site.estimate", median=said["figure"], end=now.end)
    else:
        known = round(now.known)
        said = {
            "figure": say.number(known),
            "figure_text": say("site.reported", n=known, end=now.end),
        }
    section = "site" if now.trend in ("unclear", "withheld") else "trend"
    said |= {"trend": now.trend, "trend_text": say(f"{section}.{now.trend}")}
    if now.exceedance and (call := now.exceedance.call) != "withheld":
        said |= {"exceedance": call, "exceedance_text": say(f"site.{call}")}
        if level := now.exceedance.intensity:
            said["intensity"] = say("exceedance.level", level=say.term("intensity", level).lower())
    if now.cautions:
        said["caution"] = say("site.caution")
    return said


def _infected(release: Release, say: Wording) -> dict[str, str]:
    for row in release.table("infected").drop_nulls("median").tail(1).iter_rows(named=True):
        if infected := Interval.of(row):
            said = _estimate(infected, say)
            text = say("site.infected", median=said["figure"], date=row["date"])
            return said | {"figure_text": text}
    return {}


def _estimate(interval: Interval, say: Wording) -> dict[str, str]:
    figures = interval.in_words(say)
    if figures["low"] == figures["high"]:
        return {"figure": figures["median"]}
    return {"figure": figures["median"], "range": say("site.range", **figures)}
