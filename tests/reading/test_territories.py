"""Territories, and the rows that sum them."""

import random
from datetime import date, timedelta

import pytest

WIDE = {"event_date": None, "report_date": None, "name": "2020-03-09.csv"}
COMMUNES = """Region,Codigo region,Comuna,Codigo comuna,Poblacion,SE9,SE10
Maule,07,Talca,7101.0,200.0,3.0,4.0
Maule,07,Maule,07105,50,0,0
Maule,07,Desconocido Maule,,,1,0
Maule,,Total,,250,4,4
,,,,,,
Ñuble,16,Chillán,16101,100,2,5
Ñuble,,Total,,100,2,5
Total,,,,350,6,9
"""


def regions(whole, *, parts=("Norte", "Sur", "Este"), extra=0, days=15):
    """Counts by region beside their sum, and the cases that they stand for."""
    rng, lines, cases = random.Random(1), ["onset,report,place,n"], 0
    for i in range(days):
        dates = f"{date(2020, 3, 1) + timedelta(i)},2020-04-01"
        counts = [rng.randrange(40) for _ in parts]
        lines.append(f"{dates},{whole},{sum(counts) + extra * (i == 0)}")
        lines += [f"{dates},{part},{n}" for part, n in zip(parts, counts, strict=True)]
        cases += sum(counts)
    return "\n".join(lines) + "\n", cases


def test_names_codes_and_populations(read, warnings):
    reading = read(COMMUNES, territory=("Region", "Comuna"), **WIDE)
    assert reading.territories.drop("territory_id").rows() == [
        (["Maule", "Maule"], ["07", "07105"], 50, "2020-03-09.csv:3"),
        (["Maule", "Talca"], ["07", "7101"], 200, "2020-03-09.csv:2"),
        (["Maule", None], ["07", None], None, "2020-03-09.csv:4"),
        (["Ñuble", "Chillán"], ["16", "16101"], 100, "2020-03-09.csv:7"),
    ]
    assert warnings(reading) == []


@pytest.mark.parametrize("territory", [(), ("Region",), ("Comuna",), ("Region", "Comuna")])
def test_totals_are_left_out_whichever_columns_are_mapped(territory, read):
    reading = read(COMMUNES, territory=territory, **WIDE)
    assert reading.cells["cases"].sum() == 15
    assert reading.territories["population"].sum() == 350


def test_a_total_that_disagrees_earns_a_warning(read, warnings):
    content = COMMUNES.replace("250,4,4", "250,4,6")
    reading = read(content, territory=("Region", "Comuna"), **WIDE)
    assert reading.cells["cases"].sum() == 15
    assert any("row 5 has 6 for 2020-03-01, its parts 4" in note for note in warnings(reading))


def test_a_total_column_is_checked_and_not_counted(read, warnings):
    reading = read("Zona,SE9,SE10,Total\nSur,1,2,3\nNorte,1,1,5\n", **WIDE)
    assert reading.cells["cases"].sum() == 5
    assert "first being row 3" in warnings(reading)[0]


def test_a_total_with_no_parts_is_all_there_is(read, cells):
    content = "Region,Comuna,SE10\nMaule,Talca,3\nMaule,Total,3\nÑuble,Total,5\n"
    assert cells(read(content, territory=("Region", "Comuna"), **WIDE)) == {
        ("Maule", "Talca", "2020-03-01", "2020-03-09"): 3,
        ("Ñuble", None, "2020-03-01", "2020-03-09"): 5,
    }


@pytest.mark.parametrize("territory", [(), ("place",)])
@pytest.mark.parametrize("whole", ["Chile", "Nacional", "TOTAL PAÍS", "00", ""])
def test_an_aggregate_under_any_name_is_not_counted_again(whole, territory, read, warnings):
    content, cases = regions(whole)
    reading = read(content, count="n", territory=territory)
    assert (reading.cells["cases"].sum(), warnings(reading)) == (cases, [])
    assert len(reading.territories) == (3 if territory else 1)


def test_an_aggregate_with_a_few_more_cases_is_left_out_with_a_warning(read, warnings):
    content, cases = regions("Chile", extra=2)
    reading = read(content, count="n", territory=("place",))
    assert reading.cells["cases"].sum() == cases
    assert "differ from the sum of their parts" in warnings(reading)[0]


def test_an_aggregate_can_be_named_or_denied(read):
    content, cases = regions("Chile", days=1)
    assert read(content, count="n", total_label=("chile",)).cells["cases"].sum() == cases
    content, cases = regions("Capital")
    assert read(content, count="n", total_label=("",)).cells["cases"].sum() == 2 * cases


