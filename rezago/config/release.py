"""Settings that say how a release presents itself."""

from dataclasses import dataclass
from typing import Literal

from rezago.config.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ReleaseOptions(Options):
    """Keys of `[datasets.NAME]`, for every kind of dataset."""

    title: str | None = option(None, "Title of the report. Default: the dataset's name.", "TEXT")
    language: Literal["en", "es", "pt"] = option("en", "Language of the report.")
    credit: tuple[str, ...] = option((), "A source of the data, to be cited; repeatable.", "TEXT")
    publisher: str | None = option(None, "Who publishes the releases, to be cited.", flag=False)
    simulated: bool = option(False, "Label the releases as simulated.", flag=False)
