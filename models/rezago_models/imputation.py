"""Multiple imputation of missing event dates, from the backward delay distribution.

A case without a date is taken to be like the dated cases that were reported with it. Its
distribution of delays starts as that of all cases and is refined through ever smaller
neighbourhoods of report period and territory. In each one,

    shares ~ Dirichlet(dated cases by delay + strength * shares so far)

so a neighbourhood speaks for itself where it has many dated cases and borrows where it has few.
A Dirichlet is a set of gamma draws, scaled to sum to 1. The dated cases' part of them is drawn
once for each imputation (a Bayesian bootstrap) and serves every neighbourhood, so meeting the
same cases again in a smaller one does not make them count twice.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.errors import EstimationError
from rezago_models.periods import Unit

_SPANS: dict[Unit, tuple[int, int, int]] = {
    "day": (84, 28, 7),
    "week": (26, 8, 2),
    "month": (24, 6, 2),
}
# Real reports always differ a little by day and place; the upper limit keeps intervals honest.
_STRENGTHS = (1.0, 100.0)
_DUMP_STRENGTH = 100
_TINY = 1e-20

# Single precision halves the time and memory of arrays that may hold ten million shares.
_Singles = NDArray[np.float32]
_Real = TypeVar("_Real", np.float32, np.float64)


@dataclass(frozen=True, eq=False)
class _Neighbourhoods:
    """A partition of rows, each row being the reports of one period and territory.

    Attributes:
        of_row: the neighbourhood of each row, or -1 if it has none.
        dated: the dated cases of each neighbourhood, by delay.
        total, average: matrices that sum rows by neighbourhood, and average them by their cases.
        strength: that of the wider distribution. Default: estimated.
    """

    of_row: Ints
    dated: _Singles
    total: csr_array
    average: csr_array
    strength: float | None


def impute(
    known: Ints,
    missing: Ints,
    *,
    imputations: int = 5,
    seed: int = 1,
    unit: Unit = "day",
    groups: Sequence[Ints] = (),
    backlog: Flags | None = None,
) -> NDArray[np.int32]:
    """Draw a delay for every case that has no event date.

    Args:
        known: dated cases by report period, finest territory (leaf) and delay.
        missing: undated cases by report period and leaf.
        imputations: the number of completed data sets.
        seed: the seed of all randomness.
        unit: the length of a period.
        groups: for each coarser level, the group of each leaf. Levels need not nest.
        backlog: where held-back cases were dumped, by report period or by period and leaf. Their
            delays are their own, and say nothing about those of other periods.

    Returns:
        The undated cases by imputation, report period, leaf and delay.
    """
    _check(known, missing, groups)
    dumped = _dumped(backlog, missing.shape)
    imputed = np.zeros((imputations, *known.shape), dtype=np.int32)
    if not missing.any():
        return imputed
    period, leaf = np.nonzero(missing + known.sum(axis=2))
    dated, is_dump = known[period, leaf].astype(np.float32), dumped[period, leaf]
    ordinary = _adding(~is_dump, period, np.arange(len(dated)), (len(known), len(dated)))
    national = _in_time(ordinary @ dated, unit)
    local = _in_space(dated, period, leaf, unit, groups, is_dump)
    possible = _possible_delays(known, missing)
    surplus = _undated_surplus(known, missing, dumped)
    curves = _known_curves(known, surplus > 0)
    generators = np.random.default_rng(seed).spawn(imputations)
    for number, (drawn, rng) in enumerate(zip(imputed, generators, strict=True)):
        weights = rng.standard_gamma(dated, dtype=np.float32)
        overall = weights.sum(axis=0, where=~is_dump[:, None] | is_dump.all(), dtype=np.float64)
        overall += rng.standard_gamma(1 / overall.size, overall.size)
        nationwide = _refine(np.float32(overall) * possible, ordinary @ weights, national, rng)
        shares = _normalized(_refine(nationwide[period], weights, local, rng).astype(np.float64))
        drawn[period, leaf] = rng.multinomial((missing - surplus)[period, leaf], shares)
        # Nothing says how long a dump was held, so the imputations differ in that too.
        fresh = np.arange(known.shape[2]) < number / imputations * known.shape[2] / 2
        aged = _normalized(curves * np.where(fresh, _TINY, 1))
        spread = _normalized(rng.standard_gamma(_DUMP_STRENGTH * aged))
        drawn[surplus > 0] += rng.multinomial(surplus[surplus > 0], spread)
    return imputed


def _check(known: Ints, missing: Ints, groups: Sequence[Ints]) -> None:
    if known.ndim != 3 or missing.shape != known.shape[:2]:
        raise EstimationError(
            "known needs shape (periods, leaves, delays) and missing (periods, leaves); "
            f"found {known.shape} and {missing.shape}"
        )
    if any(len(group) != known.shape[1] for group in groups):
        raise EstimationError(f"each of groups needs a label for each of {known.shape[1]} leaves")
    if (known < 0).any() or (missing < 0).any():
        raise EstimationError("imputation needs counts of 0 or more; found a negative one")
    if missing.any() and not known.any():
        raise EstimationError(
            f"None of the {missing.sum():,} cases has an event date within the maximum delay, so "
            "none can be imputed. Check the event-date column, or raise the maximum delay."
        )


def _dumped(backlog: Flags | None, shape: tuple[int, ...]) -> Flags:
    flags = np.zeros(shape, np.bool_) if backlog is None else np.asarray(backlog, np.bool_)
    if flags.shape not in (shape, shape[:1]):
        raise EstimationError(f"backlog needs shape {shape[:1]} or {shape}; found {flags.shape}")
    return np.broadcast_to(flags if flags.ndim == 2 else flags[:, None], shape)


def _possible_delays(known: Ints, missing: Ints) -> Flags:
    """By report period, the delays that lead back no further than the first dated event.

    If undated cases were reported even before that event, it marks no beginning.
    """
    event = np.subtract.outer(np.arange(len(known)), np.arange(known.shape[2]))
    first = event[known.any(axis=1)].min()
    return np.asarray((event >= first) | missing[: max(first, 0)].any())


def _undated_surplus(known: Ints, missing: Ints, dumped: Flags) -> Ints:
    """The undated cases of a dump beyond those that usually come with so many dated ones.

    The dated cases of that day may be its ordinary flow, so they cannot speak for these.
    """
    dated = known.sum(axis=2)
    odds = missing.sum(axis=0, where=~dumped) / np.maximum(dated.sum(axis=0, where=~dumped), 1)
    return np.where(dumped, np.maximum(missing - np.rint(dated * odds), 0), 0).astype(np.int64)


def _known_curves(known: Ints, wanted: Flags) -> Floats:
    """For each wanted period and leaf, how the cases known by then lie over the earlier periods."""
    curves = [np.zeros((0, known.shape[2]))]
    for period in np.flatnonzero(wanted.any(axis=1)):
        cases = np.zeros(known.shape[1:])
        for age in range(min(period + 1, known.shape[2])):
            cases[:, age:] += known[period - age, :, : known.shape[2] - age]
        everywhere = _normalized(cases.sum(axis=0, keepdims=True) + 1)
        curves.append(_normalized(cases[wanted[period]] + _DUMP_STRENGTH * everywhere))
    return np.vstack(curves)


def _in_time(dated: _Singles, unit: Unit) -> list[_Neighbourhoods]:
    """All territories together: seasons, months, weeks, weekdays of a season, single periods."""
    # Spans are counted back from the as-of date, so that the latest one is whole.
    age = np.arange(len(dated))[::-1]
    keys = [age // span for span in _SPANS[unit]]
    if unit == "day":
        keys.append(keys[0] * 7 + age % 7)
    return [_partition(dated, key, np.ones(len(dated), np.bool_)) for key in [*keys, age]]


def _in_space(
    dated: _Singles, period: Ints, leaf: Ints, unit: Unit, groups: Sequence[Ints], dumped: Flags
) -> list[_Neighbourhoods]:
    """Each level from coarse to fine over a season and a week, then a leaf's single periods."""
    age, row = period.max() - period, np.arange(len(dated))
    season, _, week = _SPANS[unit]
    layers = []
    if np.ptp(leaf):
        levels = [np.unique(group, return_inverse=True)[1][leaf] for group in groups]
        places = [*sorted(filter(np.ptp, levels), key=np.max), leaf]
        keys = [place * (age.max() + 1) + age // s for place in places for s in (season, week)]
        layers = [_partition(dated, key, ~dumped) for key in [*keys, row]]
    if dumped.any():
        layers += [_partition(dated, key, dumped, _STRENGTHS[0]) for key in (period, row)]
    return layers


def _partition(
    dated: _Singles, key: Ints, included: Flags, strength: float | None = None
) -> _Neighbourhoods:
    """Group the included rows by key."""
    rows = np.flatnonzero(included)
    names, inside = np.unique(key[rows], return_inverse=True)
    of_row = np.full(len(key), -1)
    of_row[rows] = inside
    # A row with no dated case still counts a little, for a neighbourhood may have no other kind.
    cases = np.einsum("rd->r", dated)[rows] + 1e-6
    total, average = (
        _adding(weights, inside, rows, (names.size, len(key)))
        for weights in (np.ones(rows.size), cases / np.bincount(inside, cases)[inside])
    )
    return _Neighbourhoods(of_row, total @ dated, total, average, strength)


def _adding(weights: ArrayLike, into: Ints, rows: Ints, shape: tuple[int, int]) -> csr_array:
    """The matrix that adds each of `rows`, weighted, into a row of its product."""
    return csr_array((np.asarray(weights, dtype=np.float32), (into, rows)), shape=shape)


def _refine(
    shares: _Singles, weights: _Singles, layers: list[_Neighbourhoods], rng: np.random.Generator
) -> _Singles:
    """Scale each row's shares so that their average over its neighbourhood is a posterior draw."""
    shares = _normalized(shares)
    for layer in layers:
        before = layer.average @ shares
        strength = layer.strength or _strength(layer.dated, before)
        after = layer.total @ weights + rng.standard_gamma(strength * before, dtype=np.float32)
        ratios = np.ones((len(before) + 1, shares.shape[1]), dtype=np.float32)
        np.divide(after, before, out=ratios[:-1])
        shares *= ratios[layer.of_row]
        shares = _normalized(shares)
    return shares


def _normalized(weights: NDArray[_Real]) -> NDArray[_Real]:
    """Scale each row to sum to 1, in place. No share is 0, so none is ever divided by 0."""
    weights /= np.einsum("rd->r", weights)[:, None] + _TINY
    weights += _TINY
    return weights


def _strength(dated: _Singles, shares: _Singles) -> float:
    """How many cases the wider distribution is worth, by the method of moments.

    Under the Dirichlet, two cases of one neighbourhood have the same delay more often than
    `shares` implies, by (1 - sum of shares^2) / (1 + strength).
    """
    cases = np.einsum("nd->n", dated)
    others, chance = np.maximum(cases - 1, 0), np.einsum("nd,nd->n", shares, shares)
    same = np.einsum("nd,nd->n", dated, dated) - cases
    excess = same - 2 * others * np.einsum("nd,nd->n", dated, shares) + cases * others * chance
    alike = np.sum(excess / np.maximum(cases, 1)) / max(others @ (1 - chance), 1)
    weakest, strongest = _STRENGTHS
    return float(1 / np.clip(alike, 1 / (1 + strongest), 1 / (1 + weakest)) - 1)
