import io
from datetime import date

import polars as pl
import pytest

from rezago_models.periods import DAY, MONTH

MONTHS = MONTH.dates(date(2022, 9, 1), 6)
SPANISH = ["septiembre", "octubre", "noviembre", "diciembre", "enero", "febrero"]
COUNTS = ("--event-date", "onset", "--count", "n")


@pytest.fixture
def inspect(cli, save):
    """The unit in which some text is counted, and its (event date, report date, cases)."""

    def run(text, *flags):
        outcome = cli("inspect", save(text), *flags)
        assert outcome.code == 0, outcome.err
        rows = pl.read_csv(io.StringIO(outcome.out), try_parse_dates=True).drop("territory").rows()
        return outcome.err.partition("Counted by ")[2].split()[0].rstrip(","), rows

    return run


def table(labels):
    return "onset,n\n" + "".join(f"{label},{10 + n}\n" for n, label in enumerate(labels))


SNAPSHOT = "month", [(month, date(2023, 2, 28), 10 + n) for n, month in enumerate(MONTHS)]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m",
        "%Y%m",
        "%YM%m",
        "%m/%Y",
        "%b %Y",
        "%Y %B",
        "%b-%y",
        "%Y年%m月",
        "%F",
        "%Y-%m-15",
    ],
)
def test_a_month_is_read_however_it_is_written(form, inspect):
    assert inspect(table(month.strftime(form) for month in MONTHS), *COUNTS) == SNAPSHOT


def test_a_month_may_be_named_in_spanish_or_by_its_last_day(inspect):
    named = [f"{name} de {month.year}" for name, month in zip(SPANISH, MONTHS, strict=True)]
    assert inspect(table(named), *COUNTS) == SNAPSHOT
    assert inspect(table(map(MONTH.end, MONTHS)), *COUNTS) == SNAPSHOT


@pytest.mark.parametrize("form", ["%Y,%B", "%Y,%m"])
def test_the_year_may_have_a_column_of_its_own(form, inspect):
    text = table(month.strftime(form) for month in MONTHS).replace("onset", "Year,Month")
    assert inspect(text, "--event-date", "Month", "--count", "n") == SNAPSHOT


def test_months_may_be_headers(inspect):
    text = f"place,{','.join(f'{month:%Y-%m}' for month in MONTHS)}\nSur,10,11,12,13,14,15\n"
    assert inspect(text) == SNAPSHOT


def test_a_report_month_and_a_delay_in_months_end_with_the_month(inspect):
    rows = [(MONTHS[4], date(2023, 1, 31), 5), (MONTHS[4], date(2023, 2, 28), 3)]
    rows += [(MONTHS[5], date(2023, 2, 28), 4)]
    long = "onset,report,n\n2023-01,2023-01,5\n2023-01,2023-02,3\n2023-02,2023-02,4\n"
    assert inspect(long, *COUNTS, "--report-date", "report") == ("month", rows)
    wide = "onset,delay_0,delay_1\n2023-01,5,3\n2023-02,4,\n"
    assert inspect(wide, "--event-date", "onset") == ("month", rows)


@pytest.mark.parametrize("months", [(1, 2, 3), (1, 2, 6, 11)])
def test_a_few_dates_that_fall_on_the_first_are_days(months, inspect):
    text = "onset,report\n" + "".join(f"2023-{m:02}-01,2023-{m:02}-04\n" for m in months)
    assert inspect(text, "--event-date", "onset", "--report-date", "report")[0] == "day"


def test_a_month_among_full_dates_is_a_date_without_its_day(read, ledger):
    days = [*DAY.dates(date(2023, 4, 1), 10), "2023-04"]
    reading = read("onset,report\n" + "".join(f"{day},2023-04-20\n" for day in days))
    assert ledger(reading)["unreadable_event_date"] == (0, 1, [12])


@pytest.mark.parametrize(
    ("labels", "flags", "message"),
    [
        (["2023-01", "2023-02"], ["--unit", "day"], "are months, and --unit is day"),
        (["2023-W01", "2023-W02"], ["--unit", "month"], "are weeks, and --unit is month"),
        (["January", "February"], [], "is a month with no year"),
        (["Mar 13", "Mar 14", "Mar 15"], [], "is not a date"),
        (["2023-01", "2023-04", "2023-07", "2023-10"], [], "more than a month apart"),
    ],
)
def test_what_cannot_be_counted_by_month_is_refused(labels, flags, message, cli, save):
    outcome = cli("inspect", save(table(labels)), *COUNTS, *flags)
    assert outcome.code != 0
    assert message in outcome.err
