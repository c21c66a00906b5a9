"""What a fit has learnt of the delays and the weekdays, and how well it explains the reports.

These come from draws of the most probable account, fitted to the first completed data set.
"""

from dataclasses import dataclass

import numpy as np

from rezago_models.arrays import Floats, Ints
from rezago_models.nowcasts.adaptive.algebra import cholesky
from rezago_models.nowcasts.adaptive.laplace import Laplace
from rezago_models.nowcasts.adaptive.posterior import Posterior
from rezago_models.triangle import Triangle
from rezago_models.windows import trailing_sum

_WEEKDAY_WEEKS = 4


@dataclass(frozen=True, eq=False)
class Summaries:
    """In every array that is drawn, the draws come last.

    Attributes:
        due: the mean of each cell, had nothing been held back, by event period and delay.
        expected: the mean of each report, which holds one cell, or several after closed periods.
    """

    triangle: Triangle
    fitted: Laplace
    due: Floats
    expected: Floats

    @classmethod
    def of(cls, posterior: Posterior, draws: int, rng: np.random.Generator) -> "Summaries":
        fitted = posterior.accounts[0].fitted
        model, root = fitted.prior.model, cholesky(fitted.covariance.copy().T)
        values = fitted.centre + rng.standard_normal((draws, len(root))) @ root.T
        due = np.stack([model.due(each) for each in values], axis=-1)
        means = np.stack([np.exp(model.log_means(each)).ravel() for each in values], axis=-1)
        return cls(posterior.triangles[0], fitted, due, fitted.reports.cells @ means)

    def mean_delays(self) -> tuple[Floats, Floats]:
        """By event period, the mean delay of the week's cases: of those reported so far, and drawn
        for all of them. A week is taken so that the weekdays cancel.
        """
        week, delays = self.triangle.period.week, np.arange(self.triangle.max_delay + 1)
        so_far = trailing_sum(self.triangle.counts.astype(np.float64), week)
        due = trailing_sum(self.due, week)
        with np.errstate(invalid="ignore"):
            return so_far @ delays / so_far.sum(axis=1), delays @ due / due.sum(axis=1)

    def reports(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """By report period, the cases that came, and draws of as many as the model would give."""
        size = 1 / self.fitted.dispersion[:, None]
        again = rng.poisson(rng.gamma(size, self.expected / size))
        return self._by_report(self.fitted.reports.cases), self._by_report(again)

    def weekdays(self) -> dict[str, Floats]:
        """For daily events and reports, from Monday on: a day's cases over those of an average day.

        Each day is held to the week around it, in the last weeks for which that is known.
        """
        weekday = np.array([day.weekday() for day in self.triangle.dates])
        days = np.arange(3, self.triangle.periods - 3)[-7 * _WEEKDAY_WEEKS :]
        if self.triangle.unit != "day" or len(days) < 7:
            return {}
        members = np.equal.outer(np.arange(7), weekday[days])

        def effects(cases: Floats) -> Floats:
            around = trailing_sum(cases, 7)[days + 3] / 7
            ratios = members @ cases[days] / np.maximum(members @ around, 1e-12)
            return np.asarray(ratios / ratios.mean(axis=0))

        by_date = {"event": self.due.sum(axis=1), "report": self._by_report(self.expected)}
        return {kind: effects(cases) for kind, cases in by_date.items()}

    def _by_report(self, values: Floats | Ints) -> Floats:
        """A report comes in the period of its last cell."""
        cells = self.fitted.reports.cells
        last = np.maximum.reduceat(cells.indices, cells.indptr[:-1])
        summed = np.zeros((self.triangle.periods, *values.shape[1:]))
        np.add.at(summed, self.triangle.report_period.ravel()[last], values)
        return summed
