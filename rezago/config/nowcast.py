"""Settings that say what is counted and how it is estimated."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal

from rezago.config.diseases import DiseaseOptions
from rezago.config.options import Options, option
from rezago.config.reading import ReadOptions
from rezago.errors import InputError
from rezago_models.errors import MethodError
from rezago_models.methods import METHODS, Method, find_method

IMPUTATIONS = 5
REALIZATIONS = 200
TOTAL = "total"
UNKNOWN = "unknown"
LONGEST_MAX_DELAY = 366
MOST_DAYS_AHEAD = 28
_FEWEST_DELAY_DAYS, _MOST_DELAY_DAYS = 0.1, 3650

Product = Literal["regional", "provincial", "ss"]


@dataclass(frozen=True, kw_only=True)
class Level(Options):
    """A territorial level. Keys of `[datasets.NAME.levels.COLUMN]`."""

    name: str | None = option(None, "Name of the level in a release. Default: the column's.")
    parent: str | None = option(
        None, "Column of the level it nests in, or 'total'. Default: the column before it."
    )
    minciencia: Product | Literal["none"] | None = option(
        None, "Its role under minciencia/. Default: first level regional, second provincial."
    )
    method: tuple[str, ...] = option(
        (), "Which of the dataset's methods it runs, besides the headline. Default: all."
    )


@dataclass(frozen=True, kw_only=True)
class CaseOptions(ReadOptions):
    """What is needed to say which cases were known on a day."""

    mode: Literal["full", "incremental"] | None = option(
        None, "Whether each file restates everything or adds to the earlier ones. Default: as seen."
    )
    unit: Literal["day", "week", "month"] | None = option(
        None, "Length of a period. Default: as the event dates show. Daily dates are summed."
    )
    max_delay: int | None = option(
        None, "Longest delay counted, in units. Default: 30 days, 10 weeks or 12 months.", "N"
    )
    lookup: Path | None = option(
        None, "Table of territories with their codes, populations and further levels.", "FILE"
    )
    alias: tuple[str, ...] = option(
        (), "Read one name of a territory as another, which is published; repeatable.", "OTHER=NAME"
    )
    exclusions: Path | None = option(
        None, "Table of report days and territories to leave out, with reasons.", "FILE"
    )
    min_territory_cases: int = option(
        0, "Fold the territories with fewer cases in all into one, named 'other'.", "N"
    )
    levels: dict[str, Level] = option({}, "Names and nesting of the levels.", flag=False)

    @property
    def aliases(self) -> dict[str, str]:
        pairs = (entry.partition("=") for entry in self.alias)
        return {other.strip(): name.strip() for other, _, name in pairs}

    def check(self) -> None:
        for entry in self.alias:
            if not all(side.strip() for side in entry.partition("=")):
                raise InputError(
                    f"--alias (alias) has {entry!r}; write 'OTHER=NAME', the name to publish last."
                )
        if chained := self.aliases.keys() & set(self.aliases.values()):
            raise InputError(
                f"--alias (alias) has {min(chained)!r} on both sides; point each other name "
                "straight to the one to publish."
            )
        if self.min_territory_cases < 0:
            raise InputError(
                f"--min-territory-cases (min_territory_cases) is {self.min_territory_cases}; give "
                "0 or more."
            )
        if self.max_delay is not None and not 1 <= self.max_delay <= LONGEST_MAX_DELAY:
            raise InputError(
                f"--max-delay (max_delay) is {self.max_delay}; give 1 to {LONGEST_MAX_DELAY}."
            )


@dataclass(frozen=True)
class DeclaredDays:
    """An entry of `closed_days` or `slow_days`."""

    first: date
    last: date
    territory: str | None
    closed: bool

    @classmethod
    def of(cls, text: str, *, closed: bool) -> "DeclaredDays":
        days, _, territory = text.strip().partition(" ")
        first, _, last = days.partition("/")
        with suppress(ValueError):
            span = date.fromisoformat(first), date.fromisoformat(last or first)
            if span[0] <= span[1]:
                return cls(*span, territory.strip() or None, closed)
        word = "closed" if closed else "slow"
        raise InputError(
            f"--{word}-days ({word}_days) has {text!r}; give a day such as 2023-12-25, or the "
            "first and last as 2023-12-24/2023-12-26, and after a space any territory."
        )


@dataclass(frozen=True, kw_only=True)
class NowcastOptions(DiseaseOptions, CaseOptions):
    """What is needed to estimate the cases not yet reported."""

    method: tuple[str, ...] = option(
        tuple(METHODS),
        f"One of {', '.join(METHODS)}, or that of an installed package; repeat it for several. "
        "The first is the headline. Default: those four, in that order.",
        "NAME",
    )
    headline: str | None = option(None, "Make this method the headline.", "NAME")
    seed: int = option(1, "Seed of all randomness.", "N")
    engine: Literal["cmdstan", "embedded"] | None = option(
        None, "Stan engine. Default: cmdstan where it is installed, otherwise embedded."
    )
    country: str | None = option(None, "Country whose holidays apply, such as CL or BR-SP.", "CODE")
    delay_mean: float | None = option(
        None, "Mean of a reporting delay known in advance. The data take over as they come.", "DAYS"
    )
    delay_sd: float | None = option(None, "Standard deviation of that delay among cases.", "DAYS")
    closed_days: tuple[str, ...] = option(
        (),
        "Days known to have no reporting, as 2023-12-25 or 2023-12-24/2023-12-26, and after a "
        "space any territory; repeatable.",
        "DAYS",
    )
    slow_days: tuple[str, ...] = option((), "The same, for days of slow reporting.", "DAYS")
    ahead: int = option(0, "Days or weeks to forecast after the nowcast, up to four weeks.", "N")

    def check(self) -> None:
        for name in self.methods:
            self.method_named(name)
        if not self.methods:
            raise InputError(f"`method` is empty; choose from {', '.join(METHODS)}.")
        for column, level in self.levels.items():
            if others := set(level.method) - set(self.methods):
                raise InputError(
                    f"Level {column!r} has the method {min(others)!r}; choose from the dataset's: "
                    f"{', '.join(self.methods)}."
                )
        if self.seed < 0:
            raise InputError(f"--seed (seed) is {self.seed}; give 0 or more.")
        if not 0 <= self.ahead <= MOST_DAYS_AHEAD:
            raise InputError(
                f"--ahead (ahead) is {self.ahead}; give 0 to {MOST_DAYS_AHEAD} for daily data, or "
                f"to {MOST_DAYS_AHEAD // 7} for weekly."
            )
        if (self.delay_mean is None) != (self.delay_sd is None):
            raise InputError("Give both --delay-mean (delay_mean) and --delay-sd (delay_sd).")
        for name, days in (("mean", self.delay_mean), ("sd", self.delay_sd)):
            if days is not None and not _FEWEST_DELAY_DAYS <= days <= _MOST_DELAY_DAYS:
                raise InputError(
                    f"--delay-{name} (delay_{name}) is {days:g}; give {_FEWEST_DELAY_DAYS} to "
                    f"{_MOST_DELAY_DAYS} days."
                )
        _ = self.declared_days

    def method_named(self, name: str) -> Method:
        try:
            return find_method(name)
        except MethodError as error:
            raise InputError(str(error)) from None

    @property
    def declared_days(self) -> list[DeclaredDays]:
        closed = [DeclaredDays.of(text, closed=True) for text in self.closed_days]
        return closed + [DeclaredDays.of(text, closed=False) for text in self.slow_days]

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods to run, the headline first."""
        return tuple(dict.fromkeys([*filter(None, [self.headline]), *self.method]))
