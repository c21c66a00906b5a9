"""Groups within territories, and shares of a denominator, through to the release."""

from datetime import timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import rezago
from rezago import pipeline
from rezago.config import load_config
from rezago.errors import InputError
from tests.conftest import ROOT
from tests.feeds import COLUMNS, Feed, known_of
from tests.grouped import (
    AGES,
    HELD,
    LAST,
    REGIONS,
    SETTINGS,
    after_backlog,
    by_age,
    in_outage,
    last_week,
    positivity,
)
from tests.pages import blocks
from tests.pipeline.test_releases import assert_same_tables

QUICK = SETTINGS | {"method": "yan-chowell"}
FLAGS = ["--event-date", "onset", "--report-date", "reported", "--count", "cases"]
DRAW = ["date", "realization"]


@pytest.fixture(scope="module")
def reports():
    return by_age(1)[0]


@pytest.fixture(scope="module")
def release(reports):
    return rezago.nowcast(reports, **SETTINGS, stratum="age")


def assert_adds_up(release):
    groups = release.table("strata_realizations")
    whole = release.table("realizations").filter(method=release.provenance["headline"])
    keys = ["level", "territory", *DRAW]
    summed = groups.group_by(*keys, "stratum").agg(parts=pl.sum("cases")).join(whole, on=keys)
    assert summed.height == whole.height * groups["stratum"].n_unique()
    assert (summed["parts"] == summed["cases"]).all()
    by_level = groups.group_by("level", "stratum", "group", *DRAW).agg(pl.sum("cases"))
    kinds = by_level.group_by("stratum", "group", *DRAW).agg(pl.n_unique("cases"))
    assert (kinds["cases"] == 1).all()
    assert groups["cases"].min() >= 0


def test_groups_add_up_both_ways_and_keep_what_was_reported(release, reports):
    assert_adds_up(release)
    strata = release.table("strata")
    assert strata["group"].unique(maintain_order=True).to_list() == list(AGES)
    dated = reports.drop_nulls().group_by(territory="region", date="onset", group="age")
    given = strata.join(dated.agg(pl.sum("cases")), on=["territory", "date", "group"])
    assert given["cases"].sum() == strata.filter(level="region")["reported"].sum()
    assert (given["cases"] == given["reported"]).all()
    floors = release.table("strata_realizations").join(strata, ["territory", "group", "date"])
    assert (floors["cases"] >= floors["reported"]).all()


def test_asking_for_groups_moves_no_other_table(release, reports):
    plain = rezago.nowcast(reports, **SETTINGS)
    assert set(release.tables) - set(plain.tables) == {"strata", "strata_realizations"}
    assert_same_tables(plain, release, skip=["ledger", "validation"])
    ledger, added = release.table("ledger"), pl.col("reason") == "no_group:age"
    assert (
        ledger.filter(added)["flagged_cases"].item()
        == reports.filter(pl.col("age").is_null())["cases"].sum()
    )
    assert_frame_equal(ledger.remove(added), plain.table("ledger"))


def test_a_case_with_no_date_keeps_its_group():
    """Children lack their onset six times as often as the old do."""
    reports, _ = by_age(2, no_age=0)
    strata = rezago.nowcast(reports, **QUICK, stratum="age").table("strata").filter(level="region")
    known = strata.group_by(region="territory", age="group").agg(pl.sum("reported", "imputed"))
    both = known.join(reports.group_by("region", "age").agg(pl.sum("cases")), ["region", "age"])
    assert both.height == 9
    assert (both["reported"] + both["imputed"]).to_list() == pytest.approx(both["cases"].to_list())


def test_the_intervals_of_groups_cover(release):
    others = (rezago.nowcast(by_age(seed)[0], **SETTINGS, stratum="age") for seed in (2, 3))
    tables = [each.table("strata") for each in (release, *others)]
    scored = pl.concat(last_week(t, by_age(seed)[1]) for seed, t in enumerate(tables, start=1))
    assert scored.height == 3 * 4 * 3 * 7
    assert 0.88 <= scored["covers"].mean() < 1
    # The old are reported three times as late as children, so each group needs its own delays.
    sums = scored.filter(level="total").group_by("group").agg(pl.sum("median", "truth"))
    assert sums["median"].to_list() == pytest.approx(sums["truth"].to_list(), rel=0.1)


def test_the_imputed_groups_of_settled_dates_cover():
    reports, truth = by_age(4, no_age=0.4, undated=False)
    strata = rezago.nowcast(reports, **QUICK, stratum="age").table("strata")
    settled = strata.filter(pl.col("date") < LAST - timedelta(12), territory="North")
    settled = settled.join(truth, on=["territory", "date", "group"])
    assert 0.88 <= settled.select(pl.col("truth").is_between("q025", "q975").mean()).item() < 1


