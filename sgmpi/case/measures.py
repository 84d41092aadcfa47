"""The table [measure], and conditions such as `time.stop_when`: formulas that look at a state."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from sgmpi.case.checked import Case, Measure
from sgmpi.case.formulas.clock import tolerant_of_round_off
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.parameters import Parameters, check_name, terms_of
from sgmpi.case.messages import listing, located, shorten, show
from sgmpi.case.schema import REDUCTIONS
from sgmpi.case.series import ALL_SERIES, series_shapes
from sgmpi.case.timing import read_point
from sgmpi.case.values import Values
from sgmpi.errors import CaseError

FIELDS = ("u", "v", "u_x", "u_y", "energy_density")
"""What a measure knows at each node, besides x, y and t."""

_COLUMNS = (
    *("point", "repeat", "direction", "status", "message", "noise_seed"),
    *("load_power", "stop_time", "holds_at", "switches_at", "runs"),
)
_FORMS = '{integral = "u_x"}, {mean = ...}, {max = ...}, {min = ...} or {at = [0], value = "v"}'


class Reader:
    """Reads formulas that look at a state of this case, and notes the parameters that they use."""

    def __init__(self, case: Case, parameters: Parameters | None = None) -> None:
        self._case, self._parameters = case, parameters or case.parameters()
        self._values = Values(self._parameters, case.origin)
        self.uses = self._values.uses

    def measure(self, key: str, table: Any) -> Measure:
        keys = sorted(table) if isinstance(table, Mapping) else []
        if keys == ["at", "value"]:
            axes = dict(zip("xy", self._case.axes, strict=False))
            at = table["at"] if isinstance(table["at"], list) or "y" in axes else [table["at"]]
            point = read_point(f"{key}.at", at, axes, self._values)
            return Measure("at", self.formula(f"{key}.value", table["value"], FIELDS), point)
        if len(keys) != 1 or keys[0] not in REDUCTIONS:
            raise CaseError(f"{key}: {show(table)} is not one measure. Give {_FORMS}.")
        return Measure(keys[0], self.formula(f"{key}.{keys[0]}", table[keys[0]], FIELDS))

    def condition(self, key: str, given: Any) -> Formula:
        """Of t and a row of the series. It holds where it is not 0."""
        if callable(given):
            raise CaseError(f"{key}: a Python function cannot stand here. Pass it as an observer.")
        shapes = series_shapes(self._case)
        with located(key):
            named = {term.name for term in terms_of(given)} - self._parameters.terms.keys()
        local = named & {*FIELDS, "x", "y", "probe_u", "probe_v"}
        if found := sorted(name for name in local if shapes.get(name) not in ((), (1,))):
            raise CaseError(
                f"{key}: {listing(found)} is not one number for the whole field. Name one "
                'under [measure], such as peak = {max = "abs(v)"}, and use that name here.'
            )
        formula = self.formula(key, given, shapes)
        if formula.calls_python or formula.uses & {"x", "y"}:
            raise CaseError(f"{key}: {show(given)} depends on the place, through a parameter.")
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


def with_measures(case: Case, parameters: Parameters) -> Case:
    """The case with the [measure] and the `time.stop_when` of its source."""
    reader, measures = Reader(case, parameters), {}
    for name, table in case.source.get("measure", {}).items():
        key = f"measure.{shorten(name)}"
        with located(key):
            if name in (*ALL_SERIES, *_COLUMNS) or re.fullmatch("probe(_[uv])?", name):
                raise CaseError("the series or a study's table has this name. Choose another.")
            check_name(name)
        measures[name] = reader.measure(key, table)
    case = replace(case, measures=measures, parameter_uses={**case.parameter_uses, **reader.uses})
    if (given := case.source["time"].get("stop_when")) is None:
        return case
    reader = Reader(case, parameters)
    time = replace(case.time, stop_when=reader.condition("time.stop_when", given))
    return replace(case, time=time, parameter_uses={**case.parameter_uses, **reader.uses})
