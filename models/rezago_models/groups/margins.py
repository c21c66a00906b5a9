"""Make a group's cases in some territories add up to its cases in their parent."""

import numpy as np

from rezago_models.arrays import Floats, Ints
from rezago_models.reconciliation import whole_cases

_FITTING_STEPS = 12
# Where every territory drew 0 for a group, this trace of their means decides.
_TRACE = 0.02


def adding_up(parent: Ints, parts: Ints, known: Ints, rng: np.random.Generator) -> Ints:
    """The parts' cases, moved between groups as little as will do. Their totals stay.

    Where those totals do not add up to the parent's, as when one is withheld, nothing is moved.

    Args:
        parent: by period, draw and group.
        parts: by territory, and then the same.
        known: like `parts`, the cases so far. None of these is moved, unless the parent has fewer.
    """
    fixed = np.minimum(parts, known)
    fixed *= fixed.sum(axis=0) <= parent
    free = parts - fixed
    adds_up = (parts.sum(axis=(0, -1)) == parent.sum(axis=-1))[..., None]
    by_group = np.where(adds_up, parent - fixed.sum(axis=0), free.sum(axis=0))
    by_part = free.sum(axis=-1)
    usual = free.mean(axis=2, keepdims=True) + _TRACE * parts.mean(axis=(1, 2), keepdims=True)
    table = _fitted(free + _TRACE * usual + 1e-9, by_part, by_group)
    return np.where(adds_up, fixed + _rounded(table, by_part, by_group, rng), parts)


def _fitted(table: Floats, by_part: Ints, by_group: Ints) -> Floats:
    """Iterative proportional fitting (Deming and Stephan 1940)."""
    for _ in range(_FITTING_STEPS):
        table *= (by_group + 1e-12) / table.sum(axis=0)
        table *= ((by_part + 1e-12) / table.sum(axis=-1))[..., None]
    return table


def _rounded(table: Floats, by_part: Ints, by_group: Ints, rng: np.random.Generator) -> Ints:
    """Whole cases with both margins exact. Each part takes its share of what the others left."""
    # The largest comes last, since it is left with all the rounding.
    order = np.argsort(by_part.sum(axis=(1, 2)), kind="stable")
    from_here_on = table[order][::-1].cumsum(axis=0)[::-1]
    cases, left = np.zeros(table.shape, np.int64), by_group.copy()
    for part, rest in zip(order, from_here_on, strict=True):
        wanted, total = left * table[part] / rest, by_part[part][..., None]
        summed, room = wanted.sum(axis=-1, keepdims=True), left - wanted
        more = room * (total - summed) / np.maximum(room.sum(axis=-1, keepdims=True), 1e-12)
        wanted = np.where(summed > total, wanted * total / np.maximum(summed, 1e-12), wanted + more)
        cases[part] = whole_cases(wanted.clip(0), by_part[part], rng)
        left -= cases[part]
    return cases
