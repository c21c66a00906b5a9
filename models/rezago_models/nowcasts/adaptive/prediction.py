"""Draws from one fit of the cases that are still to be reported."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from rezago_models.arrays import Floats, Ints
from rezago_models.nowcasts.adaptive.algebra import cholesky
from rezago_models.nowcasts.adaptive.breaks import Break
from rezago_models.nowcasts.adaptive.grid import JITTER
from rezago_models.nowcasts.adaptive.laplace import Laplace, Prior
from rezago_models.nowcasts.adaptive.priors import PACE
from rezago_models.periods import PERIODS, Unit
from rezago_models.reporting.rhythm import open_ahead
from rezago_models.triangle import Triangle

_LOG_SWING = 20
_CEILING = 100
_CELLS_AT_ONCE = 2000
# With under this share of the cases coming in, all the rest exist. With more, they do with the
# second probability, and otherwise any share of them may: fewer are found when few are sought.
_TRICKLE, _ALL_OWED = 0.15, 0.6
# Once reporting runs again without them, the chance that they will come falls to 1/e in so many
# days: if they are sure to exist, and if not.
_OWED_DAYS = (5, 1.5)


def current_delays(posterior: Laplace, unit: Unit) -> Floats:
    """The probability of each delay, for the cases of the last seven days."""
    by_delay = posterior.prior.model.due(posterior.centre)[-PERIODS[unit].week :].sum(axis=0)
    return np.asarray(by_delay / by_delay.sum())


def delay_spread(posterior: Laplace, unit: Unit) -> Floats:
    """A root of the covariance of the logs of `current_delays`, but for their common level."""
    model = posterior.prior.model
    due = model.due(posterior.centre)[-PERIODS[unit].week :]
    by_cell = model.design[-due.size :].toarray().reshape(*due.shape, -1)
    jacobian = np.einsum("ij,ijk->jk", due / due.sum(axis=0), by_cell)
    jacobian[:, model.shortfalls] = 0
    return cholesky(jacobian @ posterior.covariance @ jacobian.T + JITTER * np.eye(len(jacobian)))


def to_come(triangle: Triangle) -> Floats:
    """For each pending cell that is not in, the chance of a delivery before it is too late."""
    pending = triangle.pending
    dates = triangle.period.dates(triangle.start, triangle.periods + triangle.max_delay)
    days = np.array(dates, "datetime64[D]")
    is_open = np.pad(open_ahead(triangle.closed, days), (triangle.periods, 0))
    closed = 1 - is_open[triangle.report_period[-pending:]]
    missed = np.cumprod(closed[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(~triangle.observed[-pending:] * (1 - missed))


def unreported(
    posterior: Laplace,
    triangle: Triangle,
    future: Floats,
    breaks: Sequence[Break],
    draws: int,
    rng: np.random.Generator,
) -> Ints:
    """By pending event period. Each draw of the effects is followed by its mirror image.

    `future` is the triangle's `to_come`.
    """
    prior, pending, width = posterior.prior, triangle.pending, triangle.max_delay + 1
    model, central = prior.model, prior.model.due(posterior.centre)[-pending:]
    design, root, held = _moves(posterior.like or posterior, central.size)
    moves = root @ rng.standard_normal((len(root), (draws + 1) // 2))
    moves, log_flows = np.split(moves, [design.shape[1]])

    # The cells still to come, and then those of each shortfall: the share of each that is owed.
    events = [event for event in breaks if event.kind == "shortfall"]
    cells = np.vstack([future[None], held.reshape(-1, pending, width)])
    centre = posterior.centre[model.shortfalls, None]
    owed = [_owed(events, centre + sign * log_flows, triangle, rng) for sign in (1, -1)]

    rates = np.empty((pending, moves.shape[1], 2))
    for first in range(0, pending, step := max(_CELLS_AT_ONCE // width, 1)):
        rows = slice(first, first + step)
        swings = design[first * width : (first + step) * width] @ moves
        swings = swings.clip(-_LOG_SWING, _LOG_SWING, out=swings).reshape(*central[rows].shape, -1)
        for side, each in enumerate((swings, -swings)):
            rates[rows, :, side] = _rates(
                prior, central[rows], cells[:, rows], owed[side], each, rng
            )
    # With almost no data a lognormal's far tail means nothing, and would swamp every average.
    most = _CEILING * (triangle.reported.max() + 1)
    return np.asarray(rng.poisson(np.minimum(rates.reshape(pending, -1)[:, :draws], most)))


@lru_cache(maxsize=1)
def _moves(posterior: Laplace, cells: int) -> tuple[sparse.csr_array, Floats, Floats]:
    """What moves the last cells, which is the same for imputations that share a curvature.

    Returns:
        The design of the ordinary values that reach them; the root of the covariance of those
        values, and then of the shortfalls; and the weight of each shortfall in each cell.
    """
    model = posterior.prior.model
    design = model.design[-cells:]
    used = np.union1d(design.indices, np.arange(len(model.mean))[model.shortfalls])
    root = cholesky(posterior.covariance[np.ix_(used, used)].T)
    ordinary = used[used < model.shortfalls.start]
    return design[:, ordinary], root, design[:, model.shortfalls].toarray().T


def _owed(
    events: Sequence[Break], log_flows: Floats, triangle: Triangle, rng: np.random.Generator
) -> Floats:
    """By draw, the share that will come of the future cells, and of those of each shortfall."""
    shares = [np.ones(log_flows.shape[1])]
    for event, flow in zip(events, np.exp(np.minimum(log_flows, 0)), strict=True):
        sure = event.declared | bool(event.within) | (flow < _TRICKLE)
        exist = np.where(sure, 1, np.minimum(rng.random(len(flow)) / (1 - _ALL_OWED), 1))
        days_since = max(triangle.last_open - event.last, 0) * PACE[triangle.unit].break_days
        still_due = rng.exponential(np.where(sure, *_OWED_DAYS)) > days_since
        shares.append((1 - flow) * exist * still_due)
    return np.array(shares)


def _rates(
    prior: Prior,
    central: Floats,
    cells: Floats,
    owed: Floats,
    swings: Floats,
    rng: np.random.Generator,
) -> Floats:
    """The rate of each row's cases to come, from swings of shape (rows, delays, draws)."""

    def over_delays(weights: Floats, values: Floats) -> Floats:
        return np.asarray((weights[..., None, :] @ values)[..., 0, :])

    factors, size = np.exp(swings), central.sum(axis=1, keepdims=True)
    whole = over_delays(central, factors)
    expected = (owed[:, None] * over_delays(central * cells, factors)).sum(axis=0) + 1e-12
    squares = over_delays(
        prior.dispersion * (central * cells) ** 2, np.square(factors, out=factors)
    )
    variance = (owed[:, None] ** 2 * squares).sum(axis=0) + 1e-30
    # The approximation holds the row's log sum to be linear in the effects; restore the rest.
    restored = (size * np.exp(over_delays(central / size, swings)) / whole) ** prior.shift
    # One gamma stands for the sum of the cells' noise, which is subject to the shift as well.
    rate = rng.gamma(expected**2 / variance, variance / expected)
    growth = 1 + (rate - expected) / whole
    return np.asarray(restored * rate / np.maximum(growth, 1e-12) ** prior.shift)
