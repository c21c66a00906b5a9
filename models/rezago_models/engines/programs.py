"""Where the Stan programs are: inside an installed wheel, or at a checkout's root."""

from pathlib import Path

from rezago_models.errors import EstimationError


def programs() -> dict[str, Path]:
    """The source of each program, by name."""
    package = Path(__file__).parent.parent
    installed = package / "_bundled" / "stan"
    folder = installed if installed.is_dir() else package.parent.parent / "stan"
    return {source.stem: source for source in sorted(folder.glob("*.stan"))}


def program_path(name: str) -> Path:
    sources = programs()
    if name not in sources:
        raise EstimationError(f"no Stan program {name!r}; found {', '.join(sources) or 'none'}")
    return sources[name]
