"""The CmdStan engine: each program is compiled once, then run through cmdstanpy.

cmdstanpy takes seconds to import, so it is imported only when there is work for it.
"""

import hashlib
import os
import re
import shutil
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from filelock import FileLock

from rezago_models.engines.interface import Chains, Sampling, SamplingError, Variables
from rezago_models.errors import EstimationError

if TYPE_CHECKING:
    from cmdstanpy import CmdStanModel

_OLDEST_VERSION = (2, 37)
_SUFFIX = ".exe" if os.name == "nt" else ""
# Work is bounded by iterations. The clock only ends a process that hangs.
_TIMEOUT_SECONDS = 3600.0


class Installation(NamedTuple):
    version: tuple[int, ...]
    folder: Path


def installation() -> Installation | None:
    """The CmdStan named by $CMDSTAN, or else the newest in ~/.cmdstan, if it is recent enough."""
    named = os.environ.get("CMDSTAN")
    folders = [Path(named)] if named else Path.home().glob(".cmdstan/cmdstan-*")
    found = [Installation(_version(folder), folder) for folder in folders]
    return max((each for each in found if each.version >= _OLDEST_VERSION), default=None)


def require_installation() -> Installation:
    found = installation()
    if found is None:
        raise EstimationError(
            f"engine cmdstan needs CmdStan {'.'.join(map(str, _OLDEST_VERSION))} or newer; found "
            f"none in {os.environ.get('CMDSTAN') or '~/.cmdstan'}. Run install_cmdstan, set "
            "CMDSTAN to its folder, or choose the engine embedded"
        )
    return found


def _version(folder: Path) -> tuple[int, ...]:
    try:
        makefile = (folder / "makefile").read_text(encoding="utf-8")
    except OSError:
        return ()
    stated = re.search(r"CMDSTAN_VERSION := (\d+)\.(\d+)\.(\d+)", makefile)
    return tuple(map(int, stated.groups())) if stated else ()


def executable(source: Path) -> Path:
    """The compiled program, built first if no process has done so yet."""
    found = require_installation()
    digest = hashlib.sha256(source.read_bytes() + bytes(found.folder)).hexdigest()[:16]
    folder = _cache_folder() / f"{'.'.join(map(str, found.version))}-{digest}"
    target = folder / (source.stem + _SUFFIX)
    if target.exists():
        return target
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / "lock"):
            if not target.exists():
                _compile(source, target, found)
    except OSError as error:
        raise EstimationError(
            f"cannot compile {source.name} in {folder}: {error.strerror}. "
            "Set REZAGO_STAN_CACHE to a writable folder"
        ) from error
    return target


def _cache_folder() -> Path:
    if chosen := os.environ.get("REZAGO_STAN_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rezago" / "stan"


def _compile(source: Path, target: Path, found: Installation) -> None:
    """Build aside and then move, so that an interrupted build leaves no half-written program."""
    import cmdstanpy

    cmdstanpy.set_cmdstan_path(str(found.folder))
    with TemporaryDirectory(dir=target.parent) as aside, cmdstanpy.disable_logging():
        try:
            built = cmdstanpy.compile_stan_file(shutil.copy(source, aside))
        except (RuntimeError, ValueError) as error:
            raise EstimationError(
                f"CmdStan in {found.folder} could not compile {source.name}. Rebuild it, or "
                f"choose the engine embedded. It said: {str(error).strip()[-500:]}"
            ) from error
        Path(built).replace(target)


def sample(program: Path, data: Variables, sampling: Sampling) -> Chains:
    import cmdstanpy

    with TemporaryDirectory(prefix="rezago-stan-") as output, cmdstanpy.disable_logging():
        try:
            fit = _model(program).sample(
                data=data,
                chains=sampling.chains,
                parallel_chains=1,
                seed=sampling.seed,
                iter_warmup=sampling.warmup,
                iter_sampling=sampling.draws,
                adapt_engaged=sampling.acceptance is not None,
                adapt_delta=sampling.acceptance,
                max_treedepth=sampling.max_depth,
                inits=list(sampling.inits) if sampling.inits else None,
                step_size=sampling.step_size,
                metric=sampling.metric,
                inv_metric=sampling.inverse_metric,
                output_dir=output,
                timeout=_TIMEOUT_SECONDS,
                sig_figs=17,
                show_progress=False,
            )
        except TimeoutError as error:
            # It is an `OSError`, which would be taken for the machine's fault.
            raise SamplingError(f"Stan ran out of time on {program.stem}") from error
        except RuntimeError as error:
            consoles = sorted(Path(output).glob("*stdout*"))
            reason = consoles[0].read_text(errors="replace").strip()[-400:] if consoles else error
            raise SamplingError(f"Stan could not sample {program.stem}: {reason}") from error
        shape = (sampling.chains, sampling.draws)
        return Chains(
            draws={
                name: np.reshape(values, shape + values.shape[1:])
                for name, values in fit.stan_variables().items()
            },
            divergent=fit.method_variables()["divergent__"].T > 0,
            step_size=float(fit.method_variables()["stepsize__"].mean()),
        )


@cache
def _model(program: Path) -> "CmdStanModel":
    from cmdstanpy import CmdStanModel

    return CmdStanModel(exe_file=program)
