"""Guess which column of a sample holds what, from its header and its first rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from statistics import median_low

from rezago.config.reading import ReadOptions
from rezago.errors import InputError
from rezago.reading.tables import vocabulary
from rezago.reading.tables.columns import list_columns
from rezago.reading.tables.layout import Layout, date_headers, delay_headers, evident_count
from rezago.reading.tables.table import Table
from rezago.reading.values.date_forms import date_form, is_date
from rezago.reading.values.text import distinct, fold, words

# Each list goes from the surest sign to the weakest, and is searched for in a folded header.
_EVENT = (
    r"onset|sintoma|symptom|^fis$|sinpri|erkrank",
    r"reference|refdatum|event",
    r"specimen|muestra|coleta|sample|collect|^dx|diagnos|ingreso|interna|admis|obito|death|defun",
)
_REPORT = (
    r"report|digita|entry|carga|publica",
    r"registr|melde|recei",
    r"notif",
    r"confirm|result",
)
_DATE = r"fecha|date|data|^dt|week|semana|^se$|^day$|^dia$"
_OTHER_DATE = r"nacim|nasc|birth|^dob$|recuper|recover|vacun|vacin|vaccin"
_COUNT = (
    r"(nuev|new|nov).*(cas[oe]s|positiv)|(cas[oe]s|positiv).*(nuev|nov)",
    r"cas[oe]s|positiv|confirm",
)
_TERRITORY = (
    r"^(region|regiao|departamento|department|estado|state|uf|entidad|ccaa|bundesland)$",
    r"^(provincia|province|county|distrito|district|borough|landkreis|canton)$",
    r"^(comuna|commune|municipio|municipality|ciudad|cidade|city)$",
    r"^(location|territory|territorio|area|jurisdiction|aggreg|zona|zone|localidad)$",
)
_ELSEWHERE = r"procedencia|origin|origen|nacim|nasc|birth|viaje|travel|civil|salud|paciente|caso"
_CASE_ID = re.compile(r"id(de|del|do)?(caso|case|registro)|(caso|case|record)(id|number)")
_PATIENTS = r"(ingresados|hospitalizados|internados|pacientes)(en|em|na)?"
_HOSPITAL = {
    "ward": (rf"{_PATIENTS}(planta|enfermaria)", r"ward|planta|enfermaria"),
    "icu": (rf"{_PATIENTS}u[ct]i", r"^(icu|uci|uti)|(icu|uci|uti)$"),
    "r": (r"^(r|rt|r0|re|reff)$", r"^r[0t]|reproduc"),
}
_HEALTH_STATES = re.compile(r"leve|moderado|grave|fallecido|recuperado|activo|confirmado|mild|dead")


def guess_hospital_columns(table: Table) -> dict[str, str] | None:
    """The date, ward, ICU and R columns, if the table has all four."""
    dates = _date_keys(table)
    numbers = [key for key in table.keys if key not in dates and table.holds_numbers(key)]
    found = {role: _best(table, numbers, signs) for role, signs in _HOSPITAL.items()}
    if len(dates) != 1 or not all(found.values()):
        return None
    return {"date": table.title(dates[0])} | {r: table.title(k) for r, k in found.items() if k}


def guess_columns(table: Table, given: ReadOptions) -> ReadOptions:
    """`given`, with the columns that it leaves out filled in."""
    options = _with_dates(table, given)
    wide = _is_wide(table) and not (
        options.event_date and (options.report_date or options.snapshot_date)
    )
    if options.count is None and not wide:
        options = replace(options, count=_count(table, options))
    if not options.territory:
        options = replace(
            options, territory=_territories(table, nested=wide or bool(options.count))
        )
    ids = vocabulary.named(table.header, _CASE_ID)
    if ids and options.case_id is None and not (wide or options.count):
        options = replace(options, case_id=table.title(ids[0]))
    return options


def territory_columns(table: Table) -> list[str]:
    """The keys of the columns that seem to name places, coarse to fine."""

    def rank(key: str) -> int | None:
        found = words(table.title(key))
        ranks = (i for i, sign in enumerate(_TERRITORY) if any(re.search(sign, w) for w in found))
        values = [fold(text) for text in distinct(table.sample[key])]
        # In Spanish, "Estado" is also how a patient is.
        unfit = re.search(_ELSEWHERE, fold(table.title(key))) or any(
            map(_HEALTH_STATES.fullmatch, values)
        )
        return None if unfit or not values or table.holds_dates(key) else next(ranks, None)

    ranks = {key: found for key in table.keys if (found := rank(key)) is not None}
    names = [key for key in ranks if not table.holds_numbers(key)]
    return sorted(
        names or [k for k in ranks if vocabulary.is_code(table.title(k))], key=ranks.__getitem__
    )


def _is_wide(table: Table) -> bool:
    return bool(date_headers(table) or delay_headers(table))


def _date_keys(table: Table) -> list[str]:
    """Columns of written dates; and of serials or week numbers, where the header says so."""

    def is_dates(key: str) -> bool:
        header, values = fold(table.title(key)), distinct(table.sample[key])
        if not values or re.search(_OTHER_DATE, header):
            return False
        named = re.search("|".join((_DATE, *_EVENT[:2], _REPORT[0])), header)
        return table.holds_dates(key) or bool(named and sum(map(is_date, values)) > len(values) / 2)

    weeks = [key for key in table.keys if re.search(r"week|semana|^se$", fold(table.title(key)))]
    return list(filter(is_dates, table.keys)) or weeks


def _best(table: Table, keys: Sequence[str], signs: Sequence[str]) -> str | None:
    """The fullest column among those with the surest sign."""
    for sign in signs:
        halves = {key: [fold(half) for half in table.title(key).split("/")] for key in keys}
        if found := [key for key in keys if any(re.search(sign, half) for half in halves[key])]:
            return min(
                found, key=lambda key: table.sample[key].null_count() * 10 // len(table.sample)
            )
    return None


def _with_dates(table: Table, given: ReadOptions) -> ReadOptions:
    mapped = [
        table.find(n) for n in (given.event_date, given.report_date, given.snapshot_date) if n
    ]
    keys = [key for key in _date_keys(table) if key not in mapped]
    snapshots = [key for key in vocabulary.named(table.header, vocabulary.SNAPSHOT) if key in keys]
    wide = _is_wide(table) and len(keys) + len(mapped) < 2
    options = given
    if not (given.report_date or given.snapshot_date) and len(keys) + len(mapped) + wide > 1:
        if snapshots:
            options = replace(options, snapshot_date=table.title(snapshots[0]))
            keys.remove(snapshots[0])
        elif not wide and (report := _report(table, keys, needs_event=not given.event_date)):
            options = replace(options, report_date=table.title(report))
            keys.remove(report)
    if not options.event_date and keys:
        options = replace(options, event_date=table.title(_event(table, keys, options.report_date)))
    if not options.event_date and not wide:
        raise InputError(
            f"No column of {table.name} seems to hold event dates. Name it with --event-date. "
            + list_columns(table.header)
        )
    return options


def _report(table: Table, keys: list[str], *, needs_event: bool) -> str | None:
    if found := _best(table, keys, _REPORT):
        return found
    event = _best(table, keys, _EVENT) if needs_event else None
    return max((key for key in keys if key != event), key=_typical_date(table), default=None)


def _event(table: Table, keys: list[str], report: str | None) -> str:
    """The date that the report date is named after, as `dx_date` is; else the likeliest."""
    subject = [word for word in words(report or "") if not word.startswith("report")]
    paired = [key for key in keys if len(subject) > 1 and words(table.title(key)) == subject]
    unreported = [key for key in keys if not re.search(_REPORT[0], fold(table.title(key)))]
    return (
        next(iter(paired), None)
        or _best(table, unreported, _EVENT)
        or min(keys, key=_typical_date(table))
    )


def _typical_date(table: Table) -> Callable[[str], date]:
    def typical(key: str) -> date:
        forms = [date_form(text) for text in table.sample[key].drop_nulls()]
        days = [min(form.values()) if isinstance(form, dict) else form for form in forms]
        return median_low([day for day in days if isinstance(day, date)] or [date.min])

    return typical


def _count(table: Table, options: ReadOptions) -> str | None:
    """An evident column of counts; in a plain series, which must have one, the likeliest."""
    event = table.find(options.event_date or "")
    if key := evident_count(table, Layout(event=event)):
        return table.title(key)
    days = table.sample[event].drop_nulls()
    if options.report_date or (not options.snapshot_date and days.n_unique() < len(days)):
        return None
    keys = [
        key
        for key in table.keys
        if key != event
        and distinct(table.sample[key])
        and table.holds_numbers(key)
        and not vocabulary.is_code(table.title(key))
        and not vocabulary.CUMULATIVE.search(fold(table.title(key)))
    ]
    key = _best(table, keys, (*_COUNT, "" if len(days) > 20 else "^$"))
    return key and table.title(key)


def _territories(table: Table, *, nested: bool) -> tuple[str, ...]:
    """The coarsest level and, if asked, each finer one that nests in it."""
    chain: list[str] = []
    for key in territory_columns(table):
        pairs = table.sample.select(*chain[-1:], key).drop_nulls().unique()
        finer = not chain or pairs[chain[-1]].n_unique() < pairs[key].n_unique() >= 0.8 * len(pairs)
        if finer and (nested or not chain):
            chain.append(key)
    return tuple(map(table.title, chain))
