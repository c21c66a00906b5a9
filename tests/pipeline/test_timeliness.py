"""Who reports slowly, and who is getting slower."""

import re
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import rezago

START, DAYS = date(2022, 1, 2), 116  # from a Sunday to a Wednesday
DAY = np.arange(DAYS)
# The expected cases and the mean delay, by event date.
PLACES = {
    "Quick": (np.full(DAYS, 80), np.full(DAYS, 2)),
    "Slow": (np.full(DAYS, 80), np.full(DAYS, 6)),
    "Slowing": (np.full(DAYS, 80), np.interp(DAY, [70, 100], [2.5, 5])),
    "Past its peak": (400 * np.exp(-abs(DAY - 80) / 14), np.full(DAYS, 4)),
}


def nowcast(**settings):
    rng, parts = np.random.default_rng(1), []
    for place, (means, delays) in PLACES.items():
        day = DAY.repeat(rng.poisson(means))
        onset, delay = np.datetime64(START) + day, rng.negative_binomial(4, 4 / (4 + delays[day]))
        rows = pl.DataFrame({"onset": onset, "reported": onset + delay})
        parts.append(rows.with_columns(place=pl.lit(place)))
    cases = pl.concat(parts).filter(pl.col("reported") < START + timedelta(DAYS))
    columns = {"event_date": "onset", "report_date": "reported", "territory": "place"}
    return rezago.nowcast(cases, **columns, method="yan-chowell", workers=1, **settings)


@pytest.mark.parametrize(("settings", "days"), [({"max_delay": 24}, 1), ({"unit": "week"}, 7)])
def test_territories_are_ranked_by_their_delay_whatever_their_epidemic_does(settings, days):
    release = nowcast(**settings)
    rows = release.table("timeliness").rows_by_key("territory", named=True, unique=True)
    # The four weeks before the last, which in weekly data is four days old.
    span = slice(-35, -7) if days == 1 else slice(-32, -4)
    for place, (means, delays) in PLACES.items():
        truth = np.average(delays[span], weights=means[span]) / days
        assert rows[place]["median"] == pytest.approx(truth, rel=0.1), place
        if place in ("Quick", "Slow"):
            assert rows[place]["q025"] < truth < rows[place]["q975"], place
    table = (release.path / "index.html").read_text().partition('id="slowest"')[2]
    ranked = re.findall(r"\d\. (\w[\w ]+)\s+(<small class=\"failed\">Getting slower)?", table)[:4]
    assert (ranked[0][0], ranked[-1][0]) == ("Slow", "Quick")
    assert [name for name, slowed in ranked if slowed] == ["Slowing"]


def test_a_running_week_is_not_in_the_trend_of_weekly_delays():
    trend = nowcast(unit="week").table("delay_trend").filter(territory="Quick")
    assert trend["date"].max() == date(2022, 4, 17)
    assert set(trend["median"]) == {0}
