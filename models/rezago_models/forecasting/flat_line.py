"""The forecast hubs' baseline: no change, with the spread of the past changes."""

import numpy as np

from rezago_models.arrays import Floats, Ints
from rezago_models.periods import PERIODS, Unit


def flat_line(history: Floats, unit: Unit, periods: int, draws: int, seed: int = 1) -> Ints:
    """By period and draw: the last week again, plus past weekly changes of either sign.

    `history` has two weeks or more. Each draw is followed by its mirror image, so that the median
    is the last week's.
    """
    week, rng = PERIODS[unit].week, np.random.default_rng(seed)
    by_week = history[len(history) % week :].reshape(-1, week)
    changes = np.diff(by_week, axis=0)
    steps = rng.choice(np.vstack([changes, -changes]), (draws // 2, -(-periods // week)))
    walks = steps.cumsum(axis=1)
    cases = by_week[-1] + np.stack([walks, -walks], axis=1)
    return np.asarray(np.rint(cases.reshape(draws, -1).T[:periods].clip(0)), np.int64)
