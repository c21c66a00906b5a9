"""Settings of the hospital model."""

from dataclasses import dataclass
from typing import Literal

from rezago.config.options import option
from rezago.config.reading import FileOptions
from rezago.errors import InputError

_LONGEST_LAG = 21


@dataclass(frozen=True, kw_only=True)
class HospitalOptions(FileOptions):
    """Flags of `rezago hospital`, and keys of a dataset of kind `hospital`."""

    date: str | None = option(None, "Column with the date. Default: the only one.", "COL")
    ward: str | None = option(None, "Column with the patients in a ward.", "COL")
    icu: str | None = option(None, "Column with the patients in intensive care.", "COL")
    r: str | None = option(None, "Column with the reproduction number.", "COL")
    form: Literal["equations", "as-published"] = option(
        "equations", "The model's equations, or its author's program, which differs from them."
    )
    ward_fraction: float = option(0.14, "Share of infected people who are in a ward.", "SHARE")
    icu_fraction: float = option(0.05, "Share of them who are in intensive care.", "SHARE")
    ward_lag: int = option(3, "Lag of the ward count.", "DAYS")
    icu_lag: int = option(5, "Lag of the intensive-care count.", "DAYS")

    def check(self) -> None:
        for count in ("ward", "icu"):
            fraction, lag = getattr(self, f"{count}_fraction"), getattr(self, f"{count}_lag")
            if not 0 < fraction <= 1:
                raise InputError(
                    f"--{count}-fraction ({count}_fraction) is {fraction}; "
                    "give a share above 0 and up to 1."
                )
            if not 1 <= lag <= _LONGEST_LAG:
                raise InputError(f"--{count}-lag ({count}_lag) is {lag}; give 1 to {_LONGEST_LAG}.")