def test_a_territory_with_half_the_cases_is_kept(read, warnings):
    rng = random.Random(2)
    rows = [
        (date(2020, 3, 1) + timedelta(i), place, sum(rng.random() < share for _ in range(60)))
        for i in range(30)
        for place, share in (("Lima", 0.5), ("Cusco", 0.25), ("Piura", 0.25))
    ]
    content = "onset,place,n,report\n" + "".join(f"{d},{p},{n},2020-04-01\n" for d, p, n in rows)
    reading = read(content, count="n", territory=("place",))
    assert (reading.cells["cases"].sum(), warnings(reading)) == (sum(n for *_, n in rows), [])


def test_territories_in_fixed_proportion_are_kept_with_a_warning(read, warnings):
    rows = [
        f"2020-03-{d:02},2020-04-01,{p},{d * k}"
        for d in range(1, 20)
        for p, k in zip("ABC", (3, 2, 1), strict=True)
    ]
    reading = read("\n".join(["onset,report,place,n", *rows]), count="n", territory=("place",))
    assert len(reading.territories) == 3
    assert "--total-label 'A'" in warnings(reading)[0]


def test_totals_in_two_columns_are_both_left_out(read):
    content, cases = regions("DE", parts=("DE-BY", "DE-BE"))
    lines = ["onset,report,place,age,n"]
    for line in content.splitlines()[1:]:
        start, n = line.rsplit(",", 1)
        lines += [f"{start},00+,{3 * int(n)}", f"{start},00-59,{n}", f"{start},60+,{2 * int(n)}"]
    assert read("\n".join(lines), count="n", territory=("place",)).cells["cases"].sum() == 3 * cases


def test_a_column_that_mixes_three_levels_is_refused(refusal):
    content, _ = regions("Chile")
    districts = [
        line.replace(",Sur", ",S").replace(",Norte", ",N").replace(",Este", ",E")
        for line in content.splitlines()[1:]
        if "Chile" not in line
    ]
    assert "mixes levels" in refusal(content + "\n".join(districts), count="n")


@pytest.mark.parametrize("name", ["", "-   -", "SIN DATO", "Ignorado", "Desconocido Sur", "NA"])
def test_a_placeholder_is_no_name(name, read, cells):
    content = f"onset,report,place\n2020-03-01,2020-03-02,{name}\n2020-03-01,2020-03-02,Sur\n"
    assert cells(read(content, territory=("place",))) == {
        ("Sur", "2020-03-01", "2020-03-02"): 1,
        (None, "2020-03-01", "2020-03-02"): 1,
    }


def test_among_short_codes_na_is_a_territory(read):
    content = "onset,report,p\n" + "".join(
        f"2020-03-01,2020-03-02,{p}\n" for p in ("MD", "NA", "SD")
    )
    names = read(content, territory=("p",)).territories["names"].to_list()
    assert names == [["MD"], ["NA"], ["SD"]]


def test_merged_cells_repeat_the_name_above(read):
    content = (
        "Region,Comuna,SE10\nMaule,Talca,1\n,Curicó,2\n,Linares,9\nÑuble,Chillán,4\n,Bulnes,5\n"
    )
    names = read(content, territory=("Region", "Comuna"), **WIDE).territories["names"]
    assert names.list.first().to_list() == ["Maule"] * 3 + ["Ñuble"] * 2


def test_a_population_repeated_on_each_row_is_not_summed(read):
    rows = [f"2020-03-0{d},2020-03-09,Sur,{sex},1.200,{d}" for d in (1, 2) for sex in "FM"]
    content = "\n".join(["onset,report,place,sex,hab,n", *rows]).replace(",", ";")
    reading = read(content, territory=("place",), count="n", population="hab")
    assert reading.territories["population"].to_list() == [1200]


@pytest.mark.parametrize("territory", [(), ("place",), ("age",), ("place", "age")])
@pytest.mark.parametrize("everyone", ["00+", "Total"])
def test_a_nation_that_alone_is_split_by_age_counts_once(everyone, territory, read):
    content, cases = regions("DE", parts=("DE-BY", "DE-BE"))
    lines = ["onset,report,place,age,n"]
    for line in content.splitlines()[1:]:
        start, n = line.rsplit(",", 1)
        lines.append(f"{start},{everyone},{n}")
        if start.endswith("DE"):
            lines += [f"{start},00-59,{int(n) // 3}", f"{start},60+,{int(n) - int(n) // 3}"]
    assert read("\n".join(lines), count="n", territory=territory).cells["cases"].sum() == cases


def test_a_sum_over_an_unmapped_column_is_said(read):
    content = "onset,report,what,n\n2020-03-01,2020-03-02,cases,9\n2020-03-01,2020-03-02,deaths,1\n"
    assert "Counts are summed over column 'what'." in read(content, count="n").notes
