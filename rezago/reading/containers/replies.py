"""Refuse a reply in JSON which says that it is one page of a table."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from rezago.reading.values.leniency import refuse_if_new

# Keys are compared in lower case and without their punctuation.
_ENVELOPES = re.compile(r"properties|result|response|data|meta(data)?|info|links|pag(e|ing|in\w+)")
_CUT = {"exceededtransferlimit", "recordstruncated", "odatanextlink", "hasmore", "hasnext"}
_NEXT = re.compile(r"next(page)?(url|uri|link|token|cursor|offset)?")
_ROWS = re.compile(r"numbermatched|odatacount|nhits|total(features|rows|records|results|items)")
_PAGED = {"records", "features", "previous", "page", "offset", "limit", "perpage", "pagesize"}
_NOTHING = re.compile(r"|0|-1|false|\d+[-/.]\d+[-/.]\d+.*")


def check_whole(reply: dict[str, Any], table: list[Any], name: str) -> None:
    said, rows = dict(_said(reply)), len(table)
    numbers = {k: int(v) for k, v in said.items() if isinstance(v, str) and _is_count(v)}
    # A `total` with no sign of pages is one of cases, and so is a count that a column sums to.
    linked = any(_NEXT.fullmatch(key) and _leads_on(value) for key, value in said.items())
    paged = ("total",) if linked or _PAGED & said.keys() else ()
    totals = {key: n for key, n in numbers.items() if _ROWS.fullmatch(key) or key in paged}
    for key in numbers.keys() & {"count", "totalcount"}:
        if numbers[key] <= rows or numbers[key] not in _sums(table):
            totals[key] = numbers[key]
    total = max(totals.values(), default=0)
    # CKAN links to a next page from the last too. A `count` may be that of this page alone.
    settled = totals.keys() - {"count"} or ("records" in said and rows < numbers.get("limit", 0))
    if total > rows or (linked and not settled) or any(_leads_on(said.get(key)) for key in _CUT):
        of = f" of {total:,}" if total > rows else ""
        refuse_if_new(
            f"{name} is a partial reply: it says that its {rows:,}{of} records are not all. Use "
            "the portal's export of the whole table. The address of a table in Socrata, CKAN or "
            "ArcGIS may also be a dataset's `source`, which fetches every page."
        )


def _said(part: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """The keys around the table."""
    for key, value in part.items():
        yield (plain := re.sub("[^a-z]", "", key.lower())), value
        if isinstance(value, dict) and _ENVELOPES.fullmatch(plain):
            yield from _said(value)
        elif isinstance(value, list) and plain in ("link", "links"):
            yield from ((str(link.get("rel")), link) for link in value if isinstance(link, dict))


def _leads_on(value: Any) -> bool:
    """A link, a cursor or a page's number does; the date of the next update does not."""
    if isinstance(value, dict):
        # Values by row number are a column.
        return any(_leads_on(part) for key, part in value.items() if not key.isdecimal())
    return value is True or (isinstance(value, str) and not _NOTHING.fullmatch(value))


def _is_count(text: str) -> bool:
    return text.isdecimal() and len(text) < 19


def _sums(table: list[Any]) -> set[int]:
    sums: Counter[Any] = Counter()
    for row in table:
        cells = enumerate(row) if isinstance(row, list) else row.items()
        sums.update({key: int(v) for key, v in cells if isinstance(v, str) and _is_count(v)})
    return set(sums.values())
