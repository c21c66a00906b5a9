import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from rezago import pipeline
from rezago.backtest.directions import later_rise
from tests.estimation.test_disruptions import ago, counts, epidemic
from tests.feeds import FLAGS, Feed, day, reports

METHODS = ("--method", "adaptive", "--method", "yan-chowell", "--workers", 1)
PLAN = ("--from", day(-25), "--to", day(-15), "--every", 10, "--horizons", 3)


@pytest.fixture
def backtest(cli, tmp_path):
    def run(rows, *flags, name="out"):
        rows.write_csv(file := tmp_path / f"{name}.csv")
        given = (file, *FLAGS, "--territory", "region", "--max-delay", 10, *METHODS)
        outcome = cli("backtest", *given, *PLAN, *flags, "--out", tmp_path / name)
        assert outcome.code == 0, outcome.err
        tables = (tmp_path / name / f"{table}.csv" for table in ("quantiles", "scores"))
        return [pl.read_csv(table, try_parse_dates=True) for table in tables]

    return run


def test_scores_are_those_of_the_quantiles_against_the_final_counts(backtest, tmp_path):
    rows = reports(missing_share=0)
    quantiles, scores = backtest(rows, "--sum", 7)
    assert quantiles.columns[:6] == ["territory", "as_of", "date", "method", "quantile", "value"]
    assert quantiles.height == 4 * 2 * 3 * 2 * 7
    daily = rows.group_by(date="onset").agg(pl.sum("cases")).sort("date")
    truth = daily.select("date", truth=pl.col("cases").rolling_sum(7))
    error = pl.col("value") - pl.col("truth")
    pinball = (2 * ((error > 0) - pl.col("quantile")) * error).mean()
    wis = (
        quantiles.filter(territory="total", method="adaptive")
        .join(truth, on="date")
        .select(pinball)
    )
    total = dict(scores.filter(territory="total")["method", "wis"].rows())
    assert total["adaptive"] == pytest.approx(wis.item())
    assert total["adaptive"] < total["uncorrected"] / 2
    assert set(scores["horizon"]) == {"all", "0", "1", "2"}
    for plot in ("nowcasts.png", "scores.png"):
        assert (tmp_path / "out" / plot).read_bytes().startswith(b"\x89PNG")


@pytest.mark.ci
def test_altering_later_reports_cannot_alter_an_earlier_nowcast(backtest):
    rows = reports()
    later = pl.col("reported") > day(-25)
    altered = rows.with_columns(
        cases=pl.when(later).then(pl.col("cases") * 3).otherwise("cases"),
        region=pl.when(later & (pl.col("region") == "Sur"))
        .then(pl.lit("Isla"))
        .otherwise("region"),
    )
    one, other = backtest(rows)[0], backtest(altered, name="altered")[0]
    assert_frame_equal(*(q.filter(as_of=day(-25)) for q in (one, other)), check_exact=True)
    assert not one.filter(as_of=day(-15)).equals(other.filter(as_of=day(-15)))


@pytest.mark.ci
def test_a_config_replays_its_deliveries(backtest, cli, tmp_path):
    feed = Feed(tmp_path / "service", extra=f"as_of = {day(0)}")
    for offset in (-25, -15, 0):
        feed.deliver(offset)
    assert cli("backtest", feed.path, *PLAN, *METHODS, "--out", tmp_path / "config").code == 0
    quantiles = pl.read_csv(tmp_path / "config" / "quantiles.csv", try_parse_dates=True)
    assert_frame_equal(quantiles, backtest(feed.reports)[0])


@pytest.mark.parametrize(
    ("first", "last", "message"), [(-5, -9, "before --from"), (-5, 9, "the reports end on")]
)
def test_impossible_dates_are_refused(cli, tmp_path, first, last, message):
    reports().write_csv(file := tmp_path / "cases.csv")
    dates = ("--from", day(first), "--to", day(last))
    outcome = cli("backtest", file, *FLAGS, *dates, "--out", tmp_path / "out")
    assert (outcome.code, message in outcome.err) == (2, True)


def test_a_territory_that_is_renamed_keeps_its_scores(cli, tmp_path):
    feed = Feed(tmp_path, extra=f'as_of = {day(0)}\nterritory_code = "id"')
    feed.reports = feed.reports.with_columns(id=pl.col("region").rank("dense"))
    feed.deliver(-25)
    feed.deliver(0, feed.reports.with_columns(pl.col("region").replace("Sur", "Austral")))
    plan = ("--from", day(-25), "--to", day(-25), "--horizons", 3, "--workers", 1)
    assert cli("backtest", feed.path, *plan, "--out", tmp_path / "out").code == 0
    scores = pl.read_csv(tmp_path / "out" / "scores.csv")
    assert scores.filter(territory="Austral", method="yan-chowell")["values"].to_list() == [3]

    pipeline.run(feed.job(-25), 1)
    record = pipeline.run(feed.job(0), 1).table("track_record")
    assert record.filter(level="region", horizon=5)["values"].to_list() == [3]


