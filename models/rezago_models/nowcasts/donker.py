"""The corrector of Donker et al. (2011), which works by week."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rezago_models.arrays import Floats, Ints
from rezago_models.estimate import Estimate, withheld
from rezago_models.nowcasts.correction import Blocks, correct, draw_unreported, window
from rezago_models.periods import WeekStart, first_day_of_week
from rezago_models.triangle import Triangle

# More than for Yan-Chowell: rho comes from complete weeks alone, which lie further back.
_DRIFT = 52
# The shape of a gamma prior under which a day's cases lie within about half of its week's mean.
_EVENNESS = 4


def donker(
    triangles: Triangle | Sequence[Triangle],
    *,
    draws: int = 200,
    seed: int = 1,
    week_start: WeekStart = "sunday",
) -> Estimate:
    """Divide each week's count by the share that complete weeks had reported at the same age.

        C[i] ~ Binomial(N[i], rho[i])        N[i] = C[i] / rho[i]

    Ages are matched to the day, so rho depends on how much of the running week has passed. Daily
    counts are summed to weeks, and each draw for a week is then shared out among its days.
    Monthly counts are corrected month by month.

    Args:
        triangles: one territory's triangle, or one for each imputation.
        draws: the number of draws, shared evenly among the triangles.
        seed: the seed of all randomness.
        week_start: the first day of the weeks to which daily counts are summed.
    """
    return correct(partial(_correct_one, week_start=week_start), triangles, draws, seed)


def _correct_one(
    triangle: Triangle, draws: int, rng: np.random.Generator, week_start: WeekStart
) -> Estimate:
    size = triangle.period.week
    offset = (triangle.start - first_day_of_week(triangle.start, week_start)).days % size
    weeks = Blocks.of(triangle, size, offset)
    complete = np.asarray(weeks.seen.min(axis=1) > triangle.max_delay)
    complete[: (offset + triangle.periods - window(triangle)) // size] = False
    curve = weeks.cumulative[complete].sum(axis=0).astype(np.float64)
    if not curve.any():
        return withheld(triangle, draws, "short_history")
    first, skip = divmod(offset + triangle.periods - triangle.pending, size)
    error = 1 / np.maximum(weeks.real[first:] @ curve[:, -1], 1)
    by_week, status = draw_unreported(weeks, curve, error, _DRIFT, draws, rng)
    share = curve.sum(axis=0) / curve[:, -1].sum()
    pending = slice(skip, skip + triangle.pending)
    return Estimate(
        _share_out(by_week, weeks, curve, rng)[pending],
        tuple(each for each in status for _ in range(size))[pending],
        np.diff(share),
    )


def _share_out(by_week: Ints, weeks: Blocks, curve: Floats, rng: np.random.Generator) -> Ints:
    """Split each draw over its week's periods, by what each is likely to have outstanding."""
    size, last = len(curve), slice(len(weeks.seen) - len(by_week), None)
    seen, real, reported = (x[last, None] for x in (weeks.seen, weeks.real, weeks.reported))
    # A weekday with few cases of its own follows the delays of the whole week.
    steadied = curve + size * curve.sum(axis=0) / curve[:, -1].sum()
    share = (steadied / steadied[:, -1:])[np.arange(size), seen]
    level = (reported.sum(axis=2) + by_week + 1) / real.sum(axis=2)
    cases = rng.gamma(reported + _EVENNESS, 1 / (share + _EVENNESS / level[:, :, None]))
    outstanding = (cases * (1 - share) + 1e-12) * (real & (seen < curve.shape[1] - 1)) + 1e-300
    split = rng.multinomial(by_week, outstanding / outstanding.sum(axis=2, keepdims=True))
    return np.asarray(split.transpose(0, 2, 1).reshape(-1, by_week.shape[1]))
