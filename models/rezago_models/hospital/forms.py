"""The two forms of the hospital model, as linear Gaussian state-space models.

    ward[t]  = 0.14 R[t] (k1 alpha[t] + (1 - k1) alpha[t - 3]) + noise
    icu[t]   = 0.05 R[t] (k2 alpha[t] + (1 - k2) alpha[t - 5]) + noise
    alpha[t] = alpha[t - 1] + delta[t - 1] + noise
    delta[t] = delta[t - 1] + noise

A parameter vector holds k1 and k2, the log variances of the states, then those of the counts.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from statsmodels.tools.numdiff import approx_hess3
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother, SmootherResults

from rezago_models.arrays import Floats
from rezago_models.errors import EstimationError

_K_STEP = 0.02
_TREND = np.array([[1.0, 1.0], [0.0, 1.0]])


@dataclass(frozen=True)
class Admission:
    """The fraction of infected people that a count holds, and its lag in days."""

    fraction: float
    lag: int

    def __post_init__(self) -> None:
        if not (0 < self.fraction <= 1 and self.lag >= 1):
            raise EstimationError(
                "a hospital count needs a fraction above 0 and up to 1, and a lag of 1 day or "
                f"more; found {self.fraction} and {self.lag}"
            )


class Form(ABC):
    """A model of `counts` (days, 2), NaN where missing, given R for every day."""

    starts: list[Floats]
    bounds: list[tuple[float, float]]
    settling: int  # The first residuals of each count, which only reflect the initial state.

    def __init__(self, counts: Floats, r: Floats, admissions: list[Admission], states: int) -> None:
        self.gains = np.outer([admission.fraction for admission in admissions], r)
        self.space = KalmanSmoother(k_endog=2, k_states=states)
        self.space.bind(np.ascontiguousarray(counts))
        self.space["selection"] = np.eye(states)

    @abstractmethod
    def update(self, parameters: Floats) -> None:
        """Write the parameters into the state space."""

    @abstractmethod
    def estimate(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The infected people on each day, and their variance."""

    @abstractmethod
    def describe(self, parameters: Floats) -> dict[str, float]:
        """The parameters by name, on their natural scale."""

    def cost(self, parameters: Floats) -> float:
        """The negative log likelihood."""
        self.update(parameters)
        return -float(self.space.loglike())

    def smooth(self, parameters: Floats) -> SmootherResults:
        self.update(parameters)
        return self.space.smooth()

    def _read(self, k: Floats, lagged: list[int]) -> None:
        """Each count reads the first state with weight k, and a lagged one with the rest."""
        weights = np.zeros((2, self.space.k_states))
        weights[:, 0], weights[[0, 1], lagged] = k, 1 - k
        self.space["design"] = weights[:, :, None] * self.gains[:, None, :]


