"""The embedded engine: stanli interprets a Stan program in this process, with no compiler."""

import atexit
import json
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from rezago_models.engines.interface import ACCEPTANCE, Chains, Sampling, SamplingError, Variables

if TYPE_CHECKING:
    import stanli


def sample(source: Path, data: Variables, sampling: Sampling) -> Chains:
    document = json.dumps(dict(data), default=lambda array: array.tolist())
    try:
        model = _model(source, document)
        inits = [model.unconstrain(dict(init)) for init in sampling.inits or ()]
        fit = model.sample(
            chains=sampling.chains,
            parallel_chains=1,
            seed=sampling.seed,
            warmup=sampling.warmup,
            samples=sampling.draws,
            adapt_engaged=sampling.acceptance is not None,
            delta=sampling.acceptance or ACCEPTANCE,
            max_depth=sampling.max_depth,
            inits=inits or None,
            step_size=sampling.step_size,
            metric=sampling.metric,
            inv_metric=sampling.inverse_metric,
            refresh=0,
        )
    except (RuntimeError, ValueError) as error:
        raise SamplingError(f"Stan could not sample {source.stem}: {error}") from error
    return Chains(
        draws={name: fit.draws(name) for name in fit.variables},
        divergent=fit["divergent__"].reshape(sampling.chains, -1) > 0,
        step_size=float(fit.step_size.mean()),
    )


@lru_cache(maxsize=1)
def _model(source: Path, data: str) -> "stanli.Model":
    """Chains that are lengthened or tried again run on the same data."""
    import stanli

    return stanli.Model(mir=_translated(source), data=data, fast_math=True)


# A model can free its memory only while its library is loaded.
atexit.register(_model.cache_clear)


@cache
def _translated(source: Path) -> str:
    """The program as stanli's intermediate code, made once in a process."""
    import stanli

    return str(stanli.stan_to_mir(source.read_text(encoding="utf-8"), fast_math=True))
