"""Which days a backtest nowcasts, and which sums of periods it scores."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from rezago.errors import InputError
from rezago.release.schema import WITHHELD
from rezago_models.arrays import Ints
from rezago_models.periods import DAY, MONTH


@dataclass(frozen=True)
class Plan:
    """Nowcast every `every` days, and keep the last `horizons` sums of `summed` periods.

    For `monthly` data, `every` is in months. Without it, the step is 7 days or one month.
    """

    first: date
    last: date
    every: int | None
    horizons: int
    summed: int
    monthly: bool = False

    def __post_init__(self) -> None:
        if self.last < self.first:
            raise InputError(f"--to is {self.last}, before --from {self.first}; swap them.")

    @property
    def days(self) -> list[date]:
        period = MONTH if self.monthly else DAY
        days = period.dates(self.first, period.between(self.first, self.last) + 2)
        return [day for day in days[:: self.every or period.week] if day <= self.last]

    @property
    def status(self) -> pl.Expr:
        """A sum is withheld with any of its periods."""
        status = pl.col("status")
        withheld: pl.Expr = pl.when(status.str.starts_with(WITHHELD)).then(status)
        if self.summed > 1:
            withheld = withheld.forward_fill(self.summed - 1)
        return withheld.fill_null(status)


def sums(cases: Ints, periods: int) -> Ints:
    """Each period with those before it."""
    running = cases.cumsum(axis=0)
    running[periods:] = running[periods:] - running[:-periods]
    return running
