"""`{average = …}`: a formula's mean over each node's cell, which suits narrow features."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.case.basics import SAMPLES, Array, Axis
from sgmpi.case.formulas.formula import Formula

# Up to so many nodes, the parts without t are kept for all samples.
_KEPT = 1 << 12


@dataclass(frozen=True)
class Average:
    """An Expression. `axes` keep their jumps only if the value has them, as the initial u does."""

    formula: Formula
    axes: tuple[Axis, ...]

    @property
    def key(self) -> str:
        return self.formula.key.removesuffix(".average")

    @property
    def uses(self) -> frozenset[str]:
        return self.formula.uses

    @property
    def constant(self) -> float | None:
        return self.formula.constant

    @property
    def calls_python(self) -> bool:
        return self.formula.calls_python

    def bind(self, x: Array, y: Array) -> Callable[[float], Array | float]:
        return self._mean(self.formula.bind, x, y)

    def bind_times(self, x: Array, y: Array) -> Callable[[Array], Array]:
        return self._mean(self.formula.bind_times, x, y)

    def _mean(self, bind: Callable[..., Any], x: Array, y: Array) -> Callable[[Any], Any]:
        along_x, along_y = (self._samples(k, points) for k, points in enumerate((x, y)))
        points = [(sx, sy) for sy, _ in along_y for sx, _ in along_x]
        jump = sum(sum(j for _, j in along) / len(along) for along in (along_x, along_y))
        is_kept = "t" in self.uses and np.broadcast(x, y).size <= _KEPT
        kept = [bind(*point) for point in points] if is_kept else []
        return lambda t: (
            sum(at(t) for at in kept or (bind(*p) for p in points)) / len(points) + jump
        )

    def _samples(self, k: int, points: Array) -> list[tuple[Array, Any]]:
        """Each with what a seam between it and its node adds to the value."""
        if "xy"[k] not in self.uses or k >= len(self.axes):
            return [(points, 0.0)]
        axis = self.axes[k]
        places = [points + offset * axis.h for offset in SAMPLES]
        jump = axis.jumps.reshape(-1, *[1] * np.ndim(points)) if axis.layer_jumps else axis.jump
        return [(axis.within(p), -jump * (p < axis.start) if axis.jump else 0.0) for p in places]
