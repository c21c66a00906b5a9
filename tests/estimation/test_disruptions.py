"""Simulated feeds whose reporting breaks, or only seems to, against their known truth."""

from dataclasses import replace
from datetime import date, timedelta
from functools import cache
from itertools import chain

import numpy as np
import polars as pl
import pytest

import rezago
from rezago.cli.demo import as_reports
from rezago.config.nowcast import NowcastOptions
from rezago.errors import InputError
from rezago.estimation.conclusion import conclude
from rezago.estimation.fits import fit
from rezago.estimation.problems import problems
from rezago.estimation.realizations import realize
from rezago.estimation.triangles import triangles_of
from rezago_models.methods import METHODS
from rezago_models.pooling import summarize
from rezago_models.simulation import simulate
from tests.feeds import known_of

TODAY, MAX_DELAY = date(2021, 6, 17), 14
REGIONS = {"A": 5, "B": 3, "C": 2}
ONSET, REPORTED = pl.col("onset"), pl.col("reported")


def ago(days):
    return TODAY - timedelta(days=days)


def epidemic(size=200, rt=1.05, days=100, seed=1, missing_share=0, **settings):
    """One row for each case, those still to be reported included; `size` cases a day at first."""
    simulated = simulate(
        [share * 1e4 for share in REGIONS.values()],
        days=days,
        start=ago(days - 1),
        incidence=size,
        rt=np.broadcast_to(rt, days),
        max_delay=MAX_DELAY,
        drift=0,
        missing_share=missing_share,
        seed=seed,
        **{"mean_delay": 3.5} | settings,
    )
    rows = as_reports(simulated)
    rows = rows[np.repeat(np.arange(rows.height), rows["cases"])]
    return rows.select(
        region=pl.lit(pl.Series(list(REGIONS))).gather(pl.col("territory")),
        onset="event_date",
        reported="report_date",
        luck=np.random.default_rng(seed).random(rows.height),
        withdrawn=date.max,
    )


def held(cases, first, until=-99, share=1.0, regions="ABC"):
    """A share of the reports due from `first` days ago come `until` days ago instead."""
    due = REPORTED.is_between(ago(first), ago(until), closed="left")
    chosen = due & (pl.col("luck") < share) & pl.col("region").is_in(list(regions))
    return cases.with_columns(reported=pl.when(chosen).then(ago(until)).otherwise(REPORTED))


def on_weekdays(cases, weekdays, regions="ABC"):
    """Reports wait for the next of some weekdays, Monday being 1."""
    wait = pl.min_horizontal((day - REPORTED.dt.weekday()) % 7 for day in weekdays)
    wait = pl.when(pl.col("region").is_in(list(regions))).then(wait).otherwise(0)
    return cases.with_columns(reported=REPORTED + pl.duration(days=wait))


def withdrawn(cases, which, on):
    return cases.with_columns(withdrawn=pl.when(which).then(on).otherwise("withdrawn"))


def counts(cases, shape="reports", every=1):
    """What had been delivered by today, and the settings that name its columns."""
    columns = {"event_date": "onset", "count": "len", "territory": ("region",)}
    if shape == "reports":
        rows = cases.filter(REPORTED <= TODAY).group_by("region", "onset", "reported").len()
        return rows.sort(pl.all()), columns | {"report_date": "reported"}
    rows = pl.concat(
        cases.filter(day >= REPORTED, pl.col("withdrawn") > day)
        .group_by("region", "onset")
        .len()
        .with_columns(seen=day)
        for day in map(ago, range(0, 50 * min(every, 3), every))
    )
    return rows.sort(pl.all()), columns | {"snapshot_date": "seen"}


