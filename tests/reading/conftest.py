from datetime import date

import pytest

from rezago.config.reading import ReadOptions
from rezago.errors import InputError
from rezago.reading import read_reports


@pytest.fixture
def save(tmp_path):
    def write(content, name="cases.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save):
    """Read some content; the columns `onset` and `report` are mapped unless told otherwise."""

    def run(content, name="cases.csv", *, delivered_on=None, keep_ids=False, **options):
        mapped = {"event_date": "onset", "report_date": "report"}
        if "snapshot_date" in options:
            del mapped["report_date"]
        return read_reports(
            save(content, name),
            ReadOptions(**mapped | options),
            delivered_on=delivered_on,
            keep_ids=keep_ids,
        )

    return run


@pytest.fixture
def refusal(read):
    """The message with which some content is refused."""

    def run(content, name="cases.csv", **options):
        with pytest.raises(InputError) as refused:
            read(content, name, **options)
        return str(refused.value)

    return run


@pytest.fixture(scope="session")
def cells():
    """A reading as {(names..., event date, report date): cases}, with dates as text."""

    def run(reading):
        names = dict(reading.territories.select("territory_id", "names").iter_rows())
        found = {}
        for territory, event, report, _, cases in reading.cells.iter_rows():
            key = (*names[territory], event and date.isoformat(event), report.isoformat())
            found[key] = found.get(key, 0) + cases
        return found

    return run


@pytest.fixture(scope="session")
def ledger():
    """A reading's entries as {reason: (cases, flagged cases, sample rows)}."""

    def run(reading):
        return {
            e.reason: (e.cases, e.flagged_cases, [int(r.split(":")[-1]) for r in e.sample_rows])
            for e in reading.entries
        }

    return run


@pytest.fixture(scope="session")
def warnings():
    return lambda reading: [note for note in reading.notes if note.startswith("Warning: ")]
