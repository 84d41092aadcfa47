"""Evaluating a program, or a part of it, on floats or arrays. The result need not be finite."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sgmpi.case.formulas.operations import OPERATIONS
from sgmpi.case.formulas.program import Program

Schedule = list[tuple[int, Callable[..., Any], tuple[int, ...], list[int]]]
"""Each operation's position, function and arguments, and the results that are spent after it."""


def on_floats(program: Program, variables: Mapping[str, float]) -> float:
    """Evaluate a program that calls no Python function, at one point."""
    values: list[float] = []
    for step in program:
        if step.arguments:
            values.append(OPERATIONS[step.op].on_floats([values[i] for i in step.arguments]))
        else:
            values.append(variables[step.op] if step.uses else step.number)
    return values[-1]


def on_arrays(program: Program, variables: Mapping[str, Any]) -> Any:
    return _evaluated(program, variables, needed_later=())[-1]


def parts_on_arrays(program: Program, **variables: Any) -> list[Any]:
    """Return the value of every step."""
    return _evaluated(program, variables, needed_later=range(len(program)))


def _evaluated(
    program: Program, variables: Mapping[str, Any], needed_later: Sequence[int]
) -> list[Any]:
    values = [variables[s.op] if s.uses and not s.arguments else s.number for s in program]
    operations = [i for i, step in enumerate(program) if step.arguments]
    run_on_arrays(schedule(program, operations, needed_later), values)
    return values


def schedule(program: Program, positions: Sequence[int], needed_later: Sequence[int]) -> Schedule:
    """Plan the operations at `positions`, keeping the arguments of those `needed_later`.

    Any other result is let go after its last use, since it may be as large as a field.
    """
    needed = {i for position in needed_later for i in program[position].arguments}
    tasks: Schedule = []
    for position in reversed(positions):
        step = program[position]
        spent = [i for i in step.arguments if i not in needed]
        needed.update(spent)
        tasks.append((position, step.function or OPERATIONS[step.op].array, step.arguments, spent))
    return tasks[::-1]


def run_on_arrays(tasks: Schedule, values: list[Any]) -> None:
    # Only the final value must be finite: atan(exp(1000*x)) is fine.
    with np.errstate(all="ignore"):
        for position, function, arguments, spent in tasks:
            values[position] = function(*[values[i] for i in arguments])
            for i in spent:
                values[i] = None