class Day:
    """Today's cautions and nowcasts, without the release around them."""

    def __init__(self, folder, cases, shape="reports", every=1, **settings):
        rows, columns = counts(cases, shape, every)
        settings = columns | {"max_delay": MAX_DELAY} | settings
        self.cases, self.options = cases, NowcastOptions(**settings)
        known = known_of(folder, rows, as_of=TODAY, **settings)
        self.facts, self.triangles = known.facts, triangles_of(known, self.options)
        self.names = [territory.name for territory in self.facts.hierarchy.territories]
        self.concluded = cache(self._conclude)
        self.report_days = self.concluded("adaptive").report_days
        raised = self.concluded("adaptive").cautions["territory", "kind", "since"].rows()
        self.cautions = {(self.names[number], kind): since for number, kind, since in raised}

    def _conclude(self, method):
        options = replace(self.options, method=(method,))
        unfitted = problems(self.triangles, self.facts.hierarchy, options, range(len(self.names)))
        own = chain.from_iterable(map(fit, unfitted))
        return conclude(own, self.triangles, self.facts, options)

    def kinds(self, territory="total"):
        return [kind for name, kind in self.cautions if name == territory]

    def fits(self, method="adaptive"):
        return {name: self.concluded(method).fits[n, method] for n, name in enumerate(self.names)}

    def assert_recovered(
        self, *territories, method="adaptive", periods=slice(-7, None), within=0.2
    ):
        """The interval holds the truth, and is of some use; the median is near it."""
        fits, dates = self.fits(method), self.triangles.dates[periods]
        end = dates[-1] + timedelta(days=self.triangles.calendar.days - 1)
        for name in territories:
            inside = (pl.col("region") == name) | (name == "total")
            truth = self.cases.filter(inside, ONSET.is_between(dates[0], end), withdrawn=date.max)
            stands_in = method != "adaptive" and {"outage", "slowdown"} & {*self.kinds(name)}
            assert set(fits[name].statuses[periods]) == {"fallback_adaptive" if stands_in else "ok"}
            cases = realize(self.triangles.series(self.names.index(name)), fits[name], 30)
            [[low, _, _, median, _, _, high]] = summarize(cases[periods].sum(axis=0)[None])[1]
            assert low <= truth.height <= high < 5 * low, name
            assert median == pytest.approx(truth.height, rel=within), name


@pytest.fixture
def day(tmp_path):
    return lambda cases, *shape, **settings: Day(tmp_path, cases, *shape, **settings)


SOUND = {
    "steady": lambda: epidemic(),
    "sparse": lambda: epidemic(4, rt=1),
    "lockdown": lambda: epidemic(50, rt=np.where(np.arange(100) < 88, 1.15, 0.55)),
    "crash": lambda: epidemic(300, rt=np.where(np.arange(100) < 92, 1, 0.4)),
    "surge": lambda: epidemic(100, rt=np.where(np.arange(100) < 92, 1, 1.8)),
    "closed weekends": lambda: on_weekdays(epidemic(), range(1, 6)),
    "a region that reports weekly": lambda: on_weekdays(epidemic(), [5], "B"),
    "dates often missing": lambda: epidemic(missing_share=0.4),
}


@pytest.mark.ci
@pytest.mark.parametrize("shape", ["reports", "snapshots"])
@pytest.mark.parametrize("kind", SOUND)
def test_sound_reporting_raises_no_caution(day, kind, shape):
    assert day(SOUND[kind](), shape).cautions == {}


def test_a_region_that_reports_weekly_is_not_read_as_falling(day):
    day(SOUND["a region that reports weekly"]()).assert_recovered("B", "total")


def test_days_whose_reports_only_lack_their_dates_are_no_outage(day):
    cases = epidemic().with_columns(onset=pl.when(ago(3) > REPORTED).then(ONSET))
    assert "outage" not in day(cases).kinds()


@pytest.mark.ci
@pytest.mark.parametrize(
    ("size", "share", "kind", "within"),
    [
        (200, 1, "outage", 0.2),
        (200, 0.97, "outage", 0.2),
        (200, 0.5, "slowdown", 0.2),
        (9, 1, "outage", 0.5),
    ],
)
@pytest.mark.parametrize("shape", ["reports", "snapshots"])
def test_an_outage_is_seen_everywhere_and_corrected(day, shape, size, share, kind, within):
    today = day(held(epidemic(size, rt=1.02), 4, share=share), shape)
    assert set(today.cautions) == {(name, kind) for name in today.names}
    assert abs(today.cautions["total", kind] - ago(4)) <= timedelta(days=1)
    assert today.report_days["status"][-1] == {"outage": "closed", "slowdown": "slow"}[kind]
    today.assert_recovered("total", within=within)


