from datetime import date

import pytest

from rezago.config.nowcast import Level
from rezago.errors import InputError
from tests.feeds import known_of, ledger_of


def replay(tmp_path, header, *rows, **settings):
    """Each row is one case; the first is reported on 2 May, the next on 3 May, and so on."""
    lines = [f"2021-05-01,2021-05-{2 + n:02d},{row}" for n, row in enumerate(rows)]
    text = "\n".join([f"onset,reported,{header}", *lines, ""])
    return known_of(tmp_path, text, event_date="onset", report_date="reported", **settings)


def totals(known):
    by_leaf = dict(known.cells.select("leaf", "cases").group_by("leaf").sum().rows())
    return {
        (t.level, t.name): sum(by_leaf.get(leaf, 0) for leaf in t.leaves)
        for t in known.facts.hierarchy.territories[1:]
    }


def side_file(tmp_path, text):
    (path := tmp_path / "side.csv").write_text(text, encoding="utf-8")
    return path


def test_case_accents_and_leading_zeros_do_not_make_a_new_territory(tmp_path):
    rows = ["Ñuble", "Ñuble", "NUBLE", "ñuble ", "05001", "5001"]
    known = replay(tmp_path, "region", *rows, territory=("region",))
    assert totals(known) == {("region", "Ñuble"): 4, ("region", "05001"): 2}


def test_a_code_joins_different_names_and_is_found_for_rows_that_lack_it(tmp_path):
    rows = ["La Araucanía,09", "La Araucanía,9", "Araucania,9", "La Araucania,"]
    known = replay(tmp_path, "region,id", *rows, territory=("region",), territory_code=("id",))
    assert totals(known) == {("region", "La Araucanía"): 4}
    assert known.facts.hierarchy.territories[1].code == "09"


def test_namesakes_are_told_apart_and_unknowns_count_in_the_levels_above(tmp_path):
    rows = ["Norte,San Pedro", "Sur,San Pedro", "Sur,Lota", "Sur,", ","]
    known = replay(tmp_path, "region,town", *rows, territory=("region", "town"))
    assert totals(known) == {
        ("region", "Norte"): 1,
        ("region", "Sur"): 3,
        ("region", "unknown"): 1,
        ("town", "San Pedro (Norte)"): 1,
        ("town", "San Pedro (Sur)"): 1,
        ("town", "Lota"): 1,
        ("town", "unknown (Sur)"): 1,
        ("town", "unknown"): 1,
    }
    [entry] = [entry for entry in known.facts.ledger if entry.reason == "unknown_territory"]
    assert (entry.flagged_cases, set(entry.sample_rows)) == (2, {"parta.csv:5", "parta.csv:6"})


def test_levels_need_not_nest(tmp_path):
    rows = ["Norte,young", "Sur,young", "Sur,old"]
    levels = {"age": Level(name="ages", parent="total", minciencia="none")}
    known = replay(tmp_path, "region,age", *rows, territory=("region", "age"), levels=levels)
    assert totals(known)["ages", "young"] == totals(known)["region", "Sur"] == 2
    assert [level.minciencia for level in known.facts.hierarchy.levels] == ["regional", None]


def test_a_lookup_adds_levels_codes_populations_and_territories_without_cases(tmp_path):
    lookup = side_file(
        tmp_path,
        "region,town,town code,population\nSur,Lota,8106,40\nSur,Tomé,8111,60\nNorte,Pica,1405,5\n",
    )
    levels = {"region": Level(), "town": Level()}
    rows = ["LOTA", "08111", "tome", "Atlantis"]
    known = replay(tmp_path, "town", *rows, territory=("town",), lookup=lookup, levels=levels)
    assert totals(known) == {
        ("region", "Norte"): 0,
        ("region", "Sur"): 3,
        ("region", "unknown"): 1,
        ("town", "Pica"): 0,
        ("town", "Lota"): 1,
        ("town", "Tomé"): 2,
        ("town", "unknown"): 1,
    }
    populations = dict(known.facts.hierarchy.table()["territory", "population"].rows())
    assert (populations["total"], populations["Sur"], populations["unknown"]) == (105, 100, None)


