"""A compiled loop that evaluates formulas, and one that says which step to test next.

The first interprets a list of instructions, so a new formula needs no compiling.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.case.formulas.operations import OPERATIONS
from sgmpi.case.formulas.program import Program
from sgmpi.grid.layout import Indices
from sgmpi.jit.compiling import kernel, pasted
from sgmpi.jit.tasks import Task, run
from sgmpi.output import schedule

STEP = "the step"
"""The variable that is the number of the present step."""

(
    _CLOCK, _SOURCE, _IN_PYTHON,
    _ABOVE, _NOT_BELOW, _EQUAL, _UNEQUAL, _AND, _OR, _NOT, _WHERE,
    _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _NEGATE, _ABS, _MIN, _MAX, _FLOOR,
    _POWER, _SQRT, _EXP, _LOG, _SIN, _COS,
) = range(26)  # fmt: skip
_CODES = {
    ">": _ABOVE, ">=": _NOT_BELOW, "==": _EQUAL, "!=": _UNEQUAL,
    "and": _AND, "or": _OR, "not": _NOT, "where": _WHERE,
    "+": _ADD, "-": _SUBTRACT, "*": _MULTIPLY, "/": _DIVIDE, "negate": _NEGATE,
    "abs": _ABS, "min": _MIN, "max": _MAX, "floor": _FLOOR,
    "^": _POWER, "sqrt": _SQRT, "exp": _EXP, "log": _LOG, "sin": _SIN, "cos": _COS,
}  # fmt: skip
_REVERSED = {"<": ">", "<=": ">="}
_INSTRUCTION = np.dtype([(name, np.int64) for name in ("code", "to", "a", "b", "c")])

_multiple_from = pasted(schedule.multiple_from)


def source_name(source: int, index: int) -> str:
    """Return the name of the variable that is sources[source][index]."""
    return f"{source}:{index}"


def verdict(
    program: Program, sources: tuple[Array, ...], clock: Indices, spacing: float, wanted: Indices
) -> Task:
    """Return a Lookout's Task, which wants the steps nearest to the multiples of `spacing`.

    It ends the steps where the program is not 0, or a value that it reads is not finite.
    """
    evaluate, values, is_sound = evaluation(program, sources, clock)
    return Task(_judge, _Verdict(evaluate, values, is_sound, clock, spacing, wanted))


def evaluation(
    program: Program, sources: tuple[Array, ...], clock: Indices
) -> tuple[Task, Array, Indices]:
    """Return a Task that evaluates a program, the value of each of its steps, and a flag.

    The Task sets the flag to 1, or to 0 if it gives up because a source is not finite.
    """
    values, pending = np.array([step.number for step in program]), np.zeros(1, np.int64)
    instructions = [_instruction(program, k) for k, s in enumerate(program) if not s.is_number]

    def in_python() -> None:
        step = program[pending.item()]
        values[pending] = OPERATIONS[step.op].on_floats([values.item(i) for i in step.arguments])

    listed, is_sound = np.array(instructions, _INSTRUCTION), np.zeros(1, np.int64)
    rest = Task.python(in_python), pending, clock, is_sound
    return Task(_evaluate, _Evaluation(listed, values, sources, *rest)), values, is_sound


def _instruction(program: Program, position: int) -> tuple[int, ...]:
    op, operands = program[position].op, program[position].arguments
    if op == STEP:
        code = _CLOCK
    elif not operands:
        code, operands = _SOURCE, tuple(map(int, op.split(":")))
    elif op in _REVERSED:
        code, operands = _CODES[_REVERSED[op]], operands[::-1]
    else:
        code = _CODES.get(op, _IN_PYTHON)
    return code, position, *(*operands, 0, 0, 0)[:3]


class _Verdict(NamedTuple):
    evaluate: Task
    values: Array
    is_sound: Indices
    clock: Indices
    spacing: float
    wanted: Indices


@kernel
def _judge(a: _Verdict) -> None:
    run(a.evaluate)
    if a.is_sound[0] and a.values[a.values.size - 1] == 0:
        a.wanted[0] = _multiple_from(a.clock[0] + 1, a.spacing)


class _Evaluation(NamedTuple):
    instructions: Any
    values: Array
    """One for each step of the program. Its numbers are there from the start."""
    sources: tuple[Array, ...]
    in_python: Task
    """Computes values[pending[0]], for the rare functions that this loop does not have."""
    pending: Indices
    clock: Indices
    is_sound: Indices


@kernel
def _evaluate(a: _Evaluation) -> None:
    values, a.is_sound[0] = a.values, 0
    for k in range(a.instructions.size):
        step = a.instructions[k]
        if step.code == _CLOCK:
            values[step.to] = a.clock[0]
        elif step.code == _SOURCE:
            values[step.to] = a.sources[step.a][step.b]
            if not math.isfinite(values[step.to]):
                return
        elif step.code == _IN_PYTHON:
            a.pending[0] = step.to
            run(a.in_python)
        elif step.code < _ADD:
            values[step.to] = _logic(step.code, values[step.a], values[step.b], values[step.c])
        else:
            values[step.to] = _arithmetic(step.code, values[step.a], values[step.b])
    a.is_sound[0] = 1


@pasted
def _logic(code: int, a: float, b: float, c: float) -> float:
    if code == _WHERE:
        return b if a != 0 else c
    if code == _ABOVE:
        is_true = a > b
    elif code == _NOT_BELOW:
        is_true = a >= b
    elif code == _EQUAL:
        is_true = a == b
    elif code == _UNEQUAL:
        is_true = a != b
    elif code == _AND:
        is_true = (a != 0) & (b != 0)
    elif code == _OR:
        is_true = (a != 0) | (b != 0)
    else:
        is_true = a == 0
    return 1.0 * is_true


@pasted
def _arithmetic(code: int, a: float, b: float) -> float:
    if code == _ADD:
        result = a + b
    elif code == _SUBTRACT:
        result = a - b
    elif code == _MULTIPLY:
        result = a * b
    elif code == _DIVIDE:
        result = a / b
    elif code == _NEGATE:
        result = -a
    elif code == _ABS:
        result = abs(a)
    elif code == _MIN:
        result = a if (a < b) | math.isnan(a) else b
    elif code == _MAX:
        result = a if (a > b) | math.isnan(a) else b
    elif code == _FLOOR:
        result = np.floor(a)
    elif code == _POWER:
        result = a**b
    elif code == _SQRT:
        result = math.sqrt(a)
    elif code == _EXP:
        result = math.exp(a)
    elif code == _LOG:
        result = math.log(a)
    elif code == _SIN:
        result = math.sin(a)
    else:
        result = math.cos(a)
    return result
