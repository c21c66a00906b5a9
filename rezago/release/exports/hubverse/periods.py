"""The days that each of a hub's horizons covers.

The hubverse defines target date = reference date + horizon * step, and a week ends on that date.
"""

import re
from dataclasses import dataclass
from datetime import date, timedelta

from rezago.errors import InputError
from rezago.release.exports.hubverse.rounds import Round
from rezago.release.exports.hubverse.tasks import HORIZON, TARGET_DATES, ModelTask, as_date
from rezago_models.periods import PERIODS, Unit

_SATURDAY = 5
# Another origin of the horizons is looked for up to this many steps from the reference date.
_FURTHEST_ORIGIN = 8


@dataclass(frozen=True, eq=False)
class Period:
    """A hub's day, week or month, with its horizon and target date as the file has them."""

    first: date
    last: date
    task_ids: dict[str, str]
    required: bool

    @property
    def name(self) -> str:
        return f"horizon {self.task_ids[HORIZON]}" if HORIZON in self.task_ids else str(self.last)


def span(day: date, unit: Unit, steps: int = 0) -> tuple[date, date]:
    """The first and last day of the period some steps after that of a day. A week ends on it."""
    period = PERIODS[unit]
    start = period.start(day) if unit == "month" else day - timedelta(period.days - 1)
    first = period.after(start, steps)
    return first, period.end(first)


def hub_periods(
    task: ModelTask, round_: Round, unit: Unit, horizon_zero: int | None
) -> list[Period]:
    """`horizon_zero` is the days from the reference date to the target date of horizon 0."""
    column = next((name for name in TARGET_DATES if task.values(name).allowed), "")
    dates, horizons = task.values(column), task.values(HORIZON)
    named = {span(as_date(text, column), unit): text for text in dates.allowed}
    if not all(re.fullmatch(r"-?\d{1,4}", horizon) for horizon in horizons.allowed):
        raise InputError("The hub's horizons are not whole numbers, so they cannot be exported.")
    if horizons.allowed:
        _check_origin(task, round_, unit, horizon_zero, set(named))
        zero = round_.reference_date + timedelta(days=horizon_zero or 0)
        periods = []
        for horizon in sorted(horizons.allowed, key=int):
            days = span(zero, unit, int(horizon))
            if days in named or not named:
                task_ids = {HORIZON: horizon} | ({column: named[days]} if named else {})
                periods.append(Period(*days, task_ids, horizon in horizons.required))
    else:
        periods = [
            Period(*days, {column: text}, text in dates.required)
            for days, text in sorted(named.items())
        ]
    if not periods:
        raise InputError(f"The hub lists no horizon with a target date for round {round_.id}.")
    return periods


def _check_origin(
    task: ModelTask, round_: Round, unit: Unit, given: int | None, named: set[tuple[date, date]]
) -> None:
    """Refuse to apply the hubverse's formula where the hub's own dates speak against it.

    Hubs' lists of target dates often lack a few at either end, so they can show that the origin is
    another, but not reliably which.
    """
    shift = timedelta(days=given or 0)
    zeros = [as_date(day, round_.column) + shift for day in task.values(round_.column).allowed]
    horizons = [int(horizon) for horizon in task.values(HORIZON).allowed]

    def all_listed(origin: int, sign: int = 1) -> bool:
        return all(span(z, unit, origin + sign * h) in named for z in zeros for h in horizons)

    zero = round_.reference_date + shift
    ends = {last.weekday(): f"{last:%A}" for _, last in named}
    origins = range(-_FURTHEST_ORIGIN, _FURTHEST_ORIGIN + 1)
    if unit == "week" and named and zero.weekday() not in ends:
        doubt = (
            f"Horizon 0 would end on a {zero:%A}, but the hub's weeks end on {min(ends.values())}s"
        )
    elif unit == "week" and not named and given is None and zero.weekday() < _SATURDAY:
        doubt = (
            f"Horizon 0 would end on a {zero:%A}, and the hub lists no target dates to confirm it"
        )
    elif all_listed(0):
        return
    elif all_listed(0, sign=-1):
        raise InputError(
            "The hub's target dates show that its horizons count backwards in time, unlike the "
            "hubverse's, or that horizon 0 does not end on the reference date. Only the second "
            "can be exported, with --horizon-zero."
        )
    elif given is None and any(map(all_listed, origins)):
        doubt = "The hub's target dates show that horizon 0 does not end on the reference date"
    else:
        return
    raise InputError(
        f"{doubt}. Look up in the hub's instructions when horizon 0 of round {round_.id} ends, and "
        "give --horizon-zero the days from the reference date to then, negative if it is earlier."
    )


def check_tiling(period: Period, hub_unit: Unit, unit: Unit, start: date) -> None:
    """A hub's period must be made of whole periods of the release, one of which is at `start`."""
    if unit not in ("day", hub_unit):
        finer = "--unit day" + (f" or --unit {hub_unit}" if hub_unit != "day" else "")
        raise InputError(
            f"The hub counts by {hub_unit} and the release by {unit}; make one with {finer}."
        )
    if unit == "week" and start.weekday() != period.first.weekday():
        first = f"{period.first:%A}"
        weekly = f", or with --week-start {first.lower()}" if first in ("Sunday", "Monday") else ""
        raise InputError(
            f"The hub's weeks start on {first} and the release's on {start:%A}; from daily data, "
            f"make a release with --unit day{weekly}."
        )
