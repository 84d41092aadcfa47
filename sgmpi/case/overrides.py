"""Changing single keys of a case, as `--set` does."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sgmpi.case.arrays.files import NAMED_SUFFIXES
from sgmpi.case.basics import TEXT_SUFFIXES
from sgmpi.case.messages import shorten, show, suggest
from sgmpi.case.schema import (
    AXIS_SIDES,
    LOADS,
    SECTIONS,
    Keys,
    Tables,
    plain,
    plain_key,
)
from sgmpi.errors import CaseError

_DISPLACES: dict[Keys, Keys] = {
    ("domain", "h"): ("cells",),
    ("domain", "cells"): ("h",),
    ("output", "every"): ("times",),
    ("output", "times"): ("every",),
    ("initial", "from"): ("u", "v"),
    ("initial", "u"): ("from",),
    ("initial", "v"): ("from",),
    ("boundary", "all"): ("x", "y", "left", "right", "bottom", "top"),
    ("boundary", "x"): AXIS_SIDES["x"],
    ("boundary", "y"): AXIS_SIDES["y"],
}
_TEXT_KEYS = ("title", "initial.from", ".file", ".dataset")


def parse_setting(text: str) -> tuple[str, Any]:
    """The key and the value of one `KEY=VALUE`. The value is TOML, or else a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals or (not value and key.lower() != "title"):
        raise CaseError(f"--set {show(text)}: give KEY=VALUE, as in --set time.dt=0.05.")
    try:
        document = tomllib.loads(f"value = {value}")
    except (ValueError, RecursionError):
        return key, value
    is_text = key.lower().endswith(_TEXT_KEYS) and not key.lower().startswith("parameters.")
    # A date is no value of any key, but 2000-10-10 is a formula.
    types = (str,) if is_text else (str, int, float, list, dict)
    parsed = document["value"]
    return key, parsed if len(document) == 1 and isinstance(parsed, types) else value


def apply_overrides(tables: Tables, overrides: Mapping[str, Any]) -> list[Keys]:
    """Change `tables` in place, and return the keys that were set.

    None removes a key, and a whole section is merged key by key.
    """
    if not isinstance(overrides, Mapping):
        raise CaseError('overrides must be a dict, such as {"time.end": 6}.')
    declared = list(tables.get("parameters", {}))
    changes = list(_changes(overrides, (), declared))
    initial = {keys[1] for keys, _ in changes if keys[0] == "initial" and len(keys) > 1}
    for keys, value in sorted(changes, key=lambda change: _narrowness(change[0])):
        if value is None:
            _remove(tables, keys)
        else:
            _set(tables, keys, plain(value, Path(), keys), spared=initial)
    return [keys for keys, value in changes if value is not None]


def _changes(
    overrides: Mapping[str, Any], parent: Keys, declared: list[str]
) -> Iterator[tuple[Keys, Any]]:
    for dotted, value in overrides.items():
        keys = parent
        if not parent and dotted in declared and dotted not in ("title", *SECTIONS):
            raise CaseError(f"{dotted}: unknown key. Did you mean parameters.{dotted}?")
        for part in dotted.split(".") if isinstance(dotted, str) else [dotted]:
            keys = (*keys, plain_key(keys, part))
        if keys[0] == "parameters" and len(keys) > 1 and keys[1] not in declared:
            cure = suggest(keys[1], declared) if declared else "It has no [parameters]."
            raise CaseError(
                f"parameters.{shorten(keys[1])}: the case does not declare this parameter. {cure}"
            )
        if len(keys) == 1 and keys[0] in SECTIONS and isinstance(value, Mapping):
            yield from _changes(value, keys, declared)
        else:
            yield keys, value


def _narrowness(keys: Keys) -> int:
    """Among overrides too a side wins over its axis, and an axis over `all`, in any order."""
    if keys[0] != "boundary" or len(keys) == 1:
        return 0
    return {"all": 1, "x": 2, "y": 2}.get(keys[1], 3)


def _remove(tables: Tables, keys: Keys) -> None:
    table: Any = tables
    for key in keys[:-1]:
        table = table.get(key) if isinstance(table, dict) else None
    if isinstance(table, dict):
        table.pop(keys[-1], None)


def _set(tables: Tables, keys: Keys, value: Any, spared: set[str]) -> None:
    """`spared` are the keys of [initial] among the overrides, which do not displace each other."""
    if len(keys) == 1:
        tables[keys[0]] = value
        return
    section = tables.setdefault(keys[0], {})
    for displaced in _DISPLACES.get(keys[:2], ()):
        if displaced not in spared:
            section.pop(displaced, None)
    if len(keys) == 2:
        section[keys[1]] = value
        return
    # A side has one condition, whereas its loads and the options of an array add up.
    old = section.get(keys[1])
    kept = old if isinstance(old, dict) else {}
    if keys[0] == "boundary" and keys[2] not in LOADS:
        is_loadable = keys[2] not in ("u", "periodic_jump")
        kept = {key: kept[key] for key in kept if key in LOADS and is_loadable}
    if (keys[2] == "average") != ("average" in kept):
        kept = {}
    if keys[2] == "file":
        kept = _for_another_file(kept, value)
    section[keys[1]] = {**kept, keys[2]: value}


def _for_another_file(options: Tables, file: Any) -> Tables:
    """Without the options that the new file's format has no use for."""
    old, new = (Path(str(name)).suffix.lower() for name in (options.get("file", file), file))
    dropped = [] if new in TEXT_SUFFIXES else ["header", "index"]
    if new not in NAMED_SUFFIXES and not {old, new} <= set(TEXT_SUFFIXES):
        dropped.append("dataset")
    return {key: value for key, value in options.items() if key not in dropped}
