import gzip
import hashlib
import json
import ssl
import threading
import time
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import trustme

from rezago import pipeline
from rezago.archive.sources import web
from rezago.errors import InputError, UnavailableError
from tests.feeds import Feed, archived, day, holds, received
from tests.service.live import free_port

PAGE = b"<!DOCTYPE html><html><body>Back soon</body></html>"
LONG_AGO = "Sat, 01 May 2021 08:00:00 GMT"


class Portal(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked.append(self.headers)
        body = server.files.get(self.path.partition("?")[0], server.absent)
        if server.first:
            return self.answer(*server.first.pop(0))
        if isinstance(body, int) or server.fault == "500":
            return self.answer(body if isinstance(body, int) else 500)
        marks = {"ETag": hashlib.sha256(body).hexdigest(), "Last-Modified": LONG_AGO}
        marks = {name: value for name, value in marks.items() if name in server.marks}
        if {self.headers["If-None-Match"], self.headers["If-Modified-Since"]} & {*marks.values()}:
            return self.answer(304)
        body = server.sent_as(body)
        self.answer(200, marks | server.more, len(body))
        server.bodies += 1
        self.wfile.write(body[: len(body) // 2] if server.fault else body)
        if server.fault == "stall":
            server.released.wait(10)
        return None

    def do_CONNECT(self):
        self.answer(407)

    def answer(self, status, headers=(), length=0):
        self.send_response(status)
        for name, value in {"Content-Length": length, **dict(headers)}.items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def portal(monkeypatch):
    monkeypatch.setattr(web, "RETRY_SECONDS", 0)
    server = ThreadingHTTPServer(("127.0.0.1", 0), Portal)
    server.files, server.fault, server.released = {}, None, threading.Event()
    server.absent, server.marks, server.first, server.asked, server.bodies = (
        404,
        ["ETag"],
        [],
        [],
        0,
    )
    server.address = f"http://127.0.0.1:{server.server_port}"
    server.more, server.sent_as = {}, bytes
    server.handle_error = lambda *_: None
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    yield server
    server.released.set()
    server.shutdown()
    server.server_close()


def daily(folder, portal, offsets, **settings):
    feed = Feed(folder, source=portal.address + "/{date}.csv", **settings)
    for offset in offsets:
        portal.files[f"/{day(offset)}.csv"] = feed.known_by(offset).write_csv().encode()
    return feed


@pytest.mark.ci
def test_an_incremental_address_is_followed_back_to_its_first_day(tmp_path, portal):
    feed = Feed(tmp_path, "incremental", source=portal.address + "/{date:%Y/%m/%d}.csv")
    portal.files[f"/{day(-20):%Y/%m/%d}.csv"] = feed.known_by(-20).write_csv().encode()
    for offset in range(-19, 1):
        rows = feed.reports.filter(reported=day(offset))
        portal.files[f"/{day(offset):%Y/%m/%d}.csv"] = rows.write_csv().encode()
    assert pipeline.arrived(feed.job(0))
    assert not pipeline.arrived(feed.job(1))
    assert received(pipeline.run(feed.job(), 1)) == feed.reports["cases"].sum()
    assert pipeline.collect(feed.job()) == 0


@pytest.mark.ci
@pytest.mark.parametrize(
    ("fault", "message"), [("500", "answered 500"), ("stall", "Timeout"), ("break", "Protocol")]
)
def test_a_failing_source_leaves_nothing_and_the_next_run_recovers(
    tmp_path, portal, monkeypatch, fault, message
):
    monkeypatch.setenv("TOKEN", "s3cret")
    feed = Feed(tmp_path, source=portal.address + "/cases.csv?key=${TOKEN}")
    portal.files["/cases.csv"] = feed.reports.write_csv().encode()
    portal.fault = fault
    with monkeypatch.context() as patch:
        patch.setattr(web, "STALL_SECONDS", 0.5 if fault == "stall" else 30)
        with pytest.raises(UnavailableError, match=message) as failure:
            pipeline.run(feed.job(), 1)
    assert "s3cret" not in str(failure.value)
    assert feed.job().archive.deliveries() == []

    portal.fault = None
    assert received(pipeline.run(feed.job(), 1)) == feed.reports["cases"].sum()
    assert not [p for p in tmp_path.rglob("*") if p.is_file() and b"s3cret" in p.read_bytes()]


def cut_after_a_row(body):
    packer = zlib.compressobj(wbits=31)
    return packer.compress(body[: body.index(b"\n", 9000) + 1]) + packer.flush(zlib.Z_SYNC_FLUSH)


@pytest.mark.parametrize(
    "headers",
    [
        {"Content-Encoding": "gzip"},
        {"Content-Encoding": "gzip", "Content-Length": None},
        {"Content-Length": None},
    ],
    ids=str,
)
def test_a_gzip_reply_that_is_cut_short_is_fetched_again(headers, tmp_path, portal):
    feed, portal.more, portal.sent_as = daily(tmp_path, portal, [0]), headers, cut_after_a_row
    with pytest.raises(UnavailableError, match="cut short"):
        pipeline.collect(feed.job())
    assert (feed.job().archive.deliveries(), feed.job().archive.stamps()) == ([], {})
    portal.sent_as = lambda body: gzip.compress(body[:9000]) + gzip.compress(body[9000:])
    assert archived(feed) == [feed.reports["cases"].sum()]


def test_a_link_to_a_next_page_is_refused(tmp_path, portal):
    feed, portal.more = daily(tmp_path, portal, [0]), {"Link": '</?page=2>; rel="next"'}
    with pytest.raises(InputError, match="one page of several"):
        pipeline.collect(feed.job())
    assert feed.job().archive.deliveries() == []


def test_an_export_from_a_replica_that_lags_is_fetched_again(tmp_path, portal):
    feed, portal.marks = daily(tmp_path, portal, [0]), ["Last-Modified"]
    stale = feed.known_by(-1)
    portal.more = {"X-SODA2-Data-Out-Of-Date": "true"}
    portal.sent_as = lambda body: stale.write_csv().encode()
    assert archived(feed) == [stale["cases"].sum()]
    portal.more, portal.sent_as = {}, bytes
    assert archived(feed)[-1] == feed.reports["cases"].sum()


RESOURCE = "/dataset/flu/resource/0a1b/download"


@pytest.mark.parametrize("name", ["cases-{date}.csv", f"cases-{day(-9)}.csv", f"{day(9)}.csv"])
def test_the_name_of_a_ckan_download_dates_nothing(name, tmp_path, portal):
    feed = Feed(tmp_path, mode=None, source=f"{portal.address}{RESOURCE}/{name}")
    for offset in (-1, 0):
        assert offset == -1 or not pipeline.arrived(feed.job(offset))
        portal.absent = feed.known_by(offset).write_csv().encode()
        assert pipeline.arrived(feed.job(offset))
        assert [pipeline.collect(feed.job(offset)) for _ in range(2)] == [1, 0]
    assert [d.delivered_on for d in feed.job().archive.deliveries()] == [day(-1), day(0)]


def test_a_ckan_site_that_goes_by_names_is_asked_for_each_day(tmp_path, portal):
    feed = Feed(tmp_path, source=f"{portal.address}{RESOURCE}/{{date}}.csv")
    portal.files[f"{RESOURCE}/{day(-2)}.csv"] = feed.known_by(-2).write_csv().encode()
    pipeline.collect(feed.job())
    assert [d.delivered_on for d in feed.job().archive.deliveries()] == [day(-2)]


def test_a_page_served_as_the_file_is_no_delivery(tmp_path, portal):
    feed = Feed(tmp_path, source=portal.address + "/cases.csv")
    portal.files["/cases.csv"] = PAGE
    with pytest.raises(UnavailableError, match="answered with a web page"):
        pipeline.run(feed.job(), 1)
    assert feed.job().archive.deliveries() == []


@pytest.mark.parametrize(("absent", "said"), [(403, "answered 403"), (PAGE, "a web page")])
def test_a_refusal_is_a_missing_day_unless_every_day_is_refused(tmp_path, portal, absent, said):
    feed, portal.absent = daily(tmp_path, portal, [-3, -1]), absent
    assert not pipeline.arrived(feed.job())
    assert len(archived(feed)) == 2
    portal.files.clear()
    for step in (pipeline.arrived, pipeline.collect):
        with pytest.raises(UnavailableError, match=f"{said}.* No day of the last 15"):
            step(feed.job())


@pytest.mark.parametrize("mark", ["ETag", "Last-Modified"])
def test_an_idle_look_downloads_nothing(tmp_path, portal, mark):
    feed, portal.marks = daily(tmp_path, portal, range(-14, 1)), [mark]
    assert pipeline.collect(feed.job()) == 15
    portal.bodies = 0
    assert (pipeline.collect(feed.job()), portal.bodies) == (0, 0)


@pytest.mark.parametrize(
    "stamped",
    [
        lambda rows, n: json.dumps(
            {"timeStamp": n, "features": rows.to_dicts()}, default=str
        ).encode(),
        lambda rows, n: f"Generated at 10:0{n}\n{rows[:: 1 - 2 * (n % 2)].write_csv()}".encode(),
        lambda rows, n: gzip.compress(rows.write_csv().encode(), mtime=n),
    ],
    ids=["in JSON", "in a title, and the rows in another order", "in the packing"],
)
def test_a_new_time_stamp_is_no_new_delivery(tmp_path, portal, stamped):
    feed = Feed(tmp_path, source=portal.address + "/wfs")
    for n, rows in enumerate([feed.known_by(-1), feed.known_by(-1), feed.reports]):
        portal.files["/wfs"] = stamped(rows, n)
        assert pipeline.collect(feed.job()) == (n != 1)


def test_the_wait_that_a_server_asks_for_is_kept(tmp_path, portal, monkeypatch):
    feed, slept = daily(tmp_path, portal, [0]), []
    monkeypatch.setattr(time, "sleep", slept.append)
    portal.first = [(429, {"Retry-After": 7}), (503, {"Retry-After": 9})]
    assert (pipeline.collect(feed.job()), slept) == (1, [7, 9])
    portal.first, portal.asked = [(429, {"Retry-After": 3600})], []
    with pytest.raises(UnavailableError, match="asks to wait 3,600 seconds"):
        pipeline.collect(feed.job())
    assert len(portal.asked) == 1


def test_credentials_reach_the_source_and_nothing_else(tmp_path, portal, monkeypatch, caplog):
    monkeypatch.setenv("TOKEN", "s3cret-1")
    connection = {"password": "s3cret-2", "extra": {"X-Key": "s3cret-3"}}
    monkeypatch.setenv("AIRFLOW_CONN_PORTAL", json.dumps(connection))
    extra = 'connection = "portal"\nheaders = { X-App-Token = "${TOKEN}", X-Own = "s3cret-4" }'
    feed = daily(tmp_path, portal, [0], extra=extra)
    portal.first = [(302, {"Location": f"http://localhost:{portal.server_port}/{day(0)}.csv"})]
    with caplog.at_level("INFO"):
        pipeline.run(feed.job(), 1)
    home, elsewhere = portal.asked[:2]
    sent = [home[name] for name in ("X-App-Token", "Authorization", "X-Key")]
    assert sent == ["s3cret-1", "Bearer s3cret-2", "s3cret-3"]
    assert "s3cret" not in str(elsewhere) + caplog.text
    assert not holds(tmp_path, "s3cret")


def test_a_certificate_that_is_not_trusted_is_named_as_the_cause(tmp_path, portal, monkeypatch):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    portal.address = portal.address.replace("http:", "https:")
    feed, accept = daily(tmp_path, portal, [0]), portal.get_request
    with pytest.raises(UnavailableError, match="TLS could not be agreed"):
        pipeline.collect(feed.job())
    portal.get_request = lambda: (context.wrap_socket(accept()[0], server_side=True), ("", 0))
    with pytest.raises(UnavailableError, match=r"not trusted \(unable to get local issuer"):
        pipeline.collect(feed.job())
    authority.cert_pem.write_to_path(tmp_path / "ours.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ours.pem"))
    assert pipeline.collect(feed.job()) == 1


def test_a_proxy_is_named_as_the_cause(tmp_path, portal, monkeypatch):
    feed = Feed(tmp_path, source=f"https://127.0.0.1:{portal.server_port}/cases.csv")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    causes = {
        portal.server_port: r"proxy refused \(407",
        free_port(): "HTTPS_PROXY cannot be reached",
    }
    for port, cause in causes.items():
        monkeypatch.setenv("https_proxy", f"http://me:s3cret@127.0.0.1:{port}")
        with pytest.raises(UnavailableError, match=cause) as failure:
            pipeline.collect(feed.job())
        assert "s3cret" not in str(failure.value)
