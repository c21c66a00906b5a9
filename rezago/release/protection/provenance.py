"""What the descriptor of a protected release says."""

from typing import Any

from rezago.release.protection.support import FEWEST, periods_of_support
from rezago.release.release import Release

# Anything else is left out, such as `heard_until`, which can be the date of the last case.
_KEPT = (
    *("kind", "config", "versions", "suite", "planned_unit", "serial_interval", "seed", "engine"),
    *("methods", "headline", "unit", "max_delay", "revised_down", "levels", "exclusions"),
)
# Messages quote counts, and the hash of a file shows whether it has gained a case.
EMPTIED = ("inputs", "notes", "warnings")


def protected_provenance(exact: Release, base: int) -> dict[str, Any]:
    kept = {name: value for name, value in exact.provenance.items() if name in _KEPT}
    protection = {
        "method": "fixed_random_rounding",
        "min_cell": base,
        "fewest_cases": FEWEST * base,
        "over_periods": periods_of_support(exact),
        "description": f"Counts are randomly rounded to multiples of {base}, each cell in the same "
        "way in every release, and totals apart from their parts. Estimates come from the true "
        "counts, and are withheld where there were under `fewest_cases` in `over_periods`. "
        "Territories and groups whose counts all round to 0 are left out.",
    }
    return kept | {name: [] for name in EMPTIED} | {"protection": protection}
