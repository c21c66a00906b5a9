import re
from datetime import date, timedelta

import polars as pl
import pytest

import rezago
from rezago.errors import InputError
from rezago_models.periods import MONTH
from tests.conftest import ROOT
from tests.monthly import COLUMNS, by_month, line_list, snapshot, with_truth
from tests.pages import blocks

QUICK = {"method": "adaptive", "workers": 1}
MID_MARCH = date(2023, 3, 14)


def of_line_list(cases, day, **settings):
    return rezago.nowcast(cases, **COLUMNS, unit="month", as_of=day, **settings)


def of_table(cases, day, **settings):
    return rezago.nowcast(by_month(cases), **COLUMNS, count="n", as_of=day, **settings)


def of_snapshots(cases, day, **settings):
    days = [MONTH.after(day.replace(day=3), -back) + timedelta(5 * back % 7) for back in range(36)]
    frame = pl.concat(snapshot(cases, each) for each in days)
    columns = {"event_date": "onset", "snapshot_date": "snapshot", "count": "n"}
    return rezago.nowcast(frame, **columns, **settings)


@pytest.mark.ci
@pytest.mark.parametrize(
    ("nowcast", "mean_delay", "max_delay"),
    [(of_line_list, 90, 12), (of_table, 300, 24), (of_snapshots, 90, 12)],
)
def test_the_intervals_cover_the_truth(nowcast, mean_delay, max_delay):
    methods, rows = ["adaptive", "yan-chowell", "donker"], []
    for seed in range(8):
        cases, day = line_list(seed, mean_delay=mean_delay), date(2023, 1, 3) + timedelta(37 * seed)
        release = nowcast(cases, day, method=methods, max_delay=max_delay, workers=1)
        rows.append(with_truth(release.table("nowcast"), cases, max_delay))
    truth = pl.col("truth")
    scores = (
        pl.concat(rows)
        .group_by("method")
        .agg(
            given=(pl.col("status") == "ok").mean(),
            covered=truth.is_between("q025", "q975").mean(),
            error=(pl.col("median") - truth).abs().mean()
            / (pl.col("reported") - truth).abs().mean(),
        )
    )
    assert scores.height == len(methods)
    assert scores["given"].min() >= 0.9
    assert scores["covered"].min() >= 0.9
    assert scores["error"].max() < 0.35


@pytest.fixture(scope="module")
def steady():
    """A hundred cases on every day, so that only the lengths of the months differ."""
    return of_line_list(line_list(1, daily=100, season=0, wander=0), MID_MARCH, **QUICK)


def test_a_short_month_has_fewer_cases_but_the_same_burden(steady):
    *_, january, february, march = steady.table("nowcast")["median"]
    assert (january, february, march) == pytest.approx((3100, 2800, 3100), rel=0.05)
    burden = steady.table("burden").tail(3)
    assert burden["median"][:2].to_list() == pytest.approx([january / 31, february / 28], 0.01)
    assert burden["status"][-1] == "withheld_unfinished_month"
    growth = steady.table("trend").filter(pl.col("date").dt.month() == 2)["median"]
    assert 30 * growth.abs().max() < 0.03


@pytest.mark.parametrize("name", ["rt", "transmission", "active"])
def test_what_needs_days_is_withheld(steady, name):
    table = steady.table(name)
    assert set(table["status"][:-1]) == {"withheld_monthly_data"}
    assert table["median"].is_null().all()


def test_a_forecast_is_refused():
    with pytest.raises(InputError, match="forecasts need daily or weekly data"):
        of_table(line_list(1), MID_MARCH, ahead=1, **QUICK)


@pytest.mark.parametrize(
    ("language", "sentence", "note"),
    [
        ("en", "February 2023 had about", "Counted by month"),
        ("es", "En febrero de 2023 hubo unos", "Se cuenta por mes"),
        ("pt", "Em fevereiro de 2023 houve cerca de", "Conta-se por mês"),
    ],
)
def test_the_report_speaks_of_months(language, sentence, note):
    release = of_line_list(line_list(1), MID_MARCH, language=language, **QUICK)
    page = (release.path / "index.html").read_text().partition('id="packed-charts"')[0]
    assert sentence in page
    assert note in page
    assert "monthly data" not in page
    assert not re.search(r"7 (days|d[ií]as)|id=\"chart-rt\"|COVID", page)


@pytest.mark.ci
def test_a_monthly_feed_runs_daily_and_is_overdue_only_after_a_month(cli, tmp_path):
    cases, days = line_list(2), MONTH.dates(date(2022, 1, 5), 16)
    (tmp_path / "in").mkdir()
    config = tmp_path / "rezago.toml"
    config.write_text(
        '[datasets.tb]\nsource = "in"\nevent_date = "onset"\ncount = "n"\n'
        'method = "adaptive"\nmax_delay = 9\n'
    )
    for day in days:
        snapshot(cases, day).drop("snapshot").write_csv(tmp_path / "in" / f"tb-{day}.csv")

    def run(day):
        outcome = cli("run", config, "--as-of", day, "--workers", 1)
        assert outcome.code == 0, outcome.err
        return rezago.open_release(tmp_path / "releases" / "tb")

    run(days[2])
    waiting = run(days[-1] + timedelta(33))
    assert 'unit = "month"' in next(tmp_path.rglob("plan.toml")).read_text()
    assert waiting.table("nowcast")["date"][-1] == date(2023, 4, 1)
    assert waiting.table("validation")["passed"].all()
    assert waiting.table("cautions").is_empty()
    assert not any("No delivery" in warning for warning in waiting.provenance["warnings"])
    assert waiting.table("track_record")["horizon"].to_list() == list(range(9))
    assert run(days[-1] + timedelta(45)).table("cautions")["kind"].to_list() == ["no_delivery"]


def test_a_backtest_goes_month_by_month(cli, tmp_path):
    by_month(line_list(3)).write_csv(file := tmp_path / "tb.csv")
    flags = "--event-date onset --report-date reported --count n --method adaptive --workers 1"
    span = "--from 2022-01-31 --to 2022-04-30"
    outcome = cli("backtest", file, *f"{flags} {span}".split(), "--out", tmp_path)
    assert outcome.code == 0, outcome.err
    days = pl.read_csv(tmp_path / "quantiles.csv")["as_of"].unique().sort().to_list()
    assert days == ["2022-01-31", "2022-02-28", "2022-03-31", "2022-04-30"]
    scores = pl.read_csv(tmp_path / "scores.csv").filter(territory="all", horizon="all")
    [ours] = scores.filter(method="adaptive").to_dicts()
    assert ours["wis"] < ours["wis_uncorrected"] / 3


def test_the_manuals_example_finds_the_truth():
    names = {}
    exec(blocks(ROOT / "docs/months.md", "python")[0][1], names)
    cases = pl.DataFrame({name: names[name] for name in ("onset", "reported")})
    last = with_truth(names["release"].table("nowcast"), cases, 12).sort("date").tail(3)
    assert last["truth"].is_between(last["q025"], last["q975"]).all()
