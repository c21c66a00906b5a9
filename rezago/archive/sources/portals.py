"""Open-data portals, which give a table a page at a time: Socrata, CKAN and ArcGIS."""

import csv
import io
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import httpx

from rezago.access.credentials import shown
from rezago.archive.sources.offers import check_size
from rezago.archive.sources.web import StatusError, Web, asked_wait, body_of, lags, retried
from rezago.errors import InputError, UnavailableError
from rezago.reading.containers.instants import about_dates

_ATTEMPTS = 3
_SOCRATA_PAGE = 50_000


@dataclass(frozen=True)
class State:
    """What a portal says of a table: its rows, and something that changes when they do."""

    total: int | None
    version: str | None = None
    lagging: bool = field(default=False, compare=False)

    def stamp(self, known: str | None) -> str | None:
        """A replica that lags lacks the version that it names, which may be `known` already."""
        if self.lagging:
            return known if known and known.endswith(f" {self.version}") else None
        return self.version and f"{self.total} {self.version}"


class Portal(ABC):
    """A limit or an offset in the address is set aside: a delivery is the whole table."""

    def __init__(self, web: Web, url: httpx.URL) -> None:
        self.web, self.url, self.where = web, url, shown(str(url))
        self.more = False  # whether the last page said that it is not the last
        self.about: dict[str, Any] = {}  # what a reader must know, kept beside the first row

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def page(self, offset: int) -> list[dict[str, Any]]:
        """As many rows as the portal gives at a time, in an order that does not change."""

    def download(self, to: Path) -> None:
        """Write JSON Lines. Rows shift among pages when the table changes, so it must not."""
        try:
            self._download(to)
        except (KeyError, TypeError, ValueError):
            raise UnavailableError(f"{self.where} answered in a form that is not known.") from None

    def _download(self, to: Path) -> None:
        for _ in range(_ATTEMPTS):
            before, rows = self.state(), 0
            with to.open("w", encoding="utf-8") as file:
                for page in self._pages(before.total):
                    page = page if rows else [page[0] | self.about, *page[1:]]
                    file.writelines(json.dumps(row) + "\n" for row in page)
                    rows += len(page)
                    check_size(self.where, file.tell())
            if self.state() == before:
                if before.total in (None, rows):
                    return
                raise UnavailableError(f"{self.where} gave {rows:,} rows of its {before.total:,}.")
        raise UnavailableError(f"{self.where} keeps changing while it is fetched.")

    def _pages(self, total: int | None) -> Iterator[list[dict[str, Any]]]:
        offset, first = 0, None
        # A short page is not the last: a portal may give fewer rows than were asked for.
        while (total is None or offset < total or self.more) and (page := self.page(offset)):
            if page == first and len({json.dumps(row) for row in page}) > 1:
                raise InputError(f"{self.where} gives its first page again, so it cannot be paged.")
            yield page
            offset, first = offset + len(page), first or page

    def _with(self, url: httpx.URL, **changes: object) -> httpx.URL:
        """None takes a parameter out."""
        kept = [(key, value) for key, value in url.params.multi_items() if key not in changes]
        new = [(key, str(value)) for key, value in changes.items() if value is not None]
        return url.copy_with(params=(*kept, *new))

    @retried
    def _reply(self, url: httpx.URL) -> tuple[Any, httpx.Response]:
        with self.web.get(url) as response:
            text = b"".join(body_of(response)).decode("utf-8-sig", "replace")
        if text.lstrip().startswith("<"):
            raise StatusError(f"{self.where} answered with a web page, such as one to log in.", 200)
        if url.path.endswith(".csv"):
            return list(csv.DictReader(io.StringIO(text, newline=""))), response
        try:
            reply = json.loads(text)
        except ValueError:
            raise UnavailableError(f"{self.where} answered with damaged JSON.") from None
        if isinstance(reply, dict) and (error := reply.get("error")):
            code = str(error.get("code")) if isinstance(error, dict) else ""
            number = f" {code}" if code.isdecimal() else ""
            # ArcGIS says in words how long its quota takes to fill again.
            asked = re.search(r"retry after (\d+) sec", str(error), re.I)
            raise StatusError(
                f"{self.where} answered with the error{number} in its reply.",
                int(number or 500),
                int(asked[1]) if asked else asked_wait(response),
            )
        return reply, response

    def _json(self, url: httpx.URL) -> Any:
        return self._reply(url)[0]


def _sorted_by(*keys: str | None) -> str:
    return ",".join(dict.fromkeys(filter(None, keys)))


class _Socrata(Portal):
    def state(self) -> State:
        params = self.url.params
        if "$query" in params:
            raise InputError("A Socrata $query cannot be paged; write it as $select and $where.")
        unpaged = dict.fromkeys(("$order", "$limit", "$offset", "$group", "$having"))
        return self._counted(**unpaged, **{"$select": "count(*)"})

    def _counted(self, **changes: object) -> State:
        url = self.url.copy_with(path=re.sub(r"(\.\w+)?$", ".json", self.url.path, count=1))
        try:
            reply, response = self._reply(self._with(url, **changes))
        except StatusError as error:
            if error.status != httpx.codes.BAD_REQUEST:
                raise
            return State(None)  # as when $where uses a name that $select gives
        headers = response.headers
        version = headers.get("x-soda2-truth-last-modified") or headers.get("last-modified")
        match reply:
            case [dict(counted)] if len(counted) == 1 and not self._grouped_by:
                return State(int(next(iter(counted.values()))), version, lags(response))
        return State(None, version, lags(response))

    @property
    def _grouped_by(self) -> str | None:
        distinct = re.match(r"\s*distinct (.*)", self.url.params.get("$select", ""), re.I)
        return self.url.params.get("$group") or (distinct[1] if distinct else None)

    def page(self, offset: int) -> list[dict[str, Any]]:
        order = _sorted_by(self.url.params.get("$order"), self._grouped_by or ":id")
        return self._rows(**{"$order": order, "$limit": _SOCRATA_PAGE, "$offset": offset})

    def _rows(self, **changes: object) -> list[dict[str, Any]]:
        rows = self._json(self._with(self.url, **changes))
        return list(rows["features"] if isinstance(rows, dict) else rows)


