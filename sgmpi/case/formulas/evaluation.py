"""Evaluating a program of any variables once. The result need not be finite."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sgmpi.case.formulas.operations import OPERATIONS
from sgmpi.case.formulas.program import Program


def on_floats(program: Program, variables: Mapping[str, float]) -> float:
    """For one that calls no Python function."""
    values: list[float] = []
    for step in program:
        if step.arguments:
            values.append(OPERATIONS[step.op].on_floats([values[i] for i in step.arguments]))
        else:
            values.append(variables[step.op] if step.uses else step.number)
    return values[-1]


def on_arrays(program: Program, variables: Mapping[str, Any]) -> Any:
    """Each part is let go after its last use, since it may be as large as a field."""
    last_use = {i: position for position, step in enumerate(program) for i in step.arguments}
    return _evaluated(program, variables, last_use)[-1]


def parts_on_arrays(program: Program, **variables: Any) -> list[Any]:
    """The value of every step."""
    return _evaluated(program, variables, {})


def _evaluated(
    program: Program, variables: Mapping[str, Any], last_use: Mapping[int, int]
) -> list[Any]:
    values: list[Any] = []
    with np.errstate(all="ignore"):
        for position, step in enumerate(program):
            if not step.arguments:
                values.append(variables[step.op] if step.uses else step.number)
                continue
            arguments = [values[i] for i in step.arguments]
            if step.function:
                arguments[:2] = map(np.asarray, arguments[:2])
            values.append((step.function or OPERATIONS[step.op].array)(*arguments))
            for i in step.arguments:
                values[i] = None if last_use.get(i) == position else values[i]
    return values
