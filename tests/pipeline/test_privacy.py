"""No value of a row leaves the state folder, but a date or a territory's name."""

from datetime import UTC, datetime

import polars as pl
import pytest

import rezago
from rezago import pipeline
from rezago.service.alerting import send_alerts
from rezago.service.page import render_page
from tests.feeds import COLUMNS, Feed, day, known_of, reports

NAME = "Zyxwv Pérez"
HEADER = "region,onset,reported,cases\n"
ROW = f"Sur,{day(-2)},{day(0)},1\n"


@pytest.mark.parametrize(
    "text",
    [
        f"{NAME},12.345.678-9,{day(-2)},{day(0)},HIV\n" * 3,
        f"region,{NAME},{day(-2)},{day(0)}\n" * 3,
        HEADER + ROW + f"Sur,{day(-2)},{day(0)},{NAME}\n",
        HEADER + f"Sur,{NAME},{day(0)},1\n" * 3,
        HEADER + f"Sur,{day(-2)},{NAME},1\n" * 3,
        f'{{"{NAME}": [{{"a": 1}}], "{NAME} 2": [{{"a": 2}}]}}',
    ],
    ids=["no header", "a value like a header", "count", "event date", "report date", "keys"],
)
def test_only_the_quarantine_says_what_an_unreadable_file_holds(tmp_path, cli, caplog, text):
    feed, sent, now = Feed(tmp_path), [], datetime.now(UTC)
    feed.deliver(0).write_text(text, encoding="utf-8")
    outcome = cli("run", feed.path, "--as-of", day(0))
    send_alerts(feed.config, "flu", {"chat": sent.append}, now)
    assert (outcome.code, sent[0].kind) == (2, "blocked")
    told = [outcome.err, repr(sent), caplog.text, render_page(feed.config, ["flu"], now)]
    assert "Zyxwv" not in "".join([*told, cli("status", feed.path).out])
    reason = next(feed.job().archive.quarantine.glob("*.reason.txt")).read_text()
    assert ("It has no header" if text.startswith(NAME) else "Zyxwv") in reason


@pytest.mark.ci
@pytest.mark.parametrize("typed", [f"{NAME} 12.345.678-9", "zyxwv@example.org", "99887766"])
def test_a_person_typed_as_a_territory_is_unknown_and_flagged(tmp_path, typed):
    feed = Feed(tmp_path)
    stray = feed.reports.tail(1).with_columns(region=pl.lit(typed), cases=1)
    feed.deliver(0, pl.concat([feed.reports, stray], how="vertical_relaxed"))
    release = pipeline.run(feed.job(), 1)
    names = release.table("territories")["territory"].to_list()
    assert names == ["total", "Norte", "Ñuble", "Sur", "unknown"]
    assert release.table("ledger").filter(reason="personal_territory")["flagged_cases"][0] == 1
    assert "looks like personal data" in release.provenance["warnings"][0]
    assert not [file for file in release.path.rglob("*.*") if typed.encode() in file.read_bytes()]


def test_a_person_typed_again_and_again_does_not_become_a_territory(tmp_path):
    rows = reports()
    stray = rows.tail(30).with_columns(region=pl.lit(f"{NAME} 12.345.678-9"), cases=1)
    rows = pl.concat([rows, stray], how="vertical_relaxed")
    known = known_of(tmp_path, rows, territory=("region",), **COLUMNS)
    assert known.facts.hierarchy.territories[-1].name == "unknown"
    assert "Zyxwv" not in repr(known.facts.hierarchy)


def test_territories_that_are_all_named_with_their_codes_stay(tmp_path):
    rows = reports().with_columns(region="355030" + pl.col("region"))
    known = known_of(tmp_path, rows, territory=("region",), **COLUMNS)
    assert len(known.facts.hierarchy.territories) == 4


def test_small_territories_are_folded_within_their_parent():
    rows = reports(missing_share=0).with_row_index()
    few = pl.col("index").rank("ordinal").over("region")
    town = pl.when(few <= 2).then(pl.format("{} {}", "region", few)).otherwise("region")
    rows = rows.with_columns(town=town, people=1000, cases=1)
    settings = {"territory": ("region", "town"), "population": "people", "max_delay": 10}
    release = rezago.nowcast(
        rows, **COLUMNS, **settings, min_territory_cases=5, method="yan-chowell", workers=1
    )
    towns = release.table("territories").filter(level="town", parent="Sur")
    assert towns["territory", "population"].rows() == [("other (Sur)", 2000), ("Sur", 1000)]
    assert release.table("nowcast").filter(territory="other (Sur)")["reported"].sum() == 2
    assert release.table("ledger")["cases"].sum() == rows.height


def test_the_first_row_of_a_file_with_no_header_is_a_case_and_no_name(tmp_path, cli):
    rows = [f"{NAME},Sur,{day(-n - 2)},{day(-n)}\n" for n in range(20)]
    (tmp_path / "cases.csv").write_text("".join(rows), encoding="utf-8")
    flags = ["--event-date", "C", "--report-date", "D", "--territory", "B", "--method", "donker"]
    outcome = cli("nowcast", tmp_path / "cases.csv", *flags, "--out", tmp_path / "out")
    release = rezago.open_release(tmp_path / "out" / "nowcast")
    assert (outcome.code, release.table("ledger")["cases"].sum()) == (0, 20)
    assert "Column B is 'unnamed'." in release.provenance["notes"]
