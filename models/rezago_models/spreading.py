"""Spread draws evenly, so that their outer quantiles move little with the seed."""

from typing import TypeVar

import numpy as np

from rezago_models.arrays import Floats, Ints

Values = TypeVar("Values", Ints, Floats)

POOL = 15
GOLDEN = (1 + np.sqrt(5)) / 2


def quantiles_in_ranks(pool: Values, like: Floats) -> Values:
    """Evenly spaced quantiles of each row of a pool, which is `POOL` times as long as `like`.

    They come in the ranks of `like`, and so keep the dependence between its rows.
    """
    quantiles = np.sort(pool, axis=1)[:, POOL // 2 :: POOL]
    return np.take_along_axis(quantiles, like.argsort().argsort(), axis=1)


def rank_probabilities(keys: Floats) -> Floats:
    """Evenly spaced probabilities, in the ranks of the keys along their last axis."""
    return np.asarray((keys.argsort().argsort() + 0.5) / keys.shape[-1])
