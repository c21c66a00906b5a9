"""The published files read unedited, and give the counts that are known of them."""

from datetime import date

import polars as pl
import pytest

from rezago.config.reading import FileOptions, ReadOptions
from rezago.errors import InputError
from rezago.reading import parse_dates, read_reports, read_series, read_table

GERMAN = {"event_date": "reference_date", "report_date": "report_date", "count": "count"}
PLAIN = GERMAN | {"event_date": "event_date"}
STATES = {"event_date": "reference_date", "count": "confirm"}


def test_colombia(shared):
    options = ReadOptions(
        event_date="FIS",
        report_date="Fecha reporte web",
        territory=("Departamento o Distrito",),
        case_id="ID de caso",
    )
    reading = read_reports(shared / "data/colombia/covid19co_official_2020-05-25.csv.gz", options)
    delay = (pl.col("report_date") - pl.col("event_date")).dt.total_days()
    kinds = (delay <= 30, delay.is_null(), delay > 30)
    assert [reading.cells.filter(kind)["cases"].sum() for kind in kinds] == [19_005, 2_720, 256]
    assert (reading.rows, len(reading.territories)) == (21_981, 34)


@pytest.mark.ci
def test_chile(shared):
    options = ReadOptions(territory=("Region", "Comuna"))
    for path in sorted(shared.glob("data/chile/2020-*.csv")):
        reading = read_reports(path, options)
        raw = pl.read_csv(path, infer_schema=False).filter(pl.col("Comuna") != "Total")
        assert (
            reading.cells["cases"].sum()
            == raw.select(pl.col("^SE.*$").cast(float)).sum().sum_horizontal().item()
        )
    cases = reading.cells.join(reading.territories, on="territory_id")
    assert cases["cases"].sum() == 312_911
    assert cases.filter(pl.col("codes").list.first() == "13")["cases"].sum() == 244_042
    assert reading.snapshots.rows() == [(date(2020, 7, 1), date(2020, 2, 9))]


@pytest.mark.parametrize("territory", [(), ("location",)])
def test_german_snapshots_give_the_nation_once(territory, shared):
    path = shared / "data/germany/state-snapshots.csv.gz"
    reading = read_reports(path, ReadOptions(snapshot_date="as_of", territory=territory, **STATES))
    nation = pl.read_csv(path, try_parse_dates=True).filter(location="DE")
    expected = dict(nation.group_by("as_of").agg(pl.sum("confirm")).iter_rows())
    assert dict(reading.cells.group_by("report_date").agg(pl.sum("cases")).iter_rows()) == expected
    assert len(reading.snapshots) == 226


def test_german_counts_in_the_wrong_role_are_named(shared):
    with pytest.raises(InputError, match="--snapshot-date 'as_of'"):
        read_reports(
            shared / "data/germany/state-snapshots.csv.gz",
            ReadOptions(report_date="as_of", **STATES),
        )
    swapped = GERMAN | {"report_date": None, "snapshot_date": "report_date"}
    with pytest.raises(InputError, match="--report-date"):
        read_reports(shared / "data/germany/national.csv", ReadOptions(**swapped))


@pytest.mark.parametrize(
    ("file", "options", "cases"),
    [
        (
            "sao-paulo/srag.csv.xz",
            {"event_date": "DT_SIN_PRI", "report_date": "DT_DIGITA"},
            858_179,
        ),
        ("mpox/nyc.csv", {"event_date": "onset_date", "report_date": "dx_report_date"}, 3_323),
        (
            "dengue/puerto-rico.csv",
            {"event_date": "onset_week", "report_date": "report_week"},
            30_828,
        ),
        ("germany/national.csv", GERMAN, 381_584),
        ("germany/age-groups.csv", GERMAN, 381_253),
        ("respinow/sari-triangle.csv", {"event_date": "date"}, 2_348_065),
        ("hus/germany-2011.csv", PLAIN, 630),
        (
            "uruguay/estadisticasUY.csv",
            {"event_date": "fecha", "count": "cantTestPositivos"},
            1_012,
        ),
    ],
)
def test_no_case_is_lost_or_doubted(file, options, cases, shared, warnings):
    reading = read_reports(shared / "data" / file, ReadOptions(**options))
    assert (reading.cells["cases"].sum(), warnings(reading)) == (cases, [])
    assert {entry.reason for entry in reading.entries} <= {"no_event_date", "event_after_report"}


@pytest.mark.parametrize("file", ["respinow/sari.csv", "respinow/are.csv", "bavaria/covid.csv"])
def test_counts_by_report_date_add_up(file, shared, warnings):
    reading = read_reports(shared / "data" / file, ReadOptions(**PLAIN))
    raw = pl.read_csv(shared / "data" / file)["count"].sum()
    assert (reading.cells["cases"].sum(), warnings(reading)) == (raw, [])


def test_us_influenza(shared):
    path, columns = shared / "data/us-flu/snapshots.csv.gz", PLAIN | {"report_date": None}
    reading = read_reports(path, ReadOptions(**columns, snapshot_date="snapshot_date"))
    raw = pl.read_csv(path)["count"].sum()
    assert (reading.cells["cases"].sum(), len(reading.snapshots)) == (raw, 109)


def test_chiles_calendar_of_weeks_is_ours(shared):
    first_days = read_table(shared / "data/chile/SemanasEpidemiologicas.csv", FileOptions())[0, 1:]
    ours = parse_dates(pl.Series(first_days.columns), FileOptions(year=2020), where="the header")
    assert ours.cast(pl.String).to_list()[1:] == list(first_days.row(0))[1:]


def test_the_basque_workbook(shared):
    path = shared / "data/euskadi/situacion-epidemiologica.xlsx"
    roles = {"ward": "R", "icu": "Hospitalizados en UCI", "r": "T"}
    frame = read_series(path, "Fecha", roles, FileOptions(sheet="01")).frame
    assert frame.row(0) == (date(2020, 2, 24), None, None, None)
    assert frame.row(-2) == (date(2021, 3, 10), 228, 100, 0.95)


def test_the_basque_wards(shared):
    path = shared / "data/euskadi/ward-occupancy.csv"
    frame = read_series(path, "A", {"ward": "ingresados en planta"}, FileOptions()).frame
    assert (frame.row(0), frame.row(-1)) == ((date(2020, 3, 1), 373), (date(2020, 12, 1), 579))
