import base64
import gzip
import json
import logging
import re
import shutil
import subprocess
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.optimize import brentq
from scipy.stats import gamma

import rezago
from rezago import pipeline
from rezago.errors import InputError
from rezago.pipeline.protection import SECRET_VARIABLE, exact_out
from rezago.release import list_releases, open_release
from rezago.release.descriptor import write_descriptor
from rezago.release.protection.rounding import Rounding
from rezago.release.protection.treatments import with_rounded_counts
from rezago.release.release import CHECKSUM, DESCRIPTOR, read_release
from rezago.release.schema import SMALL_COUNT, TABLES
from rezago.release.verification import faults_of
from tests import grouped, monthly, towns
from tests.feeds import holds
from tests.service.sites import DAY, deliver, write_site

SECRET = "the secret of these tests, which is long enough"
KEYS = ["level", "territory", "date", "method"]


@pytest.fixture(scope="module", autouse=True)
def private(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(folder := tmp_path_factory.mktemp("home")))
        patch.setenv(SECRET_VARIABLE, SECRET)
        yield folder / "rezago"


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """A protected release with every table, and the exact one behind it."""
    reports, _ = grouped.by_age(1)
    onset = grouped.LAST - timedelta(20)
    reports = pl.concat(
        [
            reports.with_columns(tests=pl.col("cases") * 3 + 1),
            pl.DataFrame({"region": ["Croft", "Hamlet"], "age": ["100+", "65+"]})
            .with_columns(onset=onset, reported=onset, cases=1, tests=1)
            .select(*reports.columns, "tests"),
        ],
        how="vertical_relaxed",
    ).with_columns(people=pl.col("region").str.len_chars() * 20_000)
    out = tmp_path_factory.mktemp("both")
    settings = grouped.SETTINGS | {"method": ["adaptive", "yan-chowell"], "population": "people"}
    public = rezago.nowcast(
        reports,
        **settings,
        stratum="age",
        denominator="tests",
        ahead=7,
        threshold=2,
        min_cell=5,
        out=out,
    )
    return public, open_release(exact_out(out))


def beside(both, name):
    public, exact = (release.table(name) for release in both)
    return public.join(exact, [column.name for column in TABLES[name].key], suffix="_true")


def small(values):
    return values.cast(pl.Float64).is_between(0, 5, "none").sum()


@pytest.mark.ci
def test_no_table_has_a_small_count_and_the_release_verifies(both, cli):
    public, exact = both
    assert public.tables == exact.tables
    assert small(exact.table("nowcast")["reported"]) > 20
    for name in public.tables:
        for column in TABLES[name].treated("rounded", "summary", "limit"):
            assert not small(public.table(name)[column]), (name, column)
    assert public.provenance["protection"]["min_cell"] == 5
    assert "protection" not in exact.provenance
    verified = cli("verify", public.path)
    assert (verified.code, "none is from 1 to 4" in verified.out) == (0, True)
    assert "rounded" not in cli("verify", exact.path).out


def test_rates_totals_and_windows_lead_only_to_rounded_counts(both):
    public, _ = both
    people = public.table("territories").select("territory", "population")
    burden = public.table("burden").join(people, "territory").drop_nulls("mean_per_100k")
    weekly = burden["mean_per_100k"] * burden["population"] * 7 / 100_000
    assert len(weekly) > 200
    assert set(weekly.round(6) % 5) == {0}
    load = pl.read_csv(public.path / "minciencia/producto69/carga.regional.ajustada.csv")
    load = load.join(people, left_on="Region", right_on="territory").drop_nulls("carga.estimada")
    assert set((load["carga.estimada"] * load["population"] / 100_000).round(6) % 5) == {0}
    wide = pl.read_csv(public.path / "minciencia/producto53/confirmados_regionales.csv")
    assert not (wide.select(pl.col(r"^confirmados.*$")).to_numpy() % 5).any()


def test_coris_rt_gives_away_only_the_rounded_count_of_its_window():
    """Its posterior is a gamma whose shape is one more than the cases."""
    cases = towns.line_list(1)
    for min_cell, unrounded in ((None, True), (5, False)):
        rt = towns.release_of(cases, towns.DAYS[0], min_cell=min_cell).table("rt")
        rows = rt.filter(territory="City").drop_nulls("mean")[5:15]
        found = [
            brentq(lambda shape, r=high / mean: gamma.ppf(0.975, shape) / shape - r, 2, 1e4) - 1
            for mean, high in rows["mean", "q975"].rows()
        ]
        assert len(found) == 10
        assert found == pytest.approx(np.round(found), abs=0.2)
        assert (np.round(found) % 5).any() == unrounded


