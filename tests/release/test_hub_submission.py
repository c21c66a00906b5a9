"""Exports for a hub. Every file that is written must pass the independent check."""

from datetime import date, timedelta

import polars as pl
import pytest

import rezago
from rezago.errors import InputError
from rezago.release.exports.hubverse import Request, export_submission
from tests.grouped import LAST, SETTINGS, positivity
from tests.release.hub_check import faults_of
from tests.release.hubs import (
    NUMBER,
    POINT,
    QUANTILE,
    SATURDAY,
    WEDNESDAY,
    model_task,
    optional,
    release_of,
    required,
    sample,
    weekly,
    write_hub,
)

SUNDAY, MONDAY = date(2024, 1, 7), date(2024, 1, 8)
DAILY = release_of()
# The medians of the weeks that end on 6, 13 and 20 January, in either area.
WEEKS = [31 + 21 + 7 * 19.5, 70 + 7 * 19.5, 119 + 7 * 19.5]
BOTH = {"quantile": QUANTILE, "sample": sample()}


@pytest.fixture
def submit(tmp_path):
    def run(*tasks, release=DAILY, target="admissions", round_=None, **flags):
        hub = write_hub(tmp_path, *tasks, **round_ or {})
        run.file, notes = export_submission(
            release, Request(hub, target, **flags), tmp_path / "out"
        )
        assert faults_of(hub, run.file, flags.get("horizon_zero", 0)) == []
        run.notes = " ".join(notes)
        rows = pl.read_csv(run.file, infer_schema=False)
        return rows.with_columns(pl.col("value").cast(pl.Float64))

    return run


def medians(rows, by="horizon", **where):
    return dict(rows.filter(output_type_id="0.5", **where)[by, "value"].rows())


def test_days_are_summed_over_the_hubs_weeks(submit):
    rows = submit(model_task({"quantile": QUANTILE, "mean": POINT, "median": POINT}))
    assert submit.file.name == "2024-01-13-rezago-adaptive.csv"
    assert medians(rows, location="01") == dict(zip(("-1", "0", "1"), WEEKS, strict=True))
    for kind in ("mean", "median"):
        assert rows.filter(output_type=kind, location="02")["value"].to_list() == WEEKS
    assert "horizon 0 covers 2024-01-07 to 2024-01-13" in submit.notes


def test_a_week_of_nowcast_and_forecast_is_as_uncertain_as_its_neighbours(submit):
    rows = submit(model_task()).filter(location="01")
    widths = rows.group_by("horizon").agg(pl.max("value") - pl.min("value"))["value"]
    assert widths.to_list() == pytest.approx([widths[0]] * 3)


def test_the_total_is_exported_only_under_a_location_that_is_given(submit):
    task = model_task(location=optional("total", "XX", "01", "south"))
    assert set(submit(task)["location"]) == {"01", "south"}
    assert "--location says which they are: total" in submit.notes
    rows = submit(task, locations=["total=XX", "area/South=01"])
    assert medians(rows, "location", horizon="-1") == {"XX": 2 * WEEKS[0], "01": WEEKS[0]}


def test_a_name_or_code_of_two_territories_is_not_guessed(submit):
    release = release_of()
    release.frames["territories"] = DAILY.table("territories").with_columns(code=pl.lit("01"))
    with pytest.raises(InputError, match="could be area/North, area/South"):
        submit(model_task(), release=release)
    assert set(submit(model_task(), release=release, locations=["South=01"])["location"]) == {"01"}


def test_a_hub_without_locations_or_horizons_gets_the_territory_that_is_named(submit):
    task = model_task(location=None, horizon=None, target_end_date=weekly(SATURDAY, [-1, 0]))
    rows = submit(task, locations=["total"])
    assert medians(rows, "target_end_date") == {"2024-01-06": 377, "2024-01-13": 413}