@pytest.mark.parametrize("unit", ["week", "month"])
def test_bands_and_a_second_stratum_add_up_in_levels_that_do_not_nest(unit, reports):
    row = pl.int_range(pl.len())
    years = pl.col("age").replace_strict({"0-14": 3, "15-64": 40, "65+": 70}) + row % 10
    lines = reports.with_columns(
        years=years,
        sex=pl.lit(pl.Series(["F", "f", "M", "Unknown", "M"])).gather(row % 5),
        service=pl.lit(pl.Series(["A", "B"])).gather(row % 2),
    )
    levels = {"territory": ["region", "service"], "levels": {"service": {"parent": "total"}}}
    settings = SETTINGS | levels | {"unit": unit, "max_delay": 1 + (unit == "week")}
    release = rezago.nowcast(lines, **settings, stratum="sex", bands="years=0,15,65")
    assert_adds_up(release)
    groups = release.table("strata")["stratum", "group"].unique(maintain_order=True)
    assert [name.upper() for name in groups["group"]] == ["F", "M", *AGES]


def test_rates_come_from_a_lookup_with_a_row_for_each_age(reports, tmp_path):
    people = {"0-9": 10, "10-14": 5, "15-64": 60, "65-79": 20, "80+": 5, "Total": 100}
    rows = [(r, age, n * size * 100) for r, size in REGIONS.items() for age, n in people.items()]
    lookup = tmp_path / "people.csv"
    pl.DataFrame(rows, ["region", "years", "population"], orient="row").write_csv(lookup)
    lines = reports.with_columns(years=pl.col("age").str.extract(r"\d+", 0))
    release = rezago.nowcast(lines, **QUICK, bands="years=0,15,65", lookup=lookup)
    plain = rezago.nowcast(lines, **QUICK, lookup=lookup).table("territories")
    assert plain["population"].to_list() == [3_460_000, 400_000, 3_000_000, 60_000]
    assert release.table("territories").equals(plain)
    one = release.table("strata").filter(date=LAST - timedelta(20), level="total")
    assert (1e5 * one["mean"] / one["mean_per_100k"]).to_list() == pytest.approx(
        [0.15 * 3_460_000, 0.6 * 3_460_000, 0.25 * 3_460_000]
    )
    with pytest.raises(InputError, match="the group '0-9' lies across the --bands"):
        rezago.nowcast(lines, **QUICK, bands="years=0,5,65", lookup=lookup)


def snapshots_of(reports, days):
    """In these, a case has no age until the snapshot after its first."""
    parts = []
    for day in days:
        age = pl.when(pl.col("reported") < day).then("age")
        known = reports.filter(pl.col("reported") <= day).group_by("region", age, "onset")
        parts.append(known.agg(pl.sum("cases")).with_columns(reported=day))
    return pl.concat(parts).sort(pl.all())


@pytest.mark.ci
@pytest.mark.parametrize("feed", ["full", "incremental", "snapshots"])
def test_a_daily_feed_gives_the_groups_that_python_does(feed, reports, tmp_path, cli):
    (tmp_path / "feed").mkdir()
    cut, role = LAST - timedelta(3), "report_date"
    if feed == "snapshots":
        days = [LAST - timedelta(back) for back in range(25, -1, -1)]
        reports, role = snapshots_of(reports, days), "snapshot_date"
    early = reports.filter(pl.col("reported") <= cut)
    early.write_csv(tmp_path / "feed" / f"cases-{cut}.csv")
    rest = reports if feed == "full" else reports.filter(pl.col("reported") > cut)
    rest.write_csv(tmp_path / "feed" / f"cases-{LAST}.csv")
    (tmp_path / "rezago.toml").write_text(
        f'[datasets.flu]\nsource = "feed"\nevent_date = "onset"\n{role} = "reported"\n'
        'count = "cases"\nterritory = "region"\nmax_delay = 12\nmethod = "yan-chowell"\n'
        f'stratum = "age"\nmode = "{"full" if feed == "full" else "incremental"}"\n'
    )
    daily = pipeline.run(pipeline.Job(load_config(tmp_path / "rezago.toml"), "flu", LAST), 1)
    assert cli("verify", daily.path).code == 0
    assert_adds_up(daily)
    settings = QUICK | {"report_date": None, role: "reported"}
    once = rezago.nowcast(reports, **settings, stratum="age")
    assert_same_tables(once, daily, skip=["ledger", "validation"])
    assert_same_tables(rezago.nowcast(reports, **settings), daily, skip=["ledger", "validation"])


