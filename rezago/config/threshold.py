"""Settings of a fixed alarm level."""

import math
from dataclasses import dataclass

from rezago.config.options import Options, option
from rezago.errors import InputError


@dataclass(frozen=True, kw_only=True)
class ThresholdOptions(Options):
    """Keys of `[datasets.NAME]`."""

    threshold: float | None = option(
        None,
        "Cases in a period, or in seven days of daily data, above which a territory's count is "
        "unusual. Default: from past years, once there are three.",
        "N",
    )
    threshold_per_100k: float | None = option(
        None, "The same per 100,000 inhabitants; it needs populations.", "N"
    )

    def check(self) -> None:
        given = self.chosen(ThresholdOptions)
        if len(given) > 1:
            raise InputError(
                "Give --threshold (threshold) or --threshold-per-100k (threshold_per_100k), "
                "not both."
            )
        for key, value in given.items():
            if not 0 <= value < math.inf:
                raise InputError(f"--{key.replace('_', '-')} ({key}) is {value:g}; give 0 or more.")
