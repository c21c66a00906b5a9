import shutil

import pytest

from rezago.release import open_release, write_release
from tests.release.drafts import case_tables, draft_of


@pytest.fixture(scope="session")
def tables():
    return case_tables()


@pytest.fixture(scope="session")
def published(tables, tmp_path_factory):
    """A release that no test may change."""
    root = tmp_path_factory.mktemp("published")
    credit = ("Ministry of Health, daily reports",)
    draft = draft_of(tables, root / "work", title="Sample", publisher="Ministry", credit=credit)
    return write_release(root / "out" / "sample", draft)


@pytest.fixture
def copy(published, tmp_path):
    """The same release, in a dataset's folder of the test's own."""
    return open_release(shutil.copytree(published.path.parent.parent, tmp_path / "out" / "sample"))
