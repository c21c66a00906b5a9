"""Complete the groups: match them to imputed dates, and draw those that are missing."""

import numpy as np

from rezago_models.arrays import Floats, Ints
from rezago_models.reconciliation import whole_cases
from rezago_models.windows import trailing_sum

# In a mix of groups, the next wider one weighs as much as this many cases at most.
_BORROWED_CASES = 30
# In the mix of a stretch of time, that of all times weighs as much as this many.
_USUAL_CASES = 2


def impute_groups(known: Ints, cases: Ints, reach: int, rng: np.random.Generator) -> Ints:
    """One completed data set, by territory, period and group.

    A case with no group gets one from those of its territory at about its date. The mix is drawn
    afresh for each call, so that the imputations differ as much as it is uncertain.

    Args:
        known: the cases with a group, by territory, period and group.
        cases: all the cases, by territory and period.
        reach: how many periods on each side count as the same date.
    """
    missing = cases - known.sum(axis=-1)
    completed, lacking, excess = known.copy(), missing > 0, missing < 0
    if lacking.any():
        mix = rng.standard_gamma(_mix(known, reach)[lacking]) + 1e-300
        completed[lacking] += rng.multinomial(missing[lacking], _shares(mix))
    # A correction that names no group takes from them all.
    completed[excess] = whole_cases(known[excess], cases[excess], rng)
    return completed


def _mix(known: Ints, reach: int) -> Floats:
    """The parameters of a Dirichlet distribution for each territory and period.

    Its own cases borrow from the territory's at about that date, and those from all territories'.
    """
    by_period = np.pad(known.swapaxes(0, 1).astype(float), ((0, reach), (0, 0), (0, 0)))
    nearby = trailing_sum(by_period, 2 * reach + 1)[reach:].swapaxes(0, 1)
    usual = _shares(known.sum(axis=(0, 1)) + 0.5)
    everywhere = nearby.sum(axis=0) + _USUAL_CASES * usual
    # How much more common each group is in a territory than everywhere, over all times.
    expected = known.sum(axis=-1) @ _shares(everywhere)
    leaning = (known.sum(axis=1) + _BORROWED_CASES * usual) / (expected + _BORROWED_CASES * usual)
    territory = nearby + _weight(everywhere) * _shares(everywhere * leaning[:, None])
    return np.asarray(known + _weight(territory) * _shares(territory))


def _weight(wider: Floats) -> Floats:
    return np.asarray(np.minimum(wider.sum(axis=-1, keepdims=True), _BORROWED_CASES))


def _shares(values: Floats) -> Floats:
    return np.asarray(values / values.sum(axis=-1, keepdims=True))


def match_delays(
    imputed: Ints, undated: Ints, delays: Floats, rng: np.random.Generator
) -> tuple[Ints, Ints, Ints, Ints]:
    """Give the delays that were imputed without regard to groups to the cases of each group.

    Each case draws a delay as its group has them, and takes the imputed one of the same rank.

    Args:
        imputed: by batch and delay. A batch is a territory's undated cases of one report period.
        undated: the same cases by batch and group.
        delays: the probabilities, by group and delay.

    Returns:
        The batch, group, delay and cases of each cell that has any.
    """
    drawn = rng.multinomial(undated, delays)
    batch, group, delay = np.nonzero(drawn)
    order = np.lexsort((rng.random(len(batch)), delay, batch))
    # Both lists run through the same cases, batch by batch: cut them wherever either has an edge.
    drawn_ends = drawn[batch, group, delay][order].cumsum()
    batch, delay = np.nonzero(imputed)
    imputed_ends = imputed[batch, delay].cumsum()
    ends = np.union1d(drawn_ends, imputed_ends)
    place = imputed_ends.searchsorted(ends)
    group = group[order][drawn_ends.searchsorted(ends)]
    return batch[place], group, delay[place], np.diff(ends, prepend=0)
