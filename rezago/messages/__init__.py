"""Notes, warnings and findings that can be said again in another language.

A message is its English text, and is logged, compared and stored as such. Whatever stores one for
a report keeps its identity beside it: see `identities` and `restored`.
"""

import functools
import math
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from rezago.messages.templates import filled, with_phrases

# A message's `id` and its values, as JSON holds them. A value that is a message is its identity.
Identity = dict[str, Any]

FOLDER = Path(__file__).parent


class Message(str):
    """An entry of `en.toml`, filled with texts, numbers, dates, other messages or lists of them."""

    identity: Identity

    def __new__(cls, identifier: str, /, **values: object) -> Self:
        identity = {"id": identifier, **{name: _plain(value) for name, value in values.items()}}
        message = super().__new__(cls, worded(identity, _english()))
        message.identity = identity
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return identified, (str(self), self.identity)


def identified(text: str, identity: Identity | None) -> str:
    """A stored text as a message again, if its identity was stored too."""
    if identity is None:
        return text
    message = str.__new__(Message, text)
    message.identity = identity
    return message


def identities(texts: Iterable[str]) -> dict[str, Identity]:
    """Of those that are messages, by their English."""
    return {str(text): text.identity for text in texts if isinstance(text, Message)}


def restored(texts: Iterable[str], known: Mapping[str, Identity]) -> tuple[str, ...]:
    return tuple(identified(text, known.get(text)) for text in texts)


def worded(value: Any, entries: Mapping[str, Any]) -> Any:
    """An identity in the language of `entries`. Its other values are left for `filled`."""
    if isinstance(value, list):
        return [worded(each, entries) for each in value]
    if not isinstance(value, dict):
        return value
    values = {name: worded(each, entries) for name, each in value.items()}
    return filled(entries["message"][value["id"]], values, entries["format"])


def _plain(value: object) -> Any:
    if isinstance(value, Message):
        return value.identity
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    # NumPy's numbers have this.
    value = value.item() if hasattr(value, "item") else value
    return value if isinstance(value, int | float) and math.isfinite(value) else str(value)


@functools.cache
def _english() -> Any:
    entries = tomllib.loads((FOLDER / "en.toml").read_text(encoding="utf-8"))
    return with_phrases(entries, entries["outcome"]["cases"])