def test_a_row_for_all_ages_is_no_group(reports):
    dated = reports.drop_nulls().group_by("region", "age", "onset", "reported").agg(pl.sum("cases"))
    totals = dated.group_by("region", "onset", "reported").agg(pl.sum("cases"), age=pl.lit("Total"))
    both = pl.concat([dated, totals], how="diagonal").sort(pl.all())
    strata = rezago.nowcast(both, **QUICK, stratum="age").table("strata").filter(level="total")
    assert set(strata["group"]) == set(AGES)
    assert strata["reported"].sum() == dated["cases"].sum()


def shares_scored(feeds, results_later, broken=lambda reports: reports, settings=SETTINGS):
    """The last week's shares of some simulated feeds, beside their truth."""
    scored = []
    for seed in range(1, feeds + 1):
        reports, truth = positivity(seed, results_later)
        share = rezago.nowcast(broken(reports), **settings, denominator="tests").table("share")
        assert 0 <= share["q025"].min() <= share["q975"].max() <= 1
        scored.append(last_week(share, truth))
    return pl.concat(scored)


@pytest.mark.ci
@pytest.mark.parametrize("results_later", [False, True])
def test_the_intervals_of_a_share_cover(results_later):
    scored = shares_scored(3, results_later)
    assert scored.height == 3 * 4 * 7
    assert 0.88 <= scored["covers"].mean() < 1
    whole = scored.filter(level="total")
    ours, as_reported = (
        (whole[name] - whole["truth"]).abs().mean() for name in ("median", "reported")
    )
    assert ours < as_reported / 3
    assert abs((whole["median"] - whole["truth"]).mean()) < 0.01


@pytest.mark.ci
@pytest.mark.parametrize(
    ("broken", "results_later", "feeds"),
    # In the first case a feed's intervals tend to miss together, so it takes many feeds to judge.
    [
        (in_outage, False, 24),
        (in_outage, True, 3),
        (after_backlog, False, 3),
        (after_backlog, True, 3),
    ],
)
def test_the_intervals_of_a_share_cover_when_reports_are_held_back(broken, results_later, feeds):
    scored = shares_scored(feeds, results_later, broken, HELD)
    assert scored["covers"].count() == feeds * 4 * 7
    assert scored["covers"].mean() >= 0.88


@pytest.mark.ci
def test_a_backlog_does_not_lower_the_share_of_the_days_after_it():
    whole = shares_scored(6, False, after_backlog, HELD).filter(territory="total")
    after = whole.filter(pl.col("date") > LAST - timedelta(2))
    assert abs((after["median"] - after["truth"]).mean()) < 0.04


def test_a_denominator_moves_no_other_table_and_shows_in_the_report(tmp_path):
    reports, truth = positivity(1)
    release = rezago.nowcast(reports, **QUICK, denominator="tests", language="es")
    assert_same_tables(
        rezago.nowcast(reports, **QUICK, language="es"), release, skip=["validation"]
    )
    settled = release.table("share").filter(pl.col("date") < LAST - timedelta(12))
    settled = settled.join(truth, on=["territory", "date"]).drop_nulls("median")
    assert settled["median"].to_list() == pytest.approx(settled["truth"].to_list())
    assert "«cases» fue cerca del" in (release.path / "index.html").read_text()


def test_a_backtest_scores_groups_and_the_share(tmp_path, cli):
    reports, _ = positivity(1)
    lab = pl.lit(pl.Series(["public", "private"])).gather(pl.int_range(pl.len()) % 2)
    reports.with_columns(lab=lab).write_csv(file := tmp_path / "tests.csv")
    day, flags = LAST - timedelta(14), ["--max-delay", 12, "--method", "adaptive", "--workers", 1]
    flags += [*FLAGS, "--stratum", "lab", "--denominator", "tests"]
    outcome = cli("backtest", file, *flags, "--from", day, "--to", day, "--out", tmp_path)
    assert outcome.code == 0, outcome.err
    scores = pl.read_csv(tmp_path / "group_scores.csv").filter(territory="all")
    assert scores["stratum", "group", "values"].rows() == [
        *(("lab", "private", 7), ("lab", "public", 7), ("(share)", "cases", 7))
    ]
    assert (scores["wis"] < scores["wis_uncorrected"] / 2).all()
    assert "(share)" in outcome.out
    printed = cli("nowcast", file, *flags, "--as-of", day, "--out", tmp_path / "once").out
    assert "lab public: About" in printed
    assert "“cases” was about" in printed
    release, quantiles = (
        rezago.open_release(tmp_path / "once"),
        pl.read_csv(tmp_path / "group_quantiles.csv"),
    )
    for table, rows in (("strata", {"group": "public"}), ("share", {})):
        scored = quantiles.filter(quantile=0.975, group=rows.get("group", "cases"))["value"]
        published = release.table(table).filter(True, **rows)["q975"].tail(7)
        assert scored.to_list() == pytest.approx(published.to_list())


