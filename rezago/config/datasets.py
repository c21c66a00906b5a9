"""The two kinds of dataset, each made of groups of settings."""

import datetime
import re
from dataclasses import dataclass
from typing import Literal

from rezago.config.checks import CheckOptions
from rezago.config.hospital import HospitalOptions
from rezago.config.nowcast import NowcastOptions
from rezago.config.options import option
from rezago.config.release import ReleaseOptions
from rezago.config.rt import RtOptions
from rezago.config.service import ScheduleOptions
from rezago.config.source import SourceOptions
from rezago.config.threshold import ThresholdOptions
from rezago.errors import InputError

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


def check_as_of(day: datetime.date) -> None:
    if not 1900 <= day.year <= 2099:
        raise InputError(f"The as-of date is {day}; give one from 1900 to 2099.")


def is_name(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


@dataclass(frozen=True, kw_only=True)
class _Dataset(ScheduleOptions, ReleaseOptions, SourceOptions):
    name: str = option("nowcast", "Name of the dataset: its table's in the config.")
    as_of: datetime.date | None = option(None, "Last day of a feed that has ended.")
    checks: CheckOptions = option(CheckOptions(), "The checks that a delivery must pass.")

    def check(self) -> None:
        if not is_name(self.name):
            raise InputError(f"A dataset is named {self.name!r}; use letters, digits, - and _.")
        if self.as_of:
            check_as_of(self.as_of)
        if self.query:
            # A day on which an incremental query was not run would be lost for good.
            if vars(self)["mode"] == "incremental":
                raise InputError("A `query` must give all that is known: leave out `mode`.")
            object.__setattr__(self, "mode", "full")


@dataclass(frozen=True, kw_only=True)
class CaseDataset(_Dataset, ThresholdOptions, NowcastOptions):
    """Case reports, corrected for delay."""

    kind: Literal["cases"] = option("cases", "What the files hold.")
    rt: RtOptions = option(RtOptions(), "Settings of the reproduction number.")
    active_days: int | None = option(
        None, "Days for which a case counts as active. Default: the disease's."
    )

    def check(self) -> None:
        if self.active_days is not None and self.active_days < 1:
            raise InputError(f"active_days is {self.active_days}; give 1 or more.")

    @property
    def days_active(self) -> int:
        return self.active_days or self.assumed.active_days


@dataclass(frozen=True, kw_only=True)
class HospitalDataset(_Dataset, HospitalOptions):
    """Hospital counts, turned into infected people."""

    kind: Literal["hospital"] = option("hospital", "What the files hold.")
    mode: Literal["full", "incremental"] = option("full", "Whether each file restates everything.")
    r_from: str | None = option(None, "Dataset whose published Rt is used in place of `r`.")
    r_territory: str = option("total", "Territory of that dataset whose Rt is used.")

    def check(self) -> None:
        if (self.r is None) == (self.r_from is None):
            raise InputError(f"Dataset {self.name} needs either `r` (a column) or `r_from`.")


Dataset = CaseDataset | HospitalDataset