def test_a_town_missing_from_the_lookup_still_counts_in_its_region(tmp_path):
    lookup = side_file(tmp_path, "region,town\nSur,Lota\n")
    rows = ["Sur,Lota", "Sur,Lotta"]
    known = replay(tmp_path, "region,town", *rows, territory=("region", "town"), lookup=lookup)
    assert totals(known) == {
        ("region", "Sur"): 2,
        ("town", "Lota"): 1,
        ("town", "unknown (Sur)"): 1,
    }


@pytest.mark.parametrize(
    ("rows", "lacked"),
    [
        (["Sur,Lota", "Sur,Juana Soto", "Sur,Lotta", "Sur,Lotta"], (3, "parta.csv:4")),
        (["Sur,Lota", "Surr,"], (1, "parta.csv:3")),
        # A blank is not the lookup's fault, and a town that it has gives its region.
        (["Sur,Lota", "Sur,", ",", "Surr,Lota"], None),
    ],
)
def test_cases_that_the_lookup_cannot_place_are_warned_of_by_row(tmp_path, rows, lacked):
    lookup = side_file(tmp_path, "region,town\nSur,Lota\nNorte,Pica\n")
    known = replay(tmp_path, "region,town", *rows, territory=("region", "town"), lookup=lookup)
    said = [warning for warning in known.facts.warnings if "lookup lacks" in warning]
    assert [(w.identity["n"], w.identity["where"]) for w in said] == ([lacked] if lacked else [])
    assert not any(name in text for text in said for name in ("Soto", "Lotta", "Surr"))


def test_a_territory_first_reported_later_does_not_exist_yet(tmp_path):
    known = replay(
        tmp_path, "region", "Sur", "Norte", territory=("region",), as_of=date(2021, 5, 2)
    )
    assert totals(known) == {("region", "Sur"): 1}


def test_exclusions_are_in_the_ledger_from_the_day_they_are_listed(tmp_path):
    exclusions = side_file(
        tmp_path,
        "listed_on,report_date,territory,reason\n"
        "2021-05-05,,norte,test records\n2021-05-05,2021-05-03,,sent twice\n",
    )
    rows = ["Sur", "Sur", "Norte", "Sur"]
    options = {"territory": ("region",), "exclusions": exclusions}
    known = replay(tmp_path, "region", *rows, **options)
    assert totals(known) == {("region", "Sur"): 2}
    assert ledger_of(known)["excluded_territory"] == ledger_of(known)["excluded_report_day"] == 1
    assert [e.reason for e in known.facts.exclusions] == ["test records", "sent twice"]
    before = replay(tmp_path, "region", *rows, as_of=date(2021, 5, 4), **options)
    assert (ledger_of(before)["used"], before.facts.exclusions) == (3, ())


def test_a_day_of_a_folded_territory_can_be_excluded(tmp_path):
    exclusions = side_file(tmp_path, "report_date,territory,reason\n2021-05-04,Norte,test\n")
    options = {"territory": ("region",), "exclusions": exclusions, "min_territory_cases": 2}
    known = replay(tmp_path, "region", "Sur", "Sur", "Norte", "Este", **options)
    assert ledger_of(known)["excluded_report_day"] == 1
    assert totals(known) == {("region", "Sur"): 2, ("region", "other"): 1}


def test_an_excluded_snapshot_is_as_if_it_never_came(tmp_path):
    exclusions = side_file(tmp_path, "report_date,reason\n2021-05-03,broken export\n")
    text = (
        "seen,onset,n\n2021-05-02,2021-05-01,9\n2021-05-03,2021-05-01,1\n2021-05-04,2021-05-01,12"
    )
    known = known_of(
        tmp_path, text, snapshot_date="seen", event_date="onset", count="n", exclusions=exclusions
    )
    assert known.cells["cases"].to_list() == [9, 3]
    assert date(2021, 5, 3) not in known.facts.snapshots


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("territory,reason\nSur,\n", "entry 1: needs a reason"),
        ("day,reason\n2021-05-02,why\n", "has a column 'day'"),
        ("territory,reason\nSur,why\n", "leave no territory"),
    ],
)
def test_a_faulty_exclusion_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        replay(
            tmp_path, "region", "Sur", territory=("region",), exclusions=side_file(tmp_path, text)
        )
