import ast
import calendar

import pytest

from rezago.report.messages import catalogue
from rezago.report.wording import Wording
from tests.conftest import ROOT

ES, PT = Wording("es", "day"), Wording("pt", "day")
SOURCES = [ast.parse(path.read_text()) for path in (ROOT / "rezago").rglob("*.py")]


def pattern(node):
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    return "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in parts)


def is_text(node):
    return isinstance(node, ast.JoinedStr) or isinstance(getattr(node, "value", None), str)


def test_every_note_and_warning_on_a_file_has_its_translations():
    told = {
        pattern(node.args[0])
        for tree in SOURCES
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) in ("table.note", "table.warn", "self.note")
        and is_text(node.args[0])
    }
    assert len(told) > 30
    # The first never reaches a release, and the second is made of parts that have entries.
    assert told - set(catalogue()) == {"{}column {} has {}.", "{}{}. {}"}


def test_no_entry_outlives_its_message():
    texts = (node for tree in SOURCES for node in ast.walk(tree) if is_text(node))
    words = " ".join([*map(pattern, texts), *calendar.day_name]).lower()
    for entry, translations in catalogue().items():
        assert all(word in words for word in entry.lower().replace("{}", " ").split()), entry
        gaps = {language: text.count("{}") for language, text in translations.items()}
        assert gaps == dict.fromkeys(("es", "pt"), entry.count("{}")), entry


@pytest.mark.parametrize(
    ("english", "spanish"),
    [
        (
            "Read as UTF-8 text separated by tabs.",
            "Leído como texto UTF-8 separado por tabuladores.",
        ),
        (
            "Read as gzip, utf-8 text separated by commas, header in row 3.",
            "Leído como gzip, texto utf-8 separado por comas, encabezado en la fila 3.",
        ),
        (
            "21,981 rows of one case each; event date 'days'; report date 'a, b'.",
            "21.981 filas de un caso cada una; fecha del evento 'days'; "
            "fecha de notificación 'a, b'.",
        ),
        (
            "a.csv: No row has 'x' in column 'Status'.",
            "a.csv: Ninguna fila tiene 'x' en la columna 'Status'.",
        ),
        (
            "b.csv fails `missing_dates`: 62.5% of the cases have no event date.",
            "b.csv no supera `missing_dates`: 62,5% de los casos no tienen fecha del evento.",
        ),
        ("Something new, with {braces}.", "Something new, with {braces}."),
    ],
)
def test_a_message_is_translated_around_the_names_in_it(english, spanish):
    assert ES.message(english) == spanish
    assert Wording("en", "day").message(english) == english


def test_weeks_are_told_in_portuguese():
    said = PT.message("Counted by week from Sunday, with delays of up to 10 weeks.")
    assert said == "Conta-se por semana, a partir de domingo, com atrasos de até 10 semanas."
