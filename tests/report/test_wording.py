import re
from dataclasses import fields
from datetime import date
from typing import get_args

import pytest

from rezago.config.checks import CheckOptions, Severity
from rezago.config.release import Outcome
from rezago.messages.templates import filled
from rezago.report.wording import Wording
from rezago_models.periods import PERIODS

LANGUAGES = ("en", "es", "pt")
EN, ES = Wording("en", "day"), Wording("es", "week")


def shape(entry):
    """An entry with each text reduced to the values that it takes."""
    if isinstance(entry, dict):
        return {name: shape(value) for name, value in entry.items()}
    if isinstance(entry, list):
        return [shape(value) for value in entry]
    return set(re.findall(r"{(\w+)[:}]", entry))


def texts(entry):
    if isinstance(entry, str):
        return [entry]
    parts = entry.values() if isinstance(entry, dict) else entry
    return [text for part in parts for text in texts(part)]


@pytest.mark.parametrize("unit", PERIODS)
@pytest.mark.parametrize("language", LANGUAGES)
def test_all_languages_have_the_same_words_and_messages_with_the_same_values(language, unit):
    assert shape(Wording("en", unit).entries) == shape(Wording(language, unit).entries)


@pytest.mark.parametrize("outcome", get_args(Outcome))
@pytest.mark.parametrize("language", LANGUAGES)
def test_every_text_can_be_filled_in_the_singular_and_the_plural(language, outcome):
    entries = Wording(language, "week", outcome).entries
    # Every value is a number here, so none can take what joins a list.
    for text in (text.replace(":; }", "}") for text in texts(entries)):
        for n in (1, 2):
            said = filled(text, dict.fromkeys(shape(text), n), entries["format"])
            assert not set("{|}") & set(said), text


@pytest.mark.parametrize("unit", PERIODS)
@pytest.mark.parametrize("language", LANGUAGES)
def test_deaths_are_never_called_cases(language, unit):
    entries = Wording(language, unit, "deaths").entries
    # A serial interval lies between cases, and the hospital report is of confirmed ones.
    of_cases = ("serial", "outcome", "monthly", "other_outcomes")
    allowed = re.compile("confirm|between cases|entre un caso|entre um caso|status|cla?ss?ifica")
    said = texts({name: section for name, section in entries.items() if name not in of_cases})
    found = [text for text in said if re.search(r"\bcas[eo]s?\b", text, re.IGNORECASE)]
    assert [text for text in found if not allowed.search(text.lower())] == []


@pytest.mark.parametrize(
    ("language", "outcome", "median", "sentence"),
    [
        ("en", "cases", "1", "had about 1 case (between 0 and 4), of which 1 has been"),
        ("en", "visits", "1,000", "had about 1,000 visits"),
        ("es", "cases", "12", "hubo unos 12 casos (entre 0 y 4), de los que"),
        ("es", "deaths", "12", "hubo unas 12 muertes (entre 0 y 4), de las que"),
        ("es", "deaths", "1", "hubo cerca de 1 muerte (entre"),
        ("pt", "deaths", "2", "2 óbitos (entre 0 e 4), dos quais 1 foi notificado até"),
        ("pt", "admissions", "2", "2 internações (entre 0 e 4), das quais 1 foi notificada até"),
    ],
)
def test_a_count_agrees_in_number_and_gender(language, outcome, median, sentence):
    say, figures = Wording(language, "day", outcome), {"median": median, "low": "0", "high": "4"}
    assert sentence in say("situation.cases", **figures, n=1, end=date(2020, 5, 3))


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
