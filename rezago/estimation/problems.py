"""Set out the fits of a day: a problem for each territory, with a seed of its own."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

from rezago.config.nowcast import NowcastOptions
from rezago.errors import InputError
from rezago.estimation.almanac import declared_shortfalls, holidays_of
from rezago.estimation.fits import Problem
from rezago.estimation.triangles import Triangles
from rezago.files import fingerprint
from rezago.reading import fold
from rezago.replay.hierarchy import Hierarchy, Territory
from rezago_models.delay_prior import DelayPrior

# With fewer cases in a whole feed, a nowcast would be nothing but its prior.
_FEWEST_CASES = 10
# It takes this many cases that have been followed to the maximum delay to show the longest delays.
_FEWEST_SETTLED = 100


def problems(
    triangles: Triangles, hierarchy: Hierarchy, options: NowcastOptions, territories: Iterable[int]
) -> Iterator[Problem]:
    days_off = holidays_of(options.country, triangles.start, triangles.calendar.anchor)
    declared = declared_shortfalls(options, hierarchy, triangles.calendar)
    suspected = triangles.disruptions.suspected(triangles.calendar)
    cases, prior = triangles.series(0).completed[:, 0], _delay_prior(options, triangles)
    young = cases[: -triangles.calendar.max_delay].sum() < _FEWEST_SETTLED
    recorded = lru_cache(maxsize=1)(lambda n: replace(triangles.recorded(n), delay_prior=prior))
    for number in territories:
        territory, own = hierarchy.territories[number], triangles.of(number)
        names = hierarchy.methods_of(territory.level, options.methods)
        yield Problem(
            territory=number,
            methods={name: options.method_named(name) for name in names},
            triangles=[replace(each, delay_prior=prior) for each in own],
            record=triangles.record(number).last(own[0].periods),
            parent=None if territory.parent is None else recorded(territory.parent),
            holidays=days_off,
            expected=(*declared.get(number, ()), *suspected),
            few_cases=cases.sum() < _FEWEST_CASES,
            young=young,
            seed=seed_of(territory, options.seed),
            settings={"week_start": options.week_start or "sunday", "engine": options.engine},
        )


def _delay_prior(options: NowcastOptions, triangles: Triangles) -> DelayPrior | None:
    if options.delay_mean is None or options.delay_sd is None:
        return None
    calendar, end = triangles.calendar, triangles.calendar.anchor
    if calendar.unfinished and end == calendar.period.end(calendar.last):
        # With one delivery a period, its reports end on the day of that delivery.
        end = triangles.disruptions.days["date"].sort()[-1]
    first_days = round(
        calendar.days * ((end - calendar.last).days + 1) / calendar.period.length(calendar.last)
    )
    prior = DelayPrior(options.delay_mean, options.delay_sd, calendar.days, first_days)
    if prior.reported_by(calendar.max_delay)[-1] < 0.5:
        raise InputError(
            f"With a --delay-mean (delay_mean) of {options.delay_mean:g} days, most cases would "
            "come after the maximum delay. Raise --max-delay (max_delay)."
        )
    return prior


def seed_of(territory: Territory, seed: int) -> int:
    """From its name, so that neither the order of work nor a new territory moves a result."""
    return int(fingerprint([seed, fold(territory.name), territory.parent is None]), 16) % 2**30
