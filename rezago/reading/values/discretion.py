"""Keep what a file holds out of messages that may leave the state folder."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_showable: ContextVar[set[str] | None] = ContextVar("showable", default=None)


@contextmanager
def discreetly(showable: Iterable[str]) -> Iterator[None]:
    """Within this, messages quote only these texts, and those that are vouched for later."""
    token = _showable.set(set(showable))
    try:
        yield
    finally:
        _showable.reset(token)


def vouch_for(texts: Iterable[str]) -> None:
    if (showable := _showable.get()) is not None:
        showable.update(texts)


def may_show(text: str) -> bool:
    showable = _showable.get()
    return showable is None or text in showable
