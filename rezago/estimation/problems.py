"""Set out the fits of a day: one for each territory and method, each with a seed of its own."""

from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from itertools import groupby

from rezago.config.nowcast import NowcastOptions
from rezago.estimation.almanac import holidays_of
from rezago.estimation.fits import Problem
from rezago.estimation.triangles import Triangles
from rezago.files import fingerprint
from rezago.reading import fold
from rezago.replay.hierarchy import Hierarchy
from rezago_models.methods import METHODS
from rezago_models.triangle import Triangle

# Enough that a small family's parent is fitted by one worker, and few enough to keep all busy.
_SIBLINGS_AT_ONCE = 4


def problems(
    triangles: Triangles,
    hierarchy: Hierarchy,
    options: NowcastOptions,
    territories: Iterable[int],
    done: Collection[tuple[int, str]] = (),
) -> Iterator[Problem]:
    """The problems of some territories, less the (territory, method) pairs already done."""
    days_off = holidays_of(options.country, triangles.start, triangles.calendar.anchor)

    @lru_cache(maxsize=1)
    def mended(number: int) -> Triangle:
        given = triangles.of(number)[0]
        return triangles.repair(number).last(given.periods).applied_to(given)

    for number in territories:
        methods = [method for method in options.methods if (number, method) not in done]
        if not methods:
            continue
        territory = hierarchy.territories[number]
        own = triangles.of(number)
        repair = triangles.repair(number).last(own[0].periods)
        # From its name, so that neither the order of work nor a new territory moves a result.
        seed = int(fingerprint([options.seed, fold(territory.name), territory.parent is None]), 16)
        context: dict[str, object] = {
            "parent": None if territory.parent is None else mended(territory.parent),
            "holidays": days_off,
            "week_start": options.week_start or "sunday",
            "engine": options.engine,
        }
        for method in methods:
            yield Problem(number, method, own, repair, seed % 2**30, context)


def as_tasks(unfitted: Iterable[Problem], hierarchy: Hierarchy) -> Iterator[list[Problem]]:
    """The problems as tasks for workers. Siblings that need their parent's fit share a task."""
    for _, family in groupby(unfitted, lambda each: hierarchy.territories[each.territory].parent):
        siblings: list[Problem] = []
        for problem in family:
            if "parent" not in METHODS[problem.method].needs:
                yield [problem]
                continue
            siblings.append(problem)
            if len(siblings) == _SIBLINGS_AT_ONCE:
                yield siblings
                siblings = []
        if siblings:
            yield siblings
