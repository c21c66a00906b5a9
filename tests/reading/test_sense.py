"""What is read amiss is pointed out by every command, with advice that works."""

import os
import re
import shlex
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from rezago.config.reading import CountOptions
from rezago.reading import read_series
from rezago.reading.values.leniency import leniently
from tests.outbreaks import outbreak

DAYS = [date(2023, 10, 20) + timedelta(n) for n in range(90)]
SERIES = {"report_date": None, "count": "n"}
DATES = ["--event-date", "onset", "--report-date", "report"]


def table(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def cases(count=600, mean_delay=4):
    rng = np.random.default_rng(3)
    onsets = [DAYS[n] for n in sorted(rng.integers(len(DAYS), size=count))]
    delays = rng.geometric(1 / mean_delay, count).tolist()
    pairs = zip(onsets, delays, strict=True)
    return [(day, day + timedelta(n)) for day, n in pairs if day + timedelta(n) <= DAYS[-1]]


def flagged():
    rows = [(r, r, "no") if n % 3 == 0 else (e, r, "yes") for n, (e, r) in enumerate(cases())]
    return table("onset,report,onset known", rows), len(rows), len(rows[::3])


def survivors():
    rows = [(e if n % 8 == 0 else "9999-99-99", r) for n, (e, r) in enumerate(cases())]
    return table("onset,report", rows), len(rows[::8]), 0


def uncounted():
    rows = [(*pair, 1 + n * 7 % 23) for n, pair in enumerate(dict.fromkeys(cases()))]
    return table("onset,report,personas", rows), sum(row[-1] for row in rows), 0


@pytest.mark.parametrize("fault", [flagged, survivors, uncounted])
def test_the_advice_gives_the_right_cases_and_ends_the_warning(fault, save, cli):
    text, total, undated = fault()
    path = save(text)
    (advice,) = re.findall(r"give (--\S+ '[^']+')", cli("inspect", path, *DATES).err)
    followed = cli("inspect", path, *DATES, *shlex.split(advice))
    found = pl.read_csv(followed.out.encode())
    assert found["cases"].sum() == total
    assert found.filter(pl.col("event_date").is_null())["cases"].sum() == undated
    assert "Warning: cases.csv" not in followed.err


def test_inspect_init_and_nowcast_all_say_it(save, tmp_path, cli):
    path = save(flagged()[0])
    own = {
        "inspect": [],
        "init": ["--config", tmp_path / "rezago.toml"],
        "nowcast": ["--method", "donker", "--out", tmp_path / "out"],
    }
    for command, flags in own.items():
        assert "--undated-where 'onset known=no'" in cli(command, path, *DATES, *flags).err


def test_an_ordinary_line_list_earns_no_warning(read, warnings):
    rows = [(e, r, "FM"[n % 2], n * 7 % 90, n % 11) for n, (e, r) in enumerate(cases())]
    assert warnings(read(table("onset,report,sex,age,contacts", rows))) == []


def test_placeholder_dates_fall_back_and_either_condition_is_enough(read, cells, refusal):
    text = table(
        "onset,swab,report,flag",
        [
            ("2024-03-05", "2024-03-03", "2024-03-05", 0),
            ("2024-01-01", "", "2024-03-05", 1),
            ("2024-03-01", "2024-03-03", "2024-03-05", 1),
        ],
    )
    reading = read(text, undated_where=("flag=0", "onset=2024-01-01"), fallback_date=("swab",))
    assert {event for event, _ in cells(reading)} == {None, "2024-03-01", "2024-03-03"}
    assert "--undated-where (undated_where) is 'flag'" in refusal(text, undated_where=("flag",))


def test_most_cases_at_delay_zero_are_pointed_out_with_no_flag_to_name(read, warnings):
    rows = [(r if n % 4 else e, r) for n, (e, r) in enumerate(cases())]
    (warning,) = warnings(read(table("onset,report", rows)))
    assert "75% of the dated cases were reported on their event date" in warning


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize(("place", "count"), [(0, 900), (20, 900), (39, 900), (20, 0)])
def test_a_period_far_out_of_line(step, place, count, read, save, warnings):
    days = [date(2023, 1, 1) + timedelta(n * step) for n in range(40)]
    text = table("onset,n", [(d, count if n == place else 50 + n % 4) for n, d in enumerate(days)])
    series = read_series(save(text), None, {"n": "n"}, CountOptions(), incidence=["n"])
    for reading in (read(text, **SERIES), series):
        (warning,) = warnings(reading)
        assert (
            f"{days[place]} has {count} cases, where the dates around it have 50 to 53" in warning
        )


@pytest.mark.parametrize(
    "counts",
    [
        [300, 280, 290, 270, 250, 9, 4] * 6,
        [700, 0, 0, 0, 0, 0, 0] * 6,
        [0, 1, 0, 2, 40, 130, 60, 12, 3, 0, 1, 0],
        [400] * 20 + [390, 300, 120, 20, 1],
    ],
    ids=["weekends", "weekly batches", "point source", "pending"],
)
def test_ordinary_swings_are_not_out_of_line(counts, read, warnings):
    assert warnings(read(table("onset,n", zip(DAYS, counts, strict=False)), **SERIES)) == []


def test_dates_after_the_file_was_made(read, save, warnings, cli):
    text = table("onset,report", cases())
    (warning,) = warnings(read(text, "cases-2023-12-01.csv"))
    assert "run to 2024-01-17, though it was made on 2023-12-01" in warning
    assert warnings(read(text, "cases-2024-01-17.csv")) == []
    os.utime(path := save(text), (datetime(2023, 12, 2, 12).timestamp(),) * 2)
    assert "made on 2023-12-02" in cli("inspect", path, *DATES).err


def swapped(day):
    return day.replace(month=day.day, day=day.month) if day.day <= 12 else day


@pytest.mark.parametrize("columns", [(0,), (1,), (0, 1)])
def test_days_and_months_swapped_in_part_of_a_file_are_refused(columns, read, refusal):
    rows = [
        [
            swapped(day) if n in columns and pair[1].year == 2024 else day
            for n, day in enumerate(pair)
        ]
        for pair in cases()
    ]
    assert "with its day and month swapped" in refusal(text := table("onset,report", rows))
    with leniently(accepted=True):
        assert read(text).rows == len(rows)


def test_one_swap_that_moves_the_latest_report_earns_a_warning(read, warnings):
    (warning,) = warnings(read(table("onset,report", [*cases(), ("2024-01-03", "2024-05-01")])))
    assert "2024-05-01 seems to be 2024-01-05" in warning


def test_long_delays_are_no_swaps(read, warnings):
    rng = np.random.default_rng(1)
    late = [(DAYS[n], DAYS[n] + timedelta(int(rng.integers(30, 300)))) for n in range(90)]
    assert warnings(read(table("onset,report", [*cases(), *late, *cases(900, 25)]))) == []


@pytest.mark.parametrize("seed", [3006, 3039])
def test_nor_are_the_longest_delays_of_a_young_outbreak(seed, read, warnings):
    every = outbreak(seed, days=136, mean=90, sd=50, growth=0.01, first=5)
    known = every.filter(pl.col("reported") <= date(2024, 12, 14))
    assert warnings(read(table("onset,report", known["onset", "reported"].rows()))) == []


@pytest.mark.parametrize(
    "header", ["cantidad_casos", "qtd casos", "Nro. de casos", "count_of_cases"]
)
def test_init_finds_the_counts_of_an_irregular_table(header, save, tmp_path, cli):
    rows = [(e, f"group {n % 5}", 2 + n % 9) for n, (e, _) in enumerate(cases(80))]
    said = cli("init", save(table(f"onset,ages,{header}", rows)), "--config", tmp_path / "a.toml")
    assert f"The sample holds {sum(row[-1] for row in rows)} cases" in said.err


@pytest.mark.parametrize("header", ["evento_nombre", "Nombre del evento", "disease_label"])
def test_two_diseases_earn_a_warning(header, read, warnings):
    rows = [(day, name, 3 + day.day % 4) for day in DAYS[:9] for name in ("Dengue", "Zika")]
    (warning,) = warnings(read(table(f"onset,{header},n", rows), **SERIES))
    assert "a mix of indicators or diseases" in warning


@pytest.mark.parametrize("label", ["(en blanco)", "(blank)", "(vazio)", "(vide)", "(Leer)"])
def test_a_pivot_tables_blank_is_no_territory(label, read):
    text = table("onset,place,n", [(DAYS[0], "Leer", 3), (DAYS[0], label, 1)])
    assert read(text, territory=("place",), **SERIES).territories["names"].to_list() == [
        ["Leer"],
        [None],
    ]


def test_an_x_is_a_count_that_is_not_known(read, save, warnings):
    text = table("onset,place,n", zip(DAYS, "XXXX", [5, "X", 7, "(x)"], strict=False))
    reading = read(text, territory=("place",), **SERIES)
    assert reading.cells["event_date", "cases"].rows() == [(DAYS[0], 5), (DAYS[2], 7)]
    assert reading.territories["names"].to_list() == [["X"]]
    assert "2 counts are blank or missing" in warnings(reading)[0]
    series = read_series(save(text), None, {"n": "n"}, CountOptions())
    assert series.frame["n"].to_list() == [5, None, 7, None]


@pytest.mark.parametrize(
    "text",
    ["2020年4月9日", "2020年04月09日（木）", "令和2年4月9日", "2020년 4월 9일", "４月９日"],  # noqa: RUF001
)
def test_dates_with_signs_for_year_month_and_day(text, read, cells):
    reading = read(f"onset,report\n{text},2020年4月12日\n")
    assert cells(reading) == {("2020-04-09", "2020-04-12"): 1}