def test_large_figures_barely_move(both):
    nowcast = beside(both, "nowcast")
    for column in ("reported", "imputed", "late"):
        assert (nowcast[column] - nowcast[f"{column}_true"]).abs().max() < 5
    for name, least, within in (
        ("nowcast", 200, 0.06),
        ("strata", 200, 0.06),
        ("burden", 100, 0.06),
    ):
        large = beside(both, name).filter(pl.col("median_true") > least, method="adaptive")
        moved = (large["median"] / large["median_true"] - 1).abs()
        assert len(moved) > 30 > 10 * moved.null_count()
        assert moved.max() < within
    for name, within in (("forecast", 0.03), ("active", 0.01), ("rt", 0.02), ("share", 0.03)):
        rows = beside(both, name).filter(territory="North", method="adaptive").drop_nulls("median")
        assert (rows["median"] / rows["median_true"] - 1).abs().median() < within, name
    for name in ("trend", "transmission", "timeliness"):
        rows = beside(both, name).filter(territory="North").drop_nulls("median")
        assert rows.height
        assert rows["median"].equals(rows["median_true"])


def test_an_estimate_that_scales_a_small_count_is_withheld(both):
    pending = pl.col("date") >= grouped.LAST - timedelta(grouped.MAX_DELAY)
    rows = beside(both, "nowcast").filter(pending, pl.col("reported_true") < 5, territory="South")
    assert set(rows.filter(method="yan-chowell")["status"]) == {SMALL_COUNT}
    assert set(rows.filter(method="adaptive")["status"]) == {"ok"}


def test_nothing_names_a_lone_case_its_file_or_the_secret(both, private):
    public, exact = both
    page = (public.path / "index.html").read_text()
    packs = [gzip.decompress(base64.b64decode(p)) for p in re.findall(r"H4sI[\w+/=]{40,}", page)]
    assert any(b"South" in pack for pack in packs)
    (source,) = exact.provenance["inputs"]
    for text in ("Croft", "100+", source["sha256"], exact.provenance["key"]):
        assert holds(exact.path, text)
    for text in ("Croft", source["sha256"], exact.provenance["key"], "frame.parquet:", SECRET):
        assert not holds(public.path.parents[2], text), text
        assert not any(text.encode() in pack for pack in packs)
    assert "100+" not in public.table("strata")["group"]
    assert "Croft" not in public.table("realizations")["territory"]
    # The other lone case happens to be rounded up.
    assert public.table("nowcast").filter(territory="Hamlet")["reported"].max() == 5
    assert not holds(private, SECRET)
    assert private.stat().st_mode & 0o077 == 0


def test_the_export_has_no_small_count(both, cli, tmp_path):
    assert cli("export", both[0].path, "--out", tmp_path).code == 0
    values = pl.read_csv(tmp_path / "*" / "*.csv")["value"]
    assert len(values) > 1000
    assert set(values % 5) == {0}


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("nowcast", "nowcast: reported is not rounded to 5"),
        ("realizations", "realizations: cases is not rounded to 5"),
        ("burden", "burden: mean_per_100k is not of rounded counts"),
        ("ledger", "ledger: sample_rows is not blank"),
        ("delay_trend", "delay_trend: it describes too few cases"),
        ("exceedance", "exceedance: it has estimates that rest on under 50 cases"),
    ],
)
def test_verify_finds_an_exact_table_in_a_protected_release(both, tmp_path, name, fault):
    public, exact = both
    copy = read_release(shutil.copytree(public.path, tmp_path / "copy"))
    shutil.copy(exact.path / f"{name}.parquet", copy.path)
    for file in (DESCRIPTOR, CHECKSUM):
        (copy.path / file).unlink()
    write_descriptor(copy, {})
    assert fault in faults_of(read_release(copy.path))


@pytest.mark.ci
@pytest.mark.parametrize("unit", ["week", "month"])
def test_weeks_and_months_are_protected(unit, tmp_path):
    cases = monthly.line_list(1, daily=3, mean_delay=20, years=4)
    cases = cases.with_columns(town=pl.when(pl.int_range(pl.len()) % 40 == 0).then(pl.lit("B")))
    settings = {"territory": "town", "unit": unit, "method": "adaptive", "workers": 1}
    release = rezago.nowcast(
        cases, **monthly.COLUMNS, **settings, as_of="2023-01-20", min_cell=3, out=tmp_path
    )
    assert faults_of(release) == []
    exceedance = release.table("exceedance")
    assert set(exceedance.filter(territory="B")["p_above"]) == {None}
    assert exceedance.filter(level="total")["p_above"].count() > 10
    assert release.table("burden")["status"][-1] == f"withheld_unfinished_{unit}"


