"""Undo irregular reporting, for methods that expect a report in every period.

After closed periods, one cell holds the cases of several delays. On a backlog day, a cell holds
cases that would ordinarily have come at any shorter delay. Both are censored delays.
"""

from dataclasses import replace

import numpy as np

from rezago_models.arrays import Flags, Floats, Ints
from rezago_models.triangle import Triangle

_EM_STEPS = 200
_EM_TOLERANCE = 1e-5


def earliest_delay(triangle: Triangle) -> Ints:
    """For each cell, the shortest delay that its cases may have had under regular reporting."""
    periods = np.arange(triangle.periods)
    last_open = np.maximum.accumulate(np.where(triangle.closed, -1, periods))
    since = np.where(triangle.backlog, 0, np.concatenate([[0], last_open[:-1] + 1]))
    report = np.minimum(triangle.report_period, triangle.periods - 1)
    return np.maximum(since[report] - periods[:, None], 0)


def even_out(triangle: Triangle, rng: np.random.Generator) -> Triangle:
    """Spread lumped cases over the delays they may have had; totals by event period are kept.

    The result has no backlog, and is closed only after its last open period. A triangle with
    regular reporting is returned as it is.
    """
    if not (triangle.closed.any() or triangle.backlog.any()):
        return triangle
    delays = np.arange(triangle.max_delay + 1)
    earliest = earliest_delay(triangle)
    rows, columns = np.nonzero((earliest < delays) & (triangle.counts > 0))
    lumps = triangle.counts[rows, columns]
    spans = (delays >= earliest[rows, columns, None]) & (delays <= columns[:, None])
    counts = triangle.counts.copy()
    counts[rows, columns] = 0
    if lumps.size:
        rows_seen = triangle.reported, triangle.observed
        weights = spans * delay_shares(lumps, spans, *rows_seen, exact=counts.sum(axis=0))
        np.add.at(counts, rows, rng.multinomial(lumps, weights / weights.sum(1, keepdims=True)))
    after_last_open = np.logical_and.accumulate(triangle.closed[::-1])[::-1]
    return replace(
        triangle, counts=counts, closed=after_last_open, backlog=np.zeros_like(triangle.backlog)
    )


def delay_shares(
    lumps: Ints, spans: Flags, reported: Ints, observed: Flags, exact: Ints | int = 0
) -> Floats:
    """The delay distribution under censoring and right truncation, by EM (Turnbull 1976).

    Args:
        lumps, spans: some counts, and for each the delays that its cases may have had.
        reported, observed: for each event period, its cases so far and the delays that are in.
        exact: by delay, the cases whose delay is known.
    """
    shares = np.full(spans.shape[1], 1 / spans.shape[1])
    for _ in range(_EM_STEPS):
        cases = exact + shares * ((lumps / (spans @ shares)) @ spans)
        exposure = (reported / np.maximum(observed @ shares, 1e-12)) @ observed
        updated = (cases + 1e-3) / (exposure + 1)
        previous, shares = shares, updated / updated.sum()
        if np.abs(shares - previous).max() < _EM_TOLERANCE:
            break
    return shares
