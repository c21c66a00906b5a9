from datetime import date

import polars as pl
import pytest

from rezago.config.reading import FileOptions
from rezago.errors import InputError
from rezago.reading import date_in_name, fold, parse_dates, parse_numbers


def dates(*texts, **options):
    parsed = parse_dates(pl.Series(texts), FileOptions(**options), where="here")
    return [day and day.isoformat() for day in parsed]


def numbers(*texts, **options):
    return parse_numbers(pl.Series(texts), FileOptions(**options), where="here").to_list()


@pytest.mark.parametrize(
    "text",
    [
        *("2020-03-13", "2020/3/13", "2020.03.13", "20200313", "20200313.0", "13032020"),
        *("2020-03-13T00:00:00.000", "2020-03-13 23:59:59-05:00", "2020-03-13T01:00:00Z"),
        *("2020/03/13 00:00:00+00", "2020-03-13 10:00:00 UTC", "20200313235959"),
        *("13/03/2020", "13-3-20", "13.03.2020", "3/13/2020", "03/13/20", "13/03/2020 0:00"),
        *("3/13/2020 11:30:00 PM", "13/03/2020 12:00:00 a. m.", "13/03/2020, 14:05"),
        *("13 Mar 2020", "13-mar-20", "13MAR2020", "13MAR2020:00:00:00", "2020-Mar-13"),
        *("March 13th, 2020", "Fri Mar 13 00:00:00 UTC 2020", "Fri, 13 Mar 2020 00:00:00 GMT"),
        *("13 de marzo de 2020", "viernes, 13 de marzo del 2020", "13/mar./2020"),
        *("13 de março de 2020", "sexta-feira, 13 de Março de 2020", "2020-W11-5"),
        *("43903", "43903.75", "1584057600", "1584100000000", "1584057600000000000"),
    ],
)
def test_every_way_of_writing_a_date(text):
    assert dates(text) == ["2020-03-13"]


def test_month_names_in_three_languages():
    texts = ("1 ene 2021", "1º de fevereiro de 2021", "mar, 6 abr 2021", "1-set-21", "1 dez 2021")
    assert dates(*texts) == ["2021-01-01", "2021-02-01", "2021-04-06", "2021-09-01", "2021-12-01"]


def test_epoch_times_of_local_midnight_keep_their_day():
    berlin_winter, berlin_summer = "1584054000000", "1590962400000"
    assert dates(berlin_winter, berlin_summer) == ["2020-03-13", "2020-06-01"]
    assert dates(berlin_winter, "1584100000000") == ["2020-03-12", "2020-03-13"]


@pytest.mark.parametrize(
    ("text", "options", "first_day"),
    [
        ("2020-W07", {}, "2020-02-10"),
        ("2020W07", {"week_start": "sunday"}, "2020-02-09"),
        ("2020-W53", {}, "2020-12-28"),
        ("SE 7 2020", {}, "2020-02-09"),
        ("2020-SE07", {"week_start": "monday"}, "2020-02-10"),
        ("SE53/2014", {}, "2014-12-28"),
        ("Semana 1 de 2021", {}, "2021-01-03"),
        ("SE1", {"year": 2020}, "2019-12-29"),
        ("SE53", {"year": 2020}, "2020-12-27"),
        ("202014", {}, "2020-03-29"),
    ],
)
def test_week_labels(text, options, first_day):
    assert dates(text, **options) == [first_day]


def test_one_value_settles_the_order_of_its_whole_column():
    assert dates("01/02/2020", "13/02/2020") == ["2020-02-01", "2020-02-13"]
    assert dates("01/02/2020", "02/13/2020") == ["2020-01-02", "2020-02-13"]
    assert dates("01/02/2020", date_order="month-first") == ["2020-01-02"]
    assert dates("20-03-01", "20-03-02", "20-03-25") == ["2020-03-01", "2020-03-02", "2020-03-25"]


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (("01/02/2020", "02/02/2020", "03/02/2020"), "--date-order"),
        (("13/02/2020", "02/13/2020"), "'13/02/2020', day first, and '02/13/2020', month first"),
        (("2020-10-03", "2020-11-03", "2020-12-03", "13/03/2020"), "day and month swapped"),
        (("SE7",), "--year"),
        (("2021-W53",), "'2021-W53' is not a date"),
        (("2020-02-30",), "'2020-02-30' is not a date"),
        (("2020-03", "2020-04"), "is not a date"),
        (("18334",), "is not a date"),
    ],
)
def test_dates_that_cannot_be_settled_are_refused(texts, cause):
    with pytest.raises(InputError, match=cause):
        dates(*texts)


def test_words_for_no_date_are_null():
    assert dates("Asintomático", "N/A", "-   -", "", "SIN DATO", "ignorado") == [None] * 6


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (("2.269E+03", "950"), [2269, 950]),
        (("2,269E+03", "1,500E+03"), [2269, 1500]),
        (("23.0", " 7 ", "-2", "1e3", "+4"), [23, 7, -2, 1000, 4]),
        (("1,73", "1", "1,234"), [1.73, 1, 1.234]),
        (("1,234.5", "1,234"), [1234.5, 1234]),
        (("1.234,5", "1.234"), [1234.5, 1234]),
        (("1.234.567", "1.234"), [1234567, 1234]),
        (("1.234", "950"), [1234, 950]),
        (("0.987", "1.234"), [0.987, 1.234]),
        (("1\u00a0234,5", "1 000"), [1234.5, 1000]),
        (("N/A", "", "-", "NaN"), [None] * 4),
    ],
)
def test_numbers(texts, values):
    assert numbers(*texts) == values


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (("1.234", "1"), "--decimal-mark"),
        (("1,5", "2.5"), "decimal comma"),
        (("<5",), "'<5' is not a number"),
        (("inf",), "not a number"),
        (("1e999",), "not a number"),
        (("#DIV/0!",), "not a number"),
    ],
)
def test_numbers_that_cannot_be_settled_are_refused(texts, cause):
    with pytest.raises(InputError, match=cause):
        numbers(*texts)


def test_the_decimal_mark_can_be_named():
    assert numbers("1.234", decimal_mark="comma") == [1234]
    assert numbers("1.234", decimal_mark="point") == [1.234]


def test_folding_joins_spellings_and_keeps_names_apart():
    assert fold(" Bogotá, D.C.") == fold("BOGOTA DC")
    assert fold("Bío-Bío") == fold("biobio")
    assert fold("O\u2019Higgins") == fold("OHiggins")
    assert (
        len({fold(name) for name in ("1-14", "11-4", "80+", "80", "<5", ">5", "北京", "上海")}) == 8
    )


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("2020-07-01-FechaInicioSintomas.csv", date(2020, 7, 1)),
        ("covid19_2020_05_25.csv.gz", date(2020, 5, 25)),
        ("export20200525T1030.xlsx", date(2020, 5, 25)),
        ("INFLUD-25-05-2020.csv", date(2020, 5, 25)),
        ("HIST_25mai2020.csv", date(2020, 5, 25)),
        ("2020-03-01_to_2020-05-25.csv", date(2020, 5, 25)),
        ("cases-04-05-2020.csv", None),
        ("cases-2020-13-45.csv", None),
        ("2020-05-25/covid19.csv", None),
    ],
)
def test_dates_in_names(name, day):
    assert date_in_name(name) == day
