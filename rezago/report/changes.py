"""What changed since the previous release, in sentences."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from rezago.config.hospital import HospitalOptions
from rezago.config.nowcast import NowcastOptions
from rezago.config.reading import ReadOptions
from rezago.config.release import ReleaseOptions
from rezago.config.threshold import ThresholdOptions
from rezago.reading import fold
from rezago.release.release import Release
from rezago.report.situation import Interval, Situation, event_dates, reference_date, situations
from rezago.report.wording import Wording

COUNTED = ("used", "imputed", "late")
# The first that has a setting names it.
_TOPICS = {
    "places": ("territory", "lookup", "alias", "levels", "min_territory_cases"),
    "notice": ("closed_days", "slow_days"),
    "r_source": ("r_from", "r_territory"),
    "reading": ("mode", "date", "ward", "icu", "r", *ReadOptions.__dataclass_fields__),
    "presentation": ReleaseOptions.__dataclass_fields__,
    "thresholds": ThresholdOptions.__dataclass_fields__,
    "estimation": NowcastOptions.__dataclass_fields__,
    "hospital": HospitalOptions.__dataclass_fields__,
}


def changes(
    release: Release, previous: Release, current: list[Situation], say: Wording
) -> list[str]:
    if previous.provenance["kind"] != release.provenance["kind"]:
        return [say("changes.other_kind")]
    if "infected" in release.tables:
        found = [*_infected(release, previous, say)]
    else:
        found = [*_cases(release, previous, current, say)]
    return [*found, *_settings(release, previous, say)]


def _cases(
    release: Release, previous: Release, current: list[Situation], say: Wording
) -> Iterator[str]:
    then, now = (
        int(each.table("ledger").filter(pl.col("reason").is_in(COUNTED))["cases"].sum())
        for each in (previous, release)
    )
    direction = "more" if now > then else "fewer" if now < then else "same"
    yield say(f"changes.{direction}", n=abs(now - then), now=now)
    on = reference_date(previous)
    before = situations(previous, on)
    if on in event_dates(release) and previous.provenance["unit"] == release.provenance["unit"]:
        old, new = before[0], situations(release, on)[0]
        yield from _revision("changes.cases", old.cases, new.cases, old.end, say)
        if old.infected == new.infected:
            yield from _revision("changes.rt", old.rt, new.rt, old.end, say, decimals=2)
    yield from _territories(before, current, "trend" in previous.tables, say)


def _infected(release: Release, previous: Release, say: Wording) -> Iterator[str]:
    for old in previous.table("infected").drop_nulls("median").tail(1).iter_rows(named=True):
        for new in release.table("infected").filter(date=old["date"]).iter_rows(named=True):
            then, now = Interval.of(old), Interval.of(new)
            yield from _revision("changes.infected", then, now, old["date"], say)


def _revision(
    key: str,
    then: Interval | None,
    now: Interval | None,
    end: date,
    say: Wording,
    decimals: int | None = None,
) -> Iterator[str]:
    if then and now:
        revised = now.in_words(say, decimals)["median"]
        yield say(key, end=end, **then.in_words(say, decimals), now=revised)


def _territories(
    before: list[Situation], after: list[Situation], had_trend: bool, say: Wording
) -> Iterator[str]:
    # A territory may have gained or lost an accent since.
    old, new = ({(s.level, fold(s.territory)): s for s in each} for each in (before, after))
    kept = [(old[key].trend, now) for key, now in new.items() if had_trend and key in old]
    groups = {
        "began_growing": [now for trend, now in kept if now.trend == "growing" != trend],
        "stopped_growing": [now for trend, now in kept if trend == "growing" != now.trend],
        "added": [now for key, now in new.items() if key not in old],
        "removed": [then for key, then in old.items() if key not in new],
    }
    for group, members in groups.items():
        if names := list(dict.fromkeys(say.territory(member.territory) for member in members)):
            yield say(f"changes.{group}", names=say.listing(names))


def _settings(release: Release, previous: Release, say: Wording) -> Iterator[str]:
    def changed(part: str) -> list[str]:
        """A setting that only one of the two versions has was not changed by anyone."""
        old, new = (each.provenance.get(part, {}) for each in (previous, release))
        return [name for name in new if name in old and old[name] != new[name] and name != "as_of"]

    settings = [say.term("setting", _topic(key, say)) for key in changed("config")]
    software = ["Rezago" if name in ("rezago", "code") else name for name in changed("versions")]
    for part, names in (("config", settings), ("versions", software)):
        if names:
            yield say(f"changes.{part}", names=say.listing([*dict.fromkeys(names)]))


def _topic(key: str, say: Wording) -> str:
    """A reader knows no keys, so one without words of its own is named by what it bears on."""
    if key in say.entries["setting"]:
        return key
    return next((topic for topic, keys in _TOPICS.items() if key in keys), "other")
