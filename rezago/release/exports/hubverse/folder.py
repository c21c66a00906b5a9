"""The layout of a hub's `model-output` folder."""

import re
from pathlib import Path

from rezago.errors import InputError
from rezago.release.release import Release

TEAM = "rezago"


def check_exportable(release: Release, out: Path) -> None:
    if "nowcast" not in release.tables:
        raise InputError(f"{release.path} is a hospital release; only nowcasts can be exported.")
    if out.resolve().is_relative_to(release.path):
        raise InputError(f"--out is {out}, inside the release, which must not change; move it out.")


def model_file(out: Path, method: str, round_id: str) -> Path:
    # A hub's model id is two words joined by the one hyphen.
    model = f"{TEAM}-{re.sub(r'[^A-Za-z0-9]', '_', method)}"
    return out / model / f"{round_id}-{model}.csv"
