from datetime import timedelta
from itertools import chain

import numpy as np
import polars as pl
import pytest

from rezago.config.nowcast import NowcastOptions
from rezago.errors import InputError
from rezago.estimation.conclusion import conclude
from rezago.estimation.fits import fit
from rezago.estimation.problems import problems
from rezago.estimation.realizations import realize
from rezago.estimation.triangles import triangles_of
from rezago_models import yan_chowell
from tests.feeds import COLUMNS, LAST, day, known_of, reports

OPTIONS = {**COLUMNS, "territory": ("region",), "max_delay": 10}
SETTINGS = NowcastOptions()


def concluded(known):
    triangles, options = triangles_of(known, SETTINGS), NowcastOptions(method=("yan-chowell",))
    hierarchy = known.facts.hierarchy
    unfitted = problems(triangles, hierarchy, options, range(len(hierarchy.territories)))
    return conclude(chain.from_iterable(map(fit, unfitted)), triangles, known.facts, options)


def irregular(known):
    return concluded(known).report_days["date", "status"].rows()


def expected_total(known, periods):
    found = concluded(known)
    return realize(found.series[0], found.fits[0, "yan-chowell"], 30)[periods].mean(axis=1).sum()


def test_a_case_has_one_date_in_each_imputation_at_every_level(tmp_path):
    rows = reports()
    triangles = triangles_of(known_of(tmp_path, rows, **OPTIONS), SETTINGS)
    total, *regions = (triangles.of(territory) for territory in range(4))
    assert len(total) == 5
    for imputation, triangle in enumerate(total):
        assert np.array_equal(triangle.counts, sum(r[imputation].counts for r in regions))
        assert triangle.counts.sum() == rows["cases"].sum()
        assert np.array_equal(triangle.reported, triangles.series(0).completed[:, imputation])
    assert not np.array_equal(total[0].counts, total[1].counts)


def test_with_nothing_missing_there_is_one_triangle_and_it_holds_the_files_counts(tmp_path):
    rows = reports(missing_share=0)
    [triangle] = triangles_of(known_of(tmp_path, rows, **OPTIONS), SETTINGS).of(0)
    cell = rows.filter(onset=day(-4), reported=day(-1))["cases"].sum()
    assert (triangle.counts[-5, 3], triangle.dates[-1]) == (cell, LAST)


def test_ordinary_reporting_and_a_true_surge_raise_no_flag(tmp_path):
    rows = reports(incidence=100)
    assert irregular(known_of(tmp_path, rows, **OPTIONS)) == []
    surge = rows.with_columns(cases=pl.col("cases") * (1 + 4 * (pl.col("onset") >= day(-1))))
    assert irregular(known_of(tmp_path, surge, **OPTIONS)) == []


@pytest.mark.ci
def test_a_day_without_reporting_is_not_a_day_without_cases(tmp_path):
    rows = reports(incidence=100, weekend=1)
    usual = known_of(tmp_path, rows, **OPTIONS)
    known = known_of(tmp_path, rows.filter(pl.col("reported") < day(-1)), as_of=LAST, **OPTIONS)
    assert irregular(known) == [(day(-1), "closed"), (LAST, "closed")]
    days = slice(-7, -3)
    before = [triangles_of(k, SETTINGS).series(0).completed[days].sum() for k in (usual, known)]
    after = [expected_total(each, days) for each in (usual, known)]
    assert before[1] < 0.85 * before[0]
    assert after[1] == pytest.approx(after[0], rel=0.1)


@pytest.mark.ci
@pytest.mark.parametrize("dated", [True, False])
def test_a_backlog_is_flagged_and_passes_for_no_surge(tmp_path, dated):
    rows = reports(incidence=100, weekend=1)
    dump = pl.DataFrame({"onset": [day(-n) if dated else None for n in range(9, 14)]})
    dump = dump.select(
        region=pl.lit("Norte"), onset=pl.col("onset").cast(pl.Date), reported=day(-3), cases=400
    )
    known = known_of(tmp_path, pl.concat([rows, dump], how="vertical_relaxed"), **OPTIONS)
    assert irregular(known) == [(day(-3), "backlog")]
    plain, days = known_of(tmp_path, rows, **OPTIONS), slice(-3, None)
    assert expected_total(known, days) == pytest.approx(expected_total(plain, days), rel=0.1)
    usual, dumped = triangles_of(plain, SETTINGS), triangles_of(known, SETTINGS)
    added = (dumped.series(0).completed[-20:] - usual.series(0).completed[-20:]).mean(axis=1)
    assert added.max() < 0.25 * 2000


@pytest.mark.parametrize("offset", range(-6, 1))
def test_a_running_week_is_compared_with_past_weeks_on_the_same_weekday(tmp_path, offset):
    # Every day has 70 cases, a tenth reported at each delay from 0 to 9.
    grid = [(day(-n), day(delay - n), 7) for n in range(140) for delay in range(10)]
    rows = pl.DataFrame(grid, ["onset", "reported", "cases"], orient="row")
    known = known_of(tmp_path, rows, as_of=day(offset), unit="week", max_delay=3, **COLUMNS)
    triangles = triangles_of(known, SETTINGS)
    estimate = yan_chowell(triangles.of(0), draws=2000)
    nowcast = triangles.series(0).reported[-2:] + np.median(estimate.unreported[-2:], axis=1)
    assert nowcast[0] == pytest.approx(490, rel=0.03)
    assert nowcast[1] == pytest.approx(490, rel=0.1) or estimate.status[-1] != "ok"


def test_weekly_counts_republished_on_other_weekdays_are_not_overcorrected(tmp_path):
    # 1,000 cases a day, a fourteenth reported at each delay; snapshots on Mondays and Fridays.
    grid = [(day(-n), day(delay - n), 1000 / 14) for n in range(160) for delay in range(14)]
    rows = pl.DataFrame(grid, ["onset", "reported", "cases"], orient="row")
    as_of = next(day(-n) for n in range(7) if day(-n).weekday() == 3)
    seen = [d for n in range(1, 100) if (d := as_of - timedelta(days=n)).weekday() in (0, 4)]
    week = pl.col("onset").dt.truncate("1w")
    snapshots = pl.concat(
        rows.filter(pl.col("reported") <= d)
        .group_by(week)
        .agg(pl.sum("cases").round().cast(int), seen=d)
        for d in [*seen, as_of]
    )
    known = known_of(tmp_path, snapshots, event_date="onset", snapshot_date="seen", count="cases")
    triangles = triangles_of(known, SETTINGS)
    estimate = yan_chowell(triangles.of(0))
    nowcast = triangles.series(0).reported[-2] + estimate.unreported[-2].mean()
    assert nowcast == pytest.approx(7000, rel=0.05)


def test_an_as_of_date_long_after_the_last_report_is_refused(tmp_path):
    with pytest.raises(InputError, match=f"Give --as-of {LAST}"):
        triangles_of(known_of(tmp_path, reports(), as_of=day(400), **OPTIONS), SETTINGS)
