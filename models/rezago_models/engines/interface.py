"""What an engine is given, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rezago_models.arrays import Flags, Floats
from rezago_models.errors import EstimationError

Engine = Literal["cmdstan", "embedded"]
Variables = Mapping[str, ArrayLike]

ACCEPTANCE = 0.8


class SamplingError(EstimationError):
    """The sampler could not start or finish. Other initial values or another seed may do."""


@dataclass(frozen=True, eq=False)
class Sampling:
    """Settings of NUTS.

    Attributes:
        chains: how many chains; they run one after another.
        warmup: iterations of each chain that are not kept.
        draws: iterations kept in each chain.
        seed: from 0 to 2^31 - 1.
        acceptance: the acceptance rate at which adaptation aims. With None, nothing is adapted.
        max_depth: an iteration takes at most 2^max_depth steps.
        inits: for each chain, the value of every parameter. Default: random.
        step_size: the first step size.
        inverse_metric: the first variances of the unconstrained parameters. Default: ones.
        adapt_metric: if false, the variances stay at 1 and only the step size is adapted.
    """

    chains: int = 2
    warmup: int = 500
    draws: int = 500
    seed: int = 1
    acceptance: float | None = ACCEPTANCE
    max_depth: int = 10
    inits: Sequence[Variables] | None = None
    step_size: float = 1.0
    inverse_metric: Floats | None = None
    adapt_metric: bool = True

    @property
    def metric(self) -> str:
        return "diag_e" if self.adapt_metric else "unit_e"


@dataclass(frozen=True, eq=False)
class Chains:
    """The draws of one run.

    Attributes:
        draws: by variable, an array of shape (chains, draws, *the variable's shape).
        divergent: of shape (chains, draws).
        step_size: the mean of the chains' after warm-up.
    """

    draws: Mapping[str, Floats]
    divergent: Flags
    step_size: float

    def followed_by(self, more: "Chains") -> "Chains":
        draws = {name: np.hstack([early, more.draws[name]]) for name, early in self.draws.items()}
        return Chains(draws, np.hstack([self.divergent, more.divergent]), more.step_size)
