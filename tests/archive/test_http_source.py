import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from rezago import pipeline
from rezago.archive import sources
from rezago.errors import BlockedError, UnavailableError
from tests.feeds import Feed, day, received


class Portal(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        body = server.files.get(self.path.partition("?")[0])
        if body is None or server.fault == "500":
            self.send_error(404 if body is None else 500)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("ETag", hashlib.sha256(body).hexdigest())
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if server.fault else body)
        if server.fault == "stall":
            server.released.wait(10)

    def log_message(self, *_):
        pass


@pytest.fixture
def portal(monkeypatch):
    monkeypatch.setattr(sources, "RETRY_SECONDS", 0)
    server = ThreadingHTTPServer(("127.0.0.1", 0), Portal)
    server.files, server.fault, server.released = {}, None, threading.Event()
    server.address = f"http://127.0.0.1:{server.server_port}"
    server.handle_error = lambda *_: None
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    yield server
    server.released.set()
    server.shutdown()
    server.server_close()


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
        patch.setattr(sources, "STALL_SECONDS", 0.5 if fault == "stall" else 30)
        with pytest.raises(UnavailableError, match=message) as failure:
            pipeline.run(feed.job(), 1)
    assert "s3cret" not in str(failure.value)
    assert feed.job().archive.deliveries() == []

    portal.fault = None
    assert received(pipeline.run(feed.job(), 1)) == feed.reports["cases"].sum()
    assert not [p for p in tmp_path.rglob("*") if p.is_file() and b"s3cret" in p.read_bytes()]


def test_an_error_page_served_as_the_file_is_quarantined(tmp_path, portal):
    feed = Feed(tmp_path, source=portal.address + "/cases.csv")
    portal.files["/cases.csv"] = b"<!DOCTYPE html><html><body>Back soon</body></html>"
    with pytest.raises(BlockedError, match=r"HTML|web page"):
        pipeline.run(feed.job(), 1)
