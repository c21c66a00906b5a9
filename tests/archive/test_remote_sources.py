"""An S3 emulator, OpenSSH, PostgreSQL and SQLite as sources, each also failing on the way."""

import getpass
import json
import re
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import httpx
import psycopg
import pytest

from rezago import pipeline
from rezago.errors import InputError, UnavailableError
from rezago.service.watching import days_to_run
from tests.feeds import Feed, archived, day, holds, received, reports
from tests.servers import breakable, openssh, postgres
from tests.service.live import free_port
from tests.service.sites import serving

ROWS = reports()


def cases_by(offset):
    return ROWS.filter(ROWS["reported"] <= day(offset))["cases"].sum()


@pytest.fixture
def sftp(tmp_path, monkeypatch):
    folder = tmp_path / "server"
    (folder / "data").mkdir(parents=True)
    monkeypatch.setenv("HOME", str(tmp_path))
    with openssh(folder) as port, breakable(port) as line:
        extra = {"key_file": str(folder / "client"), "host_key": (folder / "host.pub").read_text()}
        connection = {"login": getpass.getuser(), "extra": extra}
        monkeypatch.setenv("AIRFLOW_CONN_STORE", json.dumps(connection))
        yield SimpleNamespace(
            address=f"sftp://127.0.0.1:{line.port}{folder}/data",
            put=lambda name, content: (folder / "data" / name).write_bytes(content),
            line=line,
            connection=connection,
        )


@pytest.fixture
def s3(bucket):
    def put(name, content):
        bucket.store.pipe_file(f"data/in/{name}", content)

    return SimpleNamespace(address="s3://data/in", put=put, line=bucket.line)


# paramiko reads ahead in a thread, which meets the broken line too.
@pytest.mark.ci
@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("kind", ["s3", "sftp"])
@pytest.mark.parametrize("pattern", ["", "/cases-{date}.csv"])
def test_a_folder_on_a_server_is_followed(kind, pattern, request, tmp_path):
    server = request.getfixturevalue(kind)
    feed = Feed(tmp_path / "site", source=server.address + pattern, extra='connection = "store"')

    def put(offset, suffix=""):
        server.put(f"cases-{day(offset)}.csv{suffix}", feed.known_by(offset).write_csv().encode())

    put(-1)
    put(0, ".part")
    assert (archived(feed), pipeline.arrived(feed.job())) == ([cases_by(-1)], False)
    put(0)
    server.line.left = 30_000
    with pytest.raises(UnavailableError) as failure:
        pipeline.collect(feed.job())
    assert server.line.left < 0
    server.line.left = None
    assert archived(feed) == [cases_by(-1), cases_by(0)]
    server.line.left = 30_000
    assert pipeline.collect(feed.job()) == 0, "a look downloads nothing"
    assert "s3cret" not in str(failure.value)
    assert not holds(feed.folder, "s3cret")


@pytest.mark.parametrize("kind", ["s3", "sftp"])
def test_one_file_is_delivered_again_when_it_changes(kind, request, tmp_path):
    server = request.getfixturevalue(kind)
    feed = Feed(tmp_path / "site", source=f"{server.address}/all.csv", extra='connection = "store"')
    assert archived(feed) == []
    for offset in (-1, 0):
        server.put("all.csv", feed.known_by(offset).write_csv().encode())
        assert archived(feed)[-1] == cases_by(offset)


def test_a_bucket_that_does_not_exist_is_no_empty_folder(s3, tmp_path):
    feed = Feed(tmp_path, source="s3://other/in", extra='connection = "store"')
    with pytest.raises(UnavailableError, match="does not exist"):
        pipeline.collect(feed.job())


@pytest.mark.parametrize("kind", ["s3", "sftp"])
@pytest.mark.parametrize("pattern", ["*/{date}.csv", "**/*.csv", "20?[01]/*.csv"])
def test_a_pattern_reaches_into_folders(kind, pattern, request, tmp_path):
    server = request.getfixturevalue(kind)
    (tmp_path / "server/data/2021").mkdir(parents=True)
    server.put(f"2021/{day(0)}.csv", ROWS.write_csv().encode())
    server.put(f"2021/{day(-1)}.txt", b"notes")
    feed = Feed(tmp_path / "a", source=f"{server.address}/{pattern}", extra='connection = "store"')
    assert archived(feed) == [cases_by(0)]