def test_a_weekly_release_keeps_its_weeks(submit):
    rows = submit(model_task(), release=release_of(SUNDAY, "week", ahead=1))
    assert medians(rows, location="01") == {"-1": 50.5, "0": 26.5, "1": 33.5}


def test_iso_weeks_with_a_wednesday_round_need_the_origin_of_the_horizons(submit):
    task = model_task(
        reference_date=weekly(WEDNESDAY, range(3)), target_end_date=weekly(SUNDAY, range(-4, 5))
    )
    flags = {"task_ids": {"reference_date": "2024-01-10"}}
    with pytest.raises(InputError, match=r"weeks end on Sundays.*--horizon-zero"):
        submit(task, **flags)
    by_day = submit(task, horizon_zero=-10, **flags)
    assert medians(by_day, location="01")["1"] == 28 + 7 * 19.5
    by_week = submit(task, release=release_of(MONDAY, "week", 0), horizon_zero=-10, **flags)
    assert medians(by_week, "target_end_date", location="01", horizon="1") == {"2024-01-07": 20.5}


def test_months_are_summed_from_days_or_taken_as_they_are(submit):
    ends = optional("2023-12-31", "2024-01-31")
    task = model_task(
        unit="month",
        reference_date=optional(str(SATURDAY)),
        horizon=optional(-1, 0),
        target_end_date=ends,
    )
    assert medians(submit(task), location="01") == {"-1": 31 * (16 + 19.5)}
    assert "--ahead 21" in submit.notes
    monthly = submit(task, release=release_of(date(2024, 1, 1), "month", 0))
    assert medians(monthly, "target_end_date", location="01") == dict.fromkeys(
        ends["optional"], 20.5
    )


def test_a_week_with_a_withheld_day_is_left_out_and_samples_stay_whole(submit):
    rows = submit(model_task(BOTH), release=release_of(withheld=[("South", MONDAY)]))
    assert list(medians(rows, location="02")) == ["-1", "1"]
    assert set(rows.filter(output_type="sample")["location"]) == {"01"}
    assert "For horizon 0 in 02, the estimate is withheld_too_uncertain" in submit.notes
    assert "No samples are given for 02" in submit.notes


@pytest.mark.parametrize(
    ("task", "locations", "horizons"),
    [
        (model_task(horizon=required(-1, 0, 1)), {"01"}, {"-1", "0", "1"}),
        (model_task(location=required("01", "02")), {"01", "02"}, {"-1", "1"}),
        (model_task(BOTH | {"sample": sample(needed=True)}), {"01"}, {"-1", "0", "1"}),
    ],
)
def test_what_is_optional_goes_when_it_lacks_something_required(submit, task, locations, horizons):
    rows = submit(task, release=release_of(withheld=[("South", MONDAY)]))
    assert (set(rows["location"]), set(rows["horizon"])) == (locations, horizons)


def test_optional_horizons_and_output_types_that_are_lacking_are_named(submit):
    outputs = {"quantile": QUANTILE, "sample": sample(500), "pmf": POINT}
    rows = submit(model_task(outputs), release=release_of(ahead=0))
    assert rows["horizon", "output_type"].unique().rows() == [("-1", "quantile")]
    for words in ("--ahead 3", "--ahead 10", "no fewer than 500", "type pmf is left out"):
        assert words in submit.notes


@pytest.mark.parametrize(
    ("compound", "samples"),
    [(["target"], 100), (["target", "location"], 200), (["target", "location", "horizon"], 600)],
)
def test_a_sample_is_joint_over_what_the_hub_says(submit, compound, samples):
    rows = submit(model_task({"sample": sample(compound=compound)}))
    assert (rows.height, rows["output_type_id"].n_unique()) == (600, samples)


def paths(rows, location):
    """What each sample has above each week's median."""
    own = rows.filter(location=location).pivot("horizon", index="output_type_id", values="value")
    return own.drop("output_type_id").to_numpy() - WEEKS


