"""Bringing given tables into one plain form, with known keys in their standard spelling."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case.basics import SideName
from sgmpi.case.formulas.callables import PLACEHOLDER_KEY, LostFunction
from sgmpi.case.held_arrays import held, unmasked
from sgmpi.case.keys import keys_of
from sgmpi.case.messages import listing, nearest, shorten, show
from sgmpi.case.sections import DECLARED
from sgmpi.errors import CaseError

Keys = tuple[str, ...]
Tables = dict[str, Any]

AXIS_SIDES: dict[str, tuple[SideName, SideName]] = {"x": ("left", "right"), "y": ("bottom", "top")}
CONDITIONS = ("u", "du_dn", "du_dx", "du_dy", "gradient", "periodic_jump")
REDUCTIONS = ("integral", "mean", "max", "min")
LOADS = ("resistance", "capacitance", "stiffness")
_KEYS = {section: keys_of(kind).values() for section, kind in DECLARED.items()}
SECTIONS: dict[str, Keys] = {
    "parameters": (),
    **{section: tuple(key.name for key in keys) for section, keys in _KEYS.items()},
    "boundary": ("all", "x", "y", "left", "right", "bottom", "top", "edge"),
    "measure": (),
}
ARRAY_KEYS = tuple(
    f"{section}.{key.name}" for section, keys in _KEYS.items() for key in keys if key.takes_arrays
)
ARRAY_OPTIONS = ("file", "dataset", "resample", "coordinates", "header", "index", "average")
MAX_LIST = 100_000


def known_keys(parent: Keys) -> Keys:
    """The keys of the table at `parent`; none if a plain value belongs there."""
    if not parent:
        return ("title", *SECTIONS)
    if len(parent) == 1:
        return SECTIONS.get(parent[0], ())
    if len(parent) == 2 and parent[0] == "boundary":
        return (*CONDITIONS, *LOADS)
    if len(parent) == 2 and parent[0] == "measure":
        return (*REDUCTIONS, "at", "value", "over", "layer")
    if parent == ("output", "window"):
        return tuple(AXIS_SIDES)
    return ARRAY_OPTIONS if ".".join(parent) in ARRAY_KEYS else ()


def plain_key(parent: Keys, given: Any) -> str:
    """A key in its standard spelling. The names of parameters and measures keep their case."""
    if not isinstance(given, str):
        raise CaseError(f"{'.'.join((*parent, show(given)))}: a key must be text.")
    if parent in (("parameters",), ("measure",)):
        return given.strip()
    if given in (known := known_keys(parent)):
        return given
    key = re.sub(r"[-\s]", "_", given.strip().lower())
    if key not in known:
        raise CaseError(f"{'.'.join((*parent, shorten(given)))}: {_unknown_key(parent, key)}")
    return key


def _unknown_key(parent: Keys, key: str) -> str:
    known = known_keys(parent)
    if not known:
        cure = f" Arrays are for {listing(ARRAY_KEYS)}." if key in ARRAY_OPTIONS else ""
        return f"unknown key. {'.'.join(parent)} takes a plain value, not a table.{cure}"
    homes = [f"{section}.{key}" for section, keys in SECTIONS.items() if key in keys]
    if homes and len(parent) < 2 and parent != ("boundary",):
        return f"unknown key. Did you mean {' or '.join(homes)}?"
    if key == "title":
        return "unknown key. Put the title above the first [table]."
    match = nearest(key, known)
    guess = f"Did you mean {'.'.join((*parent, match))}? " if match else ""
    return f"unknown key. {guess}The keys here are {listing(known)}."


def plain(given: Any, folder: Path, keys: Keys = ()) -> Any:
    """A copy of the value at `keys` in TOML's types, with paths resolved against `folder`."""
    if ".".join(keys).removesuffix(".file") in ARRAY_KEYS and (
        array := held(given, ".".join(keys))
    ):
        return array if keys[-1] == "file" else {"file": array}
    if keys == ("initial", "from") or keys[2:] == ("file",):
        return _absolute(given, folder, ".".join(keys))
    if isinstance(given, Mapping):
        if len(keys) > 1 and list(given) == [PLACEHOLDER_KEY]:
            return LostFunction(str(given[PLACEHOLDER_KEY]))
        return _plain_table(given, folder, keys)
    value = _plain_value(given, ".".join(keys), depth=0)
    if len(keys) == 1 and keys[0] in SECTIONS:
        raise CaseError(f"{keys[0]}: {show(value)} is not a table. Put keys under [{keys[0]}].")
    return value


def _plain_table(given: Mapping[Any, Any], folder: Path, parent: Keys) -> Tables:
    table: Tables = {}
    for spelling, value in given.items():
        key = plain_key(parent, spelling)
        if key in table:
            raise CaseError(f"{'.'.join((*parent, key))}: given twice, in two spellings. Keep one.")
        if value is not None:
            table[key] = plain(value, folder, (*parent, key))
    return table


def _plain_value(given: Any, key: str, depth: int) -> Any:
    if isinstance(given, np.dtype) or (
        isinstance(given, type) and given in (np.float32, np.float64)
    ):
        return np.dtype(given).name
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = unmasked(given).item()
    if isinstance(given, list | tuple | range | np.ndarray):
        if depth == 2 or len(given) > MAX_LIST:
            raise CaseError(f"{key}: the list is too long or too deeply nested. Shorten it.")
        return [_plain_value(item, key, depth + 1) for item in given]
    if isinstance(given, bool | np.bool_):
        return bool(given)
    if isinstance(given, Real):
        if isinstance(given, Integral) and abs(int(given)) > sys.float_info.max:
            raise CaseError(f"{key}: the number is too large. Give one below 1e308.")
        return int(given) if isinstance(given, Integral) else float(given)
    if isinstance(given, str | os.PathLike):
        return _text(str(os.fsdecode(given)), key)
    if callable(given):
        return given
    raise CaseError(
        f"{key}: {show(given)} is of type {type(given).__name__}. "
        "Give a number, a list, or text in quotes."
    )


def _text(text: str, key: str) -> str:
    if re.search("[\0\ud800-\udfff]", text):
        raise CaseError(f"{key}: {show(text)} has bytes that are not text. Use UTF-8.")
    return text


def _absolute(given: Any, folder: Path, key: str) -> str:
    value = _plain_value(given, key, depth=0)
    if not isinstance(value, str) or not value.strip():
        raise CaseError(f"{key}: {show(value)} is not a path. Give a file's name in quotes.")
    path = Path(os.path.expanduser(value))
    if path.is_absolute():
        return str(path)
    # The file itself may be a link, and it is the link's extension that tells the format.
    return _text(os.path.join(os.path.realpath(folder / path.parent), path.name), key)
