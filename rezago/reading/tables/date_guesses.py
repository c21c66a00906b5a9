"""Guess which columns of a sample hold its event dates, and its report or snapshot dates."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from statistics import median_low

from rezago.config.reading import ReadOptions
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.tables import vocabulary
from rezago.reading.tables.columns import list_columns
from rezago.reading.tables.table import Table
from rezago.reading.values.date_forms import date_form, is_date, month_labels
from rezago.reading.values.dates import MONTH_HEADER
from rezago.reading.values.text import distinct, fold, quote, where_true, words

# Each list goes from the surest sign to the weakest, and is searched for in a folded header.
_EVENT = (
    r"onset|sintoma|sympt|^fis$|sinpri|erkrank|debut.*(signe|maladie)|^(date)?dds$",
    r"reference|refdatum|event|episode",
    r"specimen|muestra|coleta|sample|collect|prelev|probe|^dx|diagnos",
    r"ingreso|interna|admis|hosp|aufnahme|obito|death|defun|deces|sterbe",
)
_REPORT = (
    r"report|digita|entry|carga|publica|saisie",
    r"registr|melde|meldung|recei|declar|signale|eingang|ubermitt|apertura",
    r"notif",
    r"confirm|result|bestatig",
)
_DATE = r"fecha|date|data|datum|^dt|week|semana|semaine|woche|^se$|^(day|dia|jour|tag)$"
_NEVER = r"nacim|nasc|birth|^dob$|naissance|geburt|recuper|recover|vacun|vacin|vaccin|impf"
_EXTRACT = r"actualiz|atualiz|update|modifi|extra[ck]|export|refresh|miseajour|^(date)?maj$|stand$"
_WEEKS = r"week|semana|semaine|woche|^se$"
MOST_LOST = 0.1


def with_dates(table: Table, given: ReadOptions, *, wide: bool) -> ReadOptions:
    """`given`, with the columns of dates that it leaves out. A report date of '' says none."""
    named = (given.event_date, given.report_date, given.snapshot_date, *given.fallback_date)
    mapped = [table.find(name) for name in named if name]
    keys = [key for key in date_keys(table) if key not in mapped]
    wide = wide and len(keys) + len(mapped) < 2
    options = given
    if given.report_date is None and not given.snapshot_date and len(keys) + len(mapped) + wide > 1:
        options = _with_report(table, given, keys, wide=wide)
        taken = options.report_date or options.snapshot_date
        keys = [key for key in keys if table.title(key) != taken]
    if not options.event_date and keys:
        options = replace(options, event_date=table.title(_event(table, keys, options.report_date)))
    if not options.event_date and not wide:
        raise InputError(
            f"No column of {table.name} seems to hold event dates. Name it with --event-date. "
            + list_columns(table.header)
        )
    return options


def day_or_week_keys(table: Table) -> list[str]:
    """Columns of written dates; and of serials or week numbers, where the header says so."""

    def is_dates(key: str) -> bool:
        header, values = fold(table.title(key)), distinct(table.sample[key])
        if not values or re.search(_NEVER, header):
            return False
        named = re.search("|".join((_DATE, *_EVENT[:2], _REPORT[0])), header)
        return table.holds_dates(key) or bool(named and sum(map(is_date, values)) > len(values) / 2)

    weeks = [key for key in table.keys if re.search(_WEEKS, fold(table.title(key)))]
    return list(filter(is_dates, table.keys)) or weeks


def date_keys(table: Table) -> list[str]:
    """Columns of days or weeks; and of months, where no other could date the events."""

    def is_months(key: str) -> bool:
        values, header = distinct(table.sample[key]), words(table.title(key))
        months = month_labels(values, numbered=any(map(MONTH_HEADER.fullmatch, header)))
        return len(months) > len(values) / 2 and not _says(table, key, _NEVER)

    dates = day_or_week_keys(table)
    # Beside other dates, a column of months mostly repeats one of them.
    lacks_event = all(_says(table, key, f"{_REPORT[0]}|{_EXTRACT}|snapshot") for key in dates)
    months = [key for key in table.keys if lacks_event and key not in dates and is_months(key)]
    return dates + [key for key in months if not dates or best(table, [key], _EVENT)]


def fallback_columns(table: Table, options: ReadOptions) -> list[str]:
    """The dates that come soon after an onset, as the sample orders them."""
    keys = [key for key in date_keys(table) if _says(table, key, _EVENT[2])]
    taken = (options.event_date, options.report_date)
    return [t for t in map(table.title, sorted(keys, key=_typical_date(table))) if t not in taken]


def names_report(title: str) -> bool:
    return bool(re.search("|".join(_REPORT), fold(title)))


def dated_share(table: Table, key: str) -> float:
    months = month_labels(distinct(table.sample[key]))
    dated = where_true(table.sample[key], lambda text: is_date(text) or text in months)
    return float(dated.sum()) / len(table.sample)


def best(table: Table, keys: Sequence[str], signs: Sequence[str]) -> str | None:
    """The fullest column among those with the surest sign."""
    for sign in signs:
        if found := [key for key in keys if _says(table, key, sign)]:
            return min(
                found, key=lambda key: table.sample[key].null_count() * 10 // len(table.sample)
            )
    return None


def _says(table: Table, key: str, sign: str | re.Pattern[str]) -> bool:
    return any(re.search(sign, fold(half)) for half in table.title(key).split("/"))


def _with_report(table: Table, given: ReadOptions, keys: list[str], *, wide: bool) -> ReadOptions:
    """The date of an extract stands in for a report date only where there is no true one."""
    extracts = [key for key in keys if _says(table, key, _EXTRACT)]
    snapshots = [key for key in vocabulary.named(table.header, vocabulary.SNAPSHOT) if key in keys]
    snapshots += [key for key in extracts if table.sample[key].n_unique() == 1]
    others = [key for key in keys if key not in snapshots + extracts]
    alone = len(others) < (1 if given.event_date else 2)
    stacked = snapshots and table.read(snapshots[:1], dates=snapshots)[snapshots[0]].n_unique() > 1
    report = None
    if not (wide or alone or stacked):
        report = _report(table, others, given, only_named=bool(snapshots))
    if report is None:
        if not (snapshots or wide):
            table.warn(Message("no_report_column"))
        return replace(given, snapshot_date=table.title(snapshots[0]) if snapshots else None)
    if not names_report(table.title(report)):
        table.warn(Message("poor_report_column", column=quote(table.title(report))))
    return replace(given, report_date=table.title(report))


def _report(table: Table, keys: list[str], given: ReadOptions, *, only_named: bool) -> str | None:
    """One so named, if possible with few blanks; else a full one that follows the event."""
    living = [key for key in keys if not _says(table, key, vocabulary.OUTCOME)]
    full = [key for key in living if dated_share(table, key) >= 1 - MOST_LOST]
    # The date on which a death was reported is right for a list of deaths.
    named = (
        best(table, full, _REPORT) or best(table, living, _REPORT) or best(table, keys, _REPORT[:1])
    )
    if named or only_named:
        return named
    typical = _typical_date(table)
    event = table.find(given.event_date) if given.event_date else _event(table, keys, None)
    later = [key for key in full if key != event and typical(key) >= typical(event)]
    return max(
        later, key=lambda k: (not _says(table, k, vocabulary.ADMISSION), typical(k)), default=None
    )


def _event(table: Table, keys: list[str], report: str | None) -> str:
    """The date that the report date is named after, as `dx_date` is; else the likeliest."""
    subject = [word for word in words(report or "") if not word.startswith("report")]
    paired = [key for key in keys if len(subject) > 1 and words(table.title(key)) == subject]
    unreported = [key for key in keys if not _says(table, key, _REPORT[0])]
    neutral = [key for key in keys if not _says(table, key, vocabulary.OUTCOME)]
    full = [key for key in unreported if dated_share(table, key) >= 1 - MOST_LOST]
    return (
        next(iter(paired), None)
        or best(table, unreported, _EVENT[:3])
        or best(table, full, _EVENT[3:])
        or min(neutral or keys, key=_typical_date(table))
    )


def _typical_date(table: Table) -> Callable[[str], date]:
    def typical(key: str) -> date:
        forms = [date_form(text) for text in table.sample[key].drop_nulls()]
        order = table.date_order or "day-first"
        days = [f.get(order, min(f.values())) if isinstance(f, dict) else f for f in forms]
        return median_low([day for day in days if isinstance(day, date)] or [date.min])

    return typical
