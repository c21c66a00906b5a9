from datetime import date

import polars as pl
import pytest

from rezago.release import TABLES, write_release
from rezago.release.descriptor import write_descriptor
from tests.release.drafts import AS_OF, case_tables, draft_of, hospital_tables
from tests.release.hub_check import faults_of
from tests.release.hubs import model_task, optional, write_hub


def test_verify_passes_an_intact_release(cli, published):
    outcome = cli("verify", published.path.parent.parent, "--version", "2020-05-25")
    assert (outcome.code, outcome.err) == (0, "")
    assert f"{published.path} is intact" in outcome.out


def test_verify_lists_every_changed_missing_and_extra_file(cli, copy):
    changed = copy.path / "minciencia/producto54/r.ss.csv"
    changed.write_bytes(changed.read_bytes().replace(b"1.1", b"0.1"))
    (copy.path / "rt.parquet").unlink()
    (copy.path / "minciencia/notes.txt").touch()
    outcome = cli("verify", copy.path)
    assert outcome.code == 1
    assert outcome.err.splitlines()[1:] == [
        "changed: minciencia/producto54/r.ss.csv",
        "missing: rt.parquet",
        "extra: minciencia/notes.txt",
    ]


def test_verify_finds_a_changed_descriptor(cli, copy):
    descriptor = copy.path / "datapackage.json"
    descriptor.write_bytes(descriptor.read_bytes().replace(b'"seed": 1', b'"seed": 2'))
    outcome = cli("verify", copy.path)
    assert outcome.code == 1
    assert "changed: datapackage.json" in outcome.err


@pytest.mark.parametrize("content", [None, "", "[]", '{"rezago": {"format": 1}}'])
def test_verify_refuses_a_missing_or_unreadable_descriptor(cli, copy, content):
    descriptor = copy.path / "datapackage.json"
    descriptor.unlink()
    if content is not None:
        descriptor.write_text(content)
    outcome = cli("verify", copy.path)
    assert outcome.code == 2
    assert "get a whole copy" in outcome.err


def test_verify_finds_a_broken_invariant_behind_matching_hashes(cli, copy):
    copy.table("ledger").with_columns(pl.col("cases") + 1).write_parquet(
        copy.path / "ledger.parquet"
    )
    for file in copy.path.glob("datapackage.*"):
        file.unlink()
    write_descriptor(copy, TABLES)
    outcome = cli("verify", copy.path)
    assert outcome.code == 1
    assert "cases are used, but the nowcast has" in outcome.err


def test_export_writes_a_hubs_model_output(cli, published, tables, tmp_path):
    outcome = cli("export", published.path, "--out", tmp_path)
    models = ["rezago-adaptive", "rezago-yan_chowell"]
    assert outcome.out.split() == [f"{tmp_path}/{m}/2020-05-25-{m}.csv" for m in models]
    headline, withholding = (pl.read_csv(f, try_parse_dates=True) for f in outcome.out.split())
    assert headline.height == 8 * 11 * 7
    assert withholding["horizon"].max() == -1
    day = date(2020, 5, 23)
    assert headline.filter(
        location="province/Itata", horizon=-2, output_type_id=0.9
    ).to_dicts() == [
        {
            "origin_date": AS_OF,
            "target": "inc case",
            "horizon": -2,
            "target_end_date": day,
            "location": "province/Itata",
            "output_type": "quantile",
            "output_type_id": 0.9,
            "value": tables["nowcast"].filter(territory="Itata", method="adaptive", date=day)[
                "q90"
            ][0],
        }
    ]


def test_export_names_a_week_by_its_last_day(cli, tmp_path):
    tables = case_tables(date(2020, 5, 24), periods=15, unit="week")
    release = write_release(tmp_path / "sample", draft_of(tables, tmp_path / "work", unit="week"))
    exported = pl.read_csv(cli("export", release.path, "--out", tmp_path).out.split()[0])
    dates = exported.filter(horizon=-1).select("origin_date", "target_end_date").unique()
    assert dates.rows() == [("2020-05-30", "2020-05-23")]


def test_export_refuses_a_hospital_release_and_a_folder_inside_a_release(cli, copy, tmp_path):
    hospital = write_release(tmp_path / "beds", draft_of(hospital_tables(), tmp_path / "work"))
    for release, message in ((hospital, "only nowcasts"), (copy, "must not change")):
        outcome = cli("export", release.path, "--out", copy.path / "hub")
        assert outcome.code == 2
        assert message in outcome.err


def test_export_for_a_hub_agrees_with_the_releases_tables(cli, published, tables, tmp_path):
    task = model_task(
        unit="day",
        reference_date=optional("2020-05-26"),
        target_end_date=optional("2020-05-23", "2020-05-24", "2020-05-25"),
        location=optional("XX", "01"),
    )
    hub = write_hub(tmp_path, task)
    flags = ["--tasks", hub, "--target", "admissions", "--location", "total=XX"]
    flags += ["--task-id", "reference_date=2020-05-26", "--horizon-zero", "-2"]
    outcome = cli("export", published.path, "--out", tmp_path, *flags)
    assert outcome.out == f"{tmp_path}/rezago-adaptive/2020-05-26-rezago-adaptive.csv\n"
    assert "horizon 1 covers 2020-05-25 to 2020-05-25" in outcome.err
    assert faults_of(hub, outcome.out.strip(), -2) == []
    rows = pl.read_csv(outcome.out.strip()).filter(output_type_id=0.5)
    for location, territory in (("XX", "total"), ("01", "Ñuble")):
        ours = tables["nowcast"].filter(territory=territory, method="adaptive")["median"][-3:]
        assert rows.filter(location=location)["value"].to_list() == pytest.approx(ours, rel=0.01)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (None, "--target admissions", "need --tasks"),
        (None, "--tasks tasks.json", "No such file"),
        ("rounds", "--tasks tasks.json", "not JSON"),
        ('{"rounds": [{}]}', "--tasks tasks.json", "rounds.0.round_id_from_variable"),
        ("{}", "--tasks tasks.json --task-id 2020-05-30", "COLUMN=VALUE"),
    ],
)
def test_export_refuses_bad_flags_for_a_hub(
    cli, copy, tmp_path, monkeypatch, content, flags, message
):
    monkeypatch.chdir(tmp_path)
    if content:
        (tmp_path / "tasks.json").write_text(content)
    outcome = cli("export", copy.path, *flags.split())
    assert outcome.code == 2
    assert message in outcome.err


def test_the_plain_export_names_deaths_as_deaths(cli, tmp_path):
    draft = draft_of(case_tables(), tmp_path / "work")
    draft.provenance["config"]["outcome"] = "deaths"
    release = write_release(tmp_path / "sample", draft)
    files = cli("export", release.path, "--out", tmp_path / "out").out.split()
    assert set(pl.read_csv(files[0])["target"]) == {"inc death"}
