"""Looking inside a fit, on reports whose delays and weekdays are known."""

import numpy as np
import polars as pl
import pytest

import rezago

COLUMNS = {"event_date": "onset", "report_date": "reported", "max_delay": 20, "territory": "town"}
AS_OF = np.datetime64("2024-03-31")


@pytest.fixture(scope="module")
def cases():
    """The mean delay doubles from 2 to 4 days. Nothing is reported on Sundays, but on Mondays."""
    rng = np.random.default_rng(1)
    day = np.arange(91).repeat(rng.poisson(200, 91))
    onset = AS_OF - 90 + day
    due = onset + rng.poisson(2 + 2 * day / 90)
    reported = np.busday_offset(due, 0, "forward", weekmask="1111110")
    towns = rng.choice(["Alto", "Bajo"], len(day))
    frame = pl.DataFrame({"onset": onset, "reported": reported, "town": towns})
    return frame.with_columns(delay=(reported - onset).astype(int))


@pytest.fixture(scope="module")
def fit(cases):
    return rezago.inspect_fit(cases.drop("delay"), "Alto", **COLUMNS, as_of=str(AS_OF - 1))


def test_the_triangle_holds_the_territorys_cases_and_no_cell_that_is_to_come(fit, cases):
    triangle, last = fit.table("triangle"), (AS_OF - 1).item()
    own = cases.filter(pl.col("reported") <= last, pl.col("onset") >= triangle["date"].min())
    assert triangle["cases"].sum() == own.filter(town="Alto").height
    assert triangle["cases"].null_count() == 20 * 21 / 2
    assert fit.triangles[0].reported[-1] == own.filter(town="Alto", onset=last).height


def test_the_fitted_delay_rises_while_that_of_the_cases_so_far_falls(fit):
    first, last = (fit.table("delays").row(n, named=True) for n in (0, -1))
    assert first["q025"] < 2.6 < first["q975"] < last["q025"] < 3.9 < last["q975"]
    assert last["so_far"] < 3


def test_the_weekdays_show_in_the_reports_alone(fit):
    by_kind = fit.table("weekdays").partition_by("of", as_dict=True)
    assert by_kind["event",]["median"].to_list() == pytest.approx([1] * 7, abs=0.1)
    assert by_kind["report",]["median"].to_list() == pytest.approx([2, 1, 1, 1, 1, 1, 0], abs=0.15)


def test_the_reports_are_as_expected(fit, cases):
    reports = fit.table("reports")
    assert reports["observed"][-1] == cases.filter(town="Alto", reported=reports["date"][-1]).height
    assert reports.select(pl.col("observed").is_between("q025", "q975").mean()).item() > 0.9


def test_each_table_has_a_panel(fit):
    titles = [axes.get_title("left").split()[0] for axes in fit.plot().axes[:4]]
    assert titles == [
        "Reporting",
        "Mean",
        "Weekday",
        "Observed",
    ]
    [axes] = fit.plot("reports").axes
    assert list(axes.lines[1].get_ydata()) == fit.table("reports")["observed"].to_list()


def test_a_release_has_intervals_of_the_delays_where_the_method_has_any(cases):
    settings = COLUMNS | {"territory": (), "method": ["adaptive", "donker"]}
    delays = rezago.nowcast(cases.drop("delay"), **settings, as_of=str(AS_OF - 1)).table("delays")
    assert delays.filter(method="donker")["cumulative_q975"].is_null().all()
    third = delays.filter(method="adaptive").row(3, named=True)
    for name in ("probability", "cumulative"):
        assert third[f"{name}_q025"] < third[name] < third[f"{name}_q975"] < 1.5 * third[name]


def test_weekly_data_have_no_weekdays(cases):
    fit = rezago.inspect_fit(cases.drop("delay"), **COLUMNS | {"max_delay": 3}, unit="week")
    assert fit.table("weekdays").is_empty()
    assert fit.plot()._repr_png_().startswith(b"\x89PNG")


def test_what_is_not_there_is_named(fit, cases):
    cases = cases.drop("delay")
    with pytest.raises(rezago.InputError, match="no table 'delay'; choose from triangle"):
        fit.plot("delay")
    with pytest.raises(rezago.InputError, match="no territory 'Altos'; the nearest: Alto"):
        rezago.inspect_fit(cases, "Altos", **COLUMNS)
    with pytest.raises(rezago.InputError, match="no level 'city'; choose from total, town"):
        rezago.inspect_fit(cases, "Alto", level="city", **COLUMNS)
    with pytest.raises(rezago.InputError, match="'total' has no fit to inspect: short history"):
        rezago.inspect_fit(cases, **COLUMNS, as_of=str(AS_OF - 87))
