"""The recurring parts of messages about bad input."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sgmpi.errors import CaseError

LONGEST_QUOTE = 70
LONGEST_LISTING = 30


@contextmanager
def located(place: str) -> Iterator[None]:
    """Puts a file or a key in front of any CaseError raised inside."""
    try:
        yield
    except CaseError as error:
        error.args = (f"{place}: {error}",)
        raise


def shorten(text: str) -> str:
    """One printable line, short enough for a message."""
    if len(text) > LONGEST_QUOTE:
        text = text[: LONGEST_QUOTE - 3] + "..."
    return "".join(c if c.isprintable() else " " for c in text)


def show(value: Any) -> str:
    """A value much as a case file spells it."""
    if isinstance(value, str):
        return f'"{shorten(value)}"'
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, list | tuple):
        return shorten("[" + ", ".join(show(item) for item in value[:LONGEST_LISTING]) + "]")
    if isinstance(value, Mapping):
        return shorten("{" + ", ".join(f"{k} = {show(v)}" for k, v in value.items()) + "}")
    return "a Python function" if callable(value) else shorten(str(value))


def listing(names: Iterable[str]) -> str:
    names = list(names)
    more = ", ..." if len(names) > LONGEST_LISTING else ""
    return ", ".join(names[:LONGEST_LISTING]) + more


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a slip for."""
    import difflib

    spellings = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word[:LONGEST_QUOTE].lower(), spellings, n=1)
    return spellings[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """The cure for an unknown word: the nearest known one, or else all of them."""
    known = list(known)
    match = nearest(word, known)
    return f"Did you mean {match}?" if match else f"Use one of: {listing(known)}."
