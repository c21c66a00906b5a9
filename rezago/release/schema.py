"""Every table and column of a release, defined once.

The Polars schemas, the checks, `datapackage.json` and the data dictionary all come from here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import polars as pl

from rezago_models.scoring import QUANTILES

FORMAT = 1
WITHHELD = "withheld_"
FALLBACK = "fallback_"
SMALL_COUNT = f"{WITHHELD}small_count"
QUANTILE_COLUMNS = dict(
    zip(("q025", "q10", "q25", "median", "q75", "q90", "q975"), QUANTILES, strict=True)
)

Blank = Literal["never", "withheld", "allowed"]
# What `min_cell` does to a column:
# - public: nothing, since it does not depend on the cases.
# - rounded: a count, which is randomly rounded to a multiple of `min_cell`.
# - summary: a number of cases worked out anew from rounded ones, and itself such a multiple.
# - derived: a rate, ratio or score worked out anew from rounded counts.
# - model: it comes from the true counts, and is given only where it rests on many cases.
# - limit: it comes from past years or from the operator, and becomes 0 if under `min_cell`.
# - private: it is left blank.
Treatment = Literal["public", "rounded", "summary", "derived", "model", "limit", "private"]


@dataclass(frozen=True)
class Column:
    """`blank` says when a value may be missing: never, only under a withheld status, or freely.

    A column that was `added` to a table is absent from the releases of earlier versions.
    """

    name: str
    dtype: type[pl.DataType]
    description: str
    blank: Blank = "never"
    added: bool = False

    @property
    def type(self) -> str:
        """The name of the type in a Frictionless table schema."""
        if self.dtype.is_numeric():
            return "integer" if self.dtype.is_integer() else "number"
        return self.dtype.__name__.lower()


@dataclass(frozen=True)
class Definition:
    """No two rows share the values of the `key` columns, which come first.

    `treatments` names each of the `values` once. A column that it lacks stops a protected release.
    """

    description: str
    key: tuple[Column, ...]
    values: tuple[Column, ...]
    treatments: Mapping[Treatment, str] = field(default_factory=dict)

    def treated(self, *treatments: Treatment) -> list[str]:
        """The names of the columns that get any of these treatments."""
        return [name for each in treatments for name in self.treatments.get(each, "").split()]

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.key + self.values

    @cached_property
    def schema(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype() for column in self.columns})


def _text(name: str, description: str, blank: Blank = "never") -> Column:
    return Column(name, pl.String, description, blank)


def _count(name: str, description: str, blank: Blank = "never") -> Column:
    return Column(name, pl.Int64, description, blank)


def _number(name: str, description: str, blank: Blank = "never") -> Column:
    return Column(name, pl.Float64, description, blank)


def _quantiles(of: str, *names: str, blank: Blank = "withheld") -> tuple[Column, ...]:
    return tuple(
        _number(name, f"{QUANTILE_COLUMNS[name]:.1%} quantile of {of}.".replace(".0%", "%"), blank)
        for name in names
    )


def _estimate(of: str, *names: str) -> tuple[Column, ...]:
    mean = _number("mean", f"Mean estimate of {of}.", "withheld")
    return (mean, *_quantiles(of, *(names or ("q025", "median", "q975"))))


def _per_100k(column: Column) -> Column:
    description = f"`{column.name}` per 100,000 inhabitants; blank without a population."
    return _number(f"{column.name}_per_100k", description, "allowed")


_LEVEL = _text("level", "Territorial level; `total` for the whole population.")
_TERRITORY = _text(
    "territory", "Name, unique within its level; `unknown` holds cases of no known territory."
)
_DATE = Column("date", pl.Date, "Event date; of a week or a month, its first day.")
_METHOD = _text("method", "Method that made the estimate.")
_STATUS = _text(
    "status",
    "`ok`; `withheld_<reason>`, with blank estimates; or `fallback_<method>`, where that method "
    "stands in for one that failed or that cannot allow for missing reports.",
)
_SERIES = (_LEVEL, _TERRITORY, _DATE, _METHOD)
_GROUP = (_text("stratum", "Column that holds the groups."), _text("group", "One of them."))
_GROUP_SERIES = (_LEVEL, _TERRITORY, *_GROUP, _DATE, _METHOD)
_INFECTED = replace(_DATE, description="Date of infection; of a week or a month, its first day.")
_INFECTIONS = (_LEVEL, _TERRITORY, _INFECTED, _METHOD)
_BURDEN = _estimate("the seven-day mean of daily cases")
_REALIZATION = Column("realization", pl.Int16, "Number of the series, 1 to 200.")
_IMPUTATION = Column("imputation", pl.Int8, "Completed data set it comes from, 1 to 5.")
_ALL_ESTIMATES = "mean q025 q10 q25 median q75 q90 q975"
_RATES = "mean_per_100k q025_per_100k median_per_100k q975_per_100k"

TABLES = {
    "territories": Definition(
        "The territories and how they nest.",
        (_LEVEL, _TERRITORY),
        (
            _text("code", "Official code, where the data or a lookup file give one.", "allowed"),
            _text("parent_level", "Level that this one nests in; blank for `total`.", "allowed"),
            _text("parent", "Territory of that level that holds this one.", "allowed"),
            _count("population", "Inhabitants, where known.", "allowed"),
        ),
        {"public": "code parent_level parent population"},
    ),
    "realizations": Definition(
        "200 equally likely complete series for each territory and method.",
        (*_SERIES, _REALIZATION),
        (
            _IMPUTATION,
            Column(
                "cases",
                pl.Int32,
                "Reported, imputed and not yet reported cases; only the first two where the "
                "nowcast is withheld.",
            ),
        ),
        {"public": "imputation", "summary": "cases"},
    ),
    "nowcast": Definition(
        "Cases by event date: those known, and the number expected once all are reported.",
        _SERIES,
        (
            _count("reported", "Cases with this event date, reported within the maximum delay."),
            _number("imputed", "Cases with no usable event date placed here; mean of 5 data sets."),
            _count("late", "Cases reported after the maximum delay; in no estimate."),
            *_estimate("the cases", *QUANTILE_COLUMNS),
            _STATUS,
        ),
        {"rounded": "reported imputed late", "summary": _ALL_ESTIMATES, "model": "status"},
    ),
    "forecast": Definition(
        "Cases expected after the nowcast's last date, by the headline. No rows without `ahead`.",
        _SERIES,
        (
            _count("horizon", "Periods after the nowcast's last date, from 1."),
            *_estimate("the cases", *QUANTILE_COLUMNS),
            _STATUS,
        ),
        {"public": "horizon", "summary": _ALL_ESTIMATES, "model": "status"},
    ),
    "forecast_realizations": Definition(
        "200 equally likely courses of each forecast that is not withheld. Only with `ahead`.",
        (*_SERIES, _REALIZATION),
        (_IMPUTATION, Column("cases", pl.Int32, "Cases, once all are reported.")),
        {"public": "imputation", "summary": "cases"},
    ),
    "strata": Definition(
        "The headline's `nowcast` for each group of a territory. Only with `stratum` or `bands`.",
        _GROUP_SERIES,
        (
            _count("reported", "Cases with this event date and group, within the maximum delay."),
            _number(
                "imputed", "Cases placed here that lack a date or a group; mean of 5 data sets."
            ),
            _count("late", "Cases of this group reported after the maximum delay; in no estimate."),
            *_estimate("the cases", *QUANTILE_COLUMNS),
            *map(_per_100k, _estimate("the cases")),
            _STATUS,
        ),
        {
            "rounded": "reported imputed late",
            "summary": _ALL_ESTIMATES,
            "derived": _RATES,
            "model": "status",
        },
    ),
    "strata_realizations": Definition(
        "The headline's `realizations`, split by group. A stratum's groups add up to their "
        "territory, and a group's territories to their parent.",
        (*_GROUP_SERIES, _REALIZATION),
        (Column("cases", pl.Int32, "As in `realizations`."),),
        {"summary": "cases"},
    ),
    "share": Definition(
        "The cases as a share of their denominator, from 0 to 1. Only with `denominator`.",
        _SERIES,
        (
            _number(
                "reported", "The share among those reported; blank if there are none.", "allowed"
            ),
            *_quantiles("the share, once all are reported", "q025", "median", "q975"),
            _STATUS,
        ),
        {"derived": "reported q025 median q975", "model": "status"},
    ),
    "share_realizations": Definition(
        "200 equally likely series of the two counts of `share`, for sums over dates or places.",
        (*_SERIES, _REALIZATION),
        (
            Column("cases", pl.Int32, "The part, as estimated together with the whole."),
            Column("denominator", pl.Int32, "The whole."),
        ),
        {"summary": "cases denominator"},
    ),
    "transmission": Definition(
        "The reproduction number by date of infection, from the same curve as `trend`.",
        _INFECTIONS,
        (
            *_estimate("Rt"),
            _number("p_above_1", "Probability that Rt is above 1.", "withheld"),
            _text(
                "basis",
                "How far reports support it: `full`, with 90% or more of that date's infections "
                "reported; `partial`, with 5% or more; or `none`, a projection.",
            ),
            _STATUS,
        ),
        {"model": "mean q025 median q975 p_above_1 basis status"},
    ),
    "transmission_realizations": Definition(
        "200 equally likely courses of the headline's `transmission`, where it is not withheld.",
        (*_INFECTIONS, _REALIZATION),
        (_IMPUTATION, _number("rt", "The reproduction number, to three decimals.")),
        {"public": "imputation", "model": "rt"},
    ),
    "rt": Definition(
        "Cori's reproduction number, over the window of event dates that ends on each date.",
        _SERIES,
        (
            *_estimate("Rt"),
            _number("p_above_1", "Probability that Rt is above 1.", "withheld"),
            _STATUS,
        ),
        {"derived": "mean q025 median q975 p_above_1", "model": "status"},
    ),
    "trend": Definition(
        "The growth rate per day of the curve that underlies the cases; 0.03 is about 3% a day.",
        _SERIES,
        (
            *_quantiles("the growth rate", "median", "q025", "q975"),
            _number("p_growth", "Probability that the curve is rising.", "withheld"),
            _STATUS,
            _number(
                "dispersion",
                "Variance of the counts about the curve, over that of Poisson counts. The interval "
                "of `rt` assumes 1, and is too narrow by up to its square root.",
                "allowed",
            ),
        ),
        {"model": "median q025 q975 p_growth status dispersion"},
    ),
    "cautions": Definition(
        "What makes a territory's recent figures doubtful. It has no rows when nothing does.",
        (_LEVEL, _TERRITORY, _text("kind", "What was found; see Caution kinds.")),
        (
            Column("since", pl.Date, "Report date on which it began."),
            _text("message", "The same in a sentence, in the release's language."),
        ),
        {"model": "since message"},
    ),
    "burden": Definition(
        "Mean daily cases over the seven days that end on each date, or over its week or month.",
        _SERIES,
        (*_BURDEN, *map(_per_100k, _BURDEN), _STATUS),
        {"derived": f"mean q025 median q975 {_RATES}", "model": "status"},
    ),
    "active": Definition(
        "Cases whose event date lies in the last `active_days` days: the disease's, or 14.",
        _SERIES,
        (
            _number("reported", "Active cases already reported, imputed ones included."),
            *_estimate("the active cases"),
            _number("unreported_share", "Share of them not yet reported, 0 to 1.", "allowed"),
            _STATUS,
        ),
        {
            "summary": "reported mean q025 median q975",
            "derived": "unreported_share",
            "model": "status",
        },
    ),
    "exceedance": Definition(
        "The cases of each period of the last year against a threshold; in daily data, those of "
        "the seven days that end on each date. It has no rows under three years of history, unless "
        "a threshold is given.",
        _SERIES,
        (
            _number(
                "expected",
                "Cases usual for the time of year, outbreaks aside; blank under three years of "
                "history.",
                "allowed",
            ),
            _number(
                "threshold",
                "The most cases that are not unusual: as given, or from past years.",
                "allowed",
            ),
            _number("p_above", "Share of the realizations above the threshold.", "withheld"),
            _text(
                "intensity",
                "`baseline`, `low`, `medium`, `high` or `very_high`, against the peaks of past "
                "seasons; blank unless three or more show a season.",
                "allowed",
            ),
            _STATUS,
        ),
        {"limit": "expected threshold", "model": "p_above intensity status"},
    ),
    "delays": Definition(
        "The current distribution of delays, as each method estimates it.",
        (_LEVEL, _TERRITORY, _METHOD, _count("delay", "Periods from event to report.")),
        (
            _number("probability", "Probability of this delay."),
            _number("cumulative", "Probability of this delay or a shorter one."),
            *(
                Column(f"{of}_{name}", pl.Float64, text, "allowed", added=True)
                for of in ("probability", "cumulative")
                for name, text in (
                    ("q025", f"2.5% quantile of `{of}`; blank for a method with no intervals."),
                    ("q975", f"97.5% quantile of `{of}`."),
                )
            ),
        ),
        {
            "model": "probability cumulative probability_q025 probability_q975 cumulative_q025 "
            "cumulative_q975"
        },
    ),
    "timeliness": Definition(
        "The mean delay, in periods, of the cases of the four weeks before the last, those still "
        "to come included. In monthly data the weeks are months.",
        (_LEVEL, _TERRITORY),
        (
            *_quantiles("the mean delay", "median", "q025", "q975"),
            _number(
                "change",
                "Its rise from the four weeks before; blank if the history is short.",
                "allowed",
            ),
            _number("change_q025", "2.5% quantile of that rise.", "allowed"),
            _number("change_q975", "97.5% quantile of that rise.", "allowed"),
            _STATUS,
        ),
        {"model": "median q025 q975 change change_q025 change_q975 status"},
    ),
    "delay_trend": Definition(
        "The delays of the cases reported in each week (each month, by month), in periods. Weekly "
        "and monthly data have no row for a period that is still running.",
        (_LEVEL, _TERRITORY, replace(_DATE, description="First day of the report week or month.")),
        (
            _count("cases", "Cases reported in that week with a known delay."),
            *_quantiles("their delays", "q25", "median", "q75", "q90", blank="allowed"),
        ),
        {"rounded": "cases", "model": "q25 median q75 q90"},
    ),
    "diagnostics": Definition(
        "How each fit went. Figures that do not apply to a method are blank.",
        (_LEVEL, _TERRITORY, _METHOD),
        (
            _STATUS,
            _text("engine", "What ran the fit.", "allowed"),
            Column("converged", pl.Boolean, "Whether the fit passed its convergence checks."),
            _count("attempts", "Tries made, each with more effort."),
            _number("rhat", "Largest R-hat among the published quantities.", "allowed"),
            _number("effective_draws", "Smallest effective sample size among them.", "allowed"),
            _number("divergent_share", "Share of divergent transitions.", "allowed"),
            _number("seconds", "Time taken; the one column that differs between equal runs."),
        ),
        {"model": "status engine converged attempts rhat effective_draws divergent_share seconds"},
    ),
    "ledger": Definition(
        "What became of every case received.",
        (_text("reason", "`used`, `imputed`, `late`, or why cases were set aside or flagged."),),
        (
            _count("cases", "Cases accounted for here. The column sums to the cases received."),
            _count("flagged_cases", "Cases with this trait that another row accounts for."),
            _text("sample_rows", "Where the first few stand, as `file:row`.", "allowed"),
        ),
        {"rounded": "cases flagged_cases", "private": "sample_rows"},
    ),
    "validation": Definition(
        "The checks made on the deliveries.",
        (),
        (
            _text("delivery", "Name of the file."),
            _text("check", "Name of the check, as in the config."),
            _text("severity", "`block` or `warn`: what a failure does."),
            Column("passed", pl.Boolean, "Whether the file passed."),
            _text("detail", "What was found.", "allowed"),
        ),
        {"public": "check severity", "model": "delivery passed", "private": "detail"},
    ),
    "report_days": Definition(
        "The days on which reporting was irregular.",
        (),
        (
            replace(_DATE, description="Report date."),
            _text("status", "`closed` (little or no reporting), `slow`, `backlog` or `excluded`."),
            _count("cases", "Cases reported on that day."),
        ),
        {"rounded": "cases", "model": "date status"},
    ),
    "track_record": Definition(
        "The dataset's earlier estimates, scored against what has been reported since.",
        (
            _LEVEL,
            _METHOD,
            _count("horizon", "Periods from event date to as-of date; below 0 if forecast."),
        ),
        (
            _count("values", "Estimates scored."),
            _number("wis", "Mean weighted interval score, in cases; lower is better."),
            _number(
                "wis_uncorrected",
                "The same score for the counts as then known; for a forecast, for the last week's "
                "estimates repeated.",
            ),
            _number("bias", "Mean of the median less the outcome, in cases."),
            _number("coverage_50", "Share of outcomes inside the 50% interval."),
            _number("coverage_95", "Share of outcomes inside the 95% interval."),
        ),
        {"derived": "values wis wis_uncorrected bias coverage_50 coverage_95"},
    ),
    "infected": Definition(
        "Infected people, estimated from hospital counts.",
        (
            _LEVEL,
            _TERRITORY,
            replace(_DATE, description="Day of the counts."),
            replace(_METHOD, description="Form of the hospital model."),
        ),
        (
            *_estimate("the people infected"),
            _number("ward", "Patients in a ward, as given.", "allowed"),
            _number("icu", "Patients in intensive care, as given.", "allowed"),
            _number("r", "Reproduction number, as given.", "allowed"),
            _STATUS,
        ),
    ),
    "hospital_fit": Definition(
        "Parameters and residual tests of the hospital model.",
        (_text("name", "Parameter or test statistic."),),
        (_number("value", "Its value.", "allowed"),),
    ),
    "hospital_days": Definition(
        "The hospital model's fit day by day, beside the cases of the dataset named in `r_from`.",
        (replace(_DATE, description="Day of the counts."),),
        (
            _number("ward_fitted", "Patients in a ward, as the model has them.", "allowed"),
            _number("icu_fitted", "Patients in intensive care, likewise.", "allowed"),
            _number(
                "ward_residual", "Standardized error of the ward count, a day ahead.", "allowed"
            ),
            _number("icu_residual", "The same for intensive care.", "allowed"),
            _number("confirmed_daily", "Median of that dataset's `burden`.", "allowed"),
            _number("confirmed_active", "Median of its `active` cases.", "allowed"),
        ),
    ),
}

# These are too long for CSV.
PARQUET_ONLY = tuple(name for name in TABLES if name.endswith("realizations"))
# The tables that a release has only with some setting.
ON_REQUEST = {
    "ahead": ("forecast_realizations",),
    "strata": ("strata", "strata_realizations"),
    "denominator": ("share", "share_realizations"),
}
_HOSPITAL_ONLY: tuple[str, ...] = ("infected", "hospital_fit", "hospital_days")
_NOT_ALWAYS = sum(ON_REQUEST.values(), _HOSPITAL_ONLY)
TABLES_OF_KIND = {
    "cases": tuple(name for name in TABLES if name not in _NOT_ALWAYS),
    "hospital": (*_HOSPITAL_ONLY, "validation"),
}
