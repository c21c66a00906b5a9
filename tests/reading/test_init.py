import tomllib
from datetime import date, timedelta

import pytest

from rezago.config import load_config


@pytest.fixture
def init(cli, tmp_path, monkeypatch):
    """Run `rezago init`, and return the one dataset of the config, which must load."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        outcome = cli("init", *arguments)
        assert outcome.code == 0, outcome.err
        load_config(tmp_path / "rezago.toml")
        (dataset,) = tomllib.loads((tmp_path / "rezago.toml").read_text("utf-8"))[
            "datasets"
        ].values()
        return dataset

    return run


@pytest.mark.parametrize(
    ("header", "event", "report"),
    [
        ("Región;Fecha de inicio de síntomas;Fecha de reporte", 1, 2),
        ("UF;DT_SIN_PRI;DT_DIGITA", 1, 2),
        ("State;Symptom onset;Date reported", 1, 2),
        ("Bundesland;Erkrankungsbeginn;Meldedatum", 1, 2),
        ("Département;Date de début des signes;Date de déclaration", 1, 2),
        ('Provincia;first "date";second', 1, 2),
    ],
)
def test_columns_are_guessed_in_five_languages(header, event, report, init, save):
    names = header.split(";")
    sample = save(f"{header}\nSur;01/03/2020;13/03/2020\nSur;01/03/2020;14/03/2020\n")
    assert init(sample) == {
        "source": "cases.csv",
        "event_date": names[event],
        "report_date": names[report],
        "territory": [names[0]],
        "as_of": "2020-03-14",
    }


def test_a_live_sample_gives_a_pattern_and_no_as_of_date(init, save):
    today = date.today()
    dataset = init(
        save(f"onset,report\n{today - timedelta(2)},{today}\n", f"casos_{today:%Y%m%d}.csv")
    )
    assert dataset["source"] == "casos_{date:%Y%m%d}.csv"
    assert "as_of" not in dataset


def test_flags_override_guesses_and_are_kept(init, save):
    sample = save("onset,test,report\n01/03/2020,02/03/2020,03/03/2020\n")
    dataset = init(sample, "--event-date", "test", "--date-order", "day-first", "--max-delay", "9")
    assert (
        dataset.items() >= {"event_date": "test", "date_order": "day-first", "max_delay": 9}.items()
    )


def test_cumulative_counts_by_report_date_become_snapshots(init, save):
    rows = [
        f"2020-03-{e:02},2020-03-{e + d:02},{n}"
        for e in range(1, 9)
        for d, n in enumerate((5, 9, 10, 10))
    ]
    dataset = init(save("\n".join(["reference_date,report_date,confirm", *rows])))
    assert (dataset["snapshot_date"], dataset["count"]) == ("report_date", "confirm")


def cases(**columns):
    """Thirty cases. Each column is a list of values, or of days after onset, which repeats."""
    onsets = [date(2024, 3, 1) + timedelta(n) for n in range(30)]

    def cell(n, values):
        value = values[n % len(values)]
        return str(onsets[n] + timedelta(value) if isinstance(value, int) else value)

    rows = [[str(onset), *(cell(n, v) for v in columns.values())] for n, onset in enumerate(onsets)]
    return "\n".join(map(",".join, [["onset", *columns], *rows]))


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"hosp_date": [1, 2], "date_of_outcome": [9, ""]}, {"report_date": "hosp_date"}),
        ({"date_of_death": [9], "admission": [2, ""]}, {}),
        ({"date_of_infection": [-4]}, {}),
        ({"registered": [1, ""], "notified": [2]}, {"report_date": "notified"}),
        ({"actualizacion": ["2024-04-05"], "ingreso": [2]}, {"snapshot_date": "actualizacion"}),
        ({"when": ["2024-04-05"]}, {"snapshot_date": "when"}),
        ({"Datenstand": ["2024-04-05"], "Meldedatum": [1, 2]}, {"report_date": "Meldedatum"}),
    ],
)
def test_no_poor_date_is_taken_for_the_report(columns, expected, init, save):
    dataset = init(save(cases(**columns)))
    assert {k: v for k, v in dataset.items() if k.endswith("_date")} == {
        "event_date": "onset",
        **expected,
    }


def test_a_guess_says_what_it_loses_and_asks_if_that_is_much(init, cli, save, tmp_path):
    asked = cli("init", save(cases(reported=[1, 2, ""])))
    assert (asked.code, (tmp_path / "rezago.toml").exists()) == (2, False)
    assert "would lose 10 of 30 cases" in asked.err
    assert init("cases.csv", "--report-date", "")["report_date"] == ""
    told = cli("init", save(cases(reported=[1] * 29 + [""])), "--force")
    assert "holds 29 cases. These settings leave out 1 (no report date)" in told.err


@pytest.mark.parametrize(
    "other", [{"state": ["released", "isolated", "deceased"]}, {"region": ["Urban", "Rural"]}]
)
def test_a_territory_holds_places(other, init, save):
    sample = save(cases(reported=[1], province=["North", "South"], **other))
    assert init(sample)["territory"] == ["province"]


def test_a_code_in_a_line_list_is_not_taken_for_its_count(init, save):
    onsets = [date(2024, 3, 1) + timedelta(n) for n in range(30) for _ in range(1 + n % 5)]
    rows = [f"2024-04-05,{1 + n % 2},{onset}" for n, onset in enumerate(onsets)]
    assert "count" not in init(save("\n".join(["updated,origin,onset", *rows])))


def test_a_table_of_counts_is_not_taken_for_a_line_list(init, cli, save):
    days = [date(2024, 3, 1) + timedelta(n) for n in range(30)]
    rows = [f"{dep},{day},{day.day % 7},{90 + day.day % 9}" for dep in ("2A", "2B") for day in days]
    asked = cli("init", save("\n".join(["dep,jour,P,T", *rows])))
    assert (asked.code, "Which column holds them: 'P', 'T'?" in asked.err) == (2, True)


def test_choices_of_rows_dates_and_disease_are_kept(init, save):
    sample = save(cases(reported=[2], specimen=[1], status=["confirmed", "discarded"]))
    flags = ["--where", "status=confirmed", "--fallback-date", "specimen", "--disease", "Mpox"]
    kept = {"where": ["status=confirmed"], "fallback_date": ["specimen"], "disease": "mpox"}
    assert init(sample, *flags).items() >= (kept | {"report_date": "reported"}).items()


def test_a_config_is_replaced_only_when_forced(init, cli, save, tmp_path):
    sample, config = save("onset,report\n2020-03-01,2020-03-02\n"), save("mine", "rezago.toml")
    refused = cli("init", sample)
    assert (refused.code, config.read_text()) == (2, "mine")
    assert "--force" in refused.err
    assert init(sample, "--force")["event_date"] == "onset"


def test_a_sample_with_no_dates_writes_nothing(init, cli, save, tmp_path):
    refused = cli("init", save("a,b\nx,y\n"))
    assert (refused.code, (tmp_path / "rezago.toml").exists()) == (2, False)
    assert "--event-date" in refused.err


@pytest.mark.ci
@pytest.mark.parametrize(
    ("file", "expected"),
    [
        (
            "colombia/covid19co_official_2020-05-25.csv.gz",
            {
                "event_date": "FIS",
                "report_date": "fecha reporte web",
                "territory": ["Departamento o Distrito"],
                "as_of": "2020-05-25",
            },
        ),
        ("chile/2020-07-01-FechaInicioSintomas.csv", {"territory": ["Region", "Comuna"]}),
        ("germany/national.csv", {"report_date": "report_date", "count": "count"}),
        ("germany/state-snapshots.csv.gz", {"snapshot_date": "as_of", "territory": ["location"]}),
        ("mpox/nyc.csv", {"event_date": "dx_date", "report_date": "dx_report_date"}),
        ("dengue/puerto-rico.csv", {"event_date": "onset_week", "report_date": "report_week"}),
        (
            "euskadi/situacion-epidemiologica.xlsx",
            {
                "kind": "hospital",
                "ward": "Plantan ospitaleratuta dauden positibodunak / "
                "Ingresados en planta con positivo",
                "icu": "ZIUn ospitaleratuak / Hospitalizados en UCI",
                "r": "R0 Euskadin / R0 en Euskadi",
            },
        ),
    ],
)
def test_real_files(file, expected, init, shared):
    assert init(shared / "data" / file).items() >= expected.items()
