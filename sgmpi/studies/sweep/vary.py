"""Reading `--vary NAME=START:STOP:STEP`, `--vary NAME=A,B,C` and `--find NAME=A:B`."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from sgmpi.case import ArrayFile, Case, load_case, parse_setting
from sgmpi.case.messages import located, show, suggest
from sgmpi.case.schema import plain, plain_key
from sgmpi.errors import CaseError

MOST_POINTS = 1_000_000

_ROUND_OFF = Decimal("1e-9")  # in steps


@dataclass(frozen=True)
class Varied:
    name: str
    """As the user wrote it."""
    key: str
    """The dotted case key, in its standard spelling."""
    values: tuple[Any, ...]

    def keys_in(self, case: Case) -> set[str]:
        """Return the keys of the case that change with it: itself, or the users of a parameter."""
        section, _, name = self.key.partition(".")
        if section != "parameters":
            return {self.key}
        return {key for key, used in case.parameter_uses.items() if name in used}


def parse_vary(text: str, case: Case) -> Varied:
    name, _, given = (part.strip() for part in text.partition("="))
    with located(f"--vary {show(text)}"):
        if not (name and given):
            raise CaseError("give NAME=START:STOP:STEP or NAME=A,B,C, as in gamma=0:1:0.1")
        key = _key(name, case)
        if len(parts := _split(given, ":")) > 1:
            return Varied(name, key, _range(parts, case))
        items = _split(given.removesuffix(","), ",")
        return Varied(name, key, tuple(_value(key, item, case) for item in items))


def listed_vary(name: Any, given: Any, case: Case) -> Varied:
    """From a program: a list or an array of values, or the text that follows `NAME=`."""
    if isinstance(given, str):
        return parse_vary(f"{name}={given}", case)
    with located(f"vary {show(name)}"):
        key = _key(str(name), case)
        if not isinstance(given, Iterable) or isinstance(given, Mapping):
            raise CaseError(f"{show(given)} is not a list of values, such as [0.1, 0.2]")
        values = [
            plain(item, Path(), tuple(key.split("."))) for item in islice(given, MOST_POINTS + 1)
        ]
        try:
            json.dumps(values)
        except TypeError:
            raise CaseError(
                "a table cannot hold a function or an array. Vary a parameter"
            ) from None
        if not values:
            raise CaseError("the list is empty")
    return Varied(
        str(name), key, tuple(_value(key, v, case) if isinstance(v, str) else v for v in values)
    )


def parse_find(text: str, case: Case, flag: str = "--find") -> Varied:
    name, _, given = (part.strip() for part in text.partition("="))
    with located(f"{flag} {show(text)}"):
        ends = [_value("equation.forcing", part, case) for part in _split(given, ":") if part]
        if not (name and len(ends) == 2 and all(map(_is_number, ends))):
            raise CaseError("give NAME=A:B with two finite numbers, as in gamma=0:1.5")
        if ends[0] == ends[1]:
            cure = "one that holds, and one that switches" if flag == "--find" else "two values"
            raise CaseError(f"the ends are equal. Give {cure}")
        return Varied(name, _key(name, case), tuple(map(float, ends)))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


def _key(name: str, case: Case) -> str:
    declared = list(case.source.get("parameters", {}))
    if "." not in name:
        if name not in declared:
            cure = suggest(name, declared) if declared else "It has no [parameters]."
            raise CaseError(
                f"the case declares no such parameter. {cure} Other keys are dotted, as time.dt is"
            )
        return f"parameters.{name}"
    keys: tuple[str, ...] = ()
    for part in name.split("."):
        keys = (*keys, plain_key(keys, part))
    if keys[0] == "exact" or (keys[0] == "output" and not case.time.stop_when):
        raise CaseError(f"[{keys[0]}] has no effect on a sweep. Vary another key")
    return ".".join(keys)


def _split(text: str, separator: str) -> list[str]:
    """At the separators that stand outside brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for character in text:
        if character == separator and not (depth or quote):
            parts.append("")
            continue
        parts[-1] += character
        if character in "'\"" and quote in ("", character):
            quote = "" if quote else character
        elif not quote:
            depth += (character in "([{") - (character in ")]}")
    return [part.strip() for part in parts]


def _value(key: str, text: str, case: Case) -> Any:
    """As in --set, except that a formula of numbers alone, such as pi/2, becomes its value."""
    if not text:
        raise CaseError("a value is missing. Write the list like 0.1,0.2,0.5")
    value = parse_setting(f"{key}={text}")[1]
    if isinstance(value, str) and not key.endswith((".file", ".dataset", ".from")):
        with suppress(CaseError):
            probe = load_case(case, {"equation.forcing": value})
            forcing, names = probe.equation.forcing, probe.parameter_uses.get("equation.forcing")
            if not (names or isinstance(forcing, ArrayFile) or forcing.constant is None):
                return float(forcing.constant)
    return value


def _range(parts: list[str], case: Case) -> tuple[float, ...]:
    numbers: list[Any] = [
        _value("equation.forcing", part, case) if part else None for part in parts
    ]
    if len(parts) != 3 or not all(map(_is_number, numbers)):
        raise CaseError(
            "a range is START:STOP:STEP, three finite numbers with decimal points, as in 0:1:0.1"
        )
    # In decimal, 3 * 0.1 is 0.3.
    start, stop, step = (Decimal(repr(number)) for number in numbers)
    if step == 0 or (stop - start) * step < 0:
        sign = "negative" if stop < start else "positive"
        raise CaseError(f"a step of {step} never leads from {start} to {stop}. Give a {sign} STEP")
    steps = (stop - start) / step
    if steps >= MOST_POINTS:
        raise CaseError(f"this is more than {MOST_POINTS:,} values. Give a longer STEP")
    values = [start + k * step for k in range(math.floor(steps + _ROUND_OFF) + 1)]
    if abs(values[-1] - stop) <= _ROUND_OFF * abs(step):
        values[-1] = stop
    return tuple(map(int if all(type(n) is int for n in numbers) else float, values))
