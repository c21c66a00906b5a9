"""A reporting delay that is known in advance, from the literature or an earlier season."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammainc

from rezago_models.arrays import Floats

# The sd of the log of the true mean over the given one, and of the same for the sd.
_MEAN_ERROR, _SD_ERROR = 0.25, 0.25
# This share of the cases may have any delay, so that none is impossible. A delay whose own share
# is as small is known only roughly: a mean and an sd say little of the tails.
_STRAY_SHARE = 0.001
_STEP = 0.01
_MOMENTS_A_DAY = 8


@dataclass(frozen=True)
class DelayPrior:
    """A gamma distribution of the time from event to report.

    Attributes:
        mean, sd: in days.
        period_days: the length of a period.
        first_days: the days from the start of an event period to the end of its delay 0. They are
            fewer than a period where report periods end in the middle of a week or month.
    """

    mean: float
    sd: float
    period_days: int = 1
    first_days: int = 1

    def reported_by(self, max_delay: int) -> Floats:
        """The share reported by each delay, of events that are spread evenly over their period."""
        moments = (np.arange(self.period_days * _MOMENTS_A_DAY) + 0.5) / _MOMENTS_A_DAY
        ends = self.first_days + self.period_days * np.arange(max_delay + 1)
        waited, scale = np.maximum(np.subtract.outer(ends, moments), 0), self.sd**2 / self.mean
        return np.asarray(gammainc(self.mean / scale, waited / scale).mean(axis=1))

    def log_shares(self, max_delay: int) -> Floats:
        """The log probability of each delay, among the cases that come within the maximum."""
        reported = self.reported_by(max_delay)
        shares = np.diff(reported, prepend=0) / reported[-1]
        return np.asarray(np.log((1 - _STRAY_SHARE) * shares + _STRAY_SHARE / len(shares)))

    def covariance(self, max_delay: int) -> Floats:
        """Of `log_shares`: to first order the errors of the mean and the sd, and its tails."""
        longer = replace(self, mean=self.mean * (1 + _STEP), sd=self.sd * (1 + _STEP))
        wider = replace(self, sd=self.sd * (1 + _STEP))
        own, *changed = (each.log_shares(max_delay) for each in (self, longer, wider))
        errors = (changed - own).T / _STEP * [_MEAN_ERROR, _SD_ERROR]
        return np.asarray(errors @ errors.T + np.diag(np.log1p(_STRAY_SHARE / np.exp(own))))
