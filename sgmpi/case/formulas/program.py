"""Formulas as straight-line programs, with constants folded and equal parts shared."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from sgmpi.case.formulas.callables import UserFunction
from sgmpi.case.formulas.operations import COMMUTATIVE, OPERATIONS

VARIABLES = ("x", "y", "t")
OPEN = "open "
"""This begins the name of a variable that is constant in each run of a batch."""


def without_open(uses: frozenset[str]) -> frozenset[str]:
    """Return those of the variables that change within one run."""
    return frozenset(name for name in uses if not name.startswith(OPEN))


class Step(NamedTuple):
    """A "number", a variable, or a "call" or an operation on the results of earlier steps."""

    op: str
    arguments: tuple[int, ...] = ()
    uses: frozenset[str] = frozenset()
    number: float = 0.0
    function: UserFunction | None = None

    @property
    def is_number(self) -> bool:
        return not (self.uses or self.arguments)


Program = tuple[Step, ...]
"""The last step gives the value, and needs all the others."""


class Graph:
    """Collects steps. Each method returns a position in `steps`; equal values get the same."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._positions: dict[Hashable, int] = {}

    def _add(self, identity: Hashable, step: Step) -> int:
        position = self._positions.setdefault(identity, len(self.steps))
        if position == len(self.steps):
            self.steps.append(step)
        return position

    def number(self, value: float) -> int:
        # -0.0 equals 0.0, but atan2 tells them apart.
        identity = (value, math.copysign(1, value)) if value == value else "nan"
        return self._add(identity, Step("number", number=value))

    def variable(self, name: str) -> int:
        return self._add(("variable", name), Step(name, uses=frozenset({name})))

    def call(self, function: UserFunction, arguments: Sequence[int]) -> int:
        step = Step("call", tuple(arguments), self._uses(arguments), function=function)
        return self._add((id(function.function), function.place, *arguments), step)

    def apply(self, op: str, arguments: Sequence[int]) -> int:
        operands = [self.steps[i] for i in arguments]
        if all(step.is_number for step in operands):
            return self.number(OPERATIONS[op].on_floats([step.number for step in operands]))
        if op == "^" and operands[1] == Step("number", number=2.0):
            return self.apply("*", (arguments[0], arguments[0]))
        if op == "negate" and operands[0].op == "negate" and operands[0].arguments:
            return operands[0].arguments[0]
        if op == "where" and operands[0].is_number:
            return arguments[1] if operands[0].number else arguments[2]
        identity = (op, *(sorted(arguments) if op in COMMUTATIVE else arguments))
        return self._add(identity, Step(op, tuple(arguments), self._uses(arguments)))

    def _uses(self, arguments: Sequence[int]) -> frozenset[str]:
        return frozenset().union(*(self.steps[i].uses for i in arguments))

    def include(self, program: Program, known: Mapping[str, int] | None = None) -> int:
        """Add a whole program. `known` has the positions that take the place of its variables."""
        positions: list[int] = []
        for step in program:
            arguments = [positions[i] for i in step.arguments]
            if step.is_number:
                positions.append(self.number(step.number))
            elif known and not step.arguments and step.op in known:
                positions.append(known[step.op])
            elif not step.arguments:
                positions.append(self.variable(step.op))
            elif step.function is not None:
                positions.append(self.call(step.function, arguments))
            else:
                positions.append(self.apply(step.op, arguments))
        return positions[-1]

    def program(self, result: int) -> Program:
        """The steps that `result` needs, depth first, so that few values are alive at a time."""
        order: dict[int, int] = {}
        pending = [result]
        while pending:
            missing = [i for i in self.steps[pending[-1]].arguments if i not in order]
            if missing:
                pending.append(missing[0])
            else:
                order[pending.pop()] = len(order)
        steps = (self.steps[i] for i in order)
        return tuple(s._replace(arguments=tuple(order[i] for i in s.arguments)) for s in steps)


def part_of(program: Program, position: int) -> Program:
    """Return the program whose value is that of this step."""
    graph = Graph()
    graph.steps = list(program)
    return graph.program(position)


def with_fixed_time(program: Program, t: float) -> Program:
    return with_value(program, "t", t)


def with_value(program: Program, name: str, value: float) -> Program:
    """Return the program with a number in place of this variable."""
    graph = Graph()
    return graph.program(graph.include(program, {name: graph.number(value)}))


def reads_time(program: Program) -> bool:
    """Whether t matters. A Python function always gets it, but may never look at it."""
    users = (step for step in program if any(program[i].op == "t" for i in step.arguments))
    return program[-1].op == "t" or any(not s.function or s.function.reads_time for s in users)


def same_value(first: Program, second: Program, negated: bool = False) -> bool:
    """Whether two programs compute the same thing, or with `negated` opposite things."""
    graph = Graph()
    a, b = graph.include(first), graph.include(second)
    if negated:
        b = graph.apply("negate", (b,))
    return graph.steps[a] == graph.steps[b]


def constant_slope(program: Program, name: str) -> float | None:
    """Return the derivative by a variable if it is a constant, and otherwise None."""
    slopes: list[float] = []
    for step in program:
        given = [slopes[i] for i in step.arguments]
        numbers = [program[i].number for i in step.arguments if program[i].is_number]
        if name not in step.uses:
            slopes.append(0.0)
        elif not given:
            slopes.append(1.0)
        elif step.op in ("+", "-", "negate"):
            slopes.append(sum(given[:-1]) + given[-1] * (1 if step.op == "+" else -1))
        elif step.op == "*" and numbers:
            slopes.append(sum(given) * numbers[0])
        elif step.op == "/" and program[step.arguments[1]].is_number and numbers[0]:
            slopes.append(given[0] / numbers[0])
        else:
            return None
    return slopes[-1]


def is_random(value: object) -> bool:
    """Whether it is a formula that uses a random field, or the average of one."""
    return is_rough(value) or "smooth" in _operations(value)


def is_rough(value: object) -> bool:
    """Whether it uses a random field whose values belong to the nodes, and change with the grid."""
    return not _operations(value).isdisjoint(("normal", "uniform"))


def _operations(value: object) -> set[str]:
    return {step.op for step in getattr(getattr(value, "formula", value), "program", ())}
