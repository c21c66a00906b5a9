"""Whether chains of one posterior may be trusted.

Chains fitted to different imputations have different targets: judge each imputation alone, and
report the worst.

The figures are those of Vehtari et al. (2021), and a test holds them to ArviZ's. They are worked
out here for all quantities at once, since one at a time they take half as long as the sampling.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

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
    share = float(divergent.mean())
    still = (quantities == quantities[:, :1]).all(axis=1)
    if still.all(axis=1).any() or not np.isfinite(quantities).all():
        return Convergence(False, None, 0.0, share)
    half = quantities.shape[1] // 2
    halves = np.concatenate([quantities[:, :half], quantities[:, -half:]])
    varying = halves[..., np.ptp(halves, axis=1).all(axis=0) & (np.ptp(halves[:, 0], 0) > 0)]
    if not varying.size:
        return Convergence(False, None, 0.0, share)
    varying = np.moveaxis(varying, -1, 0)
    bulk = _normal_scores(varying)
    tails = _normal_scores(abs(varying - np.median(varying, axis=(1, 2), keepdims=True)))
    with np.errstate(invalid="ignore", divide="ignore"):
        rhat = float(np.nanmax([_rhat(bulk), _rhat(tails)]))
    effective = float(_effective_draws(bulk).min())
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


def _normal_scores(halves: Floats) -> Floats:
    """Each quantity's ranks as normal quantiles; ties share theirs. Quantities come first."""
    draws = halves.reshape(len(halves), -1)
    size, order = draws.shape[1], np.argsort(draws, axis=1)
    ranked = np.take_along_axis(draws, order, axis=1)
    rises, place = ranked[:, 1:] > ranked[:, :-1], np.arange(size)
    first = np.maximum.accumulate(np.pad(rises, ((0, 0), (1, 0))) * place, axis=1)
    from_end = np.maximum.accumulate(np.pad(rises[:, ::-1], ((0, 0), (1, 0))) * place, axis=1)
    by_half_rank = ndtri((np.arange(2 * size - 1) / 2 + 1 - 3 / 8) / (size + 1 / 4))
    scores = np.empty(draws.shape)
    np.put_along_axis(scores, order, by_half_rank[first + size - 1 - from_end[:, ::-1]], axis=1)
    return scores.reshape(halves.shape)


def _variances(halves: Floats) -> tuple[Floats, Floats]:
    """Each quantity's variance within a half of a chain, and over all of them."""
    within, length = halves.var(axis=2, ddof=1).mean(axis=1), halves.shape[2]
    return within, within * (length - 1) / length + halves.mean(axis=2).var(axis=1, ddof=1)


def _rhat(halves: Floats) -> Floats:
    within, overall = _variances(halves)
    return np.asarray(np.sqrt(overall / within))


def _effective_draws(halves: Floats) -> Floats:
    """From pairs of autocorrelations, as long as they are positive, made to decrease (Geyer)."""
    length, size = halves.shape[2], halves[0].size
    spectrum = np.fft.rfft(halves - halves.mean(axis=2, keepdims=True), 2 * length)
    covariances = np.fft.irfft((abs(spectrum) ** 2).mean(axis=1))[:, :length] / length
    within, overall = _variances(halves)
    correlations = 1 - (within[:, None] - covariances) / overall[:, None]
    correlations[:, 0] = 1
    even, odd = (correlations[:, lag : (length - 1) // 2 * 2 : 2] for lag in (0, 1))
    pairs = even + odd
    counted = np.logical_and.accumulate(pairs > 0, axis=1)
    counted[:, -1] = False
    end = np.arange(len(halves)), counted.sum(axis=1)
    rest = np.where(pairs[end] >= 0, even[end], np.maximum(even[end], 0))
    time = 2 * np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=counted) + rest - 1
    return np.asarray(size / np.maximum(time, 1 / np.log10(size)))
