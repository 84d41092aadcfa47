"""Turning formulas of the field into the instructions of reckoning.py."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sgmpi.backends.cpu.energy import Field
from sgmpi.case import Array
from sgmpi.case.formulas.evaluation import on_arrays
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.program import Graph, Program
from sgmpi.case.measures import FIELDS
from sgmpi.grid.layout import aligned_zeros, round_up
from sgmpi.jit import LANES
from sgmpi.jit.tasks import Task
from sgmpi.model.equation import Model
from sgmpi.model.state import State
from sgmpi.observers.measures import reckoning as codes
from sgmpi.observers.measures.reckoning import EVERY_LAYER, INSTRUCTION, SPACING, Reckoning, reckon
from sgmpi.observers.measures.slopes import Slope

_FETCHES = dict(
    zip(FIELDS, (codes.U, codes.V, codes.SLOPE_X, codes.SLOPE_Y, codes.DENSITY), strict=True)
)
_COMPILED = {
    "+": (codes.ADD, 1.0),
    "-": (codes.ADD, -1.0),
    "*": (codes.MULTIPLY, 0.0),
    "/": (codes.DIVIDE, 0.0),
    "abs": (codes.ABS, 0.0),
    "sin": (codes.SINE, 0.0),
    "cos": (codes.SINE, math.pi / 2),
    ">": (codes.ABOVE, 0.0),
    "where": (codes.CHOOSE, 0.0),
}


class Fields:
    """What formulas may know of a state, on this rank's nodes. Not collective."""

    def __init__(self, model: Model, state: State, field: Field, renew: Callable[[], None]) -> None:
        """`renew` brings the strengths in `field` to the state's time."""
        self.model, self.state, self._operands, self._renew = model, state, field, renew
        self.slopes = [Slope(model, state, axis) for axis in (0, 1)]
        self._stored: dict[str, tuple[Task, Array]] = {}

    def fetch(self) -> None:
        """Bring a state that lives on a GPU to the host, for what only the host can evaluate."""
        if self.state.gauges:
            self.state.fetch()
            self._renew()

    def task(self, instructions: Sequence[tuple[Any, ...]], *arrays: Array) -> Task:
        """`arrays` are the memory, the sums and the peaks."""
        listed = np.array(list(instructions), INSTRUCTION)
        registers = aligned_zeros(
            (SPACING + int(listed["to"][listed["code"] < codes.STORE].max(initial=0)),)
        )
        slopes = (self.slopes[0].difference, self.slopes[1].difference)
        return Task(reckon, Reckoning(listed, self._operands, slopes, registers, *arrays))

    def evaluate(self, program: Program) -> Any:
        """With NumPy, in the least shape that broadcasts."""
        self.fetch()
        x, y = self.model.grid.points
        known = {"x": x, "y": y, "t": self.model.case.time_at(self.state.step)}
        known["layer"] = np.arange(float(self.model.case.layers))[:, None, None]
        return on_arrays(program, known | {n: self._field(n) for n in program[-1].uses - {*known}})

    def _field(self, name: str) -> Array:
        if name in self.state.nodes:
            return self.state.nodes[name]
        if name not in self._stored:
            memory, rows = (
                self.model.layout.field(),
                (0, self.model.layout.height, EVERY_LAYER, 0.0),
            )
            steps = [(_FETCHES[name], 0, 0, 0, 0, *rows), (codes.STORE, 0, 0, 0, 0, *rows)]
            self._stored[name] = self.task(steps, memory, np.zeros(0), np.zeros(0)), memory
        if name in ("u_x", "u_y"):
            self.slopes[name == "u_y"].renew()
        fill, memory = self._stored[name]
        fill()
        return self.model.layout.nodes_of(memory)