@pytest.mark.ci
@pytest.mark.parametrize("method", METHODS)
def test_every_method_corrects_a_slowdown_and_the_total_above_an_outage(day, method):
    day(held(epidemic(), 4, share=0.5), territory=()).assert_recovered("total", method=method)
    today = day(held(epidemic(), 4, regions="B"))
    assert set(today.cautions) == {("B", "outage"), ("total", "outage")}
    today.assert_recovered("total", "A", method=method, within=0.15)
    today.assert_recovered("B", method=method, periods=slice(-10, -6))


@pytest.mark.ci
@pytest.mark.parametrize("regions", ["B", "ABC"])
@pytest.mark.parametrize("missing_share", [0, 0.3])
def test_the_catch_up_day_is_no_surge(day, regions, missing_share):
    cases = held(epidemic(missing_share=missing_share), 5, 0, regions=regions)
    today, usual = day(cases), day(epidemic(missing_share=missing_share))
    assert today.kinds("B") == today.kinds() == ["backlog"]
    for number, name in ((0, "total"), (2, "B")):
        ours, theirs = (
            realize(each.triangles.series(number), each.fits()[name], 7).sum(axis=0).mean()
            for each in (today, usual)
        )
        assert ours == pytest.approx(theirs, rel=0.1)


def test_an_outage_long_since_made_up_is_listed_and_raises_nothing(day):
    today = day(held(epidemic(), 30, 26))
    assert today.cautions == {}
    assert today.report_days["date", "status"].rows() == [
        *((ago(days), "closed") for days in (30, 29, 28, 27)),
        (ago(26), "backlog"),
    ]


def test_cases_still_held_after_reporting_resumes_are_counted(day):
    cases = epidemic()
    kept = REPORTED.is_between(ago(5), ago(2))
    today = day(cases.with_columns(reported=pl.when(kept).then(ago(-3)).otherwise(REPORTED)))
    assert today.kinds() == ["outage"]
    today.assert_recovered("total")


@pytest.mark.parametrize("days", [20, 60])
def test_a_region_that_stops_for_good_is_withheld_and_named_in_the_total(day, days):
    today = day(held(epidemic(days=150, rt=1), days, regions="B"))
    stopped = {name: since for (name, kind), since in today.cautions.items() if kind == "stopped"}
    assert stopped == {"B": ago(days), "total": ago(days)}
    assert today.kinds("A") == today.kinds("C") == []
    assert today.triangles.record(2).lost[-days:].all()
    assert today.fits()["B"].statuses[-1] == "withheld_reporting_stopped"
    today.assert_recovered("A", "C")


def test_a_region_that_is_renamed_is_not_counted_twice(day):
    renamed = (pl.col("region") == "B") & (ago(6) < REPORTED)
    today = day(
        epidemic().with_columns(region=pl.when(renamed).then(pl.lit("D")).otherwise("region"))
    )
    assert "outage" not in today.kinds()
    today.assert_recovered("total", within=0.1)


def test_a_region_that_joins_late_is_no_rise_in_the_total(day):
    today = day(epidemic().filter((pl.col("region") != "B") | (ago(9) < REPORTED)))
    assert today.cautions == {("B", "cut_start"): ago(8), ("total", "cut_start"): ago(8)}


def test_a_slowdown_over_a_holiday_may_have_owed_cases_or_not(day):
    # The 14th of June is a holiday in Colombia.
    today = day(held(epidemic(), 5, share=0.55), country="CO")
    assert today.kinds() == ["slowdown"]
    today.assert_recovered("total", within=0.3)


