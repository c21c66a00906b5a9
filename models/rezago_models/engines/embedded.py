"""The embedded engine: stanli interprets a Stan program in this process, with no compiler."""

from functools import cache
from pathlib import Path

from rezago_models.engines.interface import Chains, Sampling, SamplingError, Variables


def sample(source: Path, data: Variables, sampling: Sampling) -> Chains:
    import stanli

    program = _translated(source)
    try:
        model = stanli.Model(mir=program, data=dict(data), fast_math=True)
        inits = [model.unconstrain(dict(init)) for init in sampling.inits or ()]
        fit = model.sample(
            chains=sampling.chains,
            parallel_chains=1,
            seed=sampling.seed,
            warmup=sampling.warmup,
            samples=sampling.draws,
            delta=sampling.acceptance,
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
    )


@cache
def _translated(source: Path) -> str:
    """The program as stanli's intermediate code, made once in a process."""
    import stanli

    return str(stanli.stan_to_mir(source.read_text(encoding="utf-8"), fast_math=True))
