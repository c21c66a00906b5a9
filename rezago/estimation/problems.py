"""Set out the fits of a day: one for each territory and method, each with a seed of its own."""

from collections.abc import Collection, Iterable, Iterator
from datetime import date

import holidays

from rezago.config.nowcast import NowcastOptions
from rezago.errors import InputError
from rezago.estimation.fits import Problem
from rezago.estimation.triangles import Triangles
from rezago.files import fingerprint
from rezago.reading import fold
from rezago.replay.hierarchy import Hierarchy


def problems(
    triangles: Triangles,
    hierarchy: Hierarchy,
    options: NowcastOptions,
    territories: Iterable[int],
    done: Collection[tuple[int, str]] = (),
) -> Iterator[Problem]:
    """The problems of some territories, less the (territory, method) pairs already done."""
    days_off = holidays_of(options.country, triangles.start, triangles.calendar.anchor)
    for number in territories:
        methods = [method for method in options.methods if (number, method) not in done]
        if not methods:
            continue
        territory = hierarchy.territories[number]
        own = triangles.of(number)
        parent = None if territory.parent is None else triangles.of(territory.parent)[0]
        # From its name, so that neither the order of work nor a new territory moves a result.
        seed = int(fingerprint([options.seed, fold(territory.name), territory.parent is None]), 16)
        context: dict[str, object] = {
            "parent": parent,
            "holidays": days_off,
            "week_start": options.week_start or "sunday",
            "engine": options.engine,
        }
        for method in methods:
            yield Problem(number, method, own, seed % 2**30, context)


def holidays_of(country: str | None, first: date, last: date) -> frozenset[date]:
    """Public holidays, into the year after the last, in which reports are still to come."""
    if country is None:
        return frozenset()
    code, _, subdivision = country.upper().partition("-")
    years = range(first.year, last.year + 2)
    try:
        return frozenset(holidays.country_holidays(code, subdivision or None, years))
    except NotImplementedError:
        raise InputError(
            f"No holidays are known for --country {country!r}; give an ISO 3166 code such as CL, "
            "or BR-SP for a subdivision."
        ) from None
