"""A config in a folder of its own, with small simulated files and ready-made releases."""

import json
import threading
from contextlib import contextmanager
from datetime import date, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

from rezago.config import load_config
from rezago.release import write_release
from tests.release.drafts import case_tables, draft_of

DAY = date(2020, 5, 25)
CASES = """
[datasets.sample]
source = "inbox"
event_date = "onset"
report_date = "reported"
max_delay = 8
method = ["yan-chowell"]
"""
HOSPITAL = """
[datasets.beds]
kind = "hospital"
source = "wards"
date = "date"
ward = "ward"
icu = "icu"
r_from = "sample"
"""


def write_site(folder, settings="", top="", dataset=CASES):
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    (folder / "rezago.toml").write_text(f"{top}\n{dataset}{settings}\n")
    return load_config(folder / "rezago.toml")


def deliver(config, day, extra=0, last=DAY):
    """Drop the full line list of a day, of an epidemic simulated up to `last`."""
    rng = np.random.default_rng(1)
    ago = np.repeat(np.arange(70), rng.poisson(30, 70))
    delays = rng.binomial(8, 0.3, ago.size)
    regions = rng.choice(["North", "South"], ago.size)
    cases = [
        (last - timedelta(int(a)), last - timedelta(int(a - d)), region)
        for a, d, region in zip(ago, delays, regions, strict=True)
    ] + [(day, day, "North")] * extra
    rows = [",".join(map(str, case)) for case in cases if case[1] <= day]
    put(config, f"cases-{day}.csv", "\n".join(["onset,reported,region", *rows, ""]).encode())
    return len(rows)


def put(config, name, content, folder="inbox"):
    partial = config.path.parent / folder / f".{name}"
    partial.parent.mkdir(exist_ok=True)
    partial.write_bytes(content)
    partial.replace(partial.with_name(name))


def publish(config, as_of, key="key", change=lambda tables: tables):
    tables = change(case_tables(as_of, regions={"North": ["Coast"]}, periods=20))
    return write_release(config.out / "sample", draft_of(tables, config.state / "x", as_of, key))


def versions(config, dataset="sample"):
    folder = config.out / dataset
    return sorted(path.relative_to(folder).as_posix() for path in folder.glob("[0-9]*/r*"))


def latest(config, dataset="sample"):
    pointer = config.out / dataset / "latest.json"
    return json.loads(pointer.read_bytes())["version"] if pointer.exists() else None


@contextmanager
def serving(handler):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.address = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def webhook():
    """A server that keeps what is posted to it in `.alerts`, and answers with `.code`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if self.server.code == 200:
                request = {"path": self.path, "authorization": self.headers["Authorization"]}
                self.server.alerts.append(body | request)
            self.send_response(self.server.code)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with serving(Handler) as server:
        server.alerts, server.code = [], 200
        yield server
