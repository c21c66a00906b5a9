"""What the classical correctors share: dividing a count by the share reported so far.

    logit(share) ~ Normal(logit of the corrector's estimate, spread)
    unreported   ~ NegativeBinomial(reported, share)

so the total is centred on reported / share. The negative binomial is the binomial likelihood read
as a function of the total, under a prior of 1 / total. The spread has three sources: the share is
estimated from finitely many cases, it varies from one period to the next, and it drifts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.estimate import OK, Estimate, completed_sets, padded, withheld
from rezago_models.lumps import even_out
from rezago_models.triangle import Triangle

SMALLEST_SHARE = 0.02
FEWEST_CASES = 10
_WINDOW_WEEKS = 8
_WINDOW_CASES = 200
_HISTORY_WEEKS = 26
_WIDEST_SPREAD = 0.5


@dataclass(frozen=True, eq=False)
class Blocks:
    """A triangle cut into blocks of event periods, each of which is corrected as one.

    Attributes:
        cumulative: cases by block, period within it, and the number of delays that are in.
        seen: by block and period, how many delays are in now.
        real: which periods belong to the triangle; the others only fill out a block.
        week: the blocks in a week.
    """

    cumulative: Ints
    seen: Ints
    real: Flags
    week: int

    @classmethod
    def of(cls, triangle: Triangle, size: int = 1, offset: int = 0) -> "Blocks":
        """Blocks of `size` periods; the triangle starts `offset` periods into the first."""
        count = -(-(offset + triangle.periods) // size)
        rows = slice(offset, offset + triangle.periods)
        cumulative = np.zeros((count * size, triangle.max_delay + 2), dtype=np.int64)
        cumulative[rows, 1:] = triangle.counts.cumsum(axis=1)
        seen, real = np.zeros(count * size, dtype=np.int64), np.zeros(count * size, dtype=np.bool_)
        seen[rows], real[rows] = triangle.known_delay + 1, True
        return cls(
            cumulative.reshape(count, size, -1),
            seen.reshape(count, size),
            real.reshape(count, size),
            triangle.period.week // size,
        )

    @property
    def reported(self) -> Ints:
        return self.cumulative[:, :, -1]


Corrector = Callable[[Triangle, int, np.random.Generator], Estimate]


def correct(
    corrector: Corrector, triangles: Triangle | Sequence[Triangle], draws: int, seed: int
) -> Estimate:
    """Apply a corrector to each completed data set. What one withholds, all withhold."""
    sets = completed_sets(triangles, draws)
    rng = np.random.default_rng(seed)
    estimates = []
    for triangle in sets:
        history = max(window(triangle), _periods(triangle, _HISTORY_WEEKS))
        recent, size = triangle.last(history).uncut(), draws // len(sets)
        if reason := _obstacle(recent):
            estimate = withheld(recent, size, reason)
        else:
            estimate = corrector(even_out(recent, rng), size, rng)
        estimates.append(padded(estimate, triangle))
    status = tuple(max(each) for each in zip(*(e.status for e in estimates), strict=True))
    unreported = np.hstack([estimate.unreported for estimate in estimates])
    unreported[np.array([each != OK for each in status], dtype=np.bool_)] = 0
    delays = [estimate.delays for estimate in estimates if estimate.delays is not None]
    return Estimate(unreported, status, np.mean(delays, axis=0) if delays else None)


def window(triangle: Triangle) -> int:
    """How many periods give the delays: the pending ones and 8 weeks, more if cases are few."""
    complete = np.where(triangle.known_delay == triangle.max_delay, triangle.reported, 0)
    enough = int(np.searchsorted(complete[::-1].cumsum(), _WINDOW_CASES)) + 1
    return min(max(_periods(triangle, _WINDOW_WEEKS), enough), triangle.periods)


def draw_unreported(
    blocks: Blocks, curve: Floats, error: Floats, drift: float, draws: int, rng: np.random.Generator
) -> tuple[Ints, list[str]]:
    """Draw the unreported cases of the last `len(error)` blocks, and give the status of each.

    Args:
        blocks: the counts.
        curve: the expected form of a block's `cumulative`, on any scale.
        error: the sampling variance of each block's share, over share * (1 - share).
        drift: the weight of drift in the spread, times the weeks over which it was measured.
        draws: the number of draws.
        rng: the source of randomness.
    """
    pending = slice(len(blocks.seen) - len(error), None)
    expected = curve[np.arange(len(curve)), blocks.seen].sum(axis=1)
    shares = expected / np.maximum(blocks.real @ curve[:, -1], 1e-300)
    reported = blocks.reported.sum(axis=1)
    level = _recent_level(reported, shares, max(blocks.week, 2))[pending, None]
    spread = np.minimum(error + _dispersion(blocks, curve, pending, drift), _WIDEST_SPREAD)
    usable = shares[pending] >= SMALLEST_SHARE
    share = _draw_shares(np.clip(shares[pending], SMALLEST_SHARE, 1), spread, draws, rng)
    # With nothing reported, reported / share would be a certain 0: the recent level takes over.
    count = reported[pending, None]
    shape = np.where(count > 0, count, 0.5)
    scale = np.where(count > 0, 1 / share, level / (level * share + 0.5))
    unreported = rng.poisson(rng.gamma(shape, scale) * (1 - share)) * usable[:, None]
    return unreported, [OK if each else "withheld_too_little_reported" for each in usable]


def _periods(triangle: Triangle, weeks: int) -> int:
    return triangle.max_delay + weeks * triangle.period.week


def _obstacle(triangle: Triangle) -> str | None:
    reported = triangle.reported
    if not reported.any():
        return "no_cases"
    if not reported[triangle.known_delay == triangle.max_delay].any():
        return "short_history"
    return "few_cases" if reported.sum() < FEWEST_CASES else None


def _recent_level(reported: Ints, shares: Floats, span: int) -> Floats:
    """The corrected mean of the `span` blocks up to each one."""
    cases, exposure = (np.convolve(x, np.ones(span))[: len(x)] for x in (reported, shares))
    return np.asarray(cases / np.maximum(exposure, SMALLEST_SHARE))


def _dispersion(blocks: Blocks, curve: Floats, pending: slice, drift: float) -> Floats:
    """For each pending block, how far earlier ones strayed from the curve at the same age.

    Of the `whole` known now about an earlier block, `part` was known at that age, where the curve
    expects a share `p`. What strays for four weeks together is drift. It counts extra, since the
    pending blocks lie beyond those that gave the curve; the more so, the less of the drift a short
    history has been able to show.
    """
    block, period = np.arange(len(blocks.seen))[:, None], np.arange(len(curve))
    now = blocks.seen * blocks.real[pending, None]
    then = np.minimum(blocks.seen[pending, None], now)
    part, whole = (blocks.cumulative[block, period, seen].sum(axis=2) for seen in (then, now))
    p = curve[period, then].sum(axis=2) / np.maximum(curve[period, now].sum(axis=2), 1e-300)
    terms = np.stack([part - whole * p, whole * p * (1 - p), whole * (p < 1)])[:, :, ::-1]
    by_month = np.add.reduceat(terms, np.arange(0, terms.shape[2], 4 * blocks.week), axis=2)
    weeks = max((terms[2] > 0).sum(axis=1).max(initial=0) / blocks.week, _WINDOW_WEEKS)
    return _correlation(*terms) + drift / weeks * _correlation(*by_month)


def _correlation(residual: Floats, binomial_variance: Floats, cases: Floats) -> Floats:
    """The moment estimate of c in: variance = binomial variance * (1 + (cases - 1) c)."""
    cases = np.maximum(cases, 1)
    excess = ((residual**2 - binomial_variance) / cases).sum(axis=1)
    weight = (binomial_variance * (1 - 1 / cases)).sum(axis=1)
    return np.asarray(np.maximum(excess, 0) / np.maximum(weight, 1))


def _draw_shares(share: Floats, spread: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Shares of variance spread * share * (1 - share), which rise and fall together.

    Slow reporting holds back every pending block at once, and sums over blocks must show it.
    """
    sd = np.sqrt(np.log1p(spread / np.maximum(share * (1 - share), SMALLEST_SHARE)))
    deviates = ndtri((rng.permutation(draws) + 0.5) / draws)
    return np.asarray(expit(logit(share)[:, None] + np.outer(sd, deviates)))
