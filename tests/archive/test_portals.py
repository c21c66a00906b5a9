"""Mocks of Socrata, CKAN and ArcGIS, written from their documentation.

Each caps its pages, and gives its rows in another order every time unless told how to sort them.
"""

import json
import random
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, urlsplit

import polars as pl
import pytest

from rezago import pipeline
from rezago.archive.contents import open_delivery
from rezago.archive.deliveries import Verdict
from rezago.archive.profile import Profile
from rezago.archive.sources import web
from rezago.archive.validation import validate_archive
from rezago.errors import InputError, UnavailableError
from tests.feeds import FLAGS, Feed, archived, day, reports
from tests.service.sites import serving

ROWS = json.loads(reports().write_json())
CASES = sum(row["cases"] for row in ROWS)
LAYER = "/arcgis/rest/services/Cases/FeatureServer/0"
ADDRESSES = {
    "socrata": "/resource/ab12-cd34.json",
    "socrata as CSV, with a limit": "/resource/ab12-cd34.csv?$limit=5000&$order=reported",
    "socrata 3": "/api/v3/views/ab12-cd34/query.json",
    "socrata 3 as CSV, with a page": "/api/v3/views/ab12-cd34/query.csv?pageNumber=2&pageSize=10",
    "socrata 3, with a limit": "/api/v3/views/ab12-cd34/query.json?query=SELECT * LIMIT 10",
    "ckan": "/api/3/action/datastore_search?resource_id=x",
    "arcgis": f"{LAYER}/query?where=1%3D1&outFields=*&f=pjson",
    "arcgis layer": LAYER,
}
CAP = 300


def page(rows, order, key, offset, limit):
    rows = rows if key in order.split(",") else random.Random(offset).sample(rows, len(rows))
    return rows[int(offset) :][: min(int(limit), CAP)]


def socrata(rows, path, asked):
    if "$where" in asked:
        rows = [row for row in rows if f"region='{row['region']}'" == asked["$where"]]
    if asked.get("$select") == "count(*)":
        return [{"count": str(len(rows))}]
    rows = page(
        rows, asked.get("$order", ""), ":id", asked.get("$offset", 0), asked.get("$limit", 1000)
    )
    if path.endswith(".csv"):
        return pl.DataFrame(rows, schema=list(ROWS[0])).write_csv()
    return [{name: str(value) for name, value in row.items() if value is not None} for row in rows]


def socrata_3(rows, path, asked):
    query, _, then = asked.get("query", "").partition(" |> ")
    if " WHERE " in query:
        rows = [row for row in rows if query.endswith(f"region='{row['region']}'")]
    rows = rows[:10] if query.endswith("LIMIT 10") else rows
    if "SELECT count(*)" in (query, then):
        return [{"count": str(len(rows))}]
    size = int(asked.get("pageSize", CAP))
    rows = page(rows, "", "", (int(asked.get("pageNumber", 1)) - 1) * size, size)
    return pl.DataFrame(rows, schema=list(ROWS[0])).write_csv() if path.endswith(".csv") else rows


def ckan(rows, path, asked):
    records = page(
        rows, asked.get("sort", ""), "_id", asked.get("offset", 0), asked.get("limit", 100)
    )
    result = {"records": records, "total": len(rows), "_links": {"next": "/always"}}
    return {"success": True, "result": result}


def arcgis(rows, path, asked):
    if path == LAYER:
        return {"maxRecordCount": 2000, "fields": [{"name": "FID", "type": "esriFieldTypeOID"}]}
    if asked.get("returnCountOnly") == "true":
        return {"count": len(rows)}
    offset, limit = asked.get("resultOffset", 0), asked.get("resultRecordCount", CAP)
    found = page(rows, asked.get("orderByFields", ""), "FID", offset, limit)
    more = int(offset) + len(found) < len(rows)
    return {"features": [{"attributes": row} for row in found], "exceededTransferLimit": more}


