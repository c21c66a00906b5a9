"""A delivery's territories are held to the feed's."""

import re
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from rezago import pipeline
from rezago.errors import BlockedError
from rezago.service.page import render_page
from rezago.service.status import status_of
from tests.archive.test_plan import REPORTED, one_by_one, plan_of
from tests.archive.test_validation import failed_checks
from tests.feeds import Feed, day, holds

NUMBER = pl.int_range(pl.len())
SWAPS = {
    "names": pl.format(
        "Zyxwv {}", NUMBER.cast(pl.String).str.replace_many([*"0123456789"], [*"abcdefghij"])
    ),
    "ids": pl.format("98765{}-K", NUMBER + 1000),
    "two values": pl.format("Zyxwv {}", NUMBER % 2),
    "today's rows": pl.when(day(0) == REPORTED)
    .then(pl.format("Zyxwv {}", NUMBER))
    .otherwise("region"),
}


def running(folder, mode, rows=lambda rows: rows):
    """A feed with three days delivered, and the rows of a further day's file."""
    feed = Feed(folder, "full" if mode == "snapshots" else mode)
    feed.reports = rows(feed.reports)
    if mode == "snapshots":
        feed.edit('report_date = "reported"', 'snapshot_date = "reported"')

    def due(offset):
        if mode == "snapshots":
            counts = feed.known_by(offset).group_by("region", "onset").agg(pl.sum("cases"))
            return counts.sort(pl.all()).with_columns(reported=day(offset))
        whole = mode == "full" or offset == -4
        return feed.known_by(offset) if whole else feed.reports.filter(reported=day(offset))

    for offset in (-4, -3, -2):
        feed.deliver(offset, due(offset))
    return feed, due


@pytest.mark.ci
@pytest.mark.parametrize("swap", SWAPS)
@pytest.mark.parametrize("mode", ["full", "incremental"])
def test_a_column_of_persons_is_blocked_and_shown_nowhere(tmp_path, caplog, mode, swap):
    feed, due = running(tmp_path, mode, one_by_one)
    feed.deliver(-1, due(-1))
    feed.deliver(0, due(0).with_columns(region=SWAPS[swap]))
    with pytest.raises(BlockedError, match="fails `territories`") as blocked:
        pipeline.run(feed.job(), 1)
    now = datetime.now(UTC)
    said = [str(blocked.value), render_page(feed.config, ["flu"], now), caplog.text]
    said.append(status_of(feed.config, "flu", now).as_text())
    feed.deliver(0, due(0))
    pipeline.run(feed.job(), 1)
    archive = feed.job().archive
    said += [path.read_text() for path in (plan_of(feed), *archive.folder.rglob("*.json"))]
    for value in ("Zyxwv", "987651"):
        assert value not in "".join(said)
        assert not holds(feed.config.out, value)


@pytest.mark.parametrize("mode", ["full", "incremental"])
def test_an_epidemic_may_reach_new_towns_every_day(tmp_path, mode):
    feed = Feed(tmp_path, mode)
    rows = one_by_one(feed.reports).filter(day(-8) < REPORTED)
    towns = np.random.default_rng(1).zipf(1.2, rows.height) % 3000
    feed.reports = rows.with_columns(region=pl.Series([f"Town {n}" for n in towns]))
    for offset in range(-7, 1):
        due = feed.known_by(offset) if mode == "full" else feed.reports.filter(reported=day(offset))
        feed.deliver(offset, due)
    failed_checks(feed)
    assert all(delivery.accepted for delivery in feed.job().archive.deliveries())


def test_a_region_joins_with_its_towns_once_the_plan_has_them(tmp_path):
    feed, due = running(tmp_path, "incremental")
    feed.deliver(0, due(0).with_columns(pl.col("region") + " Isla"))
    assert failed_checks(feed)["territories"] == "block"
    joined = '"Sur", "Sur Isla", "Norte Isla", "Ñuble Isla",'
    plan_of(feed).write_text(plan_of(feed).read_text().replace('"Sur",', joined))
    assert "territories" not in failed_checks(feed)


@pytest.mark.ci
@pytest.mark.parametrize("days", [[-1], [-1, 0]], ids=["for a day", "for good"])
@pytest.mark.parametrize("mode", ["full", "incremental", "snapshots"])
def test_another_name_is_proposed_as_an_alias_which_undoes_it(tmp_path, mode, days):
    (feed, due), (plain, _) = (running(tmp_path / name, mode) for name in ("renamed", "plain"))
    for offset in (-1, 0):
        other = pl.col("region").replace("Ñuble", "Región de Ñuble" if offset in days else "Ñuble")
        feed.deliver(offset, due(offset).with_columns(other))
        plain.deliver(offset, due(offset))
    [warning] = pipeline.run(feed.job(), 1).table("validation").filter(passed=False)["detail"]
    declared = re.search(r"set (alias = .*\])", warning)[1]
    assert declared == 'alias = ["Región de Ñuble=Ñuble"]'
    feed.edit("max_delay", f"{declared}\nmax_delay")
    mended, expected = (pipeline.run(each.job(), 1) for each in (feed, plain))
    assert mended.table("validation")["passed"].all()
    assert mended.table("nowcast").equals(expected.table("nowcast"))


@pytest.mark.parametrize("entries", [["Sur"], ["=Sur"], ["A=B", "B=C"]])
def test_an_alias_has_two_names_and_leads_straight_to_the_last(cli, tmp_path, entries):
    flags = [part for entry in entries for part in ("--alias", entry)]
    assert "--alias (alias) has" in cli("inspect", tmp_path / "cases.csv", *flags).err
