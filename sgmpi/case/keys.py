"""Declaring a case key, as a field of its section's class, and reading a section by its keys."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import MISSING, field, fields
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

from sgmpi.case.values import Values

Section = TypeVar("Section")


class Key(NamedTuple):
    name: str
    """As a case file spells it."""
    read: Callable[[Values, str, Any], Any] | None
    """None where the value depends on other keys, and the section's own reader settles it."""
    default: Any
    takes_arrays: bool
    may_change: bool
    """Whether a run may be resumed with another value."""


def key(
    read: Callable[..., Any] | None = None,
    default: Any = MISSING,
    *,
    name: str = "",
    may_change: bool = False,
    **options: Any,
) -> Any:
    """A dataclass field. `read` is a method of Values, and `options` go to it."""
    takes_arrays = read in (Values.field, Values.initial, Values.coefficient, Values.material)
    declared = Key(name, read and partial(read, **options), default, takes_arrays, may_change)
    return field(default=default, metadata={"key": declared})


@cache
def keys_of(section: type) -> dict[str, Key]:
    """By the name of the attribute."""
    declared = {item.name: item.metadata["key"] for item in fields(section)}
    return {name: key._replace(name=key.name or name) for name, key in declared.items()}


def read_section(
    kind: type[Section], table: Mapping[str, Any], values: Values, **settled: Any
) -> Section:
    """`settled` has the values of the keys that have no reader."""
    names = (name for name in keys_of(kind) if name not in settled)  # type: ignore[arg-type]
    return kind(**settled, **{name: read_key(kind, name, table, values) for name in names})


def read_key(kind: type, attribute: str, table: Mapping[str, Any], values: Values) -> Any:
    key = keys_of(kind)[attribute]
    given = table.get(key.name, key.default)
    if key.read is None or given is None:
        return given
    return key.read(values, f"{kind.__name__.lower()}.{key.name}", given)
