"""Guess which column of a sample holds what, from its header and its first rows."""

import re
from dataclasses import replace

from rezago.config.reading import ReadOptions
from rezago.errors import InputError
from rezago.reading.tables import vocabulary
from rezago.reading.tables.date_guesses import best, date_keys, with_dates
from rezago.reading.tables.layout import Layout, date_headers, delay_headers, evident_count
from rezago.reading.tables.table import Table
from rezago.reading.values.text import distinct, fold, is_placeholder, quote, words

# Each list goes from the surest sign to the weakest, and is searched for in a folded header.
_COUNT = (
    r"(nuev|new|nov).*(cas[oe]s|positiv)|(cas[oe]s|positiv).*(nuev|nov)",
    r"cas[oe]s|positiv|confirm|falle|faelle|(^|de|nb)cas$",
    r"^(obs|observ(ation|ed|value)|obsvalue|visits|admissions|hospitali[sz]ations)$",
)
_TERRITORY = (
    r"^(region|regiao|departamento|department|estado|state|uf|entidad|ccaa|bundesland|kanton|reg)$",
    r"^(provincia|province|county|distrito|district|borough|landkreis|canton|kreis|bezirk|departement|dep)$",
    r"^(comuna|commune|municipio|municipality|ciudad|cidade|city|gemeinde|ort|stadt|ville)$",
    r"^(location|territory|territorio|area|jurisdiction|aggreg|zona|zone|localidad|gebiet|territoire)$",
)
_FEW_ROWS, _WHOLE_ROWS = 20, 900
_ELSEWHERE = r"procedencia|origin|origen|nacim|nasc|birth|viaje|travel|civil|salud|paciente|caso"
_ELSEWHERE += r"|geburt|naissance|reise|voyage"
_CASE_ID = re.compile(
    r"id(de|del|do)?(caso|case|registro)|(caso|case|record|fall|cas)(id|number|nummer)|idcas"
)
_PATIENTS = r"(ingresados|hospitalizados|internados|pacientes)(en|em|na)?"
_HOSPITAL = {
    "ward": (rf"{_PATIENTS}(planta|enfermaria)", r"ward|planta|enfermaria"),
    "icu": (rf"{_PATIENTS}u[ct]i", r"^(icu|uci|uti)|(icu|uci|uti)$"),
    "r": (r"^(r|rt|r0|re|reff)$", r"^r[0t]|reproduc"),
}
# In Spanish, "Estado" is also how a patient is, and a "location" may be a bed.
_NO_PLACE = re.compile(
    r"leve|moderad[oa]|grave|fallecid[oa]|recuperad[oa]|activ[oae]|(confirm|descart)ad[oa]|mild|dead"
    r"|released|isolated|deceased|recovered|discharged|hospitali[sz]\w*|died|alive|severe|critical"
    r"|stable|confirmed|suspected|probable|discarded|open|closed|resolved|fatal|[a]?sympt\w+|cura"
    r"|obito|vivo|muerto|genesen|verstorben|gueri|decede|casa|home|hospital|icu|uci|ward|community"
    r"|urban[oa]?|rural|periurban[oa]|imported|local|yes|true|false|(fe)?male|(in|out)patient"
)


def guess_hospital_columns(table: Table) -> dict[str, str] | None:
    """The date, ward, ICU and R columns, if the table has all four."""
    dates = date_keys(table)
    numbers = [key for key in table.keys if key not in dates and table.holds_numbers(key)]
    found = {role: best(table, numbers, signs) for role, signs in _HOSPITAL.items()}
    if len(dates) != 1 or not all(found.values()):
        return None
    return {"date": table.title(dates[0])} | {r: table.title(k) for r, k in found.items() if k}


def guess_columns(table: Table, given: ReadOptions) -> ReadOptions:
    """`given`, with the columns that it leaves out filled in."""
    options = with_dates(table, given, wide=_is_wide(table))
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
        values = [fold(text) for text in distinct(table.sample[key]) if not is_placeholder(text)]
        odd = sum(bool(_NO_PLACE.fullmatch(value)) for value in values)
        unfit = re.search(_ELSEWHERE, fold(table.title(key))) or 4 * odd >= len(values)
        sparse = 2 * table.sample[key].null_count() > len(table.sample)
        return (
            None if unfit or sparse or not values or table.holds_dates(key) else next(ranks, None)
        )

    ranks = {key: found for key in table.keys if (found := rank(key)) is not None}
    names = [key for key in ranks if not table.holds_numbers(key)]
    return sorted(
        names or [k for k in ranks if vocabulary.is_code(table.title(k))], key=ranks.__getitem__
    )


def _is_wide(table: Table) -> bool:
    return bool(date_headers(table) or delay_headers(table))


def _count(table: Table, options: ReadOptions) -> str | None:
    """An evident column of counts; in a table with a row for each cell, the likeliest."""
    event = table.find(options.event_date or "")
    if key := evident_count(table, Layout(event=event)):
        return table.title(key)
    places = territory_columns(table)
    keys = [
        key
        for key in table.keys
        if key not in (event, *places)
        and distinct(table.sample[key])
        and table.holds_numbers(key)
        and not vocabulary.is_code(table.title(key))
        and not vocabulary.CUMULATIVE.search(fold(table.title(key)))
    ]
    if options.report_date or not keys or not _is_regular(table, event, options):
        return None
    if key := best(table, keys, _COUNT):
        return table.title(key)
    if len(table.sample) <= _FEW_ROWS:
        return None
    if len(keys) > 1:
        raise InputError(
            f"{table.name} has as many rows for each date, as a table of counts does. Which column "
            f"holds them: {', '.join(quote(table.title(key)) for key in keys[:12])}? Name it with "
            "--count, or give --count '' if each row is one case."
        )
    return table.title(keys[0])


def _is_regular(table: Table, event: str, options: ReadOptions) -> bool:
    """Whether most dates have equally many rows, as they never do in a line list."""
    keys = [event, *([table.find(options.snapshot_date)] if options.snapshot_date else [])]
    rows = table.sample.drop_nulls(event).group_by(keys).len()["len"]
    # Sorted by territory, the sample ends within one.
    sizes = 2 if len(table.sample) > _WHOLE_ROWS else 1
    usual = rows.value_counts(sort=True)["count"].head(sizes).sum()
    return bool(usual >= 0.9 * len(rows))


def _territories(table: Table, *, nested: bool) -> tuple[str, ...]:
    """The coarsest level and, if asked, each finer one that nests in it."""
    chain: list[str] = []
    for key in territory_columns(table):
        pairs = table.sample.select(*chain[-1:], key).drop_nulls().unique()
        finer = not chain or pairs[chain[-1]].n_unique() < pairs[key].n_unique() >= 0.8 * len(pairs)
        if finer and (nested or not chain):
            chain.append(key)
    return tuple(map(table.title, chain))
