"""Read the files of Stata, SPSS and SAS, with their dates and labels."""

import re
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl
import pyreadstat

from rezago.errors import InputError
from rezago.reading import limits
from rezago.reading.containers.grid import Grid, typed_grid, with_labels
from rezago.reading.containers.instants import DAY_SECONDS
from rezago.reading.limits import check_limit

_CARD_BYTES = 80
_READERS: dict[str, Any] = {
    "Stata": pyreadstat.read_dta,
    "SPSS": pyreadstat.read_sav,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
}
# A date is a plain number, and only its display format says what that counts.
_UNITS = {
    "Stata": {
        "milliseconds": r"%-?tc.*",
        "milliseconds with leap seconds": r"%-?tC.*",
        "days": r"%-?t?d.*",
        "weeks": r"%-?tw.*",
        "months": r"%-?tm.*",
    },
    "SPSS": {"seconds": r"([AEJS]?DATE|DATETIME|YMDHMS|[DM]?TIME|WKYR|MOYR|QYR)[\d.]*"},
    "SAS": {
        "seconds": r"(?i)(DATETIME|(DATE|MDY|TIME)AMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|TIME|TOD"
        r"|HHMM|(B|E|IS)8601(D[NTXZ]|[LT].)|NL(DATM|TIM)[A-Z]*|...DFDT)[\d.]*",
        "days": r"(?i)(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN"
        r"|(WEEK|WORD)DAT[EX]|(YY)?WEEK[UVW]|(B|E|IS)8601DA|NLDATE[A-Z]*|...DF(DD|DE|MY|W[DK]X)"
        r"|MINGUO|NENGO)[\d.]*",
    },
}
_ORIGIN, _SPSS_ORIGIN = date(1960, 1, 1), date(1582, 10, 14)
_LEAP_SECONDS, _LAST_LEAP = 27, date(2017, 1, 1)


def statistical_grid(path: Path, name: str, kind: str, encoding: str | None) -> Grid:
    check_limit(name, path.stat().st_size, limits.DOCUMENT_BYTES, "bytes", "Save it as CSV.")
    if kind == "SAS transport" and path.stat().st_size % _CARD_BYTES:
        raise InputError(f"{name} is a truncated {kind} file. Fetch or export it again.")
    try:
        frame, about = _READERS[kind](
            str(path), encoding=encoding, output_format="polars", disable_datetime_conversion=True
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError):
        raise InputError(
            f"{name} is a truncated or damaged {kind} file, or in another encoding than it says. "
            "Export it again, or give --encoding."
        ) from None
    labels, units = about.variable_value_labels, _UNITS[kind.split()[0]]

    def shown(cells: pl.Series) -> pl.Series:
        form = about.original_variable_types.get(cells.name) or ""
        unit = next((unit for unit, forms in units.items() if re.fullmatch(forms, form)), None)
        if unit and cells.dtype.is_numeric():
            dates = _dates(pl.first(), unit, _SPSS_ORIGIN if kind == "SPSS" else _ORIGIN)
            numbers = cells.cast(pl.Float64).fill_nan(None).to_frame()
            return numbers.select(dates.alias(cells.name)).to_series()
        return with_labels(cells, labels[cells.name]) if cells.name in labels else cells

    return typed_grid([shown(cells) for cells in frame])


def _dates(number: pl.Expr, unit: str, origin: date) -> pl.Expr:
    """As text. A number beyond the calendar keeps its unit, lest it pass for another date."""
    if unit in ("weeks", "months"):
        whole = number.floor().cast(pl.Int64, strict=False)
        parts, form = (52, "{} week {}") if unit == "weeks" else (12, "{}-{}")
        part = (whole % parts + 1).cast(pl.String).str.zfill(2)
        return pl.format(form, whole // parts + origin.year, part)
    seconds = number * DAY_SECONDS if unit == "days" else number / (1000 if "milli" in unit else 1)
    if "leap" in unit:
        after_the_last = seconds > (_LAST_LEAP - origin).days * DAY_SECONDS
        seconds -= pl.when(after_the_last).then(_LEAP_SECONDS).otherwise(0)
    days = seconds // DAY_SECONDS
    days = pl.when(days.is_between((date.min - origin).days, (date.max - origin).days)).then(days)
    dates = (pl.lit(origin) + pl.duration(days=days.cast(pl.Int64))).cast(pl.String)
    dates = dates.fill_null(pl.format(f"{{}} {unit} since {origin.year}", number))
    if unit == "days":
        return dates
    # Seconds that never leave the first year are times of day.
    times = ((seconds % DAY_SECONDS).cast(pl.Int64, strict=False) * 10**9).cast(pl.Time)
    return (
        pl.when(seconds.abs().max() < 365 * DAY_SECONDS)
        .then(times.cast(pl.String))
        .otherwise(dates)
    )
