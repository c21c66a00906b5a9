"""Keep the state folder, which holds line lists, to its owner and away from what is served."""

from contextlib import suppress
from pathlib import Path

from rezago.config import Config

# The exact releases behind the protected ones, and the secret of their rounding.
EXACT = "exact"

_ALWAYS = ("archive", "quarantine", "work", "service")
_FOLDERS = (*_ALWAYS, "airflow", EXACT)
_WAREHOUSE = ("warehouse.duckdb", "rebuilt.duckdb")


def make_private(config: Config) -> None:
    """The folder itself is left alone where it holds anything else, such as the releases."""
    state = config.state
    state.mkdir(parents=True, exist_ok=True)
    for name in _ALWAYS:
        (state / name).mkdir(mode=0o700, exist_ok=True)
    entries = [*state.iterdir()]
    ours = [e for e in entries if e.name in _FOLDERS or e.name.startswith(_WAREHOUSE)]
    alone = len(ours) == len(entries) and not config.out.is_relative_to(state)
    for path in (*ours, *([state] if alone else [])):
        if not config.out.is_relative_to(path):
            _close(path)


def exposure(config: Config) -> str | None:
    """A warning, if the state lies in the folder that is meant to be served."""
    if not config.state.is_relative_to(config.out):
        return None
    return (
        f"PERSONAL DATA MAY BE PUBLIC: `state` ({config.state}) lies inside `out` ({config.out}), "
        "so whoever serves or copies the releases may take the raw files along. Stop the service, "
        "move that folder out, and set `state` to its new place."
    )


def _close(path: Path) -> None:
    # It may be another user's, or on a file system that keeps no modes.
    with suppress(OSError):
        path.chmod(path.stat().st_mode & ~0o077)