def test_coris_rt_is_withheld_where_rounding_would_swing_it():
    """In the week of a surge the cases are many, but those that infected them are few."""
    weeks = [towns.START + timedelta(7 * n + 4) for n in range(12)]
    counts = pl.DataFrame(
        {"onset": weeks, "reported": weeks, "n": [2] * 6 + [90, 2, 2, 90, 95, 99]}
    )
    settings = {"count": "n", "unit": "week", "max_delay": 1, "disease": "measles", "workers": 1}
    exact, public = (
        rezago.nowcast(counts, **monthly.COLUMNS, **settings, method="adaptive", min_cell=base)
        .table("rt")
        .row(6, named=True)
        for base in (None, 5)
    )
    assert (exact["median"] > 10, public["status"]) == (True, SMALL_COUNT)


def test_a_dataset_of_a_few_cases_is_published_with_nothing_in_it(tmp_path, cli):
    rows = [f"2023-03-{day:02},2023-03-{day + 2:02},A,F" for day in (1, 9, 20)]
    (tmp_path / "few.csv").write_text("\n".join(["onset,reported,town,sex", *rows]))
    flags = ("--event-date", "onset", "--report-date", "reported", "--territory", "town")
    more = (
        "--stratum",
        "sex",
        "--ahead",
        7,
        "--method",
        "adaptive",
        "--workers",
        1,
        "--unit",
        "day",
    )
    done = cli(
        "nowcast", tmp_path / "few.csv", *flags, *more, "--min-cell", 1000, "--out", tmp_path / "o"
    )
    assert done.code == 0, done.err
    assert str(exact_out(tmp_path / "o")) in done.out
    release = open_release(tmp_path / "o")
    assert release.table("territories")["territory"].to_list() == ["total"]
    assert release.table("ledger").is_empty()
    assert cli("verify", tmp_path / "o").code == 0

    (tmp_path / "towns.csv").write_text("town,population\nA,900\nB,700\n")
    more = (*more, "--lookup", tmp_path / "towns.csv", "--bulletin", "--min-cell", 1000)
    assert cli("nowcast", tmp_path / "few.csv", *flags, *more, "--out", tmp_path / "p").code == 0
    release = open_release(tmp_path / "p")
    assert release.table("territories")["territory"].to_list() == ["total", "A", "B"]
    assert (release.path / "bulletin.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.ci
def test_a_case_that_rounding_hides_leaves_no_trace_in_any_file(tmp_path):
    """Two worlds differ by one case in a small town. Most often their releases do not."""
    day = towns.DAYS[0]
    town = towns.line_list(2).filter(pl.col("reported") < day - timedelta(1), place="Town")

    def files(cases, out):
        release = towns.release_of(cases, day, min_cell=5, out=tmp_path / out)
        described = {k: v for k, v in release.metadata.items() if k not in ("created", "resources")}
        described["rezago"] = release.provenance | {"key": None}
        tables = [*release.path.rglob("*.csv"), release.path / "index.html"]
        contents = {file.name: file.read_bytes() for file in tables}
        draws = release.table("realizations")["cases"].to_list()
        return release.table("nowcast")["reported"].to_list(), contents, described, draws

    without, hidden = files(town, "without"), 0
    for ago in range(5):
        case = town.head(1).with_columns(onset=day - timedelta(ago), reported=day)
        found = files(pl.concat([town, case]), f"with-{ago}")
        if found[0] == without[0]:
            hidden += 1
            assert found == without
    assert hidden >= 2


def rounded_sum(nowcast, secret):
    rounded = with_rounded_counts("nowcast", nowcast, Rounding(5, bytes([secret])))
    return rounded["reported"].sum() + rounded["late"].sum()


@pytest.mark.ci
def test_a_careful_reader_does_little_better_than_chance(private):
    cases = towns.line_list(0)
    new, (exact, public) = towns.added(cases), towns.month_of(cases, private)
    assert min((new == 0).sum(), (new == 1).sum()) >= 8
    for way, reading in towns.READINGS.items():
        before, after = (np.diff([*map(reading, month)]) for month in (exact, public))
        assert towns.skill(before, new) > 0.85, way
        assert towns.skill(after, new) < 0.72, way
    # What remains, over many secrets: one case in five moves its count, and then looks like five.
    tables = [each.table("nowcast").filter(territory="Town") for each in exact]
    rises = np.diff([[rounded_sum(table, secret) for table in tables] for secret in range(40)])
    assert set(rises[:, new == 0].ravel()) == {0}
    assert set(rises[:, new == 1].ravel()) == {0, 5}
    assert (rises[:, new == 1] > 0).mean() == pytest.approx(0.2, abs=0.05)
    # A settled date is the same in every release, so there is nothing to average.
    settled = pl.col("date") < towns.DAYS[0] - timedelta(2 * towns.MAX_DELAY)
    first, last = (r.table("realizations").filter(settled) for r in (public[0], public[-1]))
    assert_frame_equal(first, last)


def git(folder, *arguments):
    done = subprocess.run(["git", "-C", folder, *arguments], check=True, capture_output=True)
    return done.stdout.decode()


def site(folder, settings):
    if not (folder / "remote").exists():
        git(folder, "init", "--bare", "remote")
    return write_site(folder, f'territory = "region"\n{settings}')


def run(config, offset):
    deliver(config, DAY + timedelta(offset))
    return pipeline.run(pipeline.Job(config, "sample", DAY + timedelta(offset)), 1)


@pytest.mark.ci
def test_the_service_sends_out_only_protected_releases(tmp_path, bucket, monkeypatch, caplog):
    monkeypatch.delenv(SECRET_VARIABLE)
    rng = np.random.default_rng(1)
    monkeypatch.setattr("secrets.token_hex", lambda size=32: rng.bytes(size).hex())
    places = 'git = "remote"\ns3 = "s3://data/site"\ns3_connection = "store"\n'
    run(site(tmp_path, f"{places}min_cell = 5"), -14)
    # This one is exact, and is left behind.
    run(site(tmp_path, ""), -13)
    config = site(tmp_path, f"{places}min_cell = 5")
    after = run(config, -12)
    assert "earlier releases that were made without this min_cell" in caplog.text
    assert f"{DAY - timedelta(13)}/r1" not in (after.path / "index.html").read_text()
    release, job = run(config, 0), pipeline.Job(config, "sample", DAY)
    assert run(config, 0) == release
    assert f"{DAY - timedelta(12)}/r1" in (release.path / "index.html").read_text()
    assert pipeline.revised_days(job) == []

    versions = [f"{DAY - timedelta(ago)}/r1" for ago in (14, 12, 0)]
    assert git(tmp_path / "remote", "tag").split() == [f"sample/{each}" for each in versions]
    sent = bucket.store.glob(f"data/site/sample/*/*/{DESCRIPTOR}")
    assert [json.loads(bucket.store.cat(name))["version"] for name in sent] == versions
    assert all("protection" in json.loads(bucket.store.cat(name))["rezago"] for name in sent)

    exact = list_releases(job.exact_releases)
    assert [each.version for each in exact] == versions
    assert small(exact[-1].table("nowcast")["reported"])
    scores = [each.table("track_record") for each in (release, exact[-1])]
    assert min(map(len, scores)) > 5
    assert set((scores[0]["wis_uncorrected"] * scores[0]["values"]).round(6) % 5) == {0}

    secret = config.state / "exact" / "rounding.secret"
    assert secret.stat().st_mode & 0o077 == secret.parent.stat().st_mode & 0o077 == 0
    assert not holds(config.out, secret.read_text().strip())
    assert secret.read_text().strip() not in caplog.text
    secret.unlink()
    with pytest.raises(InputError, match="their secret is not in"):
        run(config, 0)


@pytest.mark.ci
def test_small_counts_that_leave_unprotected_are_warned_of_once(tmp_path, caplog):
    def warnings():
        found = [r for r in caplog.records if r.levelno == logging.WARNING]
        return sum("Set min_cell" in record.getMessage() for record in found)

    run(site(tmp_path, ""), -2)
    assert warnings() == 0
    for offset in (-1, 0):
        run(site(tmp_path, 'git = "remote"'), offset)
        assert warnings() == 1


def test_bad_settings_are_refused_before_any_fit(tmp_path, private, monkeypatch):
    cases, day = towns.line_list(1), towns.DAYS[0]
    with pytest.raises(InputError, match="min_cell is 1; give 2"):
        towns.release_of(cases, day, min_cell=1)
    with pytest.raises(InputError, match="inside the folder that is published"):
        towns.release_of(cases, day, min_cell=5, out=private.parent)
    with pytest.raises(InputError, match="inside the folder that is published"):
        run(write_site(tmp_path, "min_cell = 5", top='out = "."'), 0)
    monkeypatch.setenv(SECRET_VARIABLE, "hunter2")
    with pytest.raises(InputError, match="32 random characters") as refused:
        towns.release_of(cases, day, min_cell=5)
    assert "hunter2" not in str(refused.value)