def test_forecasts_are_scored_apart_against_the_last_week_repeated(backtest):
    rows = reports(missing_share=0)
    quantiles, scores = backtest(rows, "--ahead", 4)
    plain, plain_scores = backtest(rows, name="plain")
    ahead = pl.col("date") > pl.col("as_of")
    assert_frame_equal(quantiles.filter(~ahead), plain)
    assert quantiles.filter(ahead)["method"].value_counts().rows() == [("adaptive", 4 * 2 * 4 * 7)]
    assert_frame_equal(scores.filter(horizon="all"), plain_scores.filter(horizon="all"))
    total = scores.filter(territory="total", horizon="ahead")
    assert total["method", "values"].rows() == [("adaptive", 8), ("flat-line", 8), ("unchanged", 8)]
    assert total["wis_uncorrected"][0] == pytest.approx(total["wis"][2])
    # The same median with an interval scores better than it does alone.
    assert total["bias"][1] == pytest.approx(total["bias"][2], abs=0.5)
    assert total["wis"][1] < total["wis"][2]
    assert {"-1", "-4"} < set(scores["horizon"])


@pytest.mark.parametrize(("rt", "call", "rose"), [(1.3, "growing", 1), (0.8, "declining", 0)])
def test_calls_of_direction_are_scored_against_the_later_counts(cli, tmp_path, rt, call, rose):
    counts(epidemic(2000 if rt < 1 else 30, rt=rt, days=60))[0].write_csv(tmp_path / "cases.csv")
    flags = [
        "--event-date",
        "onset",
        "--report-date",
        "reported",
        "--count",
        "len",
        "--max-delay",
        "14",
    ]
    plan = ("--from", ago(30), "--to", ago(21), "--every", 3, "--out", tmp_path)
    outcome = cli("backtest", tmp_path / "cases.csv", *flags, *METHODS[:2], *plan)
    scored = pl.read_csv(tmp_path / "directions.csv")
    assert scored.drop("p_growth").rows() == [("adaptive", call, 4, rose)]
    assert "Share that rose" in outcome.out


def test_a_rise_is_that_of_the_weeks_on_either_side_of_a_growth_rate():
    rose = later_rise(np.array([1, 2, 3, 9, 3, 2, 2, 2, 2, 2.0]), "week")
    assert rose.to_list() == [None, None, 1, 1, 0, 0, 0, None, None, None]


@pytest.mark.parametrize("summed", [1, 3])
def test_withheld_values_are_counted_apart(backtest, summed):
    # With no report on the day itself, Yan-Chowell has nothing to scale up.
    rows = reports(missing_share=0).filter(pl.col("reported") > pl.col("onset"))
    _, scores = backtest(rows, "--sum", summed)
    own = scores.filter(method="yan-chowell", territory="all").rows_by_key("horizon", named=True)
    [overall], [newest], *older = (own[horizon] for horizon in ("all", "0", "1", "2"))
    assert (newest["values"], newest["withheld"], newest["wis"]) == (0, 8, None)
    assert (overall["values"], overall["withheld"]) == (16, 8)
    assert overall["wis"] == pytest.approx(sum(row["wis"] for [row] in older) / 2)


@pytest.mark.ci
def test_a_later_correction_of_a_file_does_not_reach_its_day(cli, tmp_path):
    feed = Feed(tmp_path, extra=f"as_of = {day(0)}")
    for offset in (-25, -15, 0):
        feed.deliver(offset)

    def quantiles(name):
        assert cli("backtest", feed.path, *PLAN, "--workers", 1, "--out", tmp_path / name).code == 0
        return pl.read_csv(tmp_path / name / "quantiles.csv")

    before = quantiles("before")
    feed.deliver(-25, feed.known_by(-25).filter(pl.col("reported") != day(-26)))
    assert_frame_equal(quantiles("after"), before)
    assert len(list(tmp_path.rglob("deliveries/*.json"))) == 4


def test_a_day_long_after_the_last_report_is_skipped_and_said(cli, tmp_path):
    rows = reports().filter(~pl.col("reported").is_between(day(-39), day(-20)))
    rows.write_csv(file := tmp_path / "cases.csv")
    given = (file, *FLAGS, "--max-delay", 10, *METHODS, "--every", 15, "--out", tmp_path / "out")
    outcome = cli("backtest", *given, "--from", day(-40), "--to", day(-10))
    assert outcome.code == 0
    assert f"{day(-25)} is skipped. The latest report is of {day(-40)}" in outcome.err
    quantiles = pl.read_csv(tmp_path / "out" / "quantiles.csv", try_parse_dates=True)
    assert set(quantiles["as_of"]) == {day(-40), day(-10)}
    outcome = cli("backtest", *given, "--from", day(-25), "--to", day(-25))
    assert (outcome.code, "The latest report is of" in outcome.err) == (2, True)
