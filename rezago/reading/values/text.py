"""Tidy and compare the text of cells, working on distinct values rather than on every cell."""

import re
import unicodedata
from collections.abc import Callable

import polars as pl

from rezago.messages import Message
from rezago.reading.values.discretion import may_show

_ACCENTS = re.compile("[\u0300-\u036f]")
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])")
_PLACEHOLDER = re.compile(
    r"|na|nan|nat|nd|ni|sd|null|none|nil|missing|pending|pendiente|pendente|blanks?|vide"
    r"|va[cz]i[oa]s?|enblanco|ign(em)?branco|embranco(ign)?"
    r"|(sin|sem|no)(dato|dado|data|date|fecha|informa(cion|cao|tion|r)|info|registro|sintoma)s?"
    r"|sin(especificar|determinar|asignar|definir)|noconsta|noaplica|naoseaplica|nosymptoms"
    r"|(no|nao)(informad|especificad|determinad|identificad|registrad|definid|asignad)[oa]"
    r"|(no|nao)disponi(ble|vel)|not(available|applicable|known|reported|stated|specified)"
    r"|(por|en|em)(definir|determinar|estudio|investiga(cion|cao))|indeterminad[oa]"
    r"|as+intomatic[a-z]*|asymptomatic|unassigned|unspecified|unk|0{8}|9{8}"
    r"|awaitingverification|keineangaben?|nicht(erhoben|ermittelbar|bekannt|ubermittelt)"
    r"|non(renseigne|disponible|precise|applicable)e?|manquante?"
)
_UNKNOWN = re.compile(r"(desconocid|desconhecid|ignorad)[oa]s?|unknown|unbekannt|inconnue?")


# UTF-8 that was once read as Windows-1252 and saved again: "BogotÃ¡".
_GARBLED = {
    "Ã" + (letter.encode()[1:].decode("cp1252", "ignore") or chr(letter.encode()[1])): letter
    for letter in "áéíóúñüãõçâêôàÁÉÍÓÚÑÃÕÇ"
}


def tidy(cells: pl.Series) -> pl.Series:
    """Compose accents, drop control characters and spare spaces, and make blanks null."""
    return (
        cells.str.normalize("NFC")
        .str.replace_many(_GARBLED)
        .str.replace_all(r"\x1b\[[0-9;]*m|[\u{feff}\u{200b}\u{200e}\u{200f}\u{ad}]", "")
        .str.replace_all(r"[\s\p{Cc}]+", " ")
        .str.strip_chars()
        .str.replace(r'^=?" ?([^"]*?) ?"$', "${1}")
        .replace("", None)
    )


def without_accents(text: str) -> str:
    return _ACCENTS.sub("", unicodedata.normalize("NFKD", text))


def words(text: str) -> list[str]:
    """The words of a name or header, in lower case and without accents."""
    plain = _WORD_BREAK.sub(" ", without_accents(text)).casefold()
    return "".join(
        sign if sign in "+<>" or unicodedata.category(sign)[0] in "LNM" else " " for sign in plain
    ).split()


def fold(text: str) -> str:
    """What is left to compare once case, accents, spaces and punctuation are set aside.

    A break between two numbers stays, so that the groups 1-14 and 11-4 differ.
    """
    return re.sub(r"(?<!\d)-|-(?!\d)", "", "-".join(words(text)))


def is_placeholder(text: str) -> bool:
    """Whether a cell says that its value is not known, as "N/A" and "Desconocido Maule" do."""
    found = words(text)
    if text.casefold() == "(leer)":  # without its brackets, a district of Lower Saxony
        return True
    if not found:
        return text.isascii() or all(unicodedata.category(sign)[0] in "PZ" for sign in text)
    return bool(_PLACEHOLDER.fullmatch("".join(found)) or any(map(_UNKNOWN.fullmatch, found)))


def quote(text: str) -> str:
    """A value as it stands in a message: quoted, and cut if it is long."""
    if isinstance(text, Message):  # our own words for a value, and no text of the file
        return text
    if not may_show(text):
        return Message("hidden")
    return repr(text if len(text) <= 90 else text[:87] + "...")


def distinct(cells: pl.Series) -> list[str]:
    return sorted(cells.unique().drop_nulls().cast(pl.String))


def convert(cells: pl.Series, function: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """Apply a function of a column to its distinct values alone. Nulls stay null."""
    if not isinstance(cells.dtype, pl.Categorical | pl.Enum):
        cells = cells.cast(pl.Categorical(pl.Categories.random()))
    values = cells.unique().drop_nulls()
    results = function(values.cast(pl.String))
    codes = values.to_physical()
    size = codes.sort()[-1] + 1 if len(codes) else 1
    places = pl.repeat(None, size, dtype=pl.UInt32, eager=True)
    places = places.scatter(codes, pl.int_range(len(codes), dtype=pl.UInt32, eager=True))
    return results.gather(places).gather(cells.to_physical()).alias(cells.name)


def where_true(cells: pl.Series, test: Callable[[str], object]) -> pl.Series:
    """Which cells pass a test of their text. Blank ones do not."""
    return cells.is_in([text for text in distinct(cells) if test(text)]).fill_null(False)


def comparable(text: str) -> str:
    """The form in which names and codes are compared."""
    folded = fold(text) or text
    return (folded.lstrip("0") or "0") if folded.isdigit() else folded
