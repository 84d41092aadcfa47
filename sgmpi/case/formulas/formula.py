"""Evaluating a formula so that it costs only what changes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sgmpi.case.basics import Array
from sgmpi.case.formulas.evaluation import run_on_arrays, schedule
from sgmpi.case.formulas.program import Program
from sgmpi.case.messages import show
from sgmpi.errors import CaseError


@dataclass(frozen=True)
class Formula:
    """The `Expression` of a number, a formula or a Python function."""

    key: str
    given: Any = field(compare=False)
    program: Program = field(repr=False)
    origin: str = field(default="case", compare=False, repr=False)
    layers: int = field(default=0, compare=False, repr=False, kw_only=True)
    """Those of the case's stack, and 0 if it has none."""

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
        axes = np.broadcast(x, y).ndim + bool(self.layers)
        if self.calls_python or "t" not in self.uses:
            at = self.bind(x, y)
            if "t" not in self.uses:
                return lambda times: np.array(at(0.0), ndmin=axes + 1)
            return lambda times: np.stack(
                np.broadcast_arrays(*(np.array(at(t), ndmin=axes) for t in times.tolist()))
            )
        evaluate = self._of_time(x, y)
        return lambda times: evaluate(times.reshape(-1, *[1] * axes))

    def bind(self, x: Array, y: Array) -> Callable[[float], Array | float]:
        if (constant := self.constant) is not None:
            return lambda t: constant
        evaluate = self._of_time(np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64))
        if "t" in self.uses:
            return lambda t: evaluate(float(t))
        result = evaluate(0.0)
        return lambda t: result

    def _of_time(self, x: Array, y: Array) -> Callable[[Array | float], Any]:
        """Evaluate the steps that need no t now, and return a function of t that does the rest."""
        program = self.program
        point = {"x": x, "y": y, "layer": self._layer(x, y)}
        values: list[Any] = [point.get(step.op, step.number) for step in program]
        fixed = [i for i, step in enumerate(program) if step.arguments and "t" not in step.uses]
        timed = [i for i, step in enumerate(program) if step.arguments and "t" in step.uses]
        run_on_arrays(schedule(program, fixed, needed_later=timed), values)
        tasks = schedule(program, timed, needed_later=())

        def evaluate(t: Array | float) -> Any:
            scratch = [t if step.op == "t" else values[i] for i, step in enumerate(program)]
            run_on_arrays(tasks, scratch)
            return self._finite(scratch[-1], x, y, t)

        return evaluate

    def _layer(self, x: Array, y: Array) -> Array:
        if "layer" not in self.uses:
            return np.zeros(())
        return np.arange(float(self.layers)).reshape(-1, *[1] * np.broadcast(x, y).ndim)

    def _finite(self, value: Any, x: Array, y: Array, t: Array | float) -> Array | float:
        finite = np.isfinite(value)
        if finite.all():
            return value if finite.ndim else float(value)
        finite, value, *point = np.broadcast_arrays(finite, value, x, y, t, self._layer(x, y))
        if finite.size == 0:
            return np.zeros(finite.shape)
        i = int(np.argmin(finite))
        named = zip(("x", "y", "t", "layer"), point, strict=True)
        place = ", ".join(f"{name} = {at.flat[i]:.10g}" for name, at in named if name in self.uses)
        raise CaseError(
            f"{self.origin}: {self.key}: {show(self.given)} is not finite ({value.flat[i]}) at "
            f"{place}. Give it a value there, as in where(r > 0, sin(r)/r, 1)."
        )
