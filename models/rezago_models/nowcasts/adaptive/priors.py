"""The constants of the priors. The fast fit reads them here, and Stan is given them as data.

The prior median of each scale stands beside its part in `effects`, and reaches Stan the same way.
"""

from dataclasses import dataclass

import numpy as np

from rezago_models.arrays import Floats
from rezago_models.periods import Unit


@dataclass(frozen=True)
class Pace:
    """The settings that depend on the length of a period, in periods.

    Attributes:
        history: how many complete event periods are fitted, before the pending ones.
        step: the typical change of log cases from one period to the next.
        trend: how long a growth rate lasts.
        turn: how long one lasts in an outbreak that turns sharply.
        spell: how long a spell of quick or slow reporting lasts.
        cohort: how long event periods stay alike in their delays.
        fresh: the delays up to which a case counts as fresh.
        drift: how long a change in the delay distribution lasts.
        lasting: how long a reform of reporting does.
        slow: how long a gradual change goes on.
        knots: the time between the knots of the drift and of reforms.
        slow_knots: the same for a gradual change.
        year: the periods in a year, for the season.
        break_days: the days for which a period counts in the priors of breaks. Reporting that is
            followed by month is slower in everything, so there a month counts as a week does.
    """

    history: int
    step: float
    trend: float
    turn: float
    spell: float
    cohort: float
    fresh: float
    drift: float
    lasting: float
    slow: float
    knots: int
    slow_knots: int
    year: float
    break_days: int


PACE: dict[Unit, Pace] = {
    "day": Pace(
        history=49, step=0.03, trend=21, turn=5, spell=5, cohort=14, fresh=3,
        drift=4, lasting=60, slow=200, knots=7, slow_knots=21, year=365.25, break_days=1,
    ),
    "week": Pace(
        history=94, step=0.1, trend=4, turn=2, spell=2, cohort=4, fresh=1,
        drift=12, lasting=30, slow=100, knots=6, slow_knots=18, year=52.18, break_days=7,
    ),
    "month": Pace(
        history=48, step=0.03, trend=12, turn=3, spell=2, cohort=4, fresh=1,
        drift=12, lasting=30, slow=100, knots=6, slow_knots=18, year=12, break_days=7,
    ),
}  # fmt: skip


@dataclass(frozen=True)
class Priors:
    """Each field has the name of its data in stan/adaptive.stan. A reach is the distance over
    which a correlation falls to 1/e.
    """

    # Scales are lognormal around their medians, and the shift is normal, cut to 0-1.
    scale_sd: float = 0.7
    rare_sd: float = 2
    shift_mean: float = 0.3
    shift_sd: float = 0.3
    tail_degrees: float = 5

    # The curve's level, and its yearly season in weekly and monthly data.
    level_sd: float = 3
    second_harmonic: float = 0.2

    # A weekday forgets its habits over six weeks. A special day's own variance, over the shared.
    weekday_reach: float = 42
    own_variance: float = 0.5

    # The delay distribution tilts about a point this far along, and bends over log(1 + delay).
    tilt_sd: float = 2
    tilt_pivot: float = 0.3
    delay_reach: float = 2
    across_reach: float = 3
    fine_reach: float = 1
    coarse_reach: float = 2

    # The overdispersion of the longest delays grows as this power of log(1 + delay).
    tail_power: float = 6

    # The report and fresh effects of a backlog are left almost free.
    backlog_sd: float = 2
    fresh_backlog_sd: float = 1
    # The change of the delays after it. Estimated, it would run away where cells fall to 0.
    cleared_sd: float = 0.7

    # All reports to come share a small surprise, of a kind that the past cannot have shown.
    surprise_sd: float = 0.06
    # However steady the delays have been, they are never taken to be fixed.
    least_drift: float = 0.12

    def shift_slope(self, shift: float) -> float:
        return -(shift - self.shift_mean) / self.shift_sd**2

    def stretch(self, squares: Floats) -> Floats:
        """What Student's t does to the variance of standard values with these squares."""
        return (self.tail_degrees + squares) / (self.tail_degrees + 1)

    def log_stretch_prior(self, stretches: Floats) -> float:
        """That of their logs, under which normal values have Student's t; 0 with no stretch."""
        return float(self.tail_degrees / 2 * (1 - 1 / stretches - np.log(stretches)).sum())


PRIORS = Priors()
