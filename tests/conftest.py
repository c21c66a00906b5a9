import os
import sys
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("REZAGO_SHARED", ROOT.parent / "shared")).resolve()
    if not folder.is_dir():
        pytest.skip(f"no real data at {folder}: set REZAGO_SHARED")
    return folder


@pytest.fixture(scope="session")
def cmdstan_installed():
    from rezago_models.engines import cmdstan

    if not cmdstan.installation():
        pytest.skip("needs CmdStan, which `make test-cmdstan` installs")


@pytest.fixture
def browser(tmp_path):
    """For a page that must show no error and load nothing else."""
    from tests.report.chromium import headless_chromium

    with headless_chromium(tmp_path / "profile") as browser:
        yield browser
        assert browser.get_log("browser") == []
        assert browser.execute_script("return performance.getEntriesByType('resource')") == []


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the `rezago` command in this process."""
    from rezago.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["rezago", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main()
        return Outcome(stopped.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def bucket(monkeypatch):
    """An empty bucket `data` on an S3 emulator, which the connection `store` reaches by `.line`."""
    import s3fs

    from tests.servers import breakable, s3_emulator

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    with s3_emulator() as port, breakable(port) as line:
        extras = f"endpoint_url=http%3A%2F%2F127.0.0.1%3A{line.port}&region_name=us-east-1"
        monkeypatch.setenv("AIRFLOW_CONN_STORE", f"aws://key:s3cret@/?{extras}")
        address = f"http://127.0.0.1:{port}"
        store = s3fs.S3FileSystem(
            key="key", secret="s3cret", endpoint_url=address, use_listings_cache=False
        )
        store.mkdir("data", region_name="eu-west-1")
        yield SimpleNamespace(store=store, line=line)
        store.rm("data", recursive=True)
