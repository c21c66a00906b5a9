"""Realizations: what is known, plus a draw of what is not."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rezago.config.nowcast import IMPUTATIONS, REALIZATIONS, NowcastOptions
from rezago.estimation.fits import Fit
from rezago.estimation.triangles import KnownSeries
from rezago.replay.hierarchy import Hierarchy
from rezago_models.arrays import Ints
from rezago_models.reconciliation import reconcile

Fits = dict[tuple[int, str], Fit]


def reconciled(
    fits: Fits, series: Sequence[KnownSeries], hierarchy: Hierarchy, options: NowcastOptions
) -> Fits:
    """The fits, with the headline's territories made to add up."""
    gathered = dict(fits)
    headline = options.methods[0]
    estimates = {n: gathered[n, headline].estimate for n in range(len(hierarchy.territories))}
    recent = {
        number: float(series[number].completed[-len(estimate.status) :].mean(axis=1).sum())
        for number, estimate in estimates.items()
    }
    # Where cases may be withdrawn, it is the whole counts that are scaled, so that none is below 0.
    falls = any(estimate.unreported.min() < 0 for estimate in estimates.values())
    standing = {
        number: falls * repeated(series[number].completed[-len(estimate.status) :])
        for number, estimate in estimates.items()
    }
    adding_up = reconcile(
        {n: replace(e, unreported=e.unreported + standing[n]) for n, e in estimates.items()},
        hierarchy.families(),
        recent,
        imputations=IMPUTATIONS,
        seed=options.seed,
    )
    for number, estimate in adding_up.items():
        own = replace(estimate, unreported=estimate.unreported - standing[number])
        gathered[number, headline] = replace(gathered[number, headline], estimate=own)
    return gathered


def realize(series: KnownSeries, fit: Fit, periods: int) -> Ints:
    """The last `periods` of every realization; the first 40 complete imputation 1, and so on."""
    cases = repeated(series.completed[-periods:])
    unreported = fit.estimate.unreported[-periods:]
    cases[-len(unreported) :] += unreported
    return cases


def repeated(completed: Ints) -> Ints:
    """Each imputation, once for each realization that completes it."""
    return np.repeat(completed, REALIZATIONS // IMPUTATIONS, axis=1)
