"""The names in a row of the series, and the values of formulas of a row."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sgmpi.case.checked import Case
from sgmpi.case.formulas.evaluation import on_floats
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.messages import show, suggest
from sgmpi.errors import CaseError, SolverError

_ENERGY = ("energy", "kinetic", "gradient", "potential", "work", "dissipated")
# Every stored run has these. A name that is added here makes the older ones count as damaged.
_ALWAYS = ("time", *_ENERGY, "energy_scale", "mean_u", "mean_v")
_ERRORS = ("error_u", "error_u_max", "error_v")
_LOADS = ("load_heat", "load_energy")
ALL_SERIES = (*_ALWAYS, *_ERRORS, *_LOADS)


def series_shapes(case: Case) -> dict[str, tuple[int, ...]]:
    """The case's series, with the shape of one row of each."""
    errors = _ERRORS[: 2 + (case.exact.v is not None)] if case.exact else ()
    names = (*_ALWAYS, *errors, *(_LOADS if case.loads else ()), *case.measures)
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(names, ())
    layers = case.shape[:-2]
    if case.stack:
        shapes |= dict.fromkeys(("layer_mean_u", "layer_mean_v"), layers)
    if case.output.probes:
        shapes |= dict.fromkeys(("probe_u", "probe_v"), (len(case.output.probes), *layers))
    return shapes


def find_series(text: str, case: Case) -> tuple[str, int | None]:
    """Return the name, and the probe's or layer's number, from `mean_v` or `probe_v:0`."""
    shapes = series_shapes(case)
    name, colon, number = (part.strip() for part in text.partition(":"))
    if name not in shapes:
        cure = "Set output.probes." if name.startswith("probe") else suggest(name, list(shapes))
        raise CaseError(f"there is no series {show(name)}. {cure}")
    if not colon:
        return name, None
    count = (*shapes[name], 0)[0]
    if not _is_below(number, count):
        kind = "probes" if name.startswith("probe") else "layers"
        cure = f"The {kind} are {name}:0 to {name}:{count - 1}" if count else f"Write {name} alone"
        raise CaseError(f"there is no series {show(text)}. {cure}.")
    return name, int(number)


def single_series(text: str, case: Case, layer: int | None = None) -> str:
    """Return the full name of a series with one number a row, in this layer if one is given.

    Its indices follow colons: `mean_v`, `layer_mean_v:2`, `probe_v:0`, or in a stack `probe_v:0:2`.
    The text may leave out an index that can only be 0, and `mean_v:2` means `layer_mean_v:2`.
    """
    name, *numbers = (part.strip() for part in text.split(":"))
    if case.stack and name in ("mean_u", "mean_v") and (numbers or layer is not None):
        name = f"layer_{name}"
    shape = series_shapes(case)[find_series(name, case)[0]]
    if case.stack and shape and len(numbers) == len(shape):
        if not _is_below(last := numbers.pop(), case.layers):
            raise CaseError(f"there is no series {show(text)}. {_layers_of(case)}.")
        if layer not in (None, int(last)):
            raise CaseError(f"{show(text)} is not in layer {layer}. Name the layer once")
        layer = int(last)
    check_layer(layer, case)
    index = []
    if numbers or name in ("probe_u", "probe_v"):
        if not numbers and shape[0] > 1:
            raise CaseError(f"{name} has several probes. Name one, as in {name}:0")
        index.append(find_series(":".join([name, *(numbers or "0")]), case)[1])
    if case.stack and shape:
        if layer is None and case.layers > 1:
            example = ":".join(map(str, [name, *index, 0]))
            raise CaseError(f"{name} has a value in each layer. Name one, as in {example}")
        index.append(layer or 0)
    elif case.stack and layer is not None and not _covers_only(name, layer, case):
        raise CaseError(
            f"{name} is not a series of layer {layer} alone. Those are mean_u, mean_v, the probes, "
            f"and measures with layer = {layer}"
        )
    return ":".join(map(str, [name, *index]))


def split_series(full_name: str) -> tuple[str, tuple[int, ...]]:
    """Return the name and the indices in what `single_series` gave."""
    name, *numbers = full_name.split(":")
    return name, tuple(map(int, numbers))


def value_in(row: Mapping[str, Any], full_name: str) -> float:
    """Return one number of a row. A series that has only one needs no indices."""
    name, index = split_series(full_name)
    return np.asarray(row["time" if name == "t" else name])[index].item()


def check_layer(layer: int | None, case: Case) -> None:
    if layer is not None and not 0 <= layer < case.layers:
        raise CaseError(f"there is no layer {layer}. {_layers_of(case)}")


def _layers_of(case: Case) -> str:
    return f"The layers are 0 to {case.layers - 1}" if case.stack else "The case has no [stack]"


def _covers_only(name: str, layer: int, case: Case) -> bool:
    return case.layers == 1 or (name in case.measures and case.measures[name].layer == layer)


def _is_below(number: str, count: int) -> bool:
    return number.isdecimal() and len(number) < 10 and int(number) < count


def holds(condition: Formula | None, row: Mapping[str, Any]) -> bool:
    if condition is None:
        return False
    if not math.isfinite(value := _evaluated(condition, row)):
        raise SolverError(
            f"{_not_finite(condition, value, row)}. Write a comparison, such as mean_v > 0.5"
        )
    return value != 0


def derived_value(formula: Formula, row: Mapping[str, Any], step: int) -> float:
    """Return the value of a derived measure, from the row of this step."""
    if not math.isfinite(value := _evaluated(formula, row)):
        raise (SolverError if step else CaseError)(
            f"{_not_finite(formula, value, row)}. Give it a value there, "
            "as in where(t > 0, mean_u/t, 0)"
        )
    return value


def _evaluated(formula: Formula, row: Mapping[str, Any]) -> float:
    values = {name: value_in(row, name) for name in formula.uses}
    return float(on_floats(formula.program, values))


def _not_finite(formula: Formula, value: float, row: Mapping[str, Any]) -> str:
    return f"{formula.key}: {show(formula.given)} is not finite ({value}) at t = {row['time']:.10g}"
