"""Settings of the reproduction number."""

import math
from dataclasses import dataclass
from pathlib import Path

from rezago.config.options import Options, option
from rezago.errors import InputError

_ABOVE = {"window": 0, "prior_mean": 0, "prior_sd": 0, "serial_mean": 1, "serial_sd": 0}
_FROM_ZERO = ("min_cases", "serial_mean_error", "serial_sd_error")


@dataclass(frozen=True, kw_only=True)
class RtOptions(Options):
    """Flags of `rezago rt`, and keys of `[datasets.NAME.rt]`."""

    window: int = option(
        7, "Days over which Rt is taken as constant; whole weeks for weekly counts.", "DAYS"
    )
    prior_mean: float = option(5.0, "Mean of the gamma prior of Rt.", "R")
    prior_sd: float = option(5.0, "Standard deviation of that prior.", "R")
    min_cases: int = option(11, "Fewest cases in a window for Rt to be given.", "N")
    serial_mean: float = option(3.95, "Mean of the serial interval.", "DAYS")
    serial_sd: float = option(4.75, "Standard deviation of the serial interval.", "DAYS")
    serial_mean_error: float = option(0.0, "Standard error of that mean, if uncertain.", "DAYS")
    serial_sd_error: float = option(0.0, "Standard error of that standard deviation.", "DAYS")
    serial_weights: Path | None = option(
        None, "Your own serial interval: a table with columns day and weight.", "FILE"
    )
    serial_pairs: Path | None = option(
        None,
        "Fit the serial interval to pairs: a table with onset dates in columns infector and "
        "infectee, or with days in a column interval.",
        "FILE",
    )

    def check(self) -> None:
        for name, limit in _ABOVE.items():
            if not limit < getattr(self, name) < math.inf:
                raise InputError(f"{_flag(name)} is {getattr(self, name)}; give more than {limit}.")
        for name in _FROM_ZERO:
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{_flag(name)} is {getattr(self, name)}; give 0 or more.")
        serial = [name for name in self.chosen() if name.startswith("serial_")]
        if (self.serial_weights or self.serial_pairs) and len(serial) > 1:
            raise InputError(
                f"{_flag(serial[0])} and {_flag(serial[-1])} both set the serial interval; "
                "give one of them."
            )


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')} ({name})"