class Assembler:
    """Collects instructions. Parts that formulas share are computed once.

    What the compiled loop cannot do, and what does not depend on the field, is left to NumPy,
    which puts its values into the loop's memory.
    """

    def __init__(self, fields: Fields) -> None:
        self._fields, self._layout, self._graph = fields, fields.model.layout, Graph()
        self._instructions: list[tuple[Any, ...]] = []
        self._registers: dict[int, int] = {}
        self._given: list[tuple[Program, int, tuple[int, int]]] = []
        self._size = 0

    def add(
        self,
        code: int,
        to: int,
        *operands: int,
        number: float = 0.0,
        j: int | None = None,
        layer: int | None = None,
    ) -> None:
        """`j` confines the instruction to the owned nodes at one y, and `layer` to one layer."""
        layout = self._layout
        first = 0 if j is None else layout.top + j * layout.layers
        stop = layout.height if j is None else first + layout.layers
        where = first, stop, EVERY_LAYER if layer is None else layer
        self._instructions.append((code, to, *(*operands, 0, 0, 0)[:3], *where, number))

    def _register(self, result: int) -> int:
        """One that holds the values of this step. Register 0 is never given out."""
        pending = [result]
        while pending:
            op, arguments = self._rewritten(pending[-1])
            if missing := [i for i in arguments if i not in self._registers]:
                pending += missing
            elif (position := pending.pop()) not in self._registers:
                self._assign(position, op, [self._registers[i] for i in arguments])
        return self._registers[result]

    def sum(self, formula: Formula, to: int, factor: float, layer: int | None) -> None:
        """Add its integral, times a factor, to a result."""
        position = self._graph.include(formula.program)
        while (step := self._rewritten(position))[0] == "*":
            a, b = sorted(step[1], key=lambda i: self._graph.steps[i].is_number)
            if not self._graph.steps[b].is_number:
                break
            position, factor = a, factor * self._graph.steps[b].number
        self.add(codes.SUM, to, self._register(position), number=factor, layer=layer)

    def peak(self, formula: Formula, to: int, sign: float, layer: int | None) -> None:
        """Keep its greatest value, times a sign, in a result."""
        register = self._register(self._graph.include(formula.program))
        self.add(codes.PEAK, to, register, number=sign, layer=layer)

    def pick(self, name: str, j: int, i: int, weight: float, to: int, layer: int | None) -> None:
        """Add a field's value at one owned node, times a weight, to a result."""
        self.add(_FETCHES[name], 0, j=j, layer=layer)
        self.add(codes.PICK, to, 0, i + self._layout.left, number=weight, j=j, layer=layer)

    def finish(self, sums: Array, peaks: Array) -> None:
        """Evaluates what never changes, which may raise on some ranks alone."""
        memory, layout = aligned_zeros((1, self._size)), self._layout
        self._task = self._fields.task(self._instructions, memory, sums, peaks)
        used = {instruction[0] for instruction in self._instructions}
        self._slopes = [
            slope
            for slope, code in zip(self._fields.slopes, (codes.SLOPE_X, codes.SLOPE_Y), strict=True)
            if code in used and not slope.is_steady
        ]
        self._changing = []
        for program, start, shape in self._given:
            values: Array = memory[0, start : start + math.prod(shape)].reshape(shape)
            values = values[
                tuple(
                    own if n > 1 else slice(None)
                    for own, n in zip(layout.owned, shape, strict=True)
                )
            ]
            if layout.is_stack and shape[0] > 1:
                values = values.reshape(-1, layout.layers, values.shape[1]).swapaxes(0, 1)
            if program[-1].uses - {"x", "y", "layer"}:
                self._changing.append((program, values))
            else:
                values[...] = self._fields.evaluate(program)

    def run(self) -> None:
        self._fields.fetch()
        for slope in self._slopes:
            slope.renew()
        for program, values in self._changing:
            values[...] = self._fields.evaluate(program)
        self._task()

    def task(self) -> Task:
        """Return `run` as a Task, which returns to Python only if NumPy has a part in it."""
        needs_python = self._slopes or self._changing or self._fields.state.gauges
        return Task.python(self.run) if needs_python else self._task

    def _rewritten(self, position: int) -> tuple[str, tuple[int, ...]]:
        """A step in terms of the compiled operations. It has no arguments if NumPy must do it."""
        graph, step = self._graph, self._graph.steps[position]
        if step.uses.isdisjoint(FIELDS):
            return "", ()
        if step.op == "negate":
            return "*", (*step.arguments, graph.number(-1.0))
        if step.op == "<":
            return ">", step.arguments[::-1]
        if (
            step.op == "/"
            and 1e-100 < abs((divisor := graph.steps[step.arguments[1]]).number) < 1e100
        ):
            return "*", (step.arguments[0], graph.number(1 / divisor.number))
        return (step.op, step.arguments) if step.op in _COMPILED or step.op in FIELDS else ("", ())

    def _assign(self, position: int, op: str, operands: list[int]) -> None:
        layout = self._layout
        to = self._registers[position] = SPACING * (1 + len(self._registers))
        if op in FIELDS:
            self.add(_FETCHES[op], to)
        elif op:
            self.add(_COMPILED[op][0], to, *operands, number=_COMPILED[op][1])
        else:
            uses = self._graph.steps[position].uses
            rows = layout.height if uses - {"x", "t"} else 1
            columns = layout.shape[1] if uses - {"y", "t", "layer"} else 1
            code = codes.ROW if columns > 1 else codes.NUMBER
            self.add(code, to, self._size, columns * (rows > 1))
            self._given.append((self._graph.program(position), self._size, (rows, columns)))
            self._size += round_up(rows * columns, LANES)
