"""Realizations: what is known, plus a draw of what is not."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from rezago.config.nowcast import IMPUTATIONS, REALIZATIONS, NowcastOptions
from rezago.estimation.fits import Fit
from rezago.estimation.triangles import KnownSeries
from rezago.replay.hierarchy import Hierarchy
from rezago_models.arrays import Ints
from rezago_models.reconciliation import reconcile

Fits = dict[tuple[int, str], Fit]


def gather(
    fits: Iterable[Fit],
    series: Sequence[KnownSeries],
    hierarchy: Hierarchy,
    options: NowcastOptions,
) -> Fits:
    """The fits by territory and method, with the headline's territories made to add up."""
    gathered = {(fit.territory, fit.method): fit for fit in fits}
    headline = options.methods[0]
    estimates = {n: gathered[n, headline].estimate for n in range(len(hierarchy.territories))}
    recent = {
        number: float(series[number].completed[-len(estimate.status) :].mean(axis=1).sum())
        for number, estimate in estimates.items()
    }
    reconciled = reconcile(
        estimates,
        hierarchy.families(),
        recent,
        imputations=IMPUTATIONS,
        seed=options.seed,
    )
    for number, estimate in reconciled.items():
        gathered[number, headline] = replace(gathered[number, headline], estimate=estimate)
    return gathered


def realize(series: KnownSeries, fit: Fit, periods: int) -> Ints:
    """The last `periods` of every realization; the first 40 complete imputation 1, and so on."""
    cases = np.repeat(series.completed[-periods:], REALIZATIONS // IMPUTATIONS, axis=1)
    unreported = fit.estimate.unreported[-periods:]
    cases[-len(unreported) :] += unreported
    return cases
