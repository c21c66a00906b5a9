"""How a feed's cases enter its groups and leave them, as far as its net changes show."""

from dataclasses import dataclass

import numpy as np

from rezago_models.arrays import Floats, Ints
from rezago_models.triangle import Triangle, by_report

# A group is a waiting one if this share of the others' cases is seen to come from it. Where the
# groups of real feeds are only revised, each on its own, the share is under 0.005.
_WAITING_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Flows:
    """Changes are by group, event period and delay, and are negative where cases were removed.

    Attributes:
        waiting: the group, if any, in which cases are first counted before they move to their own,
            as tests are before their results.
        order: the other groups, from the smallest to the largest.
        losing: those of them that have removals.
        delays: by group, the probability that a case arrives at each delay.
    """

    waiting: int | None
    order: tuple[int, ...]
    losing: tuple[int, ...]
    delays: Floats

    def arrivals(self, changes: Ints) -> Ints:
        return _arrivals(changes, self.waiting)

    def removals(self, changes: Ints, group: int) -> Ints:
        """By event period and delay, the cases that leave a group, and those that stay in it."""
        so_far = changes[group].cumsum(axis=1)
        if group == self.waiting:
            return np.stack([changes[list(self.order)].clip(0).sum(axis=0), so_far.clip(0)])
        standing = (so_far - changes[group]).clip(0)
        removed = np.minimum((-changes[group]).clip(0), standing)
        return np.stack([removed, standing - removed])


def flows_of(changes: Ints, frame: Triangle) -> Flows:
    """From the changes of the whole population, and a triangle with their dates and delays."""
    waiting = _waiting_group(changes)
    by_size = changes.sum(axis=(1, 2)).argsort(kind="stable").tolist()
    order = tuple(group for group in by_size if group != waiting)
    losing = tuple(group for group in sorted(order) if (changes[group] < 0).any())
    return Flows(waiting, order, losing, _usual_delays(_arrivals(changes, waiting), frame))


def _waiting_group(changes: Ints) -> int | None:
    """A case is taken to have moved where one group loses in a cell in which others gain."""
    gained = changes.clip(0)
    by_others = gained.sum(axis=0) - gained
    moves = np.array([by_report(each) for each in np.minimum((-changes).clip(0), by_others)])
    # A habit shows without the largest move, which may be a recoding of old cases.
    habitual = moves.sum(axis=1) - moves.max(axis=1)
    group = int(habitual.argmax())
    return group if habitual[group] > _WAITING_SHARE * by_others[group].sum() else None


def _arrivals(changes: Ints, waiting: int | None) -> Ints:
    """Every case passes through the waiting group, though it may leave within the same period."""
    arrivals = changes.clip(0)
    if waiting is not None:
        arrivals[waiting] = (arrivals.sum(axis=0) + changes[waiting].clip(max=0)).clip(0)
    return arrivals


def _usual_delays(arrivals: Ints, frame: Triangle) -> Floats:
    """By the chain ladder."""
    arrivals = arrivals * frame.observed
    so_far = (arrivals.cumsum(axis=-1) * frame.observed).sum(axis=1)
    hazard = (arrivals.sum(axis=1) + 0.1) / (so_far + 0.1 * np.arange(1, so_far.shape[1] + 1))
    due = np.cumprod(1 - hazard[:, :0:-1], axis=1)[:, ::-1]
    return np.diff(due, prepend=0, append=1, axis=1)
