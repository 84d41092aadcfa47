"""A case whose varied numbers are left open, so that one reading of it serves many runs.

Its formulas have a variable for each open number, and so do its loads, its jump and its end. The
rest, such as the grid and the kinds of its sides, is that of the checked case which it came from.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sgmpi.case import Array, Case, SideName
from sgmpi.case.formulas.evaluation import on_arrays
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.parameters import Parameters
from sgmpi.case.formulas.program import OPEN, Program, constant_slope, part_of, without_open
from sgmpi.case.formulas.random_fields import key_of
from sgmpi.case.formulas.syntax import Term
from sgmpi.case.keys import read_section
from sgmpi.case.measures import Reader, with_measures
from sgmpi.case.schema import LOADS
from sgmpi.case.sections import Equation, Exact, Initial
from sgmpi.case.timing import MAX_STEPS
from sgmpi.case.values import LARGEST, SMALLEST, Values
from sgmpi.errors import CaseError

Known = Mapping[str, Any]
"""For each open variable, its values as an array [run, 1]."""

_MAY_OPEN = re.compile(
    r"equation\.(?!seed)|initial\.[uv]|exact\.|boundary\.\w+\.|domain\.width|time\.(stop_when|end)"
    r"|measure\.[^.]+\.(integral|mean|max|min|value)"
)
_RANGES = np.array([-LARGEST, 0.0, SMALLEST, LARGEST, np.inf])
"""The checks of a case, and what it is made of, change only where a number passes one of these."""


def may_open(key: str) -> bool:
    """Return whether the runs of a batch may differ in the numbers of this key."""
    return bool(_MAY_OPEN.match(key))


class _OpenParameters(Parameters):
    """`opened` has the variable of each parameter that is open. The random fields are open too."""

    def __init__(self, case: Case, table: Mapping[str, Any], opened: Mapping[str, str]) -> None:
        self._opened = {f"parameters.{name}": variable for name, variable in opened.items()}
        self.random_fields: dict[str, tuple[str, int]] = {}
        super().__init__(table, case.dimensions - case.is_point, case.origin)
        self.place(case.axes, 0, case.domain.conventions)

    def _add(
        self, key: str, given: Any, terms: tuple[Term, ...], variables: Collection[str] = ()
    ) -> int:
        if key in self._opened:
            return self._graph.variable(self._opened[key])
        return super()._add(key, given, terms, variables)

    def _key_of_field(self, op: str, which: int) -> int:
        self.random_fields[name := f"{OPEN}{op}({which})"] = op, which
        return self._graph.variable(name)

    def _delta(self, key: str, z: int, width: int) -> int:
        program = self._graph.program(z)
        uses = program[-1].uses
        if "x" in uses and uses != without_open(uses) and constant_slope(program, "x") is None:
            raise CaseError("only its numbers tell whether this delta has a place")
        return super()._delta(key, z, width)


class Opened:
    """`keys` are the dotted keys of the open numbers. A CaseError says that one cannot be open.

    `when` is a further condition, and `moment` a further time.
    """

    def __init__(
        self, case: Case, keys: Iterable[str], when: str | None = None, moment: str | None = None
    ) -> None:
        source, opened = _with_names(case.source, keys)
        parameters = _OpenParameters(case, source["parameters"], opened)
        self._parameters, self._values = parameters, Values(parameters, case.origin)
        values = self._values
        values.axes, values.start = case.axes, case.time.start
        values.conventions = case.domain.conventions
        self.sides, self.loads = {}, dict[SideName, dict[str, Formula]]()
        for name, side in case.sides.items():
            _, place, kind = side.value.key.split(".")
            table = source["boundary"][place] if isinstance(source["boundary"][place], dict) else {}
            given = table.get(kind, 0)
            self.sides[name] = self._formula(given[0] if kind == "gradient" else given)
            self.loads[name] = {part: self._formula(table[part]) for part in LOADS if part in table}
        places = source.get("boundary", {})
        seam = next((places[name] for name in ("left", "x", "all") if name in places), None)
        self.jump = self._formula(seam.get("periodic_jump", 0) if isinstance(seam, dict) else 0)
        self.end = self._formula(source["time"]["end"])
        self.moment = None if moment is None else self._formula(moment)
        width = source.get("domain", {}).get("width")
        self.width = None if width is None else values.profile("domain.width", width)
        equation = {**source.get("equation", {}), "seed": 0}
        self.case = replace(
            case,
            source=source,
            equation=read_section(Equation, equation, values),
            initial=read_section(Initial, source.get("initial", {}), values),
            exact=read_section(Exact, source["exact"], values) if case.exact else None,
        )
        """Only its equation, initial data, exact solution, measures and stop_when are open."""
        self.case = with_measures(self.case, parameters)
        self.when = Reader(self.case, parameters).condition("--when", when) if when else None
        closed = (key for key, used in case.parameter_uses.items() if used & opened.keys())
        if not all(map(may_open, closed)):
            raise CaseError("the runs differ in more than their numbers")

    @property
    def is_random(self) -> bool:
        return bool(self._parameters.random_fields)

    def keys_of_fields(self, seeds: Iterable[int]) -> Known:
        """Return the variables of the random fields, for runs with these seeds."""
        fields, seeds = self._parameters.random_fields.items(), list(seeds)
        return {
            name: np.array([[key_of(op, seed, which)] for seed in seeds], float)
            for name, (op, which) in fields
        }

    def steps(self, known: Known) -> tuple[Any, Any]:
        """Return the steps of each run, and whether they meet its end, as `read_time` finds."""
        time = self.case.time
        with np.errstate(all="ignore"):
            ratio = (on_arrays(self.end.program, known) - time.start) / time.dt
            slack = 1e-12 * ratio + 1e-15 * abs(time.start) / time.dt
            is_whole = (np.abs(ratio - np.rint(ratio)) <= slack) & (np.rint(ratio) != 0)
        return np.where(is_whole, np.rint(ratio), np.ceil(ratio)), is_whole

    def signatures(self, known: Known, runs: int) -> Array:
        """Return a row of numbers for each run. The cases of runs with equal rows are all valid,
        or all refused, and have the same terms.
        """
        steps, is_whole = self.steps(known)
        marks = [is_whole, steps > 0, steps <= MAX_STEPS]
        if self.moment:
            time, start = on_arrays(self.moment.program, known), self.case.time.start
            end = self.case.time_at(steps)
            marks += [time >= start, time < end - 1e-12 * np.abs(end)]
        for program, is_limited in self._programs():
            for k, step in enumerate(program):
                if step.op == "where" and not without_open(program[step.arguments[0]].uses):
                    a, b = (without_open(program[i].uses) for i in step.arguments[1:])
                    marks += [_value(program, step.arguments[0], known) != 0] * (a != b)
                if k == len(program) - 1 and step.uses and not without_open(step.uses):
                    value = _value(program, k, known)
                    ranges = _RANGES.searchsorted(value) + _RANGES.searchsorted(value, "right")
                    marks.append(ranges if is_limited else np.isfinite(value))
        return np.hstack([np.broadcast_to(mark, (runs, 1)) for mark in marks]).astype(np.int8)

    def _programs(self) -> Iterator[tuple[Program, bool]]:
        """Yield all that is open, with whether a case depends on its range."""
        equation = self.case.equation
        limited = [equation.inertia, equation.alpha, equation.beta, equation.sigma]
        limited += [
            equation.temperature,
            *(f for load in self.loads.values() for f in load.values()),
        ]
        others = [value for _, _, value in self.case.settings()]
        others += [*self.sides.values(), *(m.formula for m in self.case.measures.values())]
        for values, is_limited in ((limited, True), ([*others, self.jump, self.width], False)):
            for value in values:
                if isinstance(formula := getattr(value, "formula", value), Formula):
                    yield formula.program, is_limited
        for name in self._parameters.terms:
            yield self._parameters.program(name), False

    def _formula(self, given: Any) -> Formula:
        return self._values.expression("a batch", given)


def _value(program: Program, position: int, known: Known) -> Any:
    return on_arrays(part_of(program, position), known)


def _with_names(
    tables: Mapping[str, Any], keys: Iterable[str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the tables with a parameter for each open key, and the variable of each of those."""
    source, opened = {**tables, "parameters": dict(tables.get("parameters", {}))}, {}
    for key in keys:
        *path, name = key.split(".")
        if path != ["parameters"]:
            table = source
            for part in path:
                table[part] = dict(table[part])
                table = table[part]
            unused = "_" * max(map(len, ["_", *source["parameters"]])) + "varied"
            table[name], name = unused, unused
            source["parameters"][name] = 0
        opened[name] = OPEN + key
    return source, opened
