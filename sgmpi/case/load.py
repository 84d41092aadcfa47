"""Finding and loading a case."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sgmpi.case.build import build_case
from sgmpi.case.catalog import example_names, example_text, find_example
from sgmpi.case.checked import Case
from sgmpi.case.conventions import RELEASED, recorded
from sgmpi.case.document import parse_document
from sgmpi.case.formulas.callables import LostFunction
from sgmpi.case.held_arrays import held
from sgmpi.case.messages import located, nearest, show
from sgmpi.case.overrides import apply_overrides
from sgmpi.case.schema import plain
from sgmpi.case.textfile import read_text
from sgmpi.case.write import callables
from sgmpi.errors import CaseError


def load_case(
    case: str | os.PathLike[str] | Mapping[str, Any] | Case,
    overrides: Mapping[str, Any] | None = None,
) -> Case:
    """A checked case from an example's name, a path, a dict or another case.

    `overrides` has dotted keys, as in {"time.end": 6}. Array files are not opened here.
    """
    return _load(case, overrides, needs_time=True)


def load_at_rest(case: Any, overrides: Mapping[str, Any] | None = None) -> Case:
    """Work like `load_case`, for a command that takes no steps. [time] may then be missing."""
    return _load(case, overrides, needs_time=False)


def _load(case: Any, overrides: Mapping[str, Any] | None, needs_time: bool) -> Case:
    name, origin, given, folder = _find(case)
    with located(origin):
        tables = _copied(given) if isinstance(case, Case) else plain(given, folder)
        changed = apply_overrides(tables, {} if overrides is None else overrides)
        for key, function in callables(tables):
            if isinstance(function, LostFunction):
                raise CaseError(f"{key}: {function.error()}")
        if not needs_time:
            time = tables.setdefault("time", {})
            time.setdefault("dt", 0.01)
            time.setdefault("end", f"({time['start']}) + 1" if "start" in time else 1)
        checked = build_case(tables, name, origin)
    if ("solver", "method") in changed or (isinstance(case, Case) and case.is_solver_overridden):
        return replace(checked, is_solver_overridden="method" in tables.get("solver", {}))
    return checked


def case_from_toml(text: str, name: str, arrays: Mapping[str, Any] | None = None) -> Case:
    """Reads back the text of `case_to_toml`. Python functions in it fail only when evaluated.

    So do its arrays in memory, unless `arrays` has their very values, by their keys.
    """
    with located(name):
        case = build_case(recorded(plain(parse_document(text), Path()), RELEASED), name, name)
        for key, lost in case.held_arrays.items():
            if arrays and key in arrays and (found := held(arrays[key][...], key)) == lost:
                apply_overrides(tables := plain(case.source, Path()), {f"{key}.file": found})
                case = build_case(tables, name, name)
        return case


def _copied(tables: Any) -> Any:
    """Of tables that are plain already. A sweep does this for every point."""
    return {k: _copied(value) if isinstance(value, dict) else value for k, value in tables.items()}


def _find(case: Any) -> tuple[str, str, Mapping[str, Any], Path]:
    """The case's name, its name in messages, its tables, and the folder of its relative paths."""
    if isinstance(case, Case):
        return case.name, case.origin, case.source, Path()
    if isinstance(case, Mapping):
        return "case", "case", case, Path()
    if not isinstance(case, str | os.PathLike):
        raise CaseError(f"{show(case)} is not a case. Give an example's name, a path or a dict.")
    origin = os.fsdecode(case)
    path = Path(os.path.expanduser(origin))
    # A folder named after an example, such as one for its results, must not hide it.
    is_file = os.path.exists(path) and not os.path.isdir(path)
    if not is_file and (name := find_example(origin)):
        return name, f"example {name}", parse_document(example_text(name)), Path()
    if not is_file:
        raise _not_found(origin, path)
    with located(origin):
        if path.suffix.lower() in (".h5", ".hdf5"):
            raise CaseError("this is HDF5, not a case file. Give a TOML file or an example's name.")
        text = read_text(path, 1, 'Move node values to an array file: {file = "a.npy"}.')
        return path.stem, origin, parse_document(text), path.parent


def _not_found(origin: str, path: Path) -> CaseError:
    if os.path.isdir(path):
        return CaseError(f"{path}: this is a folder. Give a TOML file or an example's name.")
    match = f"{origin}.toml" if os.path.isfile(f"{path}.toml") else None
    match = match or nearest(path.stem, example_names())
    cure = f"Did you mean {match}?" if match else "Check the path; `sgmpi examples` lists examples."
    return CaseError(f"{origin}: there is no such file or example. {cure}")