@pytest.mark.parametrize("withheld", [[], [("total", WEDNESDAY + timedelta(days=14))]])
def test_a_sample_is_one_path_through_the_nowcast_and_the_forecast(submit, withheld):
    drawn = paths(
        submit(model_task({"sample": sample(200)}), release=release_of(withheld=withheld)), "01"
    )
    assert (drawn == drawn[:, :1]).all()
    assert len(set(drawn[:, 0])) == 40


def test_a_territorys_forecast_depends_on_its_nowcast_as_the_totals_does(submit):
    release = release_of()
    is_total, mirror = pl.col("territory") == "total", 78 + 4 * pl.col("date").dt.day().cast(int)
    opposed = pl.when(is_total).then(mirror - pl.col("cases")).otherwise("cases")
    drawn = release.table("forecast_realizations")
    release.frames["forecast_realizations"] = drawn.with_columns(cases=opposed)
    drawn = paths(submit(model_task({"sample": sample(200)}), release=release), "01")
    assert (drawn[:, 2] == -drawn[:, 0]).all()


def test_samples_that_are_joint_over_locations_keep_the_releases_numbers(submit):
    rows = submit(model_task({"sample": sample(200, ["target"])}))
    week = pl.col("date").is_between(date(2024, 1, 14), date(2024, 1, 20))
    drawn = DAILY.table("forecast_realizations").filter(week, territory="North")
    sums = drawn.group_by("realization").agg(pl.sum("cases")).sort("realization")["cases"]
    assert rows.filter(location="01", horizon="1")["value"].to_list() == sums.to_list()


def test_an_older_schema_with_integer_values_and_a_named_round(submit):
    whole = {"type": "integer", "minimum": 0}
    outputs = {
        "mean": {"output_type_id": optional("NA"), "value": whole},
        "quantile": {"output_type_id": {"required": [0.5], "optional": [0.1]}, "value": whole},
    }
    task = model_task(
        outputs, unit="day", reference_date=required("2024-01-10"), target_end_date=None
    )
    due = {"start": "2024-01-08", "end": "2024-01-12"}
    round_ = {"round_id_from_variable": False, "round_id": "round_1", "submissions_due": due}
    rows = submit(task, round_=round_ | {"file_format": ["parquet"]})
    assert submit.file.name == "round_1-rezago-adaptive.csv"
    assert medians(rows, location="01") == {"-1": 28, "0": 30, "1": 30}
    assert "takes no CSV" in submit.notes


def test_a_rate_is_given_where_the_population_is_known(submit):
    rows = submit(model_task(units="cases per 100,000 population"))
    assert medians(rows, "location", horizon="-1") == {"01": 2 * WEEKS[0]}
    assert "--lookup" in submit.notes


@pytest.mark.parametrize(
    ("units", "maximum", "scale"),
    [("proportion", 1, 1), ("proportion", None, 1), ("Percentage", 100, 100), ("%", None, 100)],
)
def test_a_share_is_the_weeks_cases_over_the_weeks_denominator(submit, units, maximum, scale):
    outputs = {"quantile": QUANTILE | {"value": NUMBER | ({"maximum": maximum} if maximum else {})}}
    rows = submit(model_task(outputs, units), release=release_of(shares=True))
    assert medians(rows, location="01") == {"-1": pytest.approx(scale * WEEKS[0] / 2600)}
    assert "shares are not forecast" in submit.notes


def test_a_release_with_a_denominator_serves_a_percentage_target(submit):
    reports, truth = positivity(1)
    shift = WEDNESDAY - LAST
    reports = reports.with_columns(pl.col("onset", "reported") + shift)
    release = rezago.nowcast(reports, **SETTINGS, denominator="tests")
    rows = submit(model_task(units="percent"), release=release, locations=["total=XX"])
    week = (pl.col("date") + shift).is_between(date(2023, 12, 31), date(2024, 1, 6))
    true = truth.filter(week, territory="total").select(100 * pl.sum("cases") / pl.sum("tests"))
    assert medians(rows, location="XX") == {"-1": pytest.approx(true.item(), abs=2)}