class Equations(Form):
    """The equations as written. The states are alpha, its lags, and delta."""

    settling = 2

    def __init__(self, counts: Floats, r: Floats, admissions: list[Admission]) -> None:
        self.lags = [admission.lag for admission in admissions]
        states = max(self.lags) + 2
        super().__init__(counts, r, admissions, states)
        transition = np.eye(states, k=-1)
        transition[-1] = 0
        transition[np.ix_([0, -1], [0, -1])] = _TREND
        self.space["transition"] = transition
        # Starts, bounds and the vague initial state follow the size of the data.
        size = float(np.nansum(counts) / self.gains[~np.isnan(counts.T)].sum())
        scales = 2 * np.log(size * np.array([1, 1, *self.gains.mean(axis=1)]))
        self.bounds = [(0, 1), (0, 1), *((scale - 16, scale + 4) for scale in scales)]
        variances = scales + 2 * np.log([0.03, 0.003, 0.03, 0.03])
        self.starts = [np.r_[k, k, variances] for k in (0.1, 0.5, 0.9)]
        line = np.column_stack([np.r_[np.ones(states - 1), 0], np.r_[-np.arange(states - 1), 1]])
        self.vague = size**2 * line @ np.diag([1e2, 1]) @ line.T

    def update(self, parameters: Floats) -> None:
        level, slope, *noise = np.exp(parameters[2:])
        self._read(parameters[:2], self.lags)
        self.space["state_cov"] = np.diag([level, *[0] * max(self.lags), slope])
        self.space["obs_cov"] = np.diag(noise)
        # Before the first day, alpha wanders from an unknown line as it does afterwards.
        back = np.r_[np.arange(max(self.lags) + 1), 0]
        steps = np.maximum(back[:, None] - np.arange(max(self.lags)), 0)
        wander = level * np.minimum.outer(back, back) + slope * steps @ steps.T
        self.space.initialize_known(np.zeros(len(back)), self.vague + wander)

    def estimate(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Smoothed alpha. Its variance includes that of k1 and k2, by the delta method.

        Raising both together only shifts a smooth alpha in time, so they may be poorly known.
        """
        k, rest = parameters[:2], parameters[2:]
        curvature = approx_hess3(k, lambda k: self.cost(np.r_[k, rest]), _K_STEP)
        precisions, directions = np.linalg.eigh(curvature)
        # However flat the likelihood, a weight between 0 and 1 is known to within about a half.
        errors = directions / np.sqrt(np.maximum(precisions, 0) + 4)
        smoothed = self.smooth(parameters)
        alpha = smoothed.smoothed_state[0]
        shifted = [self.smooth(np.r_[k + error, rest]).smoothed_state[0] for error in errors.T]
        return alpha, smoothed.smoothed_state_cov[0, 0] + ((shifted - alpha) ** 2).sum(axis=0)

    def describe(self, parameters: Floats) -> dict[str, float]:
        names = ["k1", "k2", *(f"{x}_variance" for x in ("level", "slope", "ward", "icu"))]
        return dict(zip(names, [*parameters[:2], *np.exp(parameters[2:])], strict=True))


class AsPublished(Form):
    """The author's program: one independent trend stands in for each lag of alpha.

    The counts read only the trends of lag 0 and of their own lags. The others stay at their
    initial mean of 0 and leave the likelihood alone, so they are not carried. The likelihood has
    several maxima; the published one is reached from all parameters at their lower bound of 0.
    """

    settling = 0

    def __init__(self, counts: Floats, r: Floats, admissions: list[Admission]) -> None:
        self.lags = sorted({0, *(admission.lag for admission in admissions)})
        self.lagged = [2 * self.lags.index(admission.lag) for admission in admissions]
        states = 2 * len(self.lags)
        super().__init__(counts, r, admissions, states)
        self.space["transition"] = np.kron(np.eye(len(self.lags)), _TREND)
        self.starts, self.bounds = [np.zeros(states + 4)], [(0, np.inf)] * (states + 4)

    def update(self, parameters: Floats) -> None:
        variances, transition = _variances(parameters), self.space["transition"]
        self._read(expit(parameters[:2]), self.lagged)
        self.space["state_cov"] = np.diag(variances[:-2])
        self.space["obs_cov"] = np.diag(variances[-2:])
        first_day = 1e7 * transition @ transition.T + np.diag(variances[:-2])
        self.space.initialize_known(np.zeros(len(transition)), first_day)

    def estimate(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The sum of all states. A trend with next to no weight or size adds no variance."""
        smoothed = self.smooth(parameters)
        weights = self.space["design"][:, ::2, 0] / self.gains[:, :1]
        counted = ~np.isnan(self.space.endog).all(axis=1)
        sizes = np.abs(smoothed.smoothed_state[::2]).mean(axis=1)
        matters = (weights[counted] >= 0.01).any(axis=0) | (sizes >= 0.01 * sizes.sum())
        states = np.repeat(matters, 2)
        variance = smoothed.smoothed_state_cov[states][:, states].sum(axis=(0, 1))
        return smoothed.smoothed_state.sum(axis=0), variance

    def describe(self, parameters: Floats) -> dict[str, float]:
        trends = [f"{part}_variance_lag_{lag}" for lag in self.lags for part in ("level", "slope")]
        names = ["k1", "k2", *trends, "ward_variance", "icu_variance"]
        return dict(zip(names, [*expit(parameters[:2]), *_variances(parameters)], strict=True))


def _variances(parameters: Floats) -> Floats:
    """With no upper bound, a trial step of the optimizer could overflow."""
    return np.exp(np.minimum(parameters[2:], 60))