class Portal(BaseHTTPRequestHandler):
    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        asked = dict(parse_qsl(url.query))
        kind = socrata if "/resource/" in url.path else arcgis if LAYER in url.path else ckan
        kind = server.kind or (socrata_3 if "/v3/" in url.path else kind)
        later = any(key.lower().endswith("offset") and value != "0" for key, value in asked.items())
        later = later or asked.get("pageNumber", "1") != "1"
        fault = server.fault if later else None
        if fault == "changes once":
            server.rows, server.fault = server.rows[1:], None
        lagging = server.replica and (later or not server.lags_later)
        rows = server.replica if lagging else server.rows
        reply = kind(rows[:CAP] if fault == "ends early" else rows, url.path, asked)
        status, reply = server.first.pop(0) if server.first else (200, reply)
        reply = {"error": {"code": 500}} if fault == "error with status 200" else reply
        body = (reply if isinstance(reply, str) else json.dumps(reply)).encode()
        self.send_response(status)
        if server.version:
            self.send_header("X-SODA2-Truth-Last-Modified", server.version)
            self.send_header("X-SODA2-Data-Out-Of-Date", str(bool(lagging)).lower())
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "breaks off" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def portal(monkeypatch):
    monkeypatch.setattr(web, "RETRY_SECONDS", 0)
    with serving(Portal) as server:
        server.rows, server.fault = ROWS, None
        server.kind, server.first = None, []
        server.version, server.replica, server.lags_later = None, None, False
        yield server


@pytest.mark.parametrize("kind", ADDRESSES)
def test_every_row_comes_once(kind, portal, tmp_path):
    feed = Feed(tmp_path, source=portal.address + ADDRESSES[kind])
    assert len(ROWS) > 3 * CAP
    assert archived(feed) == [CASES]
    assert pipeline.collect(feed.job()) == 0


@pytest.mark.parametrize(
    ("kind", "asking"), [("socrata", "$where="), ("socrata 3", "query=SELECT * WHERE ")]
)
def test_a_filter_in_the_address_is_kept(kind, asking, portal, tmp_path):
    feed = Feed(tmp_path, source=f"{portal.address}{ADDRESSES[kind]}?{asking}region='Sur'")
    assert archived(feed) == [feed.reports.filter(region="Sur")["cases"].sum()]


@pytest.mark.parametrize("kind", ["socrata", "socrata 3", "ckan", "arcgis"])
@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("breaks off", "Protocol"),
        ("ends early", "gave 300 rows of"),
        ("error with status 200", "500"),
    ],
)
def test_a_failure_among_the_pages_loses_and_doubles_nothing(kind, fault, said, portal, tmp_path):
    feed, portal.fault = Feed(tmp_path, source=portal.address + ADDRESSES[kind]), fault
    with pytest.raises(UnavailableError, match=said):
        pipeline.collect(feed.job())
    portal.fault = None
    assert archived(feed) == [CASES]


@pytest.mark.parametrize("kind", ["socrata", "socrata 3", "ckan", "arcgis"])
def test_a_table_that_changes_meanwhile_is_fetched_again(kind, portal, tmp_path):
    feed, portal.fault = Feed(tmp_path, source=portal.address + ADDRESSES[kind]), "changes once"
    assert archived(feed) == [CASES - ROWS[0]["cases"]]


@pytest.mark.parametrize("rows", [ROWS, ROWS[: 2 * CAP], ROWS[:7]], ids=len)
def test_socrata_3_is_paged_to_its_end_without_a_count(rows, portal, tmp_path):
    portal.kind = lambda rows, path, asked: socrata_3(rows, path, asked | {"query": ""})
    feed, portal.rows = Feed(tmp_path, source=portal.address + ADDRESSES["socrata 3"]), rows
    assert archived(feed) == [sum(row["cases"] for row in rows)]


@pytest.mark.parametrize("count", [{}, {"count": CAP}, {"count": len(ROWS)}], ids=str)
@pytest.mark.parametrize(
    "about", [{"advancedQueryCapabilities": {"supportsPagination": False}}, {}]
)
def test_a_layer_that_cannot_page_is_refused_unless_it_fits_a_page(about, count, portal, tmp_path):
    def layer(rows, path, asked):
        if "returnCountOnly" in asked:
            return count if len(rows) > CAP else {"count": len(rows)}
        return arcgis(rows, path, {}) | about

    feed, portal.kind = Feed(tmp_path, source=portal.address + LAYER), layer
    with pytest.raises(InputError, match="cannot be paged"):
        pipeline.collect(feed.job())
    portal.rows = ROWS[:CAP]
    assert archived(feed) == [sum(row["cases"] for row in portal.rows)]


@pytest.mark.parametrize(
    ("kind", "answer", "waits"),
    [
        ("arcgis", (200, {"error": {"code": 500}}), [0, 0]),
        ("arcgis", (200, {"error": {"code": 429, "details": ["Retry after 60 sec."]}}), [60, 60]),
        ("socrata", (202, {}), [0, 0]),
    ],
)
def test_what_may_pass_is_tried_three_times(kind, answer, waits, portal, tmp_path, monkeypatch):
    feed, slept = Feed(tmp_path, source=portal.address + ADDRESSES[kind]), []
    monkeypatch.setattr(time, "sleep", slept.append)
    portal.first = [answer] * 5
    with pytest.raises(UnavailableError, match=r"answered .*(500|429|202)"):
        pipeline.collect(feed.job())
    assert (len(portal.first), slept) == (2, waits)
    assert archived(feed) == [CASES]


