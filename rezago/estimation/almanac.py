"""What is known of report days beforehand: holidays, and the days that the operator declares."""

from collections import defaultdict
from datetime import date

from rezago.config.nowcast import DeclaredDays, NowcastOptions
from rezago.errors import InputError
from rezago.estimation.calendar import Calendar
from rezago.messages import Message
from rezago.replay.exclusions import Exclusion, leaves_of
from rezago.replay.hierarchy import Hierarchy
from rezago_models.nowcasts.adaptive.breaks import Break, declared_shortfall, overlap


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


def declared_shortfalls(
    options: NowcastOptions, hierarchy: Hierarchy, calendar: Calendar
) -> dict[int, list[Break]]:
    """By territory, those declared for it or for one that holds it. The model finds their size."""
    shortfalls = defaultdict(list)
    for declared in options.declared_days:
        leaves = _leaves(declared, hierarchy)
        first, last = (
            -calendar.periods_from(calendar.period_of(day))
            for day in (declared.first, declared.last)
        )
        # A week of which only some days are closed is a slow one.
        closed = declared.closed and (declared.last - declared.first).days + 1 >= (
            (last - first + 1) * calendar.days
        )
        for number, territory in enumerate(hierarchy.territories):
            if first < 0 and leaves.issuperset(territory.leaves):
                shortfalls[number].append(declared_shortfall(first, min(last, -1), closed=closed))
    return {number: _apart(events) for number, events in shortfalls.items()}


def _apart(events: list[Break]) -> list[Break]:
    """Those that overlap become one slow spell, so that no case is owed twice."""
    joined: list[Break] = []
    for event in sorted(set(events), key=lambda event: (event.first, event.last, event.mean)):
        if joined and overlap(joined[-1], event):
            last = max(joined[-1].last, event.last)
            joined[-1] = declared_shortfall(joined[-1].first, last, closed=False)
        else:
            joined.append(event)
    return joined


def notice_warnings(options: NowcastOptions, hierarchy: Hierarchy) -> list[str]:
    return [
        Message("notice_unmatched", name=repr(declared.territory))
        for declared in options.declared_days
        if not _leaves(declared, hierarchy)
    ]


def _leaves(declared: DeclaredDays, hierarchy: Hierarchy) -> set[int]:
    return set(leaves_of(Exclusion(None, None, None, declared.territory, ""), hierarchy))
