"""The DAGs under `airflow dags test`, with no scheduler."""

import email
import email.policy
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller

from rezago.bundled import bundled
from rezago.config import load_config
from rezago.files import sha256_of
from rezago.release import open_release
from tests.compatibility.test_airflow_files import released_files
from tests.service.live import clean_environment, free_port
from tests.service.sites import DAY, HOSPITAL, deliver, put, versions, webhook, write_site

DESCRIBE = """
import json, runpy, sys
from pathlib import Path
from airflow.sdk import DAG
dags, leave = [], DAG.__exit__
DAG.__exit__ = lambda dag, *rest: dags.append(dag) or leave(dag, *rest)
for file in Path(sys.argv[1]).glob("*.py"):
    runpy.run_path(str(file))
tasks = {d.dag_id: {t.task_id: sorted(t.upstream_task_ids) for t in d.tasks} for d in dags}
careless = [t.task_id for d in dags for t in d.tasks if not (t.retries and t.execution_timeout)]
heavy = {"polars", "duckdb", "great_expectations", "scipy"} & set(sys.modules)
print(json.dumps({"tasks": tasks, "careless": careless, "heavy": sorted(heavy)}))
"""


@pytest.fixture(
    scope="module",
    params=["today", pytest.param("released", marks=pytest.mark.ci)],
)
def dags(request, tmp_path_factory):
    """Operators copy the DAG files, so those of every release must go on working."""
    if request.param == "today":
        return bundled("dags")
    return released_files(tmp_path_factory.mktemp("released")) / "dags"