def test_a_token_that_arcgis_refuses_is_tried_once(portal, tmp_path):
    portal.first = [(200, {"error": {"code": 498}})] * 2
    with pytest.raises(UnavailableError, match="error 498"):
        pipeline.collect(Feed(tmp_path, source=portal.address + LAYER).job())
    assert len(portal.first) == 1


CORRECTED = [*ROWS[:-1], ROWS[-1] | {"cases": ROWS[-1]["cases"] + 5}]


@pytest.mark.parametrize("kind", ["socrata", "socrata 3"])
def test_a_correction_comes_once_the_replica_has_it_and_stays(kind, portal, tmp_path):
    feed, portal.version = Feed(tmp_path, source=portal.address + ADDRESSES[kind]), "Monday"
    assert archived(feed) == [CASES]
    portal.rows, portal.replica, portal.version = CORRECTED, ROWS, "Tuesday"
    assert archived(feed) == [CASES]
    portal.lags_later = True
    with pytest.raises(UnavailableError, match="out of date"):
        pipeline.collect(feed.job())
    portal.replica = None
    assert archived(feed) == [CASES, CASES + 5]
    portal.replica, portal.lags_later = ROWS[1:], False
    assert archived(feed) == [CASES, CASES + 5]


MANILA = {"timeZone": "Singapore Standard Time", "respectsDaylightSaving": False}
NEW_YORK = {"timeZone": "Eastern Standard Time", "respectsDaylightSaving": True}
LAYER_ZONE, UTC = "dateFieldsTimeReference", {"timeZone": "UTC"}


@pytest.mark.ci
@pytest.mark.parametrize("saved", [False, True], ids=["paged", "saved"])
@pytest.mark.parametrize(
    ("about", "timezone", "kept_in", "clock"),
    [
        ({LAYER_ZONE: MANILA}, "UTC", "Asia/Manila", "00:00"),
        ({LAYER_ZONE: {"timeZoneIANA": "Asia/Manila"}}, "America/Lima", "Asia/Manila", "00:00"),
        ({LAYER_ZONE: NEW_YORK}, "UTC", "America/New_York", "00:00"),
        ({LAYER_ZONE: NEW_YORK}, "UTC", "America/New_York", "23:30"),
        ({LAYER_ZONE: NEW_YORK | {"respectsDaylightSaving": False}}, "UTC", "Etc/GMT+5", "23:30"),
        ({LAYER_ZONE: UTC, "preferredTimeReference": MANILA}, "UTC", "Asia/Manila", "07:00"),
        ({LAYER_ZONE: UTC}, "Asia/Manila", "Asia/Manila", "00:00"),
        ({LAYER_ZONE: None}, "America/Lima", "America/Lima", "21:00"),
        ({LAYER_ZONE: {"timeZone": "Ours"}}, "Asia/Manila", "Asia/Manila", "00:00"),
        ({}, "America/Lima", "UTC", "00:00"),
        ({"datesInUnknownTimezone": True}, "Asia/Manila", "UTC", "20:00"),
    ],
)
def test_a_layers_dates_fall_on_their_own_day(
    about, timezone, kept_in, clock, saved, portal, tmp_path
):
    dates = ["onset", "reported"]
    about = about | {"fields": [{"name": name, "type": "esriFieldTypeDate"} for name in dates]}
    source = "feed" if saved else portal.address + LAYER
    feed = Feed(tmp_path, source=source, extra=f'timezone = "{timezone}"')
    moments = (pl.col(dates).cast(str) + f" {clock}").str.to_datetime("%F %R", time_zone=kept_in)
    portal.rows = feed.reports.with_columns(moments.dt.epoch("ms")).to_dicts()
    portal.kind = lambda rows, path, asked: (
        about | {"objectIdField": "FID"} if path == LAYER else arcgis(rows, path, asked)
    )
    features = [{"attributes": row} for row in portal.rows]
    feed.deliver(0).write_text(json.dumps(about | {"features": features}))
    plain = Feed(tmp_path / "plain")
    plain.deliver(0)

    def cells(job):
        pipeline.collect(job)
        (delivery,) = job.archive.deliveries()
        return open_delivery(job.archive, job.settings, delivery).cells.sort(pl.all())

    assert cells(feed.job()).equals(cells(plain.job()))


