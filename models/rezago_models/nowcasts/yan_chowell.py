"""The corrector of Yan and Chowell (2019), from the hazard of reporting in reverse time."""

from collections.abc import Sequence

import numpy as np

from rezago_models.arrays import Floats
from rezago_models.estimate import Estimate
from rezago_models.nowcasts.correction import Blocks, correct, draw_unreported, window
from rezago_models.triangle import Triangle

# Set so that 95% intervals cover on simulated and real reports whose delays drift.
_DRIFT = 32


def yan_chowell(
    triangles: Triangle | Sequence[Triangle], *, draws: int = 200, seed: int = 1
) -> Estimate:
    """Divide each period's count by the probability of having been reported by now.

        g(x) = sum of Y[t, x] / sum of Y[t, 0..x],  over the periods t whose delay x is in
        F(d) = product of (1 - g(x)) over x > d
        N(t) = reported(t) / F(longest delay of t that is in)

    Args:
        triangles: one territory's triangle, or one for each imputation.
        draws: the number of draws, shared evenly among the triangles.
        seed: the seed of all randomness.
    """
    return correct(_correct_one, triangles, draws, seed)


def _correct_one(triangle: Triangle, draws: int, rng: np.random.Generator) -> Estimate:
    share, error = _reported_share(triangle.last(window(triangle)))
    blocks = Blocks.of(triangle)
    seen = blocks.seen[triangle.periods - triangle.pending :, 0]
    unreported, status = draw_unreported(blocks, share[None, :], error[seen], _DRIFT, draws, rng)
    return Estimate(unreported, tuple(status), np.diff(share))


def _reported_share(triangle: Triangle) -> tuple[Floats, Floats]:
    """F(d) from d = -1, and its variance by Greenwood's formula, over F (1 - F)."""
    at_risk = np.maximum((triangle.counts.cumsum(axis=1) * triangle.observed).sum(axis=0), 1)
    hazard = triangle.counts.sum(axis=0) / at_risk
    hazard[0] = 1
    share = np.append(np.cumprod(1 - hazard[::-1])[::-1], 1)
    terms = hazard / np.maximum(at_risk * (1 - hazard), 1)
    log_variance = np.append(np.cumsum(terms[::-1])[::-1], 0)
    return share, log_variance * share / np.maximum(1 - share, 1e-12)
