"""Evaluating a formula so that it costs only what changes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case.basics import Array
from sgmpi.case.formulas.operations import OPERATIONS
from sgmpi.case.formulas.program import Program
from sgmpi.case.messages import show
from sgmpi.errors import CaseError

_TIME = frozenset("t")


@dataclass(frozen=True)
class Formula:
    """The `Expression` of a number, a formula or a Python function."""

    key: str
    given: Any = field(compare=False)
    program: Program = field(repr=False)
    origin: str = field(default="case", compare=False, repr=False)

    @property
    def uses(self) -> frozenset[str]:
        return self.program[-1].uses

    @property
    def constant(self) -> float | None:
        return None if self.uses else self.program[-1].number

    @property
    def calls_python(self) -> bool:
        return any(step.function for step in self.program)

    def bind_times(self, x: Array, y: Array) -> Callable[[Array], Array]:
        axes = np.broadcast(x, y).ndim
        if self.calls_python or "t" not in self.uses:
            at = self.bind(x, y)
            if "t" not in self.uses:
                return lambda times: np.array(at(0.0), ndmin=axes + 1)
            return lambda times: np.stack(
                np.broadcast_arrays(*(np.array(at(t), ndmin=axes) for t in times.tolist()))
            )
        values, timed, mixed = self._without_time(x, y)
        tasks = _schedule(self.program, timed + mixed, needed_later=())
        clock = next(i for i, step in enumerate(self.program) if step.op == "t")

        def at_times(times: Array) -> Any:
            scratch = values.copy()
            scratch[clock] = t = times.reshape(-1, *[1] * axes)
            _run(tasks, scratch)
            return self._finite(scratch[-1], x, y, t)

        return at_times

    def bind(self, x: Array, y: Array) -> Callable[[float], Array | float]:
        if (constant := self.constant) is not None:
            return lambda t: constant
        x, y = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
        values, timed, mixed = self._without_time(x, y)
        if "t" not in self.uses:
            result = self._finite(values[-1], x, y, 0.0)
            return lambda t: result

        advance = _scalar_part(self.program, timed, values)
        tasks = _schedule(self.program, mixed, needed_later=())

        def of_time(t: float) -> float:
            value = advance(t)
            if math.isfinite(value):
                return value
            raise self._not_finite(value, {"t": t})

        def of_place_and_time(t: float) -> Array | float:
            advance(t)
            scratch = values.copy()
            _run(tasks, scratch)
            return self._finite(scratch[-1], x, y, t)

        return of_place_and_time if mixed else of_time

    def _without_time(self, x: Array, y: Array) -> tuple[list[Any], list[int], list[int]]:
        """The values that need no t, and the positions of the rest as `_split` gives them."""
        values: list[Any] = [{"x": x, "y": y}.get(step.op, step.number) for step in self.program]
        fixed, timed, mixed = _split(self.program)
        _run(_schedule(self.program, fixed, needed_later=timed + mixed), values)
        return values, timed, mixed

    def _finite(self, value: Any, x: Array, y: Array, t: Array | float) -> Array | float:
        finite = np.isfinite(value)
        if finite.all():
            return value if finite.ndim else float(value)
        finite, value, x, y, t = np.broadcast_arrays(finite, value, x, y, t)
        if finite.size == 0:
            return np.zeros(finite.shape)
        i = int(np.argmin(finite))
        point = {"x": x.flat[i], "y": y.flat[i], "t": t.flat[i]}
        raise self._not_finite(value.flat[i], {k: v for k, v in point.items() if k in self.uses})

    def _not_finite(self, value: float, point: dict[str, Any]) -> CaseError:
        place = ", ".join(f"{name} = {number:.10g}" for name, number in point.items())
        return CaseError(
            f"{self.origin}: {self.key}: {show(self.given)} is not finite ({value}) at {place}. "
            "Give it a value there, as in where(r > 0, sin(r)/r, 1)."
        )


class _Task(NamedTuple):
    position: int
    function: Callable[..., Any]
    arguments: tuple[int, ...]
    spent: list[int]
    """Results that nothing needs after this task."""


def _split(program: Program) -> tuple[list[int], list[int], list[int]]:
    """Positions of the operations without t, with t alone, and with both t and place."""
    fixed: list[int] = []
    timed: list[int] = []
    mixed: list[int] = []
    for i, step in enumerate(program):
        if step.arguments:
            (fixed if "t" not in step.uses else timed if step.uses == _TIME else mixed).append(i)
    return fixed, timed, mixed


def _schedule(
    program: Program, positions: Sequence[int], needed_later: Sequence[int]
) -> list[_Task]:
    needed = {i for position in needed_later for i in program[position].arguments}
    tasks = []
    for position in reversed(positions):
        step = program[position]
        spent = [i for i in step.arguments if i not in needed]
        needed.update(spent)
        function = step.function or OPERATIONS[step.op].array
        tasks.append(_Task(position, function, step.arguments, spent))
    return tasks[::-1]


def _run(tasks: Sequence[_Task], values: list[Any]) -> None:
    # Only the final value must be finite: atan(exp(1000*x)) is fine.
    with np.errstate(all="ignore"):
        for position, function, arguments, spent in tasks:
            values[position] = function(*[values[i] for i in arguments])
            for i in spent:
                values[i] = None


def _scalar_part(
    program: Program, positions: Sequence[int], values: list[Any]
) -> Callable[[float], float]:
    """A function that updates the values which depend on t alone, and returns the last value."""
    clock = next(i for i, step in enumerate(program) if step.op == "t")
    # Padded to three arguments, since unpacking a list would double the cost of a call.
    tasks: list[Any] = [
        (i, OPERATIONS[program[i].op].scalar, *(*program[i].arguments, -1, -1)[:3])
        for i in positions
    ]

    def advance(t: float) -> float:
        values[clock] = float(t)
        for i, function, a, b, c in tasks:
            try:
                if b < 0:
                    values[i] = function(values[a])
                elif c < 0:
                    values[i] = function(values[a], values[b])
                else:
                    values[i] = function(values[a], values[b], values[c])
            except (ArithmeticError, ValueError):
                step = program[i]
                values[i] = OPERATIONS[step.op].on_floats([values[j] for j in step.arguments])
        return values[-1]

    return advance
