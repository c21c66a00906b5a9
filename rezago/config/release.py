"""Settings that say how a release presents itself."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from rezago.config.options import Options, option
from rezago.errors import InputError

Language = Literal["en", "es", "pt"]
Outcome = Literal["cases", "admissions", "deaths", "visits"]

_ONLY_FOR_CASES = ("outcome", "shapes", "logo", "bulletin", "min_cell")


@dataclass(frozen=True, kw_only=True)
class ReleaseOptions(Options):
    """Keys of `[datasets.NAME]`, those from `outcome` on for case reports only."""

    title: str | None = option(
        None, "Title of the report. Default: the dataset's or file's name.", "TEXT"
    )
    language: Language = option("en", "Language of the report.")
    credit: tuple[str, ...] = option((), "A source of the data, to be cited; repeatable.", "TEXT")
    publisher: str | None = option(None, "Who publishes the releases, to be cited.", flag=False)
    simulated: bool = option(False, "Label the releases as simulated.", flag=False)
    outcome: Outcome = option("cases", "What is counted, as the report and bulletin call it.")
    shapes: Path | None = option(
        None, "GeoJSON of the territories, matched by code or name, for the maps.", "FILE"
    )
    logo: Path | None = option(None, "Logo of the bulletin: a PNG, JPEG or SVG file.", "FILE")
    bulletin: bool = option(False, "Include the bulletin in each release, as bulletin.pdf.")
    min_cell: int | None = option(
        None, "Publish no count from 1 to N - 1: round counts randomly to multiples of N.", "N"
    )

    def check(self) -> None:
        if self.min_cell is not None and not 2 <= self.min_cell <= 1000:
            raise InputError(f"min_cell is {self.min_cell}; give 2 to 1000, such as 5.")
        given = [key for key in _ONLY_FOR_CASES if key in self.chosen(ReleaseOptions)]
        if given and vars(self).get("kind") == "hospital":
            raise InputError(
                f"`{given[0]}` is for case reports; leave it out of a hospital dataset."
            )
