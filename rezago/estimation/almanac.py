"""What is known of report days beforehand: holidays, the year's end, and the operator's notices."""

from collections import defaultdict
from datetime import date

import numpy as np

from rezago.config.nowcast import DeclaredDays, NowcastOptions
from rezago.errors import InputError
from rezago.estimation.calendar import Calendar
from rezago.replay.exclusions import Exclusion, leaves_of
from rezago.replay.hierarchy import Hierarchy
from rezago_models.disruptions.scan import Notice
from rezago_models.disruptions.signs import Almanac

_YEAR_END = ((12, 22), (1, 2))


def holidays_of(country: str | None, first: date, last: date) -> frozenset[date]:
    """Public holidays, into the year after the last, in which reports are still to come."""
    if country is None:
        return frozenset()
    import holidays

    code, _, subdivision = country.upper().partition("-")
    years = range(first.year, last.year + 2)
    try:
        return frozenset(holidays.country_holidays(code, subdivision or None, years))
    except NotImplementedError:
        raise InputError(
            f"No holidays are known for --country {country!r}; give an ISO 3166 code such as CL, "
            "or BR-SP for a subdivision."
        ) from None


def almanac_of(country: str | None, calendar: Calendar, start: date) -> Almanac:
    days_off = holidays_of(country, start, calendar.anchor)
    ends = [calendar.days_of(period)[1] for period in calendar.dates_from(start)]
    begins, finishes = _YEAR_END
    return Almanac(
        holidays=np.array([calendar.unit == "day" and day in days_off for day in ends]),
        year_end=np.array([not finishes < (day.month, day.day) < begins for day in ends]),
    )


def notices_of(
    options: NowcastOptions, hierarchy: Hierarchy, calendar: Calendar, start: date
) -> dict[int, list[Notice]]:
    """By territory, the notices for it or for one that holds it."""
    notices = defaultdict(list)
    for declared in options.declared_days:
        leaves = _leaves(declared, hierarchy)
        first, last = (calendar.period_of(day) for day in (declared.first, declared.last))
        # A week of which only some days are closed is a slow one.
        whole = (calendar.days_of(first)[0], calendar.days_of(last)[1]) == (
            declared.first,
            declared.last,
        )
        begins, ends = ((period - start).days // calendar.days for period in (first, last))
        notice = Notice(begins, ends, closed=declared.closed and whole)
        for number, territory in enumerate(hierarchy.territories):
            if leaves.issuperset(territory.leaves):
                notices[number].append(notice)
    return notices


def notice_warnings(options: NowcastOptions, hierarchy: Hierarchy) -> list[str]:
    return [
        f"closed_days or slow_days names {declared.territory!r}, which matches no territory."
        for declared in options.declared_days
        if not _leaves(declared, hierarchy)
    ]


def _leaves(declared: DeclaredDays, hierarchy: Hierarchy) -> set[int]:
    return set(leaves_of(Exclusion(None, None, None, declared.territory, ""), hierarchy))
