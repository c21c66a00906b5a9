"""Match a release's territories to a hub's locations."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import polars as pl

from rezago.config.nowcast import TOTAL, UNKNOWN
from rezago.errors import InputError
from rezago.release.exports.hubverse.tasks import listed

# What these hold depends on the release, so a hub's location of the same name may be another place.
_NEVER_BY_NAME = (TOTAL, UNKNOWN, "other")


@dataclass(frozen=True)
class Place:
    level: str
    territory: str
    code: str | None
    population: int | None

    @property
    def qualified(self) -> str:
        return f"{self.level}/{self.territory}"


def places_of(territories: pl.DataFrame) -> list[Place]:
    return [Place(*row) for row in territories["level", "territory", "code", "population"].rows()]


def match_locations(
    places: list[Place], locations: Collection[str], given: Sequence[str]
) -> dict[str, Place]:
    """The place of each location: as `given` in TERRITORY=LOCATION, or else by code or name.

    A hub without locations gets the one territory that is given, under an empty name.
    """
    if not locations:
        if len(given) != 1 or "=" in given[0]:
            raise InputError(
                "The hub has no location column; name the one territory to export, as in "
                f"--location {TOTAL}."
            )
        return {"": _named(places, given[0])}
    matched: dict[str, Place] = {}
    for entry in given:
        name, _, location = (part.strip() for part in entry.rpartition("="))
        if not name or location not in locations:
            raise InputError(
                f"--location has {entry!r}; write TERRITORY=LOCATION, with one of the hub's "
                f"locations: {listed(locations)}."
            )
        place = _named(places, name)
        if location in matched or place in matched.values():
            raise InputError(f"--location has {entry!r}, but one of the two is already matched.")
        matched[location] = place
    free = [p for p in places if p not in matched.values() and p.territory not in _NEVER_BY_NAME]
    for location in (each for each in locations if each not in matched):
        found = [p for p in free if location == p.code or location.lower() == p.territory.lower()]
        if len(found) > 1:
            raise InputError(
                f"The hub's location {location!r} could be {listed(p.qualified for p in found)}; "
                f"choose one, as in --location '{found[0].qualified}={location}'."
            )
        if found:
            matched[location] = found[0]
    return matched


def _named(places: list[Place], name: str) -> Place:
    found = [place for place in places if name in (place.territory, place.qualified)]
    if len(found) != 1:
        choices = [p.qualified for p in found] or [p.territory for p in places]
        raise InputError(
            f"The release has {len(found) or 'no'} territories named {name!r}; give --location "
            f"one of {listed(choices)}."
        )
    return found[0]
