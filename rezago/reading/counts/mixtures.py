"""Point out a column that sets the wanted cases beside others, which only a person can part."""

import re
from collections.abc import Collection, Iterable

import polars as pl

from rezago.messages import Message
from rezago.reading.tables.layout import Layout
from rezago.reading.tables.selection import note_values
from rezago.reading.tables.table import Table
from rezago.reading.values.numbers import is_number
from rezago.reading.values.text import distinct, fold, is_placeholder, quote

# A value is of the first kind that is found in it, folded.
_STATUSES = {
    "no case": r"discard|descart|notacase|ruledout|ecarte|infirme|verworfen|(not|no|non|un)confirm",
    "suspected": r"suspe[ci]|sospech|verdacht|^pos+ible",
    "confirmed": r"confirm|bestatigt",
    "probable": r"probable|provavel|wahrscheinlich",
}
_RESULTS = {"no case": r"^nega[t]i|notdetect|naodetect", "confirmed": r"^positi|^detect"}
_MEASURES = {
    "deaths": r"death|deceased|defunc|fallec|muert|obito|deces|todes|verstorb",
    "patients": r"hospitali|admission|internac|^icu|^uci",
    "tests": r"^test|prueba|muestra",
    "recovered": r"recover|recuper|genesen|gueri",
    "cases": r"^(new|confirmed)?(cases?|casos|cas|falle)$|^confirm",
}
_STATUS = re.compile(
    r"(case|fall|final)?(status|classification|statut|estatus)(final|caso)?|casedef.*"
    r"|clas+ifica(cion|cao).*|classifin|neuerfall|falldefinition|(test|lab)?result(ado|at)?(lab)?"
)
_OF_IT = r"(name|type|label|code?|codigo|id|nom|nombre|nome|tipo|desc|descripcion|description)?"
_INDICATOR = re.compile(
    rf"{_OF_IT}(del?|d[oa]|of)?(indi[ck]a[td](o|eu)r|target|measure|metric|signal|variable|disease"
    r"|pathogen|virus|organism|enfermedad|doenca|agravo|evento|krankheit|erreger|maladie"
    rf"|pathologie|patologia)s?{_OF_IT}|casetype"
)
_MOST_STATUSES, _MOST_COLUMNS = 15, 8


def suspect_columns(table: Table, layout: Layout, filtered: Collection[str]) -> list[str]:
    """Those worth reading whole, since the first rows of a sorted file show one value."""

    def is_suspect(key: str) -> bool:
        header, values = fold(table.title(key)), distinct(table.sample[key])
        if _STATUS.fullmatch(header) or _INDICATOR.fullmatch(header):
            return not table.holds_dates(key)
        signs = _STATUSES | (_MEASURES if layout.counts else {})
        return len(values) <= _MOST_STATUSES and bool(_kinds(values, signs))

    free = (key for key in table.keys if key not in {*layout.mapped, *filtered})
    return list(filter(is_suspect, free))[:_MOST_COLUMNS]


def point_out_mixtures(
    table: Table, layout: Layout, frame: pl.DataFrame, suspects: Iterable[str]
) -> list[str]:
    """Note each mixed column; returns what was said of those that likely spoil the counts."""
    warnings: list[str] = []
    for key in suspects:
        header = fold(table.title(key))
        values = [text for text in distinct(frame[key]) if not is_placeholder(text)]
        if len(values) < 2:
            continue
        named, few = _STATUS.fullmatch(header), len(values) <= _MOST_STATUSES
        statuses = _kinds(values, _STATUSES) if few else set()
        statuses |= _kinds(values, _RESULTS) if few and named else set()
        if len(statuses) > 1 or (named and few and ("no case" in statuses or _are_codes(values))):
            what = Message("statuses")
        elif _INDICATOR.fullmatch(header) or (layout.counts and len(_kinds(values, _MEASURES)) > 1):
            what = Message("indicators")
        else:
            continue
        text = Message("mixture", column=quote(table.title(key)), what=what)
        if statuses == {"confirmed", "probable"}:
            table.note(text)
        else:
            table.warn(text)
            warnings.append(text)
        note_values(table, key, frame[key])
    return warnings


def _kinds(values: Iterable[str], signs: dict[str, str]) -> set[str]:
    found = (next((k for k, s in signs.items() if re.search(s, fold(v))), "") for v in values)
    return set(found) - {""}


def _are_codes(values: Iterable[str]) -> bool:
    return all(is_number(text) or len(text) == 1 for text in values)