def test_delays_that_shorten_are_no_slowdown(day):
    sooner = ONSET + pl.duration(days=(REPORTED - ONSET).dt.total_days() // 3)
    today = day(
        epidemic().with_columns(reported=pl.when(ago(10) < ONSET).then(sooner).otherwise(REPORTED))
    )
    assert set(today.kinds()) <= {"shorter_delays"}
    today.assert_recovered("total")


def test_a_weekly_outage(day):
    cases = epidemic(days=400, rt=1, mean_delay=6)
    today = day(held(cases, 6, share=0.9), unit="week", max_delay=3)
    assert today.kinds() == ["outage"]
    today.assert_recovered("total", periods=slice(-3, -1))
    assert day(cases, unit="week", max_delay=3).cautions == {}


def test_one_days_dump_is_not_lost_in_its_week(day):
    cases = epidemic(days=200, rt=1, mean_delay=6)
    old = ONSET.is_between(ago(24), ago(14)) & (pl.col("luck") < 0.25)
    dumped = cases.with_columns(reported=pl.when(old).then(ago(2)).otherwise(REPORTED))
    today = day(dumped, unit="week", max_delay=4)
    assert today.cautions["total", "backlog"] == ago(2)


def test_weekly_snapshots_that_arrive_unchanged(day):
    cases = epidemic(days=300, rt=1, mean_delay=6)
    settings = {"unit": "week", "max_delay": 3}
    assert day(cases, "snapshots", 7, **settings).cautions == {}
    assert day(held(cases, 6), "snapshots", 7, **settings).kinds() == ["outage"]


def test_delays_that_lengthen_widen_the_interval(day):
    longer = REPORTED + (REPORTED - ONSET)
    cases = epidemic().with_columns(
        reported=pl.when(ago(12) < ONSET).then(longer).otherwise(REPORTED)
    )
    today = day(cases)
    assert set(today.kinds()) <= {"longer_delays"}
    today.assert_recovered("total", within=0.5)


def test_delays_that_double_from_one_day_to_the_next_are_named(day):
    before, after = epidemic(400, rt=1), epidemic(400, rt=1, mean_delay=6.5)
    cases = pl.concat([before.filter(ago(12) >= ONSET), after.filter(ago(12) < ONSET)])
    today = day(cases, territory=())
    assert today.cautions == {("total", "longer_delays"): ago(11)}
    today.assert_recovered("total")


def test_a_bulk_removal(day):
    twice = (pl.col("luck") < 0.15) & (ago(20) < ONSET) & (REPORTED < TODAY)
    today = day(withdrawn(epidemic(), twice, TODAY), "snapshots")
    assert today.kinds() == ["removal"]
    today.assert_recovered("total", within=0.1)


def test_cases_that_move_between_regions_change_nothing_in_the_total(day):
    cases = epidemic()
    moved = (pl.col("region") == "A") & (pl.col("luck") < 0.4) & (ago(1) > REPORTED)
    arrived = cases.filter(moved).with_columns(region=pl.lit("B"), reported=ago(1))
    today = day(pl.concat([withdrawn(cases, moved, ago(1)), arrived]), "snapshots")
    assert "removal" in today.kinds("A")
    assert "removal" not in today.kinds()
    ours, usual = (
        each.triangles.record(0).applied_to(each.triangles.of(0)[0]).counts[-MAX_DELAY:]
        for each in (today, day(cases, "snapshots"))
    )
    np.testing.assert_array_equal(ours, usual)


def test_a_removal_in_one_region_is_mended_in_the_total(day):
    twice = (pl.col("luck") < 0.3) & (ago(20) < ONSET) & (REPORTED < TODAY)
    today = day(withdrawn(epidemic(), twice & (pl.col("region") == "B"), TODAY), "snapshots")
    assert today.kinds("B") == today.kinds() == ["removal"]
    today.assert_recovered("total", within=0.1)


def reviewed(**settings):
    """Three cases in ten are withdrawn six days after their report."""
    return withdrawn(epidemic(**settings), pl.col("luck") < 0.3, REPORTED + timedelta(days=6))


@pytest.mark.parametrize("method", ["adaptive", "yan-chowell"])
def test_a_habit_of_withdrawing_cases_is_learnt(day, method):
    today = day(reviewed(), "snapshots")
    assert today.cautions == {}
    today.assert_recovered("total", method=method)
    today.assert_recovered("C", within=0.15)
    today.assert_recovered("total", method=method, periods=slice(-9, -6), within=0.05)


def test_a_habit_too_young_to_learn_is_a_caution(day):
    assert "revisions" in day(reviewed(days=21), "snapshots").kinds()


def test_a_backlog_without_dates_widens_the_interval_down_to_the_truth(day):
    cases = epidemic()
    old = (ago(40) > ONSET) & (pl.col("luck") < 0.2)
    dumped = cases.with_columns(
        onset=pl.when(~old).then(ONSET), reported=pl.when(old).then(TODAY).otherwise(REPORTED)
    )
    today = day(dumped)
    assert today.kinds() == ["undated_backlog"]
    realizations = realize(today.triangles.series(0), today.fits()["total"], 7).sum(axis=0)
    assert summarize(realizations[None])[1][0, 0] <= cases.filter(ago(7) < ONSET).height


def test_a_series_that_is_short_or_cut_off_at_its_start(day):
    assert day(epidemic(days=10)).kinds("C") == ["short_series"]
    today = day(epidemic().filter(ago(10) < REPORTED))
    assert today.cautions["total", "cut_start"] == ago(9)
    assert today.triangles.record(0).partial.sum() == today.triangles.periods - 10


def test_a_stray_case_before_the_reports_begin_does_not_hide_the_cut(day):
    cases = epidemic()
    stray = cases.filter(ago(16) == REPORTED).head(1)
    today = day(pl.concat([stray, cases.filter(ago(10) < REPORTED)]))
    assert today.cautions["total", "cut_start"] == ago(9)


def test_declared_days_are_mended_where_the_counts_alone_could_not_show_them(day):
    cases = held(epidemic(40, rt=1), 1, share=0.4, regions="B")
    assert day(cases).cautions == {}
    for key in ("closed_days", "slow_days"):
        today = day(cases, **{key: (f"{ago(1)}/{ago(-5)} b", "2030-01-01")})
        assert today.cautions["B", "declared"] == ago(1)
        assert today.kinds("A") == []
        today.assert_recovered("B", within=0.4)


def test_a_day_that_is_declared_twice_is_owed_once(day):
    declared = {"closed_days": (str(ago(1)),), "slow_days": (f"{ago(3)}/{TODAY}",)}
    cases = held(held(epidemic(rt=1), 3, share=0.5), 1, -1)
    day(cases, territory=(), **declared).assert_recovered("total")


@pytest.mark.parametrize(
    ("days", "error"),
    [
        ("25/12/2023", "give a day such as"),
        ("2021-06-02/2021-06-01", "first and last"),
    ],
)
def test_a_mistyped_declaration_is_refused(day, days, error):
    with pytest.raises(InputError, match=error):
        day(epidemic(20), closed_days=(days,))


def test_undated_cases_of_the_first_snapshot_are_spread_over_its_history(day):
    cases = epidemic(100, rt=1)
    today = day(cases.with_columns(onset=pl.when(pl.col("luck") > 0.4).then(ONSET)), "snapshots")
    series = today.triangles.series(0)
    truth = dict(cases.group_by("onset").len().rows())
    assert today.triangles.start == min(truth)
    settled = np.array([truth[each] for each in today.triangles.dates[:-MAX_DELAY]])
    assert series.completed[:-MAX_DELAY].mean(axis=1) == pytest.approx(settled, rel=0.35)


def test_a_withheld_regions_cases_do_not_go_to_its_sibling(day):
    cases = epidemic(rt=1)
    slow = (pl.col("region") == "A") & (ONSET + timedelta(days=3) > REPORTED)
    later = pl.when(slow).then(ONSET + timedelta(days=3)).otherwise(REPORTED)
    today = day(cases.with_columns(reported=later))
    assert today.fits("yan-chowell")["A"].statuses[-2].startswith("withheld")
    today.assert_recovered("B", method="yan-chowell", periods=slice(-3, -1), within=0.4)


def test_a_slowdown_over_the_years_end_is_no_fall(tmp_path):
    cases = held(epidemic(100, rt=1), 8, share=0.6)
    later = date(2021, 12, 31) - TODAY
    moved = cases.filter(REPORTED <= TODAY).select(ONSET + later, REPORTED + later)
    named = {"event_date": "onset", "report_date": "reported", "max_delay": MAX_DELAY}
    release = rezago.nowcast(moved, method="adaptive", out=tmp_path, **named)
    burden, truth = release.table("burden").row(-1, named=True), (cases["onset"] > ago(7)).sum() / 7
    assert release.table("cautions")["kind"].to_list() == ["slowdown"]
    assert burden["q025"] <= truth <= burden["q975"]
    assert burden["median"] == pytest.approx(truth, rel=0.25)
