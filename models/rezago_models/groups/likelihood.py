"""The likelihood of some cases beside some others: beta-binomial, in the terms of `adaptive`.

To first order, k cases beside r others are negative binomial with mean r * odds and dispersion
1 / r + noise, where the noise is the variance of the log odds. So the fit of `adaptive` serves,
with those as its means and dispersions, and only the exact likelihood is put in.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.special import betaln, digamma

from rezago_models.arrays import Floats, Ints
from rezago_models.nowcasts.adaptive.reports import Reports

_LONGEST_ODDS = 1e6


def sizes_of(others: Ints | Floats) -> Floats:
    """What the odds are multiplied by to give a mean. It may not be 0."""
    return np.asarray(others + 0.5, np.float64)


def beta_shapes(odds: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Those of the probability whose mean has these odds."""
    odds = odds.clip(1 / _LONGEST_ODDS, _LONGEST_ODDS)
    return (1 + odds) / noise, (1 + 1 / odds) / noise


@dataclass(frozen=True, eq=False)
class BetaBinomialReports(Reports):
    others: Floats = field(kw_only=True)

    @classmethod
    def between(cls, cases: Ints, others: Ints) -> "BetaBinomialReports":
        """The first cell is always among them, so that there is a fit even with no cases at all."""
        cells = np.union1d(0, np.flatnonzero(cases + others))
        own, rest = (each.ravel()[cells].astype(float) for each in (cases, others))
        chosen = sparse.eye_array(cases.size, format="csr")[cells]
        return cls(own, chosen, 1 / sizes_of(rest), others=rest)

    def _shapes(self, mean: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
        return beta_shapes(mean / sizes_of(self.others), dispersion - self.known_dispersion)

    def _shape_slopes(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """The derivatives of the log likelihood in the logs of the two shapes."""
        both = digamma(a + b) - digamma(a + b + self.cases + self.others)
        own, rest = digamma(a + self.cases) - digamma(a), digamma(b + self.others) - digamma(b)
        return a * (own + both), b * (rest + both)

    def log_likelihood(self, mean: Floats, dispersion: Floats) -> float:
        a, b = self._shapes(mean, dispersion)
        return float((betaln(a + self.cases, b + self.others) - betaln(a, b)).sum())

    def slope(self, mean: Floats, dispersion: Floats) -> Floats:
        a, b = self._shapes(mean, dispersion)
        own, rest = self._shape_slopes(a, b)
        return np.asarray((a * own - b * rest) / (a + b))

    def curvature(self, mean: Floats, dispersion: Floats) -> Floats:
        """As expected, since the observed one may be negative."""
        a, b = self._shapes(mean, dispersion)
        trials = self.cases + self.others
        return np.asarray(trials * a * b / (a + b) ** 2 * (a + b + 1) / (a + b + trials))

    def dispersion_slope(self, mean: Floats, dispersion: Floats) -> Floats:
        own, rest = self._shape_slopes(*self._shapes(mean, dispersion))
        return np.asarray(-(own + rest) / (dispersion - self.known_dispersion))