def test_a_zone_that_is_not_known_is_not_taken_for_utc(cli, tmp_path):
    about = {
        LAYER_ZONE: {"timeZone": "Ours"},
        "fields": [{"name": "a", "type": "esriFieldTypeDate"}],
    }
    (tmp_path / "saved.json").write_text(json.dumps(about | arcgis(ROWS[:9], "", {})))
    assert "'Ours', which is not known" in cli("inspect", tmp_path / "saved.json", *FLAGS).err


PARTIAL = [ckan(ROWS, "", {}), arcgis(ROWS, "", {})]
PARTIAL.append({"features": [{"properties": row} for row in ROWS[:9]], "numberMatched": len(ROWS)})


@pytest.mark.parametrize("reply", PARTIAL, ids=["ckan", "arcgis", "geoserver"])
def test_a_saved_reply_that_says_it_is_partial_is_refused(reply, cli, tmp_path):
    (tmp_path / "saved.json").write_text(json.dumps(reply))
    outcome = cli("inspect", tmp_path / "saved.json", *FLAGS)
    assert (outcome.code, "is a partial reply" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("around", "partial"),
    [
        ({"count": 4400, "next": "https://example.org/?page=2", "previous": None}, True),
        ({"count": 4400, "next": None, "previous": "https://example.org/?page=1"}, True),
        ({"count": 19, "next": "?page=2"}, True),
        ({"count": 4400}, True),
        ({"total_count": 4400}, True),
        ({"next": 2}, True),
        ({"nextPageToken": "x7"}, True),
        ({"has_more": True}, True),
        ({"@odata.nextLink": "?$skip=19"}, True),
        ({"meta": {"pagination": {"total": 4400, "page": 1}}}, True),
        ({"_links": {"next": {"href": "/2"}}}, True),
        ({"links": [{"rel": "next", "href": "/2"}]}, True),
        ({"count": 19, "next": None}, False),
        ({"next": {"0": "a", "1": "b"}}, False),
        ({"total_count": 19, "has_more": False}, False),
        ({"total_count": 19, "links": {"next": "/always"}}, False),
        ({"count": sum(row["cases"] for row in ROWS[-19:])}, False),
        ({"total": 4400, "next": "2021-05-10"}, False),
        ({"deaths": {"count": 4400}, "links": [{"rel": "self", "href": "/1"}]}, False),
    ],
    ids=str,
)
def test_any_reply_that_is_one_page_is_refused(around, partial, cli, tmp_path):
    rows = [row | {"count": 4400, "next": "/visit"} for row in ROWS[-19:]]
    (tmp_path / "saved.json").write_text(json.dumps(around | {"results": rows}))
    outcome = cli("inspect", tmp_path / "saved.json", *FLAGS)
    assert (outcome.code, "is a partial reply" in outcome.err) == (2 * partial, partial)


def test_one_page_at_an_address_is_blocked(portal, tmp_path):
    portal.kind = lambda rows, path, asked: {"count": len(rows), "results": rows[:CAP]}
    job = Feed(tmp_path, source=portal.address + "/api/cases").job()
    pipeline.collect(job)
    (delivery,) = validate_archive(job.archive, job.settings)
    assert (delivery.accepted, "is a partial reply" in delivery.verdict.reason) == (False, True)


def test_a_saved_reply_may_be_whole_or_only_look_so(cli, tmp_path):
    (tmp_path / "saved.json").write_text(json.dumps(ckan(ROWS[:99], "", {})))
    assert cli("inspect", tmp_path / "saved.json", *FLAGS).code == 0
    (tmp_path / "ab12-cd34.json").write_text(json.dumps(ROWS[:1000]))
    assert "as Socrata gives" in cli("inspect", tmp_path / "ab12-cd34.json", *FLAGS).err


def test_a_partial_reply_that_an_earlier_version_accepted_does_not_stop_the_feed(tmp_path):
    feed = Feed(tmp_path)
    feed.deliver(-1).write_text(json.dumps(PARTIAL[0]))
    pipeline.collect(feed.job())
    archive, profile = (
        feed.job().archive,
        Profile("reports", 100, 100, 0, 0, {day(-1): 100}, day(-1)),
    )
    archive.record(replace(archive.deliveries()[0], verdict=Verdict((), profile)))
    assert validate_archive(archive, feed.job().settings)[0].accepted
