"""What headers and row labels tend to mean, in Spanish, Portuguese, English, German and French."""

import re
from collections.abc import Sequence

from rezago.reading.values.text import fold, words

# Each is matched against a whole folded header.
SNAPSHOT = re.compile(
    r"(date|fecha|data)?(de|do|da)?"
    r"(asof|snapshot|vintage|version|issue|corte|publicacion|publicacao|extracao|datenstand)(date)?"
)
COUNT = re.compile(
    r"n|count|counts|confirm|value|valor|freq|frequency|frecuencia|cantidad|quantidade|conteo"
    r"|incidence|anzahl(fall|falle|faelle)?|(neue)?(falle|faelle)|fallzahl|effectif"
    r"|(nb|nbre|nombre)?(de)?(nouveaux)?cas(confirmes)?"
    r"|(n|nu|num|nro|numero|number|no|cant|cantidad|qt|qtde?|quantidade|conteo|recuento|count|sum)?"
    r"(de|of)?(new|nuevos|novos|daily|total)?"
    r"(cases|casos|casecount)(nuevos|novos|confirmados|confirmed|diarios|totales|acumulados"
    r"|notificados|count|cantidad|total)?"
    r"|confirmed(cases)?|confirmados"
)
POPULATION = re.compile(
    r"(poblacion|population|populacao|habitantes|einwohner|bevolkerung|pop|pob)(total|\d{4})?"
)
YEAR = re.compile(r"(nu|mmwr|epi|iso)?(year|ano|anio|annee|(melde)?jahr)(epi(demiologico)?)?")
CUMULATIVE = re.compile(r"(?<!do)(?<!cir)cum(?!pl)")
# A word in the header of a column that divides people into groups.
GROUP = re.compile(
    r"age(group|band)?s?|edad|idade|etari[ao]|alter\w*|sex[oe]?|gender|gr(ou|u)pp?[oe]?"
)
# A word in the header of a ratio.
PERCENTAGE = re.compile(
    r"pct|perc(ent\w*)?|po(u)?rcent\w*|prozent|positiv(ity|idade?|ite|enrate|enanteil)|share|prop"
    r"|propor[ct]\w+|anteil"
)
# A word in the header of a number that describes one case.
TRAIT = re.compile(
    r"age|edad|idade|alter|years?|anos|days?|dias?|tage|jours?|delay|month|mes|zip"
    r"|postal|plz|ct|row|index"
)
# These are searched for in one.
OUTCOME = re.compile(
    r"death|dead|died|deceas|defun|^fechadef|fallec|muerte|obito|deces|sterbe|^tod|outcome|desenlace"
    r"|evolu|recuper|recover|genes|gueri|releas|discharg|^(fecha|dt|data)(de|da)?alta|encerra"
    r"|sortie|entlass|nacim|nasc|birth|^dob$|naissance|geburt|vacun|vacin|vaccin|impf"
)
ADMISSION = re.compile(r"admis|hosp|ingreso|interna|aufnahme|icu|^uci|uti$|intensiv")
UP_TO = re.compile(r"(upto|until|before|priorto|hasta|antesde|ate|bis|vor|avant|jusqu|<).*\d.*")

_CODE_WORDS = {"codigo", "cod", "code", "id", "cd", "co", "iso", "fips", "ibge", "ine", "cut"}
_NAME_WORDS = {"nombre", "nom", "nome", "name", "nm", "no", "de", "del", "do", "da", "of"}
_TOTALS = {"total", "totals", "totales", "totais", "subtotal", "gesamt", "insgesamt", "guztira"}
_TOTALS |= {"summe", "totaux"}
_WHOLES = re.compile(
    r"(all|tod[oa]s|both|ambos|alle)(l[oa]s|[oa]s)?(ages|edades|idades|sex[oe]s|regi[oa]\w+|states)?"
    r"|tous(ages)?|ensemble|bundesweit|overall|na[ct]ional|nationwide|statewide|citywide|(todoel)?pais|country|suma?|soma|0+\+"
)


def named(header: Sequence[str], meaning: re.Pattern[str]) -> list[str]:
    """The keys of the columns whose header has a meaning."""
    return [str(i) for i, text in enumerate(header) if meaning.fullmatch(fold(text))]


def is_code_of(header: str, territory: str) -> bool:
    """Whether a header names the code of a territory column, as "Codigo region" does "Region"."""
    own, other = set(words(header)), set(words(territory))
    subject = own - _CODE_WORDS - _NAME_WORDS - {"divipola"}
    return bool(own & _CODE_WORDS) and not other & _CODE_WORDS and subject == other - _NAME_WORDS


def is_code(header: str) -> bool:
    return bool(_CODE_WORDS & set(words(header)))


def says_total(label: str) -> bool:
    """Whether a label can only be that of a total: "Total", "Total Maule", "Grand total"."""
    found = words(label)
    return 0 < len(found) <= 10 and bool({found[0], found[-1]} & _TOTALS)


def may_say_total(label: str) -> bool:
    """Whether a label is often that of a total, though it may name a group: "Nacional", "All"."""
    return bool(_WHOLES.fullmatch(fold(label)))