ROWS = "onset,reported,cases,tests,positivity,shown,age\n" + "".join(
    f"2022-03-{d:02},2022-03-{d + 1:02},{d},{d + 9},{d / 3:.1f},{d}%,{d}\n" for d in range(1, 21)
)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--count positivity", "holds percentages, which cannot be corrected alone"),
        ("--count shown", "the part as --count, and the whole as --denominator"),
        ("--count tests --denominator cases", "'tests' adds up to more than 'cases'"),
        ("--count tests --denominator tests", "name the same column"),
        ("--denominator tests", "goes with a column of counts"),
        ("--count cases --bands age=5,0", "in rising order"),
        ("--count cases --bands age", "write 'COLUMN=0,5,15,65'"),
        ("--count cases --bands age=50,60", "No case has a group in column 'age'"),
        ("--count cases --bands shown=0,5", "is not a number"),
        ("--count cases --stratum age --territory age", "both a --territory and a stratum"),
        ("--count cases --stratum sex", "sex"),
    ],
)
def test_bad_input_gets_one_clear_error(flags, message, tmp_path, cli):
    (file := tmp_path / "tests.csv").write_text(ROWS)
    outcome = cli("inspect", file, *FLAGS[:4], *flags.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize("flags", [[], ["--count", "pct_positive"]])
def test_a_file_with_only_a_percentage_is_refused_even_in_whole_numbers(flags, tmp_path, cli):
    rows = "".join(f"2022-03-{d:02},2022-03-{d + 1:02},{50 + d % 3}\n" for d in range(1, 21))
    (file := tmp_path / "tests.csv").write_text("onset,reported,pct_positive\n" + rows)
    assert "Give their two counts" in cli("inspect", file, *FLAGS[:4], *flags).err
    file.write_text("onset,reported,oxygen_pct\n" + 2 * rows)
    assert cli("inspect", file, *FLAGS[:4]).code == 0


def test_a_lookup_may_repeat_a_population_on_the_rows_of_its_towns(reports, tmp_path):
    rows = [(region, town, 1000 * size) for region, size in REGIONS.items() for town in "ab"]
    lookup = tmp_path / "towns.csv"
    pl.DataFrame(rows, ["region", "town", "population"], orient="row").write_csv(lookup)
    known = known_of(tmp_path, reports, **COLUMNS, territory=("region",), lookup=lookup)
    assert known.facts.hierarchy.territories[0].population == 346_000


def test_a_feed_may_gain_its_column_of_groups(tmp_path):
    feed, cut = Feed(tmp_path, "incremental"), -20
    feed.deliver(cut)
    pipeline.run(feed.job(cut), 1)
    later = feed.reports.filter(pl.col("reported") > feed.job(cut).as_of)
    sex = pl.lit(pl.Series(["F", "M"])).gather(pl.int_range(pl.len()) % 2)
    feed.deliver(0, later.with_columns(sex=sex))
    feed.edit("max_delay", 'stratum = "sex"\nmax_delay')
    strata = pipeline.run(feed.job(), 1).table("strata").filter(level="total")
    assert strata["reported"].sum() == later.drop_nulls()["cases"].sum()
    assert (strata["reported"] + strata["imputed"]).sum() == pytest.approx(
        feed.reports["cases"].sum()
    )


def test_a_count_without_its_denominator_and_ages_without_bands_are_refused(reports):
    lines = reports.with_row_index("years")
    with pytest.raises(InputError, match=r"limit of 40 groups\. Cut a number into groups with"):
        rezago.nowcast(lines, **QUICK, stratum="years")
    lacking = lines.with_columns(tests=pl.when(pl.col("years") != 5).then(pl.col("cases") + 1))
    with pytest.raises(InputError, match="there is a count, but column 'tests' has no denominator"):
        rezago.nowcast(lacking, **QUICK, denominator="tests")


@pytest.mark.ci
def test_the_examples_of_the_manual_run(tmp_path, monkeypatch):
    from rezago.cli.demo import write_demo

    monkeypatch.chdir(tmp_path)
    write_demo(tmp_path / "rezago-demo")
    names = {}
    for _, code in blocks(ROOT / "docs/groups.md", "python"):
        exec(code, names)
    assert names["last_day"]["group"].to_list() == ["0-19", "20-64", "65+"]
    [share] = names["share"].tail(1).to_dicts()
    assert share["q025"] < 0.2 < share["q975"] < share["reported"]
