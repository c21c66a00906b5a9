"""Fill a template of a word file. In `{n} {n:row|rows}`, the number chooses among the forms."""

import functools
import gettext
from collections.abc import Callable, Mapping

_plural_rule = functools.cache(gettext.c2py)
# A fraction, or a number long enough to have separators, takes the form of this one.
_MANY = 1000


def filled(template: str, shown: Mapping[str, str], plural: str) -> str:
    """`shown` has each value as it is to be read. `plural` is the language's rule for gettext."""
    rule = _plural_rule(plural)
    return template.format_map({name: _Field(text, rule) for name, text in shown.items()})


class _Field:
    def __init__(self, text: str, rule: Callable[[int], int]) -> None:
        self._text, self._rule = text, rule

    def __format__(self, forms: str) -> str:
        if not forms:
            return self._text
        return forms.split("|")[self._rule(int(self._text) if self._text.isdecimal() else _MANY)]
