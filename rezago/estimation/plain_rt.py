"""Rt of a plain series of counts, which may have gaps and corrections."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from rezago.errors import InputError
from rezago.estimation.by_date import estimate_columns, every_period
from rezago.reading.results import WARNING, SeriesReading
from rezago.replay.units import period_of
from rezago_models.arrays import Flags, Floats
from rezago_models.curve.posterior import fit_curve
from rezago_models.curve.transmission import Renewal
from rezago_models.curve.trend import NOISY, trend
from rezago_models.days_off import days_off
from rezago_models.estimate import OK
from rezago_models.periods import PERIODS, Unit, WeekStart
from rezago_models.rt import RtEstimator
from rezago_models.rt_doubts import gaps, rt_doubts

_COLUMNS = ("mean", "q025", "median", "q975", "sd", "p_above_1")
_TRANSMISSION = ("mean", "q025", "median", "q975", "p_above_1", "basis")
_DOUBTS = {
    "series_start": "that is too high, since the cases before the series began are not in it",
    "reporting_gap": "distorted by a gap: a run of zeros too long for chance",
}


@dataclass(frozen=True)
class Rules:
    """How the rows of a file become one count for each period.

    Attributes:
        unit: the period of the result. Default: that of the rows.
        missing: what an absent date or a blank count means.
        week_start: the first day of the weeks to which daily rows are summed.
        cumulative: whether the counts are differences of running totals, so that the row after a
            gap holds the gap's cases too.
    """

    unit: Unit | None = None
    missing: Literal["unknown", "zero"] = "unknown"
    week_start: WeekStart = "sunday"
    cumulative: bool = False


@dataclass(frozen=True, eq=False)
class _Counts:
    """One for each period of `frame`, with stand-ins where they are `unknown`."""

    frame: pl.DataFrame
    unit: Unit
    cases: Floats
    imported: Floats | None
    unknown: Flags
    notes: list[str]


def series_transmission(
    series: pl.DataFrame, renewal: Renewal, rules: Rules, *, where: str
) -> SeriesReading:
    """Rt by date of infection, from columns `date`, `count` and perhaps `imported`."""
    given = _counts(series, rules, where, "The curve passes over them.")
    frame, unit, notes = given.frame, given.unit, given.notes
    if (silent := gaps(given.cases, unit)).any():
        notes.append(
            f"{WARNING}{_which(frame, silent, unit)} no case, in a run of zeros too long for "
            "chance. The curve passes over them."
        )
    curve = fit_curve(
        given.cases if given.imported is None else given.cases - given.imported,
        unit,
        unknown=given.unknown | silent,
        days_off=days_off(frame["date"][0], frame.height, unit, ()),
    )
    rt = renewal.transmission(curve, np.ones(frame.height), given.imported)
    if np.isin(rt.status, ["withheld_short_history", "withheld_unknown_count"]).all():
        raise InputError(
            f"{where} has counts for {(~given.unknown).sum()} {unit}s. Rt by date of infection "
            "needs 10 days or 4 weeks, and more than the serial interval."
        )
    return SeriesReading(frame.select("date", *estimate_columns(rt, _TRANSMISSION)), tuple(notes))


def series_rt(
    series: pl.DataFrame, estimator: RtEstimator, rules: Rules, *, where: str
) -> SeriesReading:
    """Cori's Rt from the same columns, from the first whole window on."""
    treatment = (
        "Rt is withheld for windows that hold one, and counts are interpolated for later ones."
    )
    given = _counts(series, rules, where, treatment)
    frame, unit, notes = given.frame, given.unit, given.notes
    counts, imported, unknown = given.cases, given.imported, given.unknown
    rt = estimator.estimate(counts, unit, imported=imported, unknown=unknown)
    table = frame.select("date", *estimate_columns(rt, _COLUMNS))
    for reason, flags in rt_doubts(estimator, counts, unit).items():
        if (doubtful := flags & (table["status"] == OK).to_numpy()).any():
            status = pl.when(pl.lit(pl.Series(doubtful))).then(pl.lit(f"doubtful_{reason}"))
            table = table.with_columns(status=status.otherwise("status"))
            notes.append(f"{WARNING}{_which(frame, doubtful, unit)} an Rt {_DOUBTS[reason]}.")
    notes += _noise_warning(counts, unknown, unit)
    table = table.filter(pl.col("status") != "withheld_short_history")
    if table.is_empty():
        raise InputError(
            f"{where} covers {frame.height} {unit}s. Rt needs more than its window of "
            f"{estimator.window} days, and more than the mean serial interval."
        )
    if (table["status"] == "withheld_unknown_count").all():
        raise InputError(
            f"{where}: {_which(frame, unknown, unit)} no count, which leaves no whole window. "
            "If they had no cases, or theirs are counted on the next day, give --missing zero."
        )
    return SeriesReading(table, tuple(notes))


