"""Run a Stan program on either engine: CmdStan where it is installed, otherwise embedded."""

from rezago_models.engines import cmdstan, embedded
from rezago_models.engines.interface import Chains, Engine, Sampling, SamplingError, Variables
from rezago_models.engines.programs import program_path
from rezago_models.errors import EstimationError

__all__ = ["Chains", "Engine", "Sampling", "SamplingError", "Variables", "engine_name", "sample"]


def engine_name(engine: str | None = None) -> Engine:
    """The engine that will run: the one asked for, or the default. Loads neither."""
    if engine is None:
        return "cmdstan" if cmdstan.installation() else "embedded"
    if engine == "embedded":
        return "embedded"
    if engine != "cmdstan":
        raise EstimationError(f"engine needs to be cmdstan or embedded; found {engine!r}")
    cmdstan.require_installation()
    return "cmdstan"


def sample(program: str, data: Variables, sampling: Sampling, engine: str | None = None) -> Chains:
    """Draw from the posterior of `stan/<program>.stan` with NUTS, on one core.

    Raises:
        SamplingError: the sampler could not start or finish on these data.
        EstimationError: the engine or the program is not there, or does not compile.
    """
    source = program_path(program)
    if engine_name(engine) == "cmdstan":
        return cmdstan.sample(cmdstan.executable(source), data, sampling)
    return embedded.sample(source, data, sampling)
