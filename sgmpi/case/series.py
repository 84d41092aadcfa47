"""The names in a row of the series, and the values of formulas of a row."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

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
    if not (number.isdecimal() and len(number) < 10 and int(number) < count):
        kind = "probes" if name.startswith("probe") else "layers"
        cure = f"The {kind} are {name}:0 to {name}:{count - 1}" if count else f"Write {name} alone"
        raise CaseError(f"there is no series {show(text)}. {cure}.")
    return name, int(number)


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
    values = {name: row["time" if name == "t" else name] for name in formula.uses}
    for name in values.keys() & {"probe_u", "probe_v"}:
        values[name] = float(values[name][0])
    return float(on_floats(formula.program, values))


def _not_finite(formula: Formula, value: float, row: Mapping[str, Any]) -> str:
    return f"{formula.key}: {show(formula.given)} is not finite ({value}) at t = {row['time']:.10g}"