class Policy(BaseHTTPRequestHandler):
    """Before the emulator: lists and gives only what is under `server.prefix`, as S3 does."""

    def do_GET(self):
        url = urlsplit(self.path)
        key = url.path.removeprefix("/data").lstrip("/")
        wanted = key or parse_qs(url.query).get("prefix", [""])[0]
        ranges = {"Range": self.headers["Range"]} if "Range" in self.headers else {}
        headers = {"Authorization": self.headers["Authorization"], **ranges}
        reply = httpx.request(self.command, self.server.behind + self.path, headers=headers)
        if not wanted.startswith(self.server.prefix) or reply.status_code == 404:
            reply = httpx.Response(403, text="<Error><Code>AccessDenied</Code></Error>")
        self.send_response_only(reply.status_code)
        for name, value in reply.headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply.content * (self.command == "GET"))

    do_HEAD = do_GET


@pytest.mark.ci
@pytest.mark.parametrize(
    ("prefix", "path"),
    [
        ("in/", ""),
        ("in/", "/*.csv"),
        ("in/", "/cases-{date}.csv"),
        ("in/", f"/cases-{day(0)}.csv"),
        ("in/cases-", "/cases-*.csv"),
    ],
)
def test_a_reader_may_be_limited_to_its_prefix(prefix, path, s3, tmp_path, monkeypatch):
    feed = Feed(tmp_path, source=s3.address + path, extra='connection = "store"')
    with serving(Policy) as policy:
        policy.prefix, policy.behind = prefix, f"http://127.0.0.1:{s3.line.port}"
        extra = {"endpoint_url": policy.address, "region_name": "us-east-1"}
        connection = {"login": "key", "password": "s3cret", "extra": extra}
        monkeypatch.setenv("AIRFLOW_CONN_STORE", json.dumps(connection))
        assert archived(feed) == []
        s3.put(f"cases-{day(0)}.csv", ROWS.write_csv().encode())
        assert archived(feed) == [cases_by(0)]
        policy.prefix = "other/"
        with pytest.raises(UnavailableError, match="credentials were refused"):
            pipeline.collect(feed.job())


def test_an_sftp_server_must_be_known(sftp, tmp_path, monkeypatch):
    feed = Feed(tmp_path / "site", source=sftp.address, extra='connection = "store"')
    key = sftp.connection["extra"].pop("host_key")
    monkeypatch.setenv("AIRFLOW_CONN_STORE", json.dumps(sftp.connection))
    with pytest.raises(InputError, match="shows an unknown key"):
        pipeline.collect(feed.job())
    (tmp_path / ".ssh").mkdir()
    (tmp_path / ".ssh/known_hosts").write_text(f"[127.0.0.1]:{sftp.line.port} {key}")
    assert pipeline.collect(feed.job()) == 0
    monkeypatch.delenv("AIRFLOW_CONN_STORE")
    with pytest.raises(InputError, match="no connection 'store'"):
        pipeline.collect(feed.job())


TABLE = "CREATE TABLE cases (region TEXT, onset DATE, reported DATE, cases INTEGER)"


def queried(folder, source, query, extra=""):
    return Feed(folder, mode=None, source=source, extra=f'query = """{query}"""\n{extra}')


def test_postgresql_gives_the_days_delivery(tmp_path, monkeypatch):
    port = free_port()
    with postgres(port, "s3cret"), breakable(port) as line:
        with psycopg.connect(f"postgresql://airflow:s3cret@127.0.0.1:{port}/airflow") as db:
            db.execute(TABLE)
            db.cursor().executemany("INSERT INTO cases VALUES (%s, %s, %s, %s)", ROWS.rows())
        monkeypatch.setenv("AIRFLOW_CONN_DB", "postgres://airflow:s3cret@")
        source, named = f"postgresql://127.0.0.1:{line.port}/airflow", 'connection = "db"'
        query = "SELECT * FROM cases WHERE reported::date <= :as_of AND region NOT LIKE '%:x'"
        feed = queried(tmp_path / "a", source, query, named)
        line.left = 40_000
        with pytest.raises(UnavailableError, match="could not be read"):
            pipeline.collect(feed.job(-1))
        line.left = None
        pipeline.collect(feed.job(-1))
        assert archived(feed) == [cases_by(-1), cases_by(0)]
        assert pipeline.collect(feed.job()) == 0
        refused = {
            "SELECT * FROM nowhere": 'relation "nowhere" does not exist',
            "SELECT region::integer FROM cases": "InvalidTextRepresentation; try it",
            "WITH gone AS (DELETE FROM cases RETURNING *) SELECT * FROM gone": "",
        }
        for number, (wrong, said) in enumerate(refused.items()):
            with pytest.raises((InputError, UnavailableError), match=said or None) as failure:
                pipeline.collect(queried(tmp_path / str(number), source, wrong, named).job())
            assert "Norte" not in str(failure.value)
        assert archived(feed)[-1] == cases_by(0)
        monkeypatch.setenv("AIRFLOW_CONN_DB", "postgres://airflow:s3cret-not@")
        with pytest.raises(UnavailableError, match="authentication failed") as failure:
            pipeline.collect(feed.job())
    assert "s3cret" not in str(failure.value)
    assert not holds(tmp_path, "s3cret")


