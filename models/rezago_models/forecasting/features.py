"""What is known in each week that says how the next ones will differ from it."""

from collections.abc import Collection
from datetime import date

import numpy as np

from rezago_models.arrays import Floats
from rezago_models.days_off import days_off
from rezago_models.windows import decay_weights

YEAR = 52.18
# The last weeks that `recent_growth_features` looks at.
START_WEEKS = 4
_HARMONICS = 3
# With less history, a level or a season would be that of one wave.
_WEEKS_FOR_SEASON = 60
# The half-life of a week in the recent mean.
_LEVEL_HALF_LIFE = 26


def recent_growth_features(
    log_cases: Floats, level: Floats | None, noise_share: Floats
) -> list[Floats]:
    """The last changes of each territory and of the first, which is the total; and any level.

    Arrays are by territory and week. `noise_share` is that of Poisson noise in a change.
    """
    change = log_cases - lagged(log_cases, 1)
    own = [np.nan_to_num(lagged(change, lag)) for lag in range(START_WEEKS - 1)]
    found: list[Floats] = [*own]
    if len(log_cases) > 1:
        found += [np.broadcast_to(each[:1], each.shape) for each in own[:2]]
    if level is not None:
        found.append(level)
    # A small territory's last change is mostly undone, where a large one's goes on.
    return found + [noise_share * each for each in found]


class Seasons:
    """For so many `weeks` from the day `first`, of which the first `known` have counts."""

    def __init__(self, first: date, weeks: int, known: int, holidays: Collection[date]) -> None:
        self.known = known
        self.angle = 2 * np.pi * (first.toordinal() / 7 + np.arange(weeks)) / YEAR
        self._days_off = days_off(first, weeks, "week", holidays)

    def days_off_features(self, ahead: int) -> list[Floats]:
        """Days off bend the week forecast, and the last change too."""
        now = self._days_off[:, : self.known]
        then = self._days_off[:, ahead : self.known + ahead]
        return [*(then - now), *np.nan_to_num(now - lagged(now, 1))]

    def seasonal_features(
        self, log_cases: Floats, noise_share: Floats, ahead: int
    ) -> list[list[Floats]]:
        """The features of each way to see the season, with those of the course.

        One measures the level from the mean of all weeks, and the other from that of the recent
        ones, which suits a disease that ebbs or swells over the years.
        """
        if self.known < _WEEKS_FOR_SEASON:
            return []
        seen, counted, recent = (
            ~np.isnan(log_cases),
            np.nan_to_num(log_cases),
            decay_weights(self.known, _LEVEL_HALF_LIFE),
        )
        level = log_cases - counted.sum(axis=1, keepdims=True) / seen.sum(
            axis=1, keepdims=True
        ).clip(1)
        recent_mean = (counted * recent).cumsum(axis=1) / (seen * recent).cumsum(axis=1).clip(1e-30)
        return [
            recent_growth_features(log_cases, level, noise_share) + self._harmonic_features(ahead),
            recent_growth_features(log_cases, log_cases - recent_mean, noise_share)
            + self._other_years_features(log_cases, level, ahead),
        ]

    def _harmonic_features(self, ahead: int) -> list[Floats]:
        """The season as a smooth curve."""
        midway = self.angle[: self.known] + np.pi * ahead / YEAR
        return [wave(n * midway) for n in range(1, _HARMONICS + 1) for wave in (np.sin, np.cos)]

    def _other_years_features(self, log_cases: Floats, level: Floats, ahead: int) -> list[Floats]:
        """The season as the other years had it: the change to come, the last one, and the level."""
        summed, seen = self._other_years(log_cases - lagged(log_cases, 1), 1)
        change = summed.mean(axis=0) / (seen.mean(axis=0) + 0.5)
        summed, seen = self._other_years(level, 2)
        coming = np.sum([change[n : self.known + n] for n in range(1, ahead + 1)], axis=0)
        return [coming, change[: self.known], (summed / (seen + 0.3))[:, : self.known]]

    def _other_years(self, values: Floats, bandwidth: int) -> tuple[Floats, Floats]:
        weeks = len(self.angle)
        apart = np.abs(np.subtract.outer(np.arange(self.known), np.arange(weeks)))
        off = apart - np.rint(YEAR * np.maximum(np.rint(apart / YEAR), 1))
        kernel = np.exp(-((off / bandwidth) ** 2) / 2) / (bandwidth * np.sqrt(2 * np.pi))
        return np.nan_to_num(values) @ kernel, ~np.isnan(values) @ kernel

    def seasonal_weights(self, weeks: float) -> Floats:
        """How near each known week is to the last one's time of year."""
        turn = np.angle(np.exp(1j * (self.angle[: self.known] - self.angle[self.known - 1])))
        return np.asarray(np.exp(-((turn * YEAR / (2 * np.pi) / weeks) ** 2) / 2))


def lagged(values: Floats, lag: int) -> Floats:
    """Each week's value from `lag` weeks before, or after if negative; NaN where there is none."""
    moved = np.roll(values, lag, axis=-1)
    moved[..., slice(lag) if lag >= 0 else slice(lag, None)] = np.nan
    return moved
