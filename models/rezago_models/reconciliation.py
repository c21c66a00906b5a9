"""Make the territories of a level add up to their parent, in every realization.

The top territory first moves part of the way towards the sum of its children. From there down,
each parent's draws are fixed. Its children's are paired with them by rank and scaled to fit, the
least certain children most.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from graphlib import TopologicalSorter
from typing import TypeVar

import numpy as np

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.errors import EstimationError
from rezago_models.estimate import OK, Estimate

Territory = TypeVar("Territory", bound=Hashable)

_SCALING_STEPS = 5


def reconcile(
    estimates: Mapping[Territory, Estimate],
    families: Sequence[tuple[Territory, Sequence[Territory]]],
    known: Mapping[Territory, float],
    *,
    imputations: int = 5,
    seed: int = 1,
) -> dict[Territory, Estimate]:
    """The same estimates, with unreported cases that sum to those of the parent.

    Args:
        estimates: each territory's own nowcast.
        families: a parent with its children of one level, in any order. A parent may head several
            families; a territory is a child in one at most.
        known: each territory's recent cases, which share out what no child's draws account for.
        imputations: how many equal blocks the draws come in. No draw leaves its block.
        seed: for rounding to whole cases.

    Withheld values stay 0, and where one of a family is withheld the others are not adjusted.
    """
    shapes = {estimate.unreported.shape for estimate in estimates.values()}
    if len(shapes) > 1 or any(draws % imputations for _, draws in shapes):
        raise EstimationError(
            f"needs draws of one shape, in {imputations} equal blocks; found {sorted(shapes)}"
        )
    rng = np.random.default_rng(seed)
    result, fixed = dict(estimates), set[Territory]()
    for parent, children in _from_the_top(families):
        total = result[parent].unreported.copy()
        parts = np.stack([result[child].unreported for child in children], axis=-1)
        parts = parts[:, _pairing(total, parts.sum(axis=-1), imputations)]
        usable = np.stack([_usable(result[child]) for child in children], axis=-1)
        rows = _usable(result[parent]) & usable.all(axis=-1)
        if parent not in fixed:
            total[rows] = _towards_children(total[rows], parts[rows], imputations)
            result[parent] = replace(result[parent], unreported=total)
        fixed |= {parent, *children}
        sizes = np.array([known[child] for child in children], dtype=float)
        shares = _shares(parts[rows], total[rows], sizes + 0.01)
        parts[rows] = whole_cases(shares, total[rows], rng)
        for index, child in enumerate(children):
            result[child] = replace(result[child], unreported=parts[..., index])
    return result


def _from_the_top(
    families: Sequence[tuple[Territory, Sequence[Territory]]],
) -> list[tuple[Territory, Sequence[Territory]]]:
    parents = {child: [parent] for parent, children in families for child in children}
    place = {name: i for i, name in enumerate(TopologicalSorter(parents).static_order())}
    return sorted((family for family in families if family[1]), key=lambda f: place[f[0]])


def _usable(estimate: Estimate) -> Flags:
    return np.array([status == OK for status in estimate.status], dtype=np.bool_)


def _pairing(total: Ints, summed: Ints, imputations: int) -> Ints:
    """For each of the parent's draws, the children's draw of the same rank in its block.

    Whole series are paired, never single dates, so that each keeps its shape over time.
    """
    blocks = np.arange(total.shape[1]) // (total.shape[1] // imputations)
    pairing: Ints = np.empty(len(blocks), dtype=np.int64)
    pairing[np.lexsort((total.sum(axis=0), blocks))] = np.lexsort((summed.sum(axis=0), blocks))
    return pairing


def _towards_children(total: Ints, parts: Ints, imputations: int) -> Ints:
    """The parent's quantiles averaged with those of its children's sum, block by block.

    The children's errors are drawn independently though they move together, so the sum of many is
    too narrow. Its weight is its variance as drawn, over that if they moved as one.
    """
    blocks = (len(total), imputations, total.shape[1] // imputations)
    spread = parts.std(axis=1)
    weight = (spread**2).sum(axis=1) / np.maximum(spread.sum(axis=1) ** 2, 1e-12)
    own, summed = total.reshape(blocks), parts.sum(axis=-1).reshape(blocks)
    ranks = own.argsort(kind="stable").argsort()
    gap = np.take_along_axis(np.sort(summed), ranks, axis=-1) - own
    moved: Ints = own + np.rint(weight[:, None, None] * gap).astype(np.int64)
    return moved.reshape(total.shape)


def _shares(parts: Ints, total: Ints, sizes: Floats) -> Floats:
    """Each child's share of the total, by period and draw.

    Each is multiplied by one factor raised to its relative spread, so that none is pushed to 0.
    """
    mean, variance = parts.mean(axis=1, keepdims=True), parts.var(axis=1, keepdims=True)
    # Poisson noise is a child's own, and no reason to follow the parent.
    spread = np.clip(np.sqrt(np.maximum(variance - mean, 0)) / (mean + 1), 0.02, 1)
    # Where every child drew 0, these traces decide.
    cases = parts + 1e-6 * (mean + 0.01 * sizes / sizes.sum(axis=-1, keepdims=True))
    for _ in range(_SCALING_STEPS):
        summed = cases.sum(axis=-1, keepdims=True)
        gap = np.log(np.maximum(total[..., None], 0.5) / summed)
        power = spread * summed / (cases * spread).sum(axis=-1, keepdims=True)
        cases = cases * np.exp(np.clip(gap * power, -10, 10))
    shares: Floats = cases / cases.sum(axis=-1, keepdims=True)
    return shares


def whole_cases(shares: Floats | Ints, total: Ints, rng: np.random.Generator) -> Ints:
    """Systematic rounding: sums are exact, and each part gets its share on average."""
    running = (shares + 1e-300).cumsum(axis=-1)
    edges = running / running[..., -1:] * total[..., None] + rng.random((*total.shape, 1))
    return np.asarray(np.diff(np.floor(edges), axis=-1, prepend=0), dtype=np.int64)
