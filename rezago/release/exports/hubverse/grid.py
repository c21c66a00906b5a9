"""Which locations and periods of a model task a release can fill, under the hub's requirements."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from rezago.errors import InputError
from rezago.release.exports.hubverse.draws import Draws
from rezago.release.exports.hubverse.periods import Period
from rezago.release.exports.hubverse.tasks import listed

# A location and a period.
Cell = tuple[str, Period]


class LackingError(InputError):
    """The release cannot give something that the hub asks for."""


def submittable(
    cells: Mapping[Cell, Draws | str], required_locations: Collection[str], notes: list[str]
) -> dict[Cell, Draws]:
    """The cells with draws, less any that the hub would refuse for want of a required one.

    An optional location must come with every required period, and an optional period with every
    required location. What is left out is added to `notes`, with the reason.
    """
    gaps = {cell: reason for cell, reason in cells.items() if isinstance(reason, str)}
    needed = {c: r for c, r in gaps.items() if c[0] in required_locations and c[1].required}
    if needed:
        raise LackingError(f"The hub requires what the release lacks. {_described(needed)}")
    locations = {location for location, period in gaps if period.required}
    periods = {period for location, period in gaps if location in required_locations}
    kept = {
        (location, period): draws
        for (location, period), draws in cells.items()
        if isinstance(draws, Draws) and location not in locations and period not in periods
    }
    if not kept:
        fatal = {c: r for c, r in gaps.items() if c[0] in required_locations or c[1].required}
        lead = "The hub requires what the release lacks" if fatal else "Nothing can be exported"
        raise LackingError(f"{lead}. {_described(fatal or gaps)}")
    if gaps:
        notes.append(f"Some values are left out. {_described(gaps)}")
    if dropped := sorted(locations) + sorted(period.name for period in periods):
        notes.append(f"Left out altogether, for lack of a required value: {listed(dropped)}.")
    return kept


def rectangular(cells: Mapping[Cell, Draws]) -> dict[Cell, Draws]:
    """The locations that have every period. A hub wants all samples to cover the same values."""
    periods = {period for _, period in cells}
    return {c: draws for c, draws in cells.items() if all((c[0], p) in cells for p in periods)}


def _described(gaps: Mapping[Cell, str]) -> str:
    by_reason: dict[str, list[Cell]] = defaultdict(list)
    for cell, reason in gaps.items():
        by_reason[reason].append(cell)
    sentences = []
    for reason, cells in by_reason.items():
        where = listed(location for location, _ in cells)
        when = listed(period.name for _, period in cells)
        sentences.append(f"For {when}{f' in {where}' if where else ''}, {reason}.")
    return " ".join(sentences)
