"""A checked case: the problem to solve, as plain values.

u_tt + beta u_t - alpha Δu - sigma Δu_t = -phi sin u + forcing + noise
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
SideName = Literal["left", "right", "bottom", "top"]


class Expression(Protocol):
    """A value of x, y and t: a number, a formula or a Python callable."""

    @property
    def key(self) -> str:
        """The dotted case key, for messages."""

    @property
    def uses(self) -> frozenset[str]:
        """Which of "x", "y" and "t" the value may depend on."""

    @property
    def constant(self) -> float | None:
        """The value, if it uses none of x, y and t."""

    def bind(self, x: Array, y: Array) -> Callable[[float], Array | float]:
        """The value at fixed points, as a function of t.

        x and y broadcast against each other, and so does the result, which the caller must not
        change. A value that is not finite raises a CaseError that names the key and the point.
        """


@dataclass(frozen=True)
class ArrayFile:
    """Node values in a file, in [y, x] order."""

    key: str
    path: Path
    dataset: str | None = None
    resample: bool = False


Field = Expression | ArrayFile


@dataclass(frozen=True)
class Axis:
    """Evenly spaced nodes. A periodic axis leaves out its repeated end node."""

    start: float
    stop: float
    cells: int
    periodic: bool
    jump: float = 0.0

    @property
    def h(self) -> float:
        return (self.stop - self.start) / self.cells

    @property
    def nodes(self) -> int:
        return self.cells if self.periodic else self.cells + 1

    def coordinates(self, index: NDArray[np.integer] | None = None) -> Array:
        """Positions of the given nodes, or of all."""
        i = np.arange(self.nodes) if index is None else index
        # This form puts the middle node of a symmetric domain at exactly 0.
        inner = (self.start * (self.cells - i) + self.stop * i) / self.cells
        return np.where(i == 0, self.start, np.where(i == self.cells, self.stop, inner))


@dataclass(frozen=True)
class Side:
    """A non-periodic side. `sign * value` is u (Dirichlet) or its outward derivative (Neumann)."""

    kind: Literal["dirichlet", "neumann"]
    value: Expression
    sign: float = 1.0


@dataclass(frozen=True)
class Equation:
    alpha: float
    beta: Field
    phi: Field
    forcing: Field
    sigma: float
    temperature: float
    seed: int


@dataclass(frozen=True)
class Initial:
    """u and v at t = 0, unless `earlier` names a run whose last state takes their place."""

    u: Field
    v: Field
    earlier: Path | None = None


@dataclass(frozen=True)
class Exact:
    u: Expression
    v: Expression | None


@dataclass(frozen=True)
class Solver:
    method: Literal["cg-amg", "matrix-free", "auto"] = "cg-amg"
    tolerance: float = 1e-11
    max_iterations: int = 200


@dataclass(frozen=True)
class Output:
    """What to save, with defaults filled in. Exactly one of `every` and `times` is set."""

    every: float | None
    times: tuple[float, ...] | None
    series_every: float
    probes: tuple[tuple[float, float], ...] = ()
    fields: tuple[str, ...] = ("u", "v")
    stride: int = 1
    dtype: Literal["float64", "float32"] = "float64"


@dataclass(frozen=True)
class Case:
    """Made by `load_case`. A 1D case has a periodic y axis of one cell of unit width."""

    name: str
    title: str
    dimensions: int
    x: Axis
    y: Axis
    sides: Mapping[SideName, Side]
    equation: Equation
    initial: Initial
    dt: float
    steps: int
    exact: Exact | None
    solver: Solver
    output: Output
    notes: tuple[str, ...]
    """What the user should hear once, such as an end that was moved to the next step."""
    source: Mapping[str, Any]
    """The tables as given, with overrides applied, keys in lower case and paths made absolute."""
    origin: str = field(default="case", compare=False)
    """What messages call the case: its file, or its example."""
    parameter_uses: Mapping[str, frozenset[str]] = field(default_factory=dict, compare=False)
    """For each dotted key, the parameters that it uses, directly or through others."""

    @property
    def end(self) -> float:
        return self.steps * self.dt