MANUAL = (Path(__file__).parents[2] / "docs/sources.md").read_text()
TIMED = [
    ("Sur", str(day(-5)), f"{day(n)}{at}") for n in (-1, 0, 1) for at in ("", " 09:00", "T23:59")
]
UP_TO_THE_DAY = {
    re.search(r'query = "(.*)"', MANUAL)[1]: 6,
    **{
        f"SELECT * FROM cases WHERE {condition}": rows
        for condition, rows in {
            ":as_of >= reported": 6,
            "reported BETWEEN '2020-01-01' AND :as_of ORDER BY 1": 6,
            "onset <= :as_of AND reported > :as_of -- still to come": 3,
            "reported < :as_of": 3,
            "reported >= :as_of AND reported<=:as_of": 3,
            "1 = 1 AND :as_of = date(reported)": 3,
        }.items()
    },
}


def rows_by_query(folder, source):
    found = {}
    for number, query in enumerate(UP_TO_THE_DAY):
        job = queried(folder / str(number), source, query).job()
        pipeline.collect(job)
        found[query] = job.archive.path_of(job.archive.deliveries()[0]).read_text().count("Sur")
    return found


def test_the_as_of_day_is_whole_in_sqlite(tmp_path):
    with closing(sqlite3.connect(tmp_path / "cases.db", isolation_level=None)) as db:
        db.execute("CREATE TABLE cases (region TEXT, onset DATE, reported TIMESTAMP)")
        db.executemany("INSERT INTO cases VALUES (?, ?, ?)", TIMED)
    assert rows_by_query(tmp_path, f"sqlite:///{tmp_path}/cases.db") == UP_TO_THE_DAY


def test_postgresql_gives_the_whole_as_of_day_and_heeds_extras(tmp_path, monkeypatch, caplog):
    port = free_port()
    source = f"postgresql://airflow:s3cret@127.0.0.1:{port}/airflow"
    with postgres(port, "s3cret"):
        with psycopg.connect(source) as db:
            db.execute("CREATE TABLE cases (region TEXT, onset DATE, reported TIMESTAMP)")
            db.cursor().executemany("INSERT INTO cases VALUES (%s, %s, %s)", TIMED)
        assert rows_by_query(tmp_path, source) == UP_TO_THE_DAY
        query = "SELECT *, 1 AS cases FROM cases WHERE onset <= :as_of - 5"
        feed = queried(tmp_path / "extras", source, query, 'connection = "db"')
        monkeypatch.setenv("AIRFLOW_CONN_DB", "postgres://?sslmode=verify-full")
        with pytest.raises(UnavailableError, match="does not support SSL"):
            pipeline.collect(feed.job())
        monkeypatch.setenv("AIRFLOW_CONN_DB", "postgres://?sslmode=prefer&cursor=dictcursor")
        assert archived(feed) == [len(TIMED)]
    assert "are not used: cursor." in caplog.text


def test_sqlite_is_asked_by_a_run_and_not_by_the_watch(tmp_path):
    feed = queried(tmp_path, "sqlite:///cases.db", "SELECT * FROM cases ORDER BY random()")
    with pytest.raises(UnavailableError, match="unable to open"):
        pipeline.collect(feed.job())
    with closing(sqlite3.connect(tmp_path / "cases.db", isolation_level=None)) as db:
        db.execute("PRAGMA synchronous = OFF")
        db.execute(TABLE)
        db.executemany("INSERT INTO cases VALUES (?, ?, ?, ?)", ROWS.cast(str).rows())
        assert received(pipeline.run(feed.job(), 1)) == cases_by(0)
        assert pipeline.collect(feed.job()) == 0
        db.execute("UPDATE cases SET cases = cases + 1 WHERE rowid = 1")
    evening = datetime(*day(0).timetuple()[:3], 23, tzinfo=UTC)
    assert days_to_run(feed.config, "flu", evening, lambda run: False) == {}
    assert archived(feed) == [cases_by(0), cases_by(0) + 1]


def test_a_query_that_fails_among_its_rows_leaves_nothing(tmp_path):
    count = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 30000)"
    query = f"{count} SELECT CASE WHEN i < 25000 THEN i ELSE json('Zyxwv') END FROM n"
    (tmp_path / "cases.db").touch()
    feed = queried(tmp_path, "sqlite:///cases.db", query)
    with pytest.raises(UnavailableError, match="malformed JSON"):
        pipeline.collect(feed.job())
    assert feed.job().archive.deliveries() == []
