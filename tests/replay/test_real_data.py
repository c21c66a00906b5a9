from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from rezago.config.nowcast import NowcastOptions
from rezago.estimation.calendar import calendar_of
from rezago.estimation.disruptions import find_disruptions
from rezago.pipeline.given import load_files
from tests.feeds import ledger_of


def replayer(paths, **settings):
    options = NowcastOptions(**settings)
    history = load_files(sorted(paths), options).history
    return lambda as_of=None: history.known(options, as_of or history.last_report)


def report_days(known, status):
    calendar = calendar_of(known)
    found = find_disruptions(known, calendar, NowcastOptions(), parts=False)
    return found.report_days().filter(status=status)["date"].to_list()


def test_colombia_matches_its_counted_ledger(shared):
    known = replayer(
        shared.glob("data/colombia/*05-2[45].csv.gz"),
        event_date="FIS",
        report_date="fecha reporte web",
        territory=("Departamento o Distrito",),
    )()
    counted = {reason: cases for reason, cases in ledger_of(known).items() if cases}
    assert counted == {"used": 19_005, "imputed": 2_720, "late": 256}
    sizes = known.finest().group_by("territory").agg(pl.sum("cases"))["cases"]
    assert (sizes.len(), sizes.max(), sizes.min()) == (34, 7_386, 1)


@pytest.mark.ci
def test_chile_follows_its_last_snapshot(shared):
    known = replayer(shared.glob("data/chile/2020*"), territory=("Region", "Comuna"))()
    assert known.cells["cases"].sum() == 312_911
    territories = known.facts.hierarchy.territories
    [capital] = [t for t in territories if t.level == "Region" and t.code == "13"]
    assert known.cells.filter(pl.col("leaf").is_in(capital.leaves))["cases"].sum() == 244_042
    assert sum(t.level == "Region" for t in territories) == 16
    assert sum(t.level == "Comuna" and t.population is not None for t in territories) == 346


@pytest.mark.ci
def test_chiles_jump_is_a_backlog(shared, cli, tmp_path):
    flags = "--territory Region --method adaptive --max-delay 4 --as-of 2020-06-19 --workers 1"
    outcome = cli("nowcast", *shared.glob("data/chile/2020*"), *flags.split(), "--out", tmp_path)
    assert "Held-back reports came in together on 19 June 2020" in outcome.out


@pytest.mark.ci
def test_germany_gives_each_snapshots_totals(shared):
    path = shared / "data/germany/state-snapshots.csv.gz"
    replay = replayer(
        [path],
        snapshot_date="as_of",
        event_date="reference_date",
        count="confirm",
        territory=("location",),
    )
    raw = pl.read_csv(path, try_parse_dates=True)
    days = raw.rename({"reference_date": "event_date"}).partition_by("as_of", as_dict=True)
    assert len(days) == 226
    for (day,), snapshot in days.items():
        known = replay(day).finest().filter(pl.col("event_date") >= snapshot["event_date"].min())
        expected = snapshot.filter(pl.col("location") != "DE", pl.col("confirm") > 0)
        assert_frame_equal(
            known.group_by("territory", "event_date").agg(pl.sum("cases")),
            expected.select(territory="location", event_date="event_date", cases="confirm"),
            check_row_order=False,
        )
        assert known["cases"].sum() == snapshot.filter(location="DE")["confirm"].sum()
    never_came, easter = {date(2021, 11, 21), date(2022, 1, 26)}, date(2022, 4, 18)
    closed = set(report_days(replay(), "closed"))
    assert closed >= never_came
    assert easter not in closed  # it brought 131 reports
    assert len(closed) < 10
