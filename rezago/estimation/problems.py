"""Set out the fits of a day: one for each territory and method, each with a seed of its own."""

from collections.abc import Collection, Iterable, Iterator

from rezago.config.nowcast import NowcastOptions
from rezago.estimation.almanac import holidays_of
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
        repair, parent = triangles.repair(number).last(own[0].periods), None
        if territory.parent is not None:
            above = triangles.repair(territory.parent).last(own[0].periods)
            parent = above.applied_to(triangles.of(territory.parent)[0])
        # From its name, so that neither the order of work nor a new territory moves a result.
        seed = int(fingerprint([options.seed, fold(territory.name), territory.parent is None]), 16)
        context: dict[str, object] = {
            "parent": parent,
            "holidays": days_off,
            "week_start": options.week_start or "sunday",
            "engine": options.engine,
        }
        for method in methods:
            yield Problem(number, method, own, repair, seed % 2**30, context)
