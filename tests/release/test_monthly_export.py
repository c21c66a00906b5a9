from datetime import date

import polars as pl

from tests.monthly import by_month, line_list


def test_a_month_is_exported_under_its_last_day(cli, tmp_path):
    by_month(line_list(1)).write_csv(tmp_path / "cases.csv")
    flags = "--event-date onset --report-date reported --count n --as-of 2023-03-31 --max-delay 3"
    flags += " --method adaptive --workers 1"
    assert cli("nowcast", tmp_path / "cases.csv", *flags.split(), "--out", tmp_path).code == 0
    [release] = tmp_path.glob("*/2023-03-31/r1")
    outcome = cli("export", release, "--out", tmp_path / "hub")
    assert outcome.code == 0, outcome.err
    exported = pl.read_csv(outcome.out.strip(), try_parse_dates=True)
    medians = exported.filter(output_type_id=0.5)
    assert set(exported["origin_date"]) == {date(2023, 3, 31)}
    assert medians["horizon", "target_end_date"].rows() == [
        (-3, date(2022, 12, 31)),
        (-2, date(2023, 1, 31)),
        (-1, date(2023, 2, 28)),
        (0, date(2023, 3, 31)),
    ]
    published = pl.read_parquet(next(release.rglob("nowcast.parquet")))
    assert medians["value"].to_list() == published["median"].tail(4).to_list()
