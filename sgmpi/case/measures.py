"""The table [measure], and conditions such as `time.stop_when`: formulas that look at a state."""

from __future__ import annotations

import graphlib
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from sgmpi.case.checked import Case, Measure
from sgmpi.case.formulas.clock import tolerant_of_round_off
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.parameters import Parameters, check_name, terms_of
from sgmpi.case.formulas.program import Graph, with_value
from sgmpi.case.messages import listing, located, shorten, show
from sgmpi.case.schema import REDUCTIONS
from sgmpi.case.series import ALL_SERIES, series_shapes
from sgmpi.case.timing import read_point
from sgmpi.case.values import Values
from sgmpi.errors import CaseError

FIELDS = ("u", "v", "u_x", "u_y", "energy_density")
"""What a measure knows at each node, besides x, y and t."""
OVER = ("mean", "last", "max", "min", "std")
"""What a sweep's column may take from its window."""

_COLUMNS = (
    *("point", "repeat", "direction", "status", "message", "noise_seed"),
    *("load_power", "stop_time", "holds_at", "switches_at", "runs"),
)
_OF_LAYERS = ("layer_mean_u", "layer_mean_v")
_FORMS = (
    '{integral = "u_x"}, {mean = ...}, {max = ...}, {min = ...}, {at = [0], value = "v"}, '
    'or {value = "2*mean_v"} for a formula of series and other measures'
)


class Reader:
    """Reads formulas that look at a state of this case, and notes the parameters that they use."""

    def __init__(self, case: Case, parameters: Parameters | None = None) -> None:
        self._case, self._parameters = case, parameters or case.parameters()
        self._values = Values(self._parameters, case.origin)
        self.uses = self._values.uses

    def measure(self, key: str, table: Any) -> Measure:
        """Read one measure. A derived one still names the others, until it is `spelled_out`."""
        keys = sorted(table.keys() - {"over", "layer"}) if isinstance(table, Mapping) else []
        if keys not in (["value"], ["at", "value"], *([kind] for kind in REDUCTIONS)):
            raise CaseError(f"{key}: {show(table)} is not one measure. Give {_FORMS}.")
        if (over := table.get("over", "mean")) not in OVER:
            raise CaseError(
                f"{key}.over: {show(over)} is unknown. The choices are {listing(OVER)}."
            )
        if keys == ["value"]:
            if "layer" in table:
                raise CaseError(
                    f"{key}.layer: a formula of series and measures has no layer. Give the layer "
                    'to a measure of the field, as in {mean = "v", layer = 0}, and use its name.'
                )
            return Measure("value", self._of_row(f"{key}.value", table["value"]), over=over)
        formula = self.formula(f"{key}.{keys[-1]}", table[keys[-1]], FIELDS)
        if (layer := self._layer(key, table)) is not None:
            formula = replace(formula, program=with_value(formula.program, "layer", float(layer)))
        if keys[0] != "at":
            return Measure(keys[0], formula, over=over, layer=layer)
        axes = dict(zip("xy", self._case.axes, strict=False))
        at = table["at"] if isinstance(table["at"], list) or "y" in axes else [table["at"]]
        return Measure("at", formula, read_point(f"{key}.at", at, axes, self._values), over, layer)

    def _layer(self, key: str, table: Mapping[str, Any]) -> int | None:
        """Return the one layer of a stack that a measure covers, or None for the whole field."""
        last, layer = self._case.layers - 1, 0 if "at" in table else None
        if "layer" in table:
            layer = self._values.integer(f"{key}.layer", table["layer"], 0, last)
        elif "at" in table and last:
            raise CaseError(
                f"{key}: a stack has a value at this place in each layer. "
                f"Choose one, from layer = 0 to layer = {last}."
            )
        return layer if self._case.stack else None

    def condition(self, key: str, given: Any) -> Formula:
        """Of t and a row of the series, but of no derived measure. It holds where it is not 0."""
        if callable(given):
            raise CaseError(f"{key}: a Python function cannot stand here. Pass it as an observer.")
        return self.on_the_clock(self.spelled_out(self._of_row(key, given), self._case.measures))

    def spelled_out(self, formula: Formula, measures: Mapping[str, Measure]) -> Formula:
        """Return the formula with those of the derived measures in place of their names."""
        used = {name: measures[name] for name in sorted(formula.uses & measures.keys())}
        if not (derived := {name: m.formula for name, m in used.items() if m.is_derived}):
            return formula
        for key in (inner.key for inner in derived.values()):
            self.uses[formula.key] |= {**self._case.parameter_uses, **self.uses}.get(
                key, frozenset()
            )
        graph = Graph()
        known = {name: graph.include(inner.program) for name, inner in derived.items()}
        return replace(formula, program=graph.program(graph.include(formula.program, known)))

    def on_the_clock(self, formula: Formula) -> Formula:
        """Return a formula of a row as one that the round-off in t cannot mislead."""
        start, dt = self._case.time.start, self._case.dt
        return replace(formula, program=tolerant_of_round_off(formula.program, start, dt))

    def formula(self, key: str, given: Any, variables: Collection[str]) -> Formula:
        declared = self._parameters.terms.keys()
        kind = "field" if set(variables) <= set(FIELDS) else "measure or a series"
        with located(key):
            named = {term.name for term in terms_of(given)}
            if both := sorted(named & declared & set(variables)):
                raise CaseError(
                    f"{both[0]} names a {kind} here, and is also a parameter. Rename the parameter."
                )
            program, names = self._parameters.compile(key, given, variables=variables)
        self.uses[key] = frozenset(names & declared)
        return Formula(key, given, program, self._case.origin)

    def _of_row(self, key: str, given: Any) -> Formula:
        """Read a formula of t, the series and the measures."""
        if callable(given):
            raise CaseError(f"{key}: a Python function cannot stand here. Give a formula.")
        declared = self._parameters.terms.keys()
        shapes = series_shapes(self._case) | dict.fromkeys(self._case.source.get("measure", {}), ())
        if key.endswith(".value") and (own := key.split(".")[1]) in declared:
            shapes.pop(own, None)  # As in gamma = {value = "gamma"}, which reports a parameter.
        with located(key):
            named = {term.name for term in terms_of(given)} - declared
        local = named & {*FIELDS, "x", "y", "probe_u", "probe_v"}
        local |= named & {"layer", *_OF_LAYERS} if self._case.stack else set()
        if found := sorted(name for name in local if math.prod(shapes.get(name, (0,))) != 1):
            example = 'peak = {max = "abs(v)"' + ", layer = 0" * bool(self._case.stack) + "}"
            place = " Or give this measure a place, with `at`." * key.endswith(".value")
            raise CaseError(
                f"{key}: {listing(found)} is not one number for the whole field. Name one "
                f"under [measure], such as {example}, and use that name here.{place}"
            )
        formula = self.formula(key, given, shapes)
        if formula.calls_python or formula.uses & {"x", "y", "layer"} - shapes.keys():
            raise CaseError(f"{key}: {show(given)} depends on the place, through a parameter.")
        return formula


