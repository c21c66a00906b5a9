"""Fill the templates of the word files. The head of `en.toml` explains what they may hold."""

import functools
import gettext
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_plural_rule = functools.cache(gettext.c2py)
# A fraction, or a number long enough to have separators, takes the form of this one.
_MANY = 1000
_PHRASE = re.compile(r"{(\w+)}")
_GENDERS = re.compile(r"{([^{}:|]*)\|([^{}:|]*)}")


def with_phrases(entry: Any, phrases: Mapping[str, str]) -> Any:
    """A template, or any nesting of them, with these phrases and the words of their `gender`."""
    if isinstance(entry, dict):
        return {name: with_phrases(each, phrases) for name, each in entry.items()}
    if not isinstance(entry, str) or "{" not in entry:
        return entry

    def phrase(found: re.Match[str]) -> str:
        text = phrases.get(found[1].lower())
        if text is None:
            return found[0]
        return text[0].upper() + text[1:] if found[1][0].isupper() else text

    agreeing = r"\2" if phrases["gender"] == "feminine" else r"\1"
    return _GENDERS.sub(agreeing, _PHRASE.sub(phrase, entry))


def filled(template: str, values: Mapping[str, Any], formats: Mapping[str, Any]) -> str:
    """`formats` is the section `format` of the template's language."""
    return template.format_map({name: _Field(value, formats) for name, value in values.items()})


@dataclass
class _Field:
    value: str | float | list[str]
    formats: Mapping[str, Any]

    def __format__(self, spec: str) -> str:
        value = self.value
        if "|" in spec:
            n = int(str(value)) if str(value).isdecimal() else _MANY
            return spec.split("|")[_plural_rule(self.formats["plural"])(n)]
        if isinstance(value, list):
            return (spec or ", ").join(value)
        if isinstance(value, str):
            return value
        return format(value, spec or ",").translate(str.maketrans(".,", self.formats["separators"]))
