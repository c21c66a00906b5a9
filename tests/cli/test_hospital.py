import re
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from rezago.config.hospital import HospitalOptions
from rezago.estimation.infected import estimate_infected, fit_warnings

AUTHOR = {
    "k1": 0.9999964,
    "k2": 0.5,
    "ward_variance": 216.9354,
    "icu_variance": 4.541034,
    "ward_ljung_box": 2.9286,
    "icu_ljung_box": 14.017,
    "ward_kolmogorov_smirnov": 0.080197,
    "icu_kolmogorov_smirnov": 0.093122,
}
COLUMNS = ["--ward", "beds", "--icu", "uci", "--r", "R0"]


@pytest.fixture
def counts():
    rng = np.random.default_rng(1)
    dates = [date(2021, 1, 1) + timedelta(day) for day in range(40)]
    ward, icu = rng.poisson([[280], [100]], (2, 40))
    return pl.DataFrame({"date": dates, "ward": ward, "icu": icu, "r": 1.0})


@pytest.fixture
def hospital(cli, tmp_path):
    def run(frame, *flags):
        frame.rename({"ward": "beds", "icu": "uci", "r": "R0"}).write_csv(tmp_path / "beds.csv")
        return cli("hospital", tmp_path / "beds.csv", *flags)

    return run


def test_as_published_reproduces_the_authors_figures(cli, shared):
    path = shared / "data/euskadi/situacion-epidemiologica.xlsx"
    columns = ["--sheet", "01", "--date", "A", "--ward", "R", "--icu", "S", "--r", "T"]
    outcome = cli("hospital", path, *columns, "--form", "as-published", "--as-of", "2021-01-04")
    fit = dict(re.findall(r"^(\w+) = (\S+)$", outcome.err, re.MULTILINE))
    assert {name: float(fit[name]) for name in AUTHOR} == pytest.approx(AUTHOR, rel=0.02)
    assert "residuals fail icu_ljung_box" in outcome.err
    last = pl.read_csv(outcome.out.encode(), infer_schema_length=None).row(-1, named=True)
    assert (last["date"], last["status"]) == ("2021-01-04", "ok")
    assert 0.8 * last["mean"] < last["q025"] < last["mean"] < last["q975"]


def test_the_tables_have_a_row_for_every_day_and_a_reason_for_every_null(counts):
    infected, fit, _ = estimate_infected(
        counts.filter(pl.col("date").dt.day() != 20), HospitalOptions()
    )
    keys, values = ["level", "territory", "date", "method"], ["mean", "q025", "median", "q975"]
    assert infected.columns == [*keys, *values, "ward", "icu", "r", "status"]
    assert infected["date"].equals(counts["date"])
    assert infected.filter(pl.col("mean").is_null())["status"].to_list() == ["withheld_missing_r"]
    assert infected["mean"].mean() == pytest.approx(2000, rel=0.03)
    assert fit.schema == {"name": pl.String, "value": pl.Float64}
    assert fit_warnings(fit) == []


def test_one_count_and_its_own_fraction_are_enough(hospital, counts):
    outcome = hospital(counts, "--icu", "uci", "--r", "R0", "--icu-fraction", 0.1)
    found = pl.read_csv(outcome.out.encode())
    assert found.columns[:5] == ["date", "mean", "q025", "median", "q975"]
    assert found["mean"].mean() == pytest.approx(1000, rel=0.05)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (COLUMNS[:4], "name its column with --r"),
        (COLUMNS[4:], "--ward (ward), --icu (icu) or both"),
        ([*COLUMNS, "--as-of", "2021-01-10"], "needs 21 days"),
        ([*COLUMNS, "--as-of", "2020-01-10"], "needs 21 days"),
        ([*COLUMNS, "--ward-fraction", 14], "--ward-fraction"),
        ([*COLUMNS, "--icu-lag", 0], "--icu-lag"),
    ],
)
def test_what_cannot_be_estimated_is_one_clear_error(hospital, counts, flags, message):
    outcome = hospital(counts, *flags)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_negative_count_is_named_with_its_date(hospital, counts):
    outcome = hospital(counts.with_columns(counts["icu"].scatter(4, -3)), *COLUMNS)
    assert "beds.csv, column 'uci', 2021-01-05: found -3" in outcome.err
