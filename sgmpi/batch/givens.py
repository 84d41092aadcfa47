"""A case's formulas as Values. What is fixed in a run is left to NumPy, and the rest is traced."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from sgmpi.batch.opened import Known
from sgmpi.batch.tracing import Trace, Value
from sgmpi.case import Array, ArrayFile, Case, Material
from sgmpi.case.basics import SAMPLES
from sgmpi.case.formulas.average import Average
from sgmpi.case.formulas.evaluation import on_arrays
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.operations import COMPOSED
from sgmpi.case.formulas.program import OPEN, Program, part_of, without_open
from sgmpi.errors import CaseError
from sgmpi.inputs.block import Inputs

_SMOOTH = ("+", "-", "*", "/", "^", "negate", "sin", "cos", "exp", "tanh", "sech", "abs")
"""A formula of these alone has no jump that the last digit of a cosine could move."""


class Givens:
    """A CaseError from any method says that a batch cannot take the formula."""

    def __init__(self, trace: Trace, case: Case) -> None:
        self._trace, self._case = trace, case
        self.reader = Inputs(case, (slice(0, 1), slice(0, case.x.nodes)))
        self.inputs: dict[str, Callable[[Known], Any]] = {}
        """For the name of each input that it has made, a function that gives it as [run, row]."""
        self._made: dict[Hashable, Value] = {}

    def field(self, field: Material, x: Array, time: Any = None) -> Value:
        """Return a value of x and t. For an array, x must be the nodes."""
        if isinstance(field, float | ArrayFile):
            return self._trace.value(self.reader.first(field))
        if isinstance(field, Average) and "x" in field.uses:
            points = [self._case.x.within(x + offset * self._case.x.h) for offset in SAMPLES]
            each = [self.field(field.formula, point, time) for point in points]
            return sum(each[1:], each[0]) / len(each)
        formula = field.formula if isinstance(field, Average) else field
        assert isinstance(formula, Formula)
        return self.formula(formula.program, lambda name: time, x)

    def formula(
        self, program: Program, variable: Callable[[str], Any], x: Array | None = None
    ) -> Value:
        """Return its value, with each operation rounded as NumPy would.

        `variable` gives those that change within a run.
        """
        changes: list[bool] = []
        for step in program:
            if step.function:
                changes.append(step.function.reads_time)
            elif step.arguments:
                changes.append(any(changes[i] for i in step.arguments))
            else:
                changes.append(bool(without_open(step.uses) - {"x", "y"}))
        needed, values = {len(program) - 1}, dict[int, Value]()
        for k in reversed(range(len(program))):
            needed.update(program[k].arguments if changes[k] and k in needed else ())
        is_smooth = all(
            program[k].op in _SMOOTH for k in needed if changes[k] and program[k].arguments
        )
        for k in sorted(needed):
            step = program[k]
            if not changes[k]:
                values[k] = self._fixed(part_of(program, k), x)
            elif step.function or step.op in COMPOSED:
                raise CaseError("only Python can evaluate this formula")
            elif step.arguments:
                op = "quick cos" if step.op == "cos" and is_smooth else step.op
                values[k] = self._trace.apply(op, *(values[i] for i in step.arguments))
            else:
                values[k] = self._trace.value(variable(step.op))
        return values[len(program) - 1]

    def evaluation(self, program: Program, x: Array | None) -> Callable[[Known], Array]:
        """Return a function that gives a formula as [run, point]. Either may have one entry."""
        place = {
            "x": x if x is None else x[None],
            "y": np.zeros((1, 1)),
            "t": self._case.time.start,
        }

        def evaluated(known: Known) -> Array:
            return np.array(on_arrays(program, defaultdict(float, known) | place), float, ndmin=2)

        return evaluated

    def input(self, function: Callable[[Known], Any]) -> Value:
        """Return a new input, whose rows are those that the function gives."""
        self.inputs[name := f"given {len(self.inputs)}"] = function
        return self._trace.input(name, np.shape(function({}))[-1])

    def _fixed(self, program: Program, x: Array | None) -> Value:
        uses = program[-1].uses
        key = program, x.tobytes() if x is not None and "x" in uses else None
        if key not in self._made:
            function = self.evaluation(program, x)
            is_open = any(name.startswith(OPEN) for name in uses)
            self._made[key] = self.input(function) if is_open else self._trace.value(function({}))
        return self._made[key]