def _counts(series: pl.DataFrame, rules: Rules, where: str, treatment: str) -> _Counts:
    """`treatment` says what becomes of missing counts."""
    frame, unit, notes = _regular(series, rules, where)
    counts, unknown = _filled(frame["count"].to_numpy(), rules.cumulative)
    if unknown.any():
        notes.append(
            f"{WARNING}{_which(frame, unknown, unit)} no count. {treatment} If they had no cases, "
            "give --missing zero."
        )
    imported = _imported(frame, where)
    if (counts < 0).any():
        notes.append(
            f"{WARNING}{_which(frame, counts < 0, unit)} a negative count. It is taken as a "
            "correction, and removed from the counts just before it."
        )
        counts = _corrected(counts)
    imported = None if imported is None else np.minimum(imported, counts)
    return _Counts(frame, unit, counts, imported, unknown, notes)


def _noise_warning(counts: Floats, unknown: Flags, unit: Unit) -> list[str]:
    growth = trend(fit_curve(counts, unit, unknown=unknown))
    known = growth.dispersion[growth.status == OK]
    if not known.size or (typical := float(np.median(known))) < NOISY:
        return []
    return [
        f"{WARNING}The counts are too noisy for the intervals of Rt and for p_above_1: their "
        f"variance is {typical:,.1f} times Poisson's, so the intervals are up to "
        f"{typical**0.5:.1f} times too narrow. --transmission allows for that."
    ]


def _regular(
    series: pl.DataFrame, rules: Rules, where: str
) -> tuple[pl.DataFrame, Unit, list[str]]:
    """One row for each period from the first count to the last."""
    counted = series["count"].is_not_null().arg_true()
    if counted.is_empty():
        raise InputError(f"{where} has no count up to the as-of date; give a later one.")
    if rules.missing == "unknown":
        series = series[counted[0] : counted[-1] + 1]
    weekly = rules.unit != "day" and _is_weekly(series["date"])
    frame = every_period(series, PERIODS["week" if weekly else "day"].days)
    if rules.missing == "zero":
        frame = frame.fill_null(0)
    if weekly:
        return (
            frame,
            "week",
            ["The counts are weekly; each row of the result is dated as its week."],
        )
    if rules.unit != "week":
        return frame, "day", []
    note = f"Days are summed to weeks that start on {rules.week_start.title()}; only whole weeks."
    return _by_week(frame, rules.week_start, where), "week", [note]


def _is_weekly(dates: pl.Series) -> bool:
    return dates.len() > 1 and dates.dt.weekday().n_unique() == 1


def _by_week(days: pl.DataFrame, week_start: WeekStart, where: str) -> pl.DataFrame:
    weeks = (
        days.group_by(period_of("date", "week", week_start), maintain_order=True)
        .agg(pl.exclude("date").sum(), days=pl.len(), counted=pl.count("count"))
        .filter(days=7)
        .with_columns(count=pl.when(counted=7).then("count"))
    )
    if weeks["count"].is_null().all():
        raise InputError(
            f"{where} has no week with a count on all seven days. Weekly rows need dates seven "
            "days apart; if the other days had no cases, give --missing zero."
        )
    return weeks


def _filled(counts: Floats, cumulative: bool) -> tuple[Floats, Flags]:
    """Stand-ins for the missing counts, and which periods hold one."""
    periods, unknown = np.arange(len(counts)), np.isnan(counts)
    known = periods[~unknown]
    if not cumulative:
        between = np.interp(periods, known, np.maximum(counts[known], 0))
        return np.where(unknown, between, counts), unknown
    totals = np.interp(periods, known, counts[known].cumsum())
    return np.diff(totals, prepend=0), unknown | np.r_[False, unknown[:-1]]


def _corrected(counts: Floats) -> Floats:
    """Lower each running total to the least of those after it."""
    totals = np.minimum.accumulate(counts.cumsum()[::-1])[::-1]
    return np.diff(np.maximum(totals, 0), prepend=0)


def _imported(frame: pl.DataFrame, where: str) -> Floats | None:
    if "imported" not in frame.columns:
        return None
    wrong = frame.filter(~pl.col("imported").is_between(0, pl.col("count").clip(0)))
    if not wrong.is_empty():
        row = wrong.row(0, named=True)
        raise InputError(
            f"{where}, {row['date']}: {row['imported']:g} of {row['count']:g} cases are imported. "
            "--count needs all cases, and --imported those of them that were infected elsewhere."
        )
    return frame["imported"].fill_null(0).to_numpy()


def _which(frame: pl.DataFrame, flagged: Flags, unit: Unit) -> str:
    first, count = frame["date"][int(flagged.argmax())], int(flagged.sum())
    return f"{first} has" if count == 1 else f"{count:,} {unit}s, the first being {first}, have"