def test_a_share_of_nothing_is_left_out(submit):
    release = release_of(shares=True)
    counts = pl.col("cases", "denominator") * (pl.col("territory") != "South")
    release.frames["share_realizations"] = release.table("share_realizations").with_columns(counts)
    assert set(submit(model_task(units="percent"), release=release)["location"]) == {"01"}
    assert "denominator may be zero" in submit.notes


def test_a_second_target_or_group_joins_the_file_and_a_repeat_replaces_its_rows(submit):
    outputs = BOTH | {"sample": sample(compound=["target", "location", "age"])}
    task = model_task(outputs, targets=("admissions", "deaths"), age=optional("0-64", "65+"))
    first = submit(task, task_ids={"age": "65+"})
    submit(task, task_ids={"age": "0-64"})
    submit(task, target="deaths", task_ids={"age": "65+"})
    rows = submit(task, task_ids={"age": "65+"})
    assert rows.height == 3 * first.height
    assert rows.filter(target="admissions", age="65+").equals(first)
    shorter = submit(task, target="deaths", task_ids={"age": "65+"}, release=release_of(ahead=0))
    assert set(shorter.filter(target="deaths")["output_type"]) == {"quantile"}


def test_another_required_target_is_named(tmp_path):
    hub = write_hub(tmp_path, model_task(target=required("admissions", "deaths")))
    _, notes = export_submission(DAILY, Request(hub, "admissions"), tmp_path)
    assert "The hub also lists the target deaths as required; export to the same --out." in notes


def test_a_target_may_be_spread_over_model_tasks(submit):
    national, local = model_task(location=optional("XX")), model_task(BOTH, location=optional("01"))
    assert set(submit(national, local)["location"]) == {"01"}
    rows = submit(national, local, locations=["total=XX"])
    assert set(rows.filter(location="XX")["output_type"]) == {"quantile"}


def test_a_file_of_something_else_is_not_overwritten(submit):
    submit(model_task())
    submit.file.write_text("notes\nmine\n")
    with pytest.raises(InputError, match="not a submission to this hub"):
        submit(model_task())
    assert submit.file.read_text() == "notes\nmine\n"


def test_the_round_is_the_open_one_or_the_next_or_the_one_named(submit):
    thursday = release_of(as_of=WEDNESDAY + timedelta(days=1))
    assert set(submit(model_task(), release=thursday)["reference_date"]) == {"2024-01-20"}
    rows = submit(model_task(), task_ids={"reference_date": "2024-01-06"})
    assert medians(rows, location="01")["0"] == WEEKS[0]
    assert "knows more than the round could" in submit.notes


