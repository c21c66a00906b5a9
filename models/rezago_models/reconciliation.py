"""Make the territories of a level add up to their parent, in every realization.

From the top down, each parent keeps its own draws. Its children's draws are paired with them by
rank, and the difference that remains goes mostly to the children that are least certain.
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

    Withheld values stay 0, and where a parent is withheld its children are not adjusted.
    """
    shapes = {estimate.unreported.shape for estimate in estimates.values()}
    if len(shapes) > 1 or any(draws % imputations for _, draws in shapes):
        raise EstimationError(
            f"needs draws of one shape, in {imputations} equal blocks; found {sorted(shapes)}"
        )
    rng = np.random.default_rng(seed)
    result = dict(estimates)
    for parent, children in _from_the_top(families):
        total = result[parent].unreported
        parts = np.stack([result[child].unreported for child in children], axis=-1)
        parts = parts[:, _pairing(total, parts.sum(axis=-1), imputations)]
        usable = np.stack([_usable(result[child]) for child in children], axis=-1)
        rows = _usable(result[parent]) & usable.any(axis=-1)
        sizes = np.array([known[child] for child in children], dtype=float)
        shares = _shares(parts[rows], total[rows], usable[rows, None] * (sizes + 0.01))
        parts[rows] = _whole_cases(shares, total[rows], rng)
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
    pairing = np.empty_like(blocks)
    pairing[np.lexsort((total.sum(axis=0), blocks))] = np.lexsort((summed.sum(axis=0), blocks))
    return pairing


def _shares(parts: Ints, total: Ints, sizes: Floats) -> Floats:
    """Each child's share of the total, by period and draw."""
    # With errors that move together, a child's part of the gap goes with its spread.
    spread = parts.std(axis=1, keepdims=True) + 1e-3 * sizes / sizes.sum(axis=-1, keepdims=True)
    gap = total[..., None] - parts.sum(axis=-1, keepdims=True)
    weights = spread / spread.sum(axis=-1, keepdims=True)
    moved = np.maximum(parts + gap * weights, 1e-9 * weights)
    shares: Floats = moved / moved.sum(axis=-1, keepdims=True)
    return shares


def _whole_cases(shares: Floats, total: Ints, rng: np.random.Generator) -> Ints:
    """Systematic rounding: sums are exact, and each child gets its share on average."""
    running = shares.cumsum(axis=-1)
    edges = running / running[..., -1:] * total[..., None] + rng.random((*total.shape, 1))
    return np.diff(np.floor(edges).astype(np.int64), axis=-1, prepend=0)
