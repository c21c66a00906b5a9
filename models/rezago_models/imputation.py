"""Multiple imputation of missing event dates, from the backward delay distribution.

A case without a date is taken to be like the dated cases that were reported with it. Its
distribution of delays starts as that of all cases and is refined through ever smaller
neighbourhoods of report period and territory. In each one,

    shares ~ Dirichlet(dated cases by delay + strength * shares so far)

so a neighbourhood speaks for itself where it has many dated cases and borrows where it has few.
Every Dirichlet is drawn afresh for each imputation, and neighbours share the draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.errors import EstimationError
from rezago_models.periods import Unit

_SPANS: dict[Unit, tuple[int, int, int]] = {"day": (84, 28, 7), "week": (26, 8, 2)}
_STRENGTHS = (1.0, 1000.0)
_DUMP_STRENGTH = 100
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class _Neighbourhoods:
    """A partition of rows, each row being the reports of one period and territory."""

    of_row: Ints
    dated: Floats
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
    ordinary = known.sum(axis=1, where=~dumped[:, :, None])
    overall = ordinary.sum(axis=0) if ordinary.any() else known.sum(axis=(0, 1))
    national = _in_time(ordinary, unit)
    local = _in_space(known[period, leaf], period, leaf, unit, groups, dumped[period, leaf])
    surplus = _undated_surplus(known, missing, dumped)
    curves = _known_curves(known, surplus > 0)
    for drawn, rng in zip(imputed, np.random.default_rng(seed).spawn(imputations), strict=True):
        shares = np.tile(rng.dirichlet(overall + 1 / overall.size), (len(known), 1))
        shares = _refine(_refine(shares, national, rng)[period], local, rng)
        drawn[period, leaf] = rng.multinomial((missing - surplus)[period, leaf], shares)
        spread = _normalized(rng.standard_gamma(_DUMP_STRENGTH * curves))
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


def _in_time(dated: Ints, unit: Unit) -> list[_Neighbourhoods]:
    """All territories together: seasons, months, weeks, weekdays of a season, single periods."""
    # Spans are counted back from the as-of date, so that the latest one is whole.
    age = np.arange(len(dated))[::-1]
    keys = [age // span for span in _SPANS[unit]]
    if unit == "day":
        keys.append(keys[0] * 7 + age % 7)
    return [_partition(dated, key, np.ones(len(dated), np.bool_)) for key in [*keys, age]]


def _in_space(
    dated: Ints, period: Ints, leaf: Ints, unit: Unit, groups: Sequence[Ints], dumped: Flags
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
    dated: Ints, key: Ints, included: Flags, strength: float | None = None
) -> _Neighbourhoods:
    """Group the included rows by key. The others belong to no neighbourhood: theirs is -1."""
    rows = np.flatnonzero(included)
    names, inside = np.unique(key[rows], return_inverse=True)
    of_row = np.full(len(key), -1)
    of_row[rows] = inside

    def adding(weights: Floats) -> csr_array:
        return csr_array((weights, (inside, rows)), shape=(names.size, len(key)))

    # A row with no dated case still counts a little, for a neighbourhood may have no other kind.
    cases = dated.sum(axis=1)[rows] + 1e-6
    average = adding(cases / np.bincount(inside, cases)[inside])
    return _Neighbourhoods(of_row, adding(np.ones(rows.size)) @ dated, average, strength)


def _refine(shares: Floats, layers: list[_Neighbourhoods], rng: np.random.Generator) -> Floats:
    """Scale each row's shares so that their average over its neighbourhood is a posterior draw."""
    for layer in layers:
        before = layer.average @ shares + _TINY
        strength = layer.strength or _strength(layer.dated, before)
        ratios = np.ones((len(before) + 1, shares.shape[1]))
        np.divide(rng.standard_gamma(layer.dated + strength * before), before, out=ratios[:-1])
        shares *= ratios[layer.of_row]
        shares = _normalized(shares)
    return shares


def _normalized(weights: Floats) -> Floats:
    """Scale each row to sum to 1, in place. No share is 0, so none is ever divided by 0."""
    weights += _TINY
    weights /= np.einsum("rd->r", weights)[:, None]
    return weights


def _strength(dated: Floats, shares: Floats) -> float:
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