def with_measures(case: Case, parameters: Parameters) -> Case:
    """The case with the [measure] and the `time.stop_when` of its source."""
    reader, measures = Reader(case, parameters), {}
    of_stack = ("layer", "layers", *_OF_LAYERS) if case.stack else ()
    for name, table in case.source.get("measure", {}).items():
        key = f"measure.{shorten(name)}"
        with located(key):
            if name in (*ALL_SERIES, *_COLUMNS, *of_stack) or re.fullmatch("probe(_[uv])?", name):
                raise CaseError("the series or a study's table has this name. Choose another.")
            check_name(name)
        measures[name] = reader.measure(key, table)
    derived = _derived_in_order(measures)
    for name in derived:
        formula = reader.spelled_out(measures[name].formula, measures)
        measures[name] = replace(measures[name], formula=formula)
    for name in derived:
        formula = reader.on_the_clock(measures[name].formula)
        measures[name] = replace(measures[name], formula=formula)
    case = replace(case, measures=measures, parameter_uses={**case.parameter_uses, **reader.uses})
    if (given := case.source["time"].get("stop_when")) is None:
        return case
    reader = Reader(case, parameters)
    time = replace(case.time, stop_when=reader.condition("time.stop_when", given))
    return replace(case, time=time, parameter_uses={**case.parameter_uses, **reader.uses})


def _derived_in_order(measures: Mapping[str, Measure]) -> list[str]:
    """Return the names of the derived measures, each after those that it uses."""
    derived = {name: m.formula.uses for name, m in measures.items() if m.is_derived}
    needs = {name: sorted(uses & derived.keys()) for name, uses in derived.items()}
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        raise CaseError(
            f"measure.{shorten(circle[0])}: it is defined by itself, in the cycle "
            f"{shorten(' -> '.join(circle))}. Give one of these a value without the others."
        ) from None
