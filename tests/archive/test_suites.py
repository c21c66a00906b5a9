"""Great Expectations runs our suite and the operator's on each delivery's aggregated table."""

import json
from datetime import UTC, datetime

import great_expectations as gx
import great_expectations.expectations as gxe
import polars as pl
import pytest

import rezago
from rezago import pipeline
from rezago.errors import BlockedError, InputError
from rezago.service.page import render_page
from tests.feeds import FLAGS, Feed, reports


def save_suite(path, *expectations):
    gx.get_context(mode="ephemeral")
    suite = gx.ExpectationSuite(name="ours", expectations=list(expectations))
    path.write_text(json.dumps(suite.to_json_dict()))
    return path


def with_suite(folder, *expectations):
    feed = Feed(folder, extra='checks.suite = "suite.json"')
    save_suite(folder / "suite.json", *expectations)
    return feed


def test_the_built_in_suite_sees_a_column_gone_blank(tmp_path):
    feed = Feed(tmp_path)
    feed.deliver(0, feed.reports.with_columns(region=pl.lit(None, pl.String)))
    checks = pipeline.run(feed.job(), 1).table("validation")
    assert checks.filter(~pl.col("passed"))["check", "severity"].rows() == [
        ("territory_known", "warn")
    ]
    cells = feed.reports.select("onset", "reported").unique()
    usual = (cells["reported"] - cells["onset"]).dt.total_days().median()
    assert checks.filter(check="usual_delay")["detail"][0].endswith(f"it is {usual}.")


def test_a_critical_expectation_blocks_until_the_suite_is_changed(tmp_path):
    known = gxe.ExpectColumnValuesToBeInSet(column="region", value_set=["Norte", "Ñuble"])
    feed = with_suite(tmp_path, known)
    feed.deliver(0)
    with pytest.raises(BlockedError, match=r"in_set \(region\)`: \d+ of [\d,]+ rows") as blocked:
        pipeline.run(feed.job(), 1)
    assert "Sur" not in str(blocked.value)
    total = feed.reports["cases"].sum()
    save_suite(
        tmp_path / "suite.json",
        gxe.ExpectColumnSumToBeBetween(column="cases", min_value=total, max_value=total),
        gxe.ExpectColumnValuesToNotBeNull(column="age", severity="warning"),
        gxe.ExpectColumnValuesToBeBetween(column="delay", max_value=3, severity="warning"),
    )
    own = (
        pipeline.run(feed.job(), 1)
        .table("validation")
        .filter(pl.col("check").str.contains("suite"))
    )
    assert own["severity", "passed"].rows() == [("block", True), ("warn", False), ("warn", False)]
    page = render_page(feed.config, ["flu"], datetime.now(UTC))
    assert f"it is {total:,}" in page
    assert "no such column, only region, territory, event_date, report_date, cases, delay" in page


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[]", "is not a suite"),
        ('{"expectations": [{"type": "expect_luck", "kwargs": {}}]}', "expect_luck cannot be used"),
    ],
)
def test_a_faulty_suite_quarantines_nothing(tmp_path, text, said):
    feed = with_suite(tmp_path)
    (tmp_path / "suite.json").write_text(text)
    feed.deliver(0)
    with pytest.raises(InputError, match=said):
        pipeline.run(feed.job(), 1)
    assert not feed.job().archive.quarantine.exists()


def test_a_one_shot_command_runs_a_suite(tmp_path, cli):
    reports().write_csv(tmp_path / "cases.csv")
    command = ["nowcast", tmp_path / "cases.csv", *FLAGS, "--method", "donker", "--out", tmp_path]
    assert cli(*command).code == 0
    older = {"expectation_type": "expect_table_row_count_to_be_between", "kwargs": {"max_value": 1}}
    (tmp_path / "suite.json").write_text(json.dumps({"expectations": [older]}))
    assert "fails `suite: expect_table_row" in cli(*command, "--suite", tmp_path / "suite.json").err
    assert rezago.open_release(tmp_path / "nowcast").version.endswith("r2")
