from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import rezago
from rezago.errors import InputError
from rezago_models.delay_prior import DelayPrior
from tests.conftest import ROOT
from tests.outbreaks import START, nowcast_after, outbreak, scored
from tests.pages import blocks

KNOWN = {"delay_mean": 10, "delay_sd": 5}
METHODS = ["adaptive", "icovid", "yan-chowell", "donker"]


def scores(days, simulated, settings, seeds=range(6)):
    # The last week or month runs on after the as-of date.
    outbreaks = [
        outbreak(seed, days=days + 31 * ("unit" in settings), **simulated) for seed in seeds
    ]
    return pl.concat(scored(nowcast_after(days, each, **settings), each) for each in outbreaks)


@pytest.mark.ci
@pytest.mark.parametrize(
    ("days", "simulated", "settings"),
    [
        (10, {}, KNOWN),
        (10, {"growth": 0}, KNOWN),
        (10, {"undated": 0.3}, KNOWN),
        (10, {"first": 100}, KNOWN | {"territory": "place"}),
        (24, {"mean": 21, "sd": 10, "growth": 0.07}, {"unit": "week"}),
        (105, {"mean": 90, "sd": 50, "growth": 0.01, "first": 5}, {"unit": "month"}),
    ],
    ids=["growing", "flat", "undated", "territories", "weeks", "months"],
)
def test_the_intervals_cover_where_the_delay_is_as_long_as_the_history(days, simulated, settings):
    known = {"delay_mean": simulated.get("mean", 10), "delay_sd": simulated.get("sd", 5)}
    rows = scores(days, simulated, known | settings)
    assert set(rows["status"]) == {"ok"}
    assert rows["covered"].mean() >= 0.9
    assert rows["log_error"].abs().mean() < 0.35
    # With a tenth of the cases in, the intervals are wide, but they must still say something.
    assert ((rows["q975"] + 1) / (rows["q025"] + 1)).median() < 20


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_they_cover_with_a_delay_that_is_off_by_30_percent(factor):
    rows = scores(10, {}, {name: factor * days for name, days in KNOWN.items()})
    assert rows["covered"].mean() >= 0.88


def test_a_long_history_overrules_a_wrong_delay():
    unaided, wrong = (
        scores(90, {"growth": 0.01}, given, seeds=[1, 2])
        for given in ({}, {"delay_mean": 5, "delay_sd": 2.5})
    )
    apart, width = (wrong["median"] - unaided["median"]).abs(), unaided["q975"] - unaided["q025"]
    assert (apart <= 1 + 0.15 * width).all()


def test_the_model_stands_in_until_the_data_show_the_longest_delays():
    def statuses(days):
        cases = outbreak(1, days=days, growth=0.02)
        release = nowcast_after(days, cases, method=METHODS, max_delay=21, **KNOWN)
        assert release.table("cautions").is_empty()
        return release.table("diagnostics")["status"].to_list()

    assert statuses(10) == ["ok"] + ["fallback_adaptive"] * 3
    assert statuses(45) == ["ok"] * 4


def test_one_snapshot_is_enough():
    cases, day = outbreak(1, days=40, growth=0.02), START + timedelta(39)
    counts = cases.filter(pl.col("reported") <= day).group_by("onset").len("n")
    columns = {"event_date": "onset", "snapshot_date": "day", "count": "n"}
    release = rezago.nowcast(counts.with_columns(day=day), **columns, **KNOWN, workers=1)
    rows = scored(release, cases)
    assert set(rows["status"]) == {"ok", "fallback_adaptive"}
    assert rows["covered"].mean() >= 0.9
    assert rows["log_error"].abs().mean() < 0.2


@pytest.mark.parametrize(("period_days", "first_days"), [(1, 1), (7, 7), (7, 3), (30, 14)])
def test_the_shares_are_those_of_simulated_cases(period_days, first_days):
    rng = np.random.default_rng(1)
    reported = rng.uniform(0, period_days, 100_000) + rng.gamma(4, 2.5, 100_000)
    simulated = [(reported < first_days + period_days * delay).mean() for delay in range(21)]
    prior = DelayPrior(10, 5, period_days, first_days)
    assert prior.reported_by(20) == pytest.approx(simulated, abs=0.005)


def test_a_config_gives_it_to_the_daily_run_and_to_a_backtest(cli, tmp_path):
    cases = outbreak(1, days=45, growth=0.05)
    cases.filter(pl.col("reported") < START + timedelta(45)).write_csv(tmp_path / "cases.csv")
    config = tmp_path / "rezago.toml"
    config.write_text(
        '[datasets.new]\nsource = "cases.csv"\nevent_date = "onset"\nreport_date = "reported"\n'
        'method = "adaptive"\nas_of = "2024-09-07"\ndelay_mean = 10\ndelay_sd = 5\n'
    )
    # Seven days are under a quarter of the maximum delay, and would be withheld.
    assert cli("run", config, "--workers", 1).code == 0
    assert set(rezago.open_release(tmp_path / "releases/new").table("nowcast")["status"]) == {"ok"}
    days = ["--from", "2024-09-07", "--to", "2024-09-07", "--as-of", "2024-10-15"]
    outcome = cli("backtest", config, *days, "--out", tmp_path / "scores", "--workers", 1)
    assert outcome.code == 0, outcome.err
    table = pl.read_csv(tmp_path / "scores/scores.csv")
    [overall] = table.filter(method="adaptive", territory="all", horizon="all").to_dicts()
    assert overall["withheld"] == 0
    assert overall["wis"] < overall["wis_uncorrected"] / 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delay_mean": 10}, "Give both"),
        ({"delay_mean": 10, "delay_sd": 0}, r"--delay-sd \(delay_sd\) is 0"),
        ({"delay_mean": float("nan"), "delay_sd": 5}, "delay_mean"),
        ({"delay_mean": 60, "delay_sd": 5}, "Raise --max-delay"),
    ],
)
def test_a_delay_that_cannot_be_used_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        nowcast_after(10, outbreak(1), **settings)


@pytest.mark.parametrize(
    ("language", "words"),
    [("en", "about 9.5 days"), ("es", "unos 9,5 días"), ("pt", "cerca de 9,5 dias")],
)
def test_the_report_and_the_command_say_what_was_assumed(language, words, cli, tmp_path):
    outbreak(1).write_csv(tmp_path / "cases.csv")
    flags = "--event-date onset --report-date reported --as-of 2024-09-10 --workers 1"
    flags += f" --delay-mean 9.5 --delay-sd 5 --language {language}"
    outcome = cli("nowcast", tmp_path / "cases.csv", *flags.split(), "--out", tmp_path)
    assert words in outcome.out
    [page] = tmp_path.glob("*/2024-09-10/r1/index.html")
    assert words in page.read_text(encoding="utf-8")


def test_the_manuals_example_covers_its_truth():
    names = {}
    exec(blocks(ROOT / "docs/methods/adaptive.md", "python")[1][1], names)
    last = names["release"].table("nowcast").row(-1, named=True)
    assert last["reported"] < last["q025"] < names["cases"][-1] < last["q975"]
