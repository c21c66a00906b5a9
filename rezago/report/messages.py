"""The run's own messages in the report's language.

They are written in English where they arise, and kept so in the archive and the tables. Here each
is matched with a pattern of `words/messages.toml`, and what fills its gaps is matched in turn.
"""

import functools
import re
import tomllib
from collections.abc import Callable
from importlib.resources import files
from typing import Any

_NUMBER = re.compile(r"[+-]?\d[\d,]*(\.\d+)?%?")
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
_JOINTS = (": ", "; ", ", ")


@functools.cache
def words(name: str) -> dict[str, Any]:
    """One file of `words/`."""
    source = files("rezago.report") / "words" / f"{name}.toml"
    return tomllib.loads(source.read_text(encoding="utf-8"))


@functools.cache
def catalogue() -> dict[str, dict[str, str]]:
    """Each English pattern with its translations; those that say most come first."""
    entries = words("messages").items()
    return dict(sorted(entries, key=lambda entry: -len(entry[0].replace("{}", ""))))


def translated(message: str, language: str, number: Callable[[str], str]) -> str:
    """What no pattern fits, such as a name from the file, stays as it is."""
    if language == "en" or _QUOTED.fullmatch(message):
        return message
    if _NUMBER.fullmatch(message):
        return number(message)
    for pattern, translations in catalogue().items():
        # A phrase with a gap at its end would fit a whole sentence too.
        if message.endswith(".") and "." not in pattern:
            continue
        if found := _compiled(pattern).fullmatch(message):
            gaps = (translated(gap, language, number) for gap in found.groups())
            return translations[language].format(*gaps)
    for joint in _JOINTS:
        if joint in message:
            return joint.join(
                translated(part, language, number) for part in message.split(joint, 1)
            )
    return message


@functools.cache
def _compiled(pattern: str) -> re.Pattern[str]:
    """A gap that begins a pattern holds one name or number, not the parts before a joint."""
    expression = "(.*?)".join(map(re.escape, pattern.split("{}")))
    first = f"((?>{_QUOTED.pattern}|(?!{'|'.join(_JOINTS)}).)*?)"
    if pattern.startswith("{}"):
        expression = expression.replace("(.*?)", first, 1)
    return re.compile(expression, re.DOTALL)
