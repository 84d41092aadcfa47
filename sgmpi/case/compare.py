"""What a case depends on, and how two cases differ in meaning."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sgmpi.case.basics import ArrayFile, Edge, Side
from sgmpi.case.checked import Case, Measure
from sgmpi.case.formulas.average import Average
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.program import same_value
from sgmpi.case.messages import listing, show
from sgmpi.case.schema import AXIS_SIDES, LOADS


class _Setting(NamedTuple):
    value: Any
    parameters: frozenset[str]


class _Word(NamedTuple):
    """A setting that is described rather than quoted."""

    text: str


def used_parameters(case: Case) -> frozenset[str]:
    """The parameters that some key uses, directly or through other parameters."""
    return frozenset().union(*case.parameter_uses.values())


def differences(stored: Case, new: Case) -> list[str]:
    """One line for each change to the solution or to the layout of the results.

    The contents of array files and of `initial.from` are not compared.
    """
    before, after = dict(_settings(stored)), dict(_settings(new))
    lines = []
    affected: dict[str, list[str]] = {}
    edited = _edited_parameters(stored, new)
    for key, old in before.items():
        if key not in after or _same(old.value, after[key].value):
            continue
        causes = sorted(old.parameters & after[key].parameters & edited)
        for name in causes:
            affected.setdefault(name, []).append(key)
        texts = _describe(old.value), _describe(after[key].value)
        if texts[0] != texts[1]:
            lines.append(f"{key}: {texts[0]} -> {texts[1]}")
        elif not causes:
            lines.append(f"{key}: {texts[0]} is not the same as before")
    for name, keys in affected.items():
        old_text, new_text = (_given(case.source["parameters"][name]) for case in (stored, new))
        lines.append(f"parameters.{name}: {old_text} -> {new_text} (changes {', '.join(keys)})")
    return lines


def _settings(case: Case) -> Iterator[tuple[str, _Setting]]:
    def setting(key: str, value: Any, *sources: str) -> tuple[str, _Setting]:
        uses = (case.parameter_uses.get(source, frozenset()) for source in (key, *sources))
        return key, _Setting(value, frozenset().union(*uses))

    for name, key, value in case.settings():
        if not key.may_change:
            is_inherited = name.removeprefix("initial.") in case.inherited_fields
            yield setting(name, _Word("that of initial.from") if is_inherited else value)
    for name, axis in zip("xy", case.axes, strict=False):
        for side in AXIS_SIDES[name]:
            if axis.periodic:
                jumps = (f"boundary.{place}.periodic_jump" for place in (side, name, "all"))
                jump = show(axis.jump) if not axis.layer_jumps else str(list(axis.layer_jumps))
                text = f"{{periodic_jump = {jump}}}" if axis.jump else "periodic"
                yield setting(f"boundary.{side}", _Word(text), *jumps)
            else:
                place = case.sides[side].value.key.rpartition(".")[0]
                keys = (key for key in case.parameter_uses if key.startswith(f"{place}."))
                yield setting(f"boundary.{side}", case.sides[side], *keys)
    yield setting("boundary.edge", case.edge, "boundary.edge.gradient", "boundary.edge.du_dn")
    yield setting("measure", _Word(listing(sorted(case.measures)) if case.measures else "none"))
    for name, measure in case.measures.items():
        places = f"measure.{name}.at", f"measure.{name}.layer"
        yield setting(f"measure.{name}", measure, measure.formula.key, *places)


def _edited_parameters(stored: Case, new: Case) -> set[str]:
    """Parameters whose own definition changed, unlike those that only use such a one."""
    old, now = stored.parameters(), new.parameters()
    return {
        name
        for name in used_parameters(stored) & used_parameters(new)
        if (old.terms[name] != now.terms[name] or not old.terms[name])
        and not same_value(old.program(name), now.program(name))
    }


def _same(old: Any, new: Any, negated: bool = False) -> bool:
    if isinstance(old, Side) and isinstance(new, Side):
        is_alike = (old.kind, old.load, old.layer_loads) == (new.kind, new.load, new.layer_loads)
        return is_alike and _same(old.value, new.value, old.sign != new.sign)
    if isinstance(old, Edge) and isinstance(new, Edge):
        return old.is_gradient == new.is_gradient and all(map(_same, old.values, new.values))
    if isinstance(old, Measure) and isinstance(new, Measure):
        is_alike = replace(old, formula=new.formula) == new
        return is_alike and _same(old.formula, new.formula)
    if isinstance(old, Average) and isinstance(new, Average):
        return _same(old.formula, new.formula)
    if isinstance(old, Formula) and isinstance(new, Formula):
        return same_value(old.program, new.program, negated)
    if isinstance(old, ArrayFile) and isinstance(new, ArrayFile):
        return _dataset(old) == _dataset(new) or None in (old.dataset, new.dataset)
    return (isinstance(old, Path) and isinstance(new, Path)) or bool(old == new)


def _dataset(array: ArrayFile) -> str:
    return (array.dataset or "").strip("/")


def _given(value: Any) -> str:
    """In full, since a long formula may differ only near its end."""
    return f'"{" ".join(value.split())}"' if isinstance(value, str) else show(value)


def _describe(value: Any) -> str:
    if isinstance(value, Side):
        if value.load and value.load.is_absorbing:
            return "absorbing"
        loads = {name: getattr(value.load, name, None) for name in LOADS}
        parts = {value.value.key.rpartition(".")[2]: value.value} | loads
        return f"{{{', '.join(f'{k} = {_describe(v)}' for k, v in parts.items() if v)}}}"
    if isinstance(value, Edge):
        return f"[{', '.join(map(_describe, value.values))}]"
    if isinstance(value, Measure):
        kind = f"at = {show(list(value.point))}, value" if value.point else value.kind
        over = f', over = "{value.over}"' * (value.over != "mean")
        layer = f", layer = {value.layer}" * (value.layer is not None)
        return f"{{{kind} = {_describe(value.formula)}{over}{layer}}}"
    if isinstance(value, Average):
        return f"{{average = {_describe(value.formula)}}}"
    if isinstance(value, Formula):
        return _given(value.given)
    if isinstance(value, ArrayFile) and value.held:
        return "an array in memory"
    if isinstance(value, ArrayFile):
        return f"dataset {value.dataset} of a file" if value.dataset else "an array file"
    if isinstance(value, Path):
        return "an earlier run"
    if isinstance(value, _Word):
        return value.text
    return "none" if value is None else show(value)