LOW = {"quantile": QUANTILE | {"value": NUMBER | {"maximum": 1}}}
OPEN_LONG = {"submissions_due": {"relative_to": "reference_date", "start": -6, "end": 30}}
REFUSED = {
    "one of the hub's targets: 'admissions'": ({}, {"target": "deaths"}),
    "no rounds .* reference_date=2024-01-20": ({}, {"release": release_of(as_of=date(2024, 6, 1))}),
    "2 rounds .* --task-id": ({}, {"round_": OPEN_LONG}),
    "requires .* horizon 1 in 01, 02, .* --ahead 10": (
        {"horizon": required(1)},
        {"release": release_of(ahead=3)},
    ),
    "requires .* --ahead 1": ({"horizon": required(1)}, {"release": release_of(SUNDAY, "week", 0)}),
    "reaches only 28 days": ({"horizon": required(5), "target_end_date": None}, {}),
    "dates begin later": ({"horizon": required(-9), "target_end_date": None}, {}),
    "requires .* withheld_too_uncertain": (
        {"horizon": required(0), "location": required("01", "02")},
        {"release": release_of(withheld=[("South", SATURDAY)])},
    ),
    "required location XX. .*--location": ({"location": required("XX", "01")}, {}),
    "no location column": ({"location": None}, {}),
    "one of the hub's locations": ({}, {"locations": ["total=US"]}),
    "no territories named 'East'": ({}, {"locations": ["East=03"]}),
    "already matched": ({}, {"locations": ["total=XX", "North=XX"]}),
    "--task-id age=VALUE": ({"age": optional("young", "old")}, {}),
    "--task-id names 'sex'": ({}, {"task_ids": {"sex": "f"}}),
    "--week-start sunday": ({}, {"release": release_of(MONDAY, "week", 1)}),
    "by day and the release by week": (
        {"unit": "day", "target_end_date": None},
        {"release": release_of(SUNDAY, "week", 1)},
    ),
    "by week and the release by month": ({}, {"release": release_of(date(2024, 1, 1), "month", 0)}),
    "count backwards": (
        {"horizon": optional(0, 1), "target_end_date": weekly(SATURDAY, range(-2, 2))},
        {},
    ),
    "does not end on the reference date. Look": (
        {"target_end_date": weekly(SATURDAY, range(-3, 2))},
        {},
    ),
    "no target dates to confirm": (
        {"reference_date": optional("2024-01-15"), "target_end_date": None},
        {},
    ),
    "--denominator": ({"units": "percent"}, {}),
    "'percent', which is unclear": ({"units": "percent", "outputs": LOW}, {}),
    "'rate', which is unclear": ({"units": "rate"}, {}),
    "consultations', which is unclear": ({"units": "cases per 1,000 consultations"}, {}),
    "'count', which is unclear": ({"targets": ["ed pct"]}, {"target": "ed pct"}),
    "only such targets": ({"targets": ["cum hosp"]}, {"target": "cum hosp"}),
    "outside the hub's range": ({"outputs": LOW}, {}),
    "requires the output type cdf": ({"outputs": {"quantile": QUANTILE, "cdf": QUANTILE}}, {}),
    "longer than 2 characters": ({"outputs": {"sample": sample(needed=True, length=2)}}, {}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_would_be_wrong_or_refused_is_an_error_and_writes_nothing(submit, tmp_path, message):
    task, flags = REFUSED[message]
    with pytest.raises(InputError, match=message):
        submit(model_task(**task), **flags)
    assert not (tmp_path / "out").exists()


def changed(column, value, **where):
    chosen = pl.all_horizontal(True, *(pl.col(name) == each for name, each in where.items()))
    new = pl.when(chosen).then(pl.lit(value)).otherwise(column).alias(column)
    return lambda rows: rows.with_columns(new)


DAMAGE = {
    "columns": lambda rows: rows.rename({"reference_date": "origin_date"}),
    "round": changed("reference_date", "2024-01-20"),
    "duplicates": lambda rows: rows.vstack(rows[:1]),
    "combination": changed("location", "North", location="01"),
    "horizon": changed("target_end_date", "2024-01-27", horizon="1"),
    "levels": changed("output_type_id", "0.9", output_type_id="0.95"),
    "order": changed("value", "0", output_type_id="0.95"),
    "range": changed("value", "-1", output_type_id="0.05"),
    "type": changed("value", "1.5", output_type="sample"),
    "required": lambda rows: rows.filter(output_type="sample"),
    "sample id": changed("output_type_id", "far_too_long", output_type_id="1"),
    "compound": changed("output_type_id", "1", output_type_id="101"),
    "joint": lambda rows: rows[:-1],
    "samples": lambda rows: rows.filter(pl.col("output_type_id") != "1"),
}


@pytest.mark.parametrize("rule", DAMAGE)
def test_the_check_finds_each_broken_rule(submit, tmp_path, rule):
    submit(model_task(BOTH))
    DAMAGE[rule](pl.read_csv(submit.file, infer_schema=False)).write_csv(submit.file)
    assert rule in [
        fault.split(":")[0] for fault in faults_of(tmp_path / "tasks.json", submit.file)
    ]
