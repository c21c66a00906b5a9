"""Make from an exact release one that shows no small count. docs/small-counts.md has the method."""

import numpy as np

from rezago.release.release import Release
from rezago_models.arrays import Floats


def min_cell_of(release: Release) -> int | None:
    """The base to which a release's counts are rounded; None if they are exact."""
    base: int | None = release.provenance.get("protection", {}).get("min_cell")
    return base


def to_nearest(figures: Floats, step: float | None) -> Floats:
    """Figures as a release with this `min_cell` shows them: a quantile may lie between multiples.

    It is for what is worked out from rounded counts, and so needs no secret.
    """
    return step * np.floor(figures / step + 0.5) if step else figures
