"""Settings of the hospital model."""

from dataclasses import dataclass

from rezago.options import option
from rezago.options.reading import FileOptions


@dataclass(frozen=True, kw_only=True)
class HospitalOptions(FileOptions):
    """Flags of `rezago hospital`, and keys of a dataset of kind `hospital`."""

    date: str | None = option(None, "Column with the date.", "COL")
    ward: str | None = option(None, "Column with the patients in a ward.", "COL")
    icu: str | None = option(None, "Column with the patients in intensive care.", "COL")
    r: str | None = option(None, "Column with the reproduction number.", "COL")