class _Socrata3(_Socrata):
    """It numbers its pages, and keeps the rows in one order unless it is told not to."""

    _size = 0

    def state(self) -> State:
        counting = " |> ".join(filter(None, (self._query, "SELECT count(*)")))
        return self._counted(query=counting, pageNumber=1, pageSize=2, orderingSpecifier=None)

    def page(self, offset: int) -> list[dict[str, Any]]:
        # The first page shows how many rows the portal gives at a time.
        size = self._size if offset else _SOCRATA_PAGE
        if offset % size:
            return []
        paging = {"pageNumber": offset // size + 1, "pageSize": size, "orderingSpecifier": None}
        rows = self._rows(query=self._query, **paging)
        self._size = size if offset else len(rows)
        return rows

    @property
    def _query(self) -> str | None:
        query = self.url.params.get("query", "")
        return re.sub(r"(\s+(limit|offset)\s+\d+)+\s*$", "", query, flags=re.I) or None


class _Ckan(Portal):
    def state(self) -> State:
        result = self._result(limit=1, offset=0, include_total="true")
        return State(None if result.get("total_was_estimated") else result.get("total"))

    def page(self, offset: int) -> list[dict[str, Any]]:
        params = self.url.params
        distinct = params.get("distinct", "").lower() == "true"
        order = _sorted_by(params.get("sort"), params.get("fields") if distinct else "_id")
        return list(self._result(limit=32_000, offset=offset, sort=order or None)["records"])

    def _result(self, **changes: object) -> dict[str, Any]:
        reply = self._json(self._with(self.url, records_format=None, **changes))
        return dict(reply.get("result") or {})


class _ArcGis(Portal):
    def state(self) -> State:
        edited = self._layer().get("editingInfo", {}).get("lastEditDate")
        params, total = self.url.params, None
        if not ("outStatistics" in params or params.get("returnDistinctValues") == "true"):
            total = self._query(returnCountOnly="true", orderByFields=None).get("count")
        return State(total, edited and str(edited))

    def page(self, offset: int) -> list[dict[str, Any]]:
        params = self.url.params
        unique = params.get("groupByFieldsForStatistics") or self._id_field
        if params.get("returnDistinctValues") == "true":
            unique = params.get("outFields")
        order = _sorted_by(params.get("orderByFields"), unique)
        paging = {"resultOffset": offset, "resultRecordCount": self._page_size}
        if self._described.get("advancedQueryCapabilities", {}).get("supportsPagination", True):
            reply = self._query(orderByFields=order, **paging)
        elif offset and self.more:
            raise InputError(
                f"{self.where} cannot be paged, and gives only its first {offset:,} rows. Give "
                "`source` the portal's export of the whole layer."
            )
        else:
            # Such a layer refuses an order and an offset. Its one reply is held to the count.
            reply = {"features": []} if offset else self._query()
        self.more = bool(reply.get("exceededTransferLimit"))
        self.about = about_dates(reply, self._described)
        return list(reply["features"])

    def _layer(self) -> dict[str, Any]:
        url = self.url.copy_with(path=self.url.path.removesuffix("/query"), query=None)
        try:
            return dict(self._json(self._with(url, f="json", token=self.url.params.get("token"))))
        except StatusError as error:
            if error.status not in (403, 404):
                raise
            return {}  # a gateway may let only the query through

    @cached_property
    def _described(self) -> dict[str, Any]:
        return self._layer()

    @property
    def _page_size(self) -> int:
        return int(self._described.get("maxRecordCount") or 2000)

    @cached_property
    def _id_field(self) -> str:
        about = self._described or self._query(resultRecordCount=1)
        typed = (
            f["name"] for f in about.get("fields") or () if f.get("type") == "esriFieldTypeOID"
        )
        named = about.get("objectIdField") or about.get("objectIdFieldName")
        return str(named or next(typed, "OBJECTID"))

    def _query(self, **changes: object) -> dict[str, Any]:
        url = self.url.copy_with(path=self.url.path.removesuffix("/query") + "/query")
        wanted = {key: url.params.get(key) or all_ for key, all_ in _EVERYTHING.items()}
        fixed = {"f": "json", "returnGeometry": "false"}
        unpaged = dict.fromkeys(("resultOffset", "resultRecordCount"))
        return dict(self._json(self._with(url, **wanted | fixed | unpaged | changes)))


_EVERYTHING = {"where": "1=1", "outFields": "*"}
_PORTALS: dict[str, type[Portal]] = {
    r"/(resource|api/id)/[a-z0-9]{4}-[a-z0-9]{4}(\.(json|csv|geojson))?": _Socrata,
    r"/api/v3/views/[a-z0-9]{4}-[a-z0-9]{4}/query(\.(json|csv|geojson))?": _Socrata3,
    r".*/api(/3)?/action/datastore_search": _Ckan,
    r".*/(Feature|Map)Server/\d+(/query)?": _ArcGis,
}


def portal_at(web: Web, address: str) -> Portal | None:
    """The portal that an address belongs to, by its path."""
    try:
        url = httpx.URL(address)
    except httpx.InvalidURL:
        return None
    url = url.copy_with(path=url.path.rstrip("/"))
    kinds = (kind for path, kind in _PORTALS.items() if re.fullmatch(path, url.path))
    return next((kind(web, url) for kind in kinds), None)