@pytest.fixture(scope="module")
def python(dags, tmp_path_factory):
    """Run Python beside an Airflow that has only been told where the DAGs and the config are."""
    home = tmp_path_factory.mktemp("airflow")

    def run(config, *arguments, **environment):
        environment |= {
            "AIRFLOW_HOME": str(home),
            "AIRFLOW__CORE__DAGS_FOLDER": str(dags),
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
            "REZAGO_CONFIG": str(config.path),
        }
        command, env = [sys.executable, *map(str, arguments)], clean_environment() | environment
        done = subprocess.run(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        print(said := done.stdout.decode())
        return SimpleNamespace(code=done.returncode, said=said)

    assert run(write_site(home), "-m", "airflow", "db", "migrate").code == 0
    return run


@pytest.fixture
def dags_test(python):
    return lambda config, *given, **env: python(
        config, "-m", "airflow", "dags", "test", *given, **env
    )


@pytest.fixture
def mailbox():
    class Mailbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    box = Mailbox()
    server = Controller(box, hostname="127.0.0.1", port=free_port(), server_hostname="localhost")
    server.start()
    extra = "disable_tls=true&disable_ssl=true&from_email=rezago@localhost"
    box.connection = f"smtp://127.0.0.1:{server.port}?{extra}"
    yield box
    server.stop()


def test_the_dags_follow_the_flow_and_parse_without_heavy_imports(python, dags, tmp_path):
    config = write_site(tmp_path, HOSPITAL)
    found = json.loads(python(config, "-c", DESCRIBE, dags).said.splitlines()[-1])
    assert (found["heavy"], found["careless"]) == ([], [])
    assert len(found["tasks"]) == 5
    assert found["tasks"]["sample"] == {
        "wait": [],
        "collect": ["wait"],
        "validate": ["collect"],
        "load": ["validate"],
        "impute": ["load"],
        "triangulate": ["impute", "load"],
        "fit": ["load", "triangulate"],
        "derive": ["fit", "load"],
        "publish": ["derive", "load"],
    }


def test_a_typed_date_gives_that_days_release_in_the_folder_and_in_git(dags_test, tmp_path):
    subprocess.run(["git", "init", "--quiet", "--bare", tmp_path / "data.git"], check=True)
    config = write_site(tmp_path, 'timezone = "America/Bogota"\ngit = "data.git"')
    cases = deliver(config, DAY)
    done = dags_test(config, "sample", DAY, AIRFLOW_CONN_REZAGO_GIT="git://me:hunter2@")
    assert done.code == 0
    assert versions(config) == [f"{DAY}/r1"]
    assert open_release(config.out / "sample").table("ledger")["cases"].sum() == cases
    assert (tmp_path / "data.git" / "refs" / "tags" / "sample" / str(DAY) / "r1").exists()
    assert "hunter2" not in done.said


@pytest.mark.ci
@pytest.mark.parametrize("dags", ["today"], indirect=True)
def test_a_connection_in_airflows_own_store_opens_the_source_and_the_bucket(
    python, dags_test, bucket, tmp_path
):
    config = write_site(
        tmp_path, 'connection = "kept"\ns3 = "s3://data/out"\ns3_connection = "kept"'
    )
    deliver(config, DAY)
    bucket.store.put(f"{tmp_path}/inbox/", "data/in/", recursive=True)
    config.path.write_text(config.path.read_text().replace('"inbox"', '"s3://data/in"'))
    add = ["connections", "add", "kept", "--conn-uri", os.environ["AIRFLOW_CONN_STORE"]]
    assert python(config, "-m", "airflow", *add).code == 0
    done = dags_test(config, "sample", DAY, AWS_EC2_METADATA_DISABLED="true")
    assert (done.code, "s3cret" in done.said) == (0, False)
    assert json.loads(bucket.store.cat("data/out/sample/latest.json"))["version"] == f"{DAY}/r1"


@pytest.mark.ci
def test_a_blocked_file_fails_at_once_and_is_told_once_by_webhook_and_mail(
    dags_test, mailbox, tmp_path
):
    config = write_site(tmp_path, top='[alerts]\nwebhook = "chat"\nmail = "duty@localhost"')
    put(config, f"{{{{ 7 * 7 }}}} <b> {DAY}.csv", b"<html><body>Not found</body></html>")
    with webhook() as chat:
        connections = {
            "AIRFLOW_CONN_CHAT": f"{chat.address}/hooks/secret-token?room=1",
            "AIRFLOW_CONN_SMTP_DEFAULT": mailbox.connection,
        }
        failed = dags_test(config, "sample", "--conf", f'{{"as_of": "{DAY}"}}', **connections)
        watched = dags_test(config, "sample.watch", **connections)
    assert (failed.code, watched.code) == (1, 0)
    assert failed.said.count("starting task_id=validate") == 1
    assert versions(config) == []
    assert [(a["kind"], a["path"]) for a in chat.alerts] == [
        ("blocked", "/hooks/secret-token?room=1")
    ]
    (mail,) = mailbox
    assert (mail["To"], mail["Subject"]) == ("duty@localhost", f"Rezago: sample, {DAY}: blocked")
    assert "{{ 7 * 7 }} &lt;b&gt;" in mail.get_body().get_content()
    assert "secret-token" not in failed.said + watched.said


@pytest.mark.ci
@pytest.mark.parametrize("dags", ["today"], indirect=True)
def test_an_exceedance_is_told_once_on_its_own_channels(dags_test, mailbox, tmp_path):
    with webhook() as chat:
        keys = f'webhook = "{chat.address}/duty"\nexceedance_webhook = "{chat.address}/epi"'
        top = f'[alerts]\n{keys}\nexceedance_mail = "epi@localhost"'
        config = write_site(tmp_path, f"threshold = 100\nas_of = {DAY}", top)
        deliver(config, DAY)
        for dag in (("sample", DAY), ("sample.watch",)):
            assert dags_test(config, *dag, AIRFLOW_CONN_SMTP_DEFAULT=mailbox.connection).code == 0
    assert [(alert["kind"], alert["path"]) for alert in chat.alerts] == [("exceedance", "/epi")]
    (mail,) = mailbox
    assert (mail["To"], mail["Subject"]) == ("epi@localhost", f"Rezago: sample, {DAY}: exceedance")


@pytest.mark.slow
@pytest.mark.parametrize("dags", ["today", "released"], indirect=True)  # too long for CI
def test_the_colombian_example_gives_three_releases(dags_test, shared, tmp_path):
    example = Path(__file__).parents[2] / "examples" / "colombia.toml"
    (tmp_path / "rezago.toml").write_text(example.read_text())
    config = load_config(tmp_path / "rezago.toml")

    def run(day):
        assert dags_test(config, "colombia", day, REZAGO_SHARED=str(shared)).code == 0
        return {path: sha256_of(path) for path in config.out.rglob("*") if path.is_file()}

    days = ["2020-05-23", "2020-05-24", "2020-05-25"]
    files = [run(day) for day in days][-1]
    assert versions(config, "colombia") == [f"{day}/r1" for day in days]
    release = open_release(config.out / "colombia")
    ledger = dict(release.table("ledger").select("reason", "cases").iter_rows())
    assert (ledger["used"], ledger["imputed"], ledger["late"]) == (19_005, 2_720, 256)
    assert release.table("territories").height == 1 + 34
    assert run("2020-05-25") == files
