"""A backtest scores the very figures that a release of its day publishes."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from rezago import open_release
from rezago.release.schema import QUANTILE_COLUMNS
from tests.estimation.test_disruptions import REPORTED, TODAY, ago, epidemic, held

KEYS = ["territory", "method", "date", "quantile"]
REPORTS = "--event-date event_date --report-date report_date --count count"


def assert_agree(cli, folder, file, day, flags):
    given = (file, *flags.split(), "--method", "adaptive", "--method", "donker", "--workers", 1)
    assert cli("nowcast", *given, "--as-of", day, "--out", folder / "release").code == 0
    days = ("--from", day, "--to", day, "--horizons", 5)
    assert cli("backtest", *given, *days, "--out", folder / "backtest").code == 0
    release = open_release(next((folder / "release").rglob("datapackage.json")).parent)
    published = pl.concat(
        release.table(name).select(
            "territory", "method", "date", quantile=pl.lit(level), value=column, status="status"
        )
        for name in ("nowcast", "forecast")
        for level, column in ((level, column) for column, level in QUANTILE_COLUMNS.items())
    )
    scored = pl.read_csv(folder / "backtest/quantiles.csv", try_parse_dates=True)
    scored = scored.select(published.columns).sort(KEYS)
    assert scored["value"].is_not_null().mean() > 0.7
    assert_frame_equal(
        published.join(scored, on=KEYS, how="semi").sort(KEYS),
        scored.with_columns(pl.when(~pl.col("status").str.starts_with("withheld")).then("value")),
        check_dtypes=False,
    )
    raised = pl.read_csv(folder / "backtest/cautions.csv")["territory", "kind"].rows()
    assert raised == release.table("cautions")["territory", "kind"].rows()
    return raised


@pytest.mark.ci
@pytest.mark.parametrize(
    "flags", ["--max-delay 14 --ahead 3", "--unit week --max-delay 3 --ahead 2"]
)
def test_with_territories_undated_cases_and_an_outage_in_one(cli, tmp_path, flags):
    cases = held(epidemic(40, rt=1.01, days=220, missing_share=0.1), 8, regions="B")
    cases.filter(ago(-20) >= REPORTED).drop("luck", "withdrawn").write_csv(
        file := tmp_path / "c.csv"
    )
    flags += " --event-date onset --report-date reported --territory region"
    assert ("B", "outage") in assert_agree(cli, tmp_path, file, TODAY, flags)


@pytest.mark.ci
@pytest.mark.parametrize(
    ("file", "day", "flags"),
    [
        (
            "dengue/puerto-rico.csv",
            "1998-08-17",
            "--event-date onset_week --report-date report_week",
        ),
        ("respinow/sari.csv", "2025-02-13", f"{REPORTS} --max-delay 5 --country DE --ahead 3"),
    ],
)
def test_on_real_weekly_feeds(cli, tmp_path, shared, file, day, flags):
    assert_agree(cli, tmp_path, shared / "data" / file, day, flags)
