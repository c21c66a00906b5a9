import re
from dataclasses import fields
from datetime import date

import pytest

from rezago.config.checks import CheckOptions, Severity
from rezago.report.wording import Wording

EN, ES = Wording("en", "day"), Wording("es", "week")


def shape(entry):
    """An entry with each text reduced to the values that it takes."""
    if isinstance(entry, dict):
        return {name: shape(value) for name, value in entry.items()}
    if isinstance(entry, list):
        return [shape(value) for value in entry]
    return set(re.findall(r"{(\w+)[:}]", entry))


@pytest.mark.parametrize("language", ["es", "pt"])
def test_all_languages_say_the_same_things(language):
    assert shape(EN.entries) == shape(Wording(language, "day").entries)


def test_every_check_has_words():
    assert {f.name for f in fields(CheckOptions) if f.type == Severity} <= set(EN.entries["check"])


def test_numbers_and_dates_follow_the_language():
    assert (EN.number(21981.256, 2), ES.number(21981.256, 2)) == ("21,981.26", "21.981,26")
    assert (EN.day(date(2020, 5, 3)), ES.day(date(2020, 5, 3))) == (
        "3 May 2020",
        "3 de mayo de 2020",
    )
    assert [EN("unit.count", n=1), ES("unit.count", n=10)] == ["1 day", "10 semanas"]


@pytest.mark.parametrize(
    ("value", "shown"), [(0, "0"), (3.4, "3"), (987.6, "988"), (21_981, "22,000"), (-0.2, "0")]
)
def test_an_estimate_keeps_three_digits(value, shown):
    assert EN.about(value) == shown


def test_a_share_is_never_rounded_to_none_or_all():
    assert [EN.percent(share) for share in (0, 0.001, 0.5, 0.999, 1)] == [
        *("0%", "<1%", "50%", ">99%", "100%")
    ]
    assert [EN.chance(0), EN.chance(1)] == ["<1%", ">99%"]


def test_an_unknown_status_is_shown_as_it_is():
    assert ES.status("withheld_few_cases") == "Sin estimar: muy pocos casos"
    assert ES.status("withheld_new_reason") == "Sin estimar: new reason"
    assert EN.status("fallback_yan-chowell") == "Other method used: Yan-Chowell"
    assert ES.territory("unknown (Ñuble)") == "Territorio desconocido (Ñuble)"
