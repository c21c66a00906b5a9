"""Whether chains of one posterior may be trusted.

Chains fitted to different imputations have different targets: judge each imputation alone, and
report the worst.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rezago_models.arrays import Flags, Floats

MAX_RHAT = 1.05
MAX_DIVERGENT_SHARE = 0.01


@dataclass(frozen=True)
class Convergence:
    """The verdict, and the worst figures among the quantities judged.

    Attributes:
        converged: whether every figure is within its limit.
        rhat: rank-normalized split R-hat, the larger of bulk and tail; None if a chain never moved.
        effective_draws: the bulk effective sample size.
        divergent_share: the share of transitions that diverged.
    """

    converged: bool
    rhat: float | None
    effective_draws: float
    divergent_share: float


def judge(quantities: Floats, divergent: Flags, kept: int) -> Convergence:
    """Judge draws of shape (chains, draws, quantities), of which `kept` are to be published.

    As in Stan, a quantity is passed over if it never moves in some half of a chain, or begins
    every half at one value: it is a count that is always or nearly always 0.
    """
    from arviz_stats.base.array import array_stats

    share = float(divergent.mean())
    still = (quantities == quantities[:, :1]).all(axis=1)
    if still.all(axis=1).any() or not np.isfinite(quantities).all():
        return Convergence(False, None, 0.0, share)
    half = quantities.shape[1] // 2
    halves = np.concatenate([quantities[:, :half], quantities[:, -half:]])
    varying = quantities[..., np.ptp(halves, axis=1).all(axis=0) & (np.ptp(halves[:, 0], 0) > 0)]
    if not varying.size:
        return Convergence(False, None, 0.0, share)
    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(invalid="ignore"):
        rhat = float(np.nanmax(array_stats.rhat(varying, method="rank", **axes)))
    effective = float(array_stats.ess(varying, method="bulk", **axes).min())
    converged = rhat <= MAX_RHAT and effective >= kept and share < MAX_DIVERGENT_SHARE
    return Convergence(converged, rhat, effective, share)


def worst(verdicts: Sequence[Convergence]) -> Convergence:
    rhats = [verdict.rhat for verdict in verdicts if verdict.rhat is not None]
    return Convergence(
        converged=all(verdict.converged for verdict in verdicts),
        rhat=max(rhats) if len(rhats) == len(verdicts) else None,
        effective_draws=min(verdict.effective_draws for verdict in verdicts),
        divergent_share=max(verdict.divergent_share for verdict in verdicts),
    )
