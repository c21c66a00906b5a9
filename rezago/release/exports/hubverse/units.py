"""Tell from a target's metadata what its values measure."""

import re
from dataclasses import dataclass
from typing import Literal

from rezago.errors import InputError
from rezago.release.exports.hubverse.tasks import ModelTask, Target

_NOT_INCIDENCE = r"\b(cum|cumul\w*|peak|change|log|prevalence|occupancy|census)\b"
_PER = r"\bper (1(?:[, ]?0)*)(k?)(?: (?:population|pop|people|persons|inhabitants|residents))?\W*$"
_SHARES = {r"percent|%|\bpct\b": 100, r"\b(proportion|prop|fraction|share)\b": 1}
_RATE = r"\b(per|rate|ratio|average|mean|thousands|reproduction)\b|/|100"
_COUNT = r"\b(count|number|case|admission|hospitali[sz]ation|death|visit|people|person)s?\b"


@dataclass(frozen=True)
class Measure:
    """A value is `scale` times the count, the count per inhabitant, or the share."""

    kind: Literal["count", "rate", "share"]
    scale: int = 1


def measure_of(target: Target, task: ModelTask) -> Measure:
    """The units are free text, so any that are unclear are refused rather than guessed."""
    units = target.target_units.lower()
    name = f"{target.target_id} {target.target_name}".lower().replace("_", " ")
    stepped = target.is_step_ahead and target.time_unit
    numeric = target.target_type in ("continuous", "discrete")
    if not (stepped and numeric) or re.search(_NOT_INCIDENCE, f"{name} {units}"):
        raise InputError(
            f"{target.target_id!r} is not the count, rate or share of new events in each day, week "
            "or month; only such targets can be exported."
        )
    in_units = {scale for words, scale in _SHARES.items() if re.search(words, units)}
    in_name = {scale for words, scale in _SHARES.items() if re.search(words, name)}
    if per := re.search(_PER, units):
        return Measure("rate", int(re.sub(r"\D", "", per[1])) * (1000 if per[2] else 1))
    if in_units:
        ranges = (o.value for k, o in task.output_type.items() if k not in ("pmf", "cdf"))
        highest = min((each.maximum for each in ranges), default=float("inf"))
        by_range = {1} if highest <= 1 else {100} if highest <= 100 else in_name or in_units
        if len(scales := in_units & by_range) == 1:
            return Measure("share", scales.pop())
    relative = in_units or in_name or re.search(_RATE, units) or re.search(r"\brate\b|per 1", name)
    if re.search(_COUNT, units) and not relative:
        return Measure("count")
    raise InputError(
        f"The units of {target.target_id!r} are {target.target_units!r}, which is unclear or at "
        "odds with its name or range. In a copy of tasks.json, set its target_units to 'count', "
        "'per 100,000 population', 'proportion' or 'percent', and make its name and range agree."
    )
