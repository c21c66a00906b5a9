from datetime import date

import pytest

from rezago.config.reading import CountOptions, FileOptions
from rezago.errors import InputError
from rezago.reading import find_column, read_series, read_table


@pytest.fixture
def series(save):
    def run(content, day="fecha", column="n", incidence=(), **options):
        roles = {"count": column}
        found = read_series(save(content), day, roles, CountOptions(**options), incidence=incidence)
        return [(when.day, value) for when, value in found.frame.iter_rows()]

    return run


def test_dates_are_sorted_and_gaps_stay_gaps(series):
    content = "fecha;n\n15/03/2020;1,5\n11/03/2020;N/A\n\n12/03/2020;0\nTotal;1,5\nFuente: MSP\n"
    assert series(content) == [(11, None), (12, 0), (15, 1.5)]


@pytest.mark.parametrize(
    ("day", "column"), [("A", "C"), ("1", "3"), (None, "UCI"), ("A", "ZIUn / en uci")]
)
def test_a_column_is_named_by_letter_position_or_language(day, column, series):
    assert series(
        "Título;;\n;Plantan / En planta;ZIUn / En UCI\n2020/03/01;5;2\n", day, column
    ) == [(1, 2)]


@pytest.mark.parametrize(
    ("content", "days"),
    [
        ("fecha,n\n43891,5\n43892,6\n", [1, 2]),
        ("año,semana,n\n2020,10,5\n2020,11,6\n", [2, 9]),
        ("fecha,semana,n\n2020-03-03,10,5\n2020-03-04,10,6\n", [3, 4]),
    ],
)
def test_dates_written_as_numbers_are_found_by_their_header(content, days, series):
    assert series(content, None, week_start="monday") == list(zip(days, (5, 6), strict=True))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("fecha,n\n", "a header but no rows"),
        ("m,n\n43891,5\n43892,6\n", "no columns of dates"),
        ("year,month,day,n\n2020,3,1,5\n2020,4,2,6\n", "no columns of dates"),
    ],
)
def test_a_series_without_dates_is_told_why(content, cause, series):
    with pytest.raises(InputError, match=cause):
        series(content, None)


def test_a_series_with_no_header_keeps_its_first_row(series):
    assert series("2020-03-01,5\n2020-03-02,6\n", "A", "B") == [(1, 5), (2, 6)]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("2020-03-01,1\n2020-03-01,2", "rows 2 and 3: both are of 2020-03-01"),
        ("2020-03-01,1\n,2", "row 3: there are values but no date"),
        ("2020-03-01,1\nayer,2", "row 3, column 'fecha': 'ayer' is not a date"),
        ("2020-03-01,1\n1920-03-02,2\n2020-03-03,2", "row 3, column 'fecha': 1920-03-02"),
        ("2020-03-01,1\n2020-03-02,dos", "row 3, column 'n': 'dos' is not a number"),
        ("2020-03-01,\n2020-03-02,", "column 'n' holds no numbers"),
    ],
)
def test_a_doubtful_series_is_refused(rows, cause, series):
    with pytest.raises(InputError, match=cause):
        series(f"fecha,n\n{rows}\n")


def test_a_running_total_is_named_and_undone(series):
    content = "fecha,acumulado\n2020-03-01,2\n2020-03-02,5\n2020-03-03,\n2020-03-04,9\n"
    with pytest.raises(InputError, match="--counts cumulative"):
        series(content, column="acumulado", incidence=["count"])
    found = series(content, column="acumulado", incidence=["count"], counts="cumulative")
    assert found == [(1, 2), (2, 3), (3, None), (4, 4)]


def test_weeks_take_their_year_from_a_column(save):
    path = save("Año,Semana,n\n2020,53,1\n2021,1,2\n")
    frame = read_series(path, "semana", {"count": "n"}, FileOptions()).frame
    assert frame["date"].to_list() == [date(2020, 12, 27), date(2021, 1, 3)]


def test_a_side_table_is_trimmed_text(save):
    path = save("Comunas\n\nCódigo ;Comuna;\n01101; Iquique ;\n;;\n01107;;\n".encode("cp1252"))
    table = read_table(path, FileOptions())
    assert table.to_dict(as_series=False) == {
        "Código": ["01101", "01107"],
        "Comuna": ["Iquique", None],
    }
    assert find_column(table.columns, "codigo", where="lookup") == "Código"


def test_a_side_table_of_numbers_alone_keeps_its_first_row(save):
    assert read_table(save("0\n0.25\n0.75\n"), FileOptions())["A"].to_list() == [
        "0",
        "0.25",
        "0.75",
    ]
