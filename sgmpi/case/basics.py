"""What a case is made of: expressions, array files, axes and sides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from sgmpi.case.held_arrays import HeldArray

Array = NDArray[np.float64]
SideName = Literal["left", "right", "bottom", "top"]

SAMPLES = (np.arange(16) + 0.5) / 16 - 0.5
"""Where a cell or a face is sampled, in spacings from its middle."""

HDF5_SUFFIXES = (".h5", ".hdf5")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xyz")


class Expression(Protocol):
    """A value of x, y and t: a number, a formula or a Python callable."""

    @property
    def key(self) -> str:
        """The dotted case key, for messages."""

    @property
    def uses(self) -> frozenset[str]:
        """Which of "x", "y", "t" and "layer" the value may depend on."""

    @property
    def constant(self) -> float | None:
        """The value, if it uses none of x, y and t."""

    @property
    def calls_python(self) -> bool:
        """Whether a user's function is part of it."""

    def bind_times(self, x: Array, y: Array) -> Callable[[Array], Array]:
        """Work like `bind`, but for an array of times, which become the result's first axis.

        In a stack, the second axis is that of the layers, and may have the length 1.
        """

    def bind(self, x: Array, y: Array) -> Callable[[float], Array | float]:
        """The value at fixed points, as a function of t.

        x and y broadcast against each other, and so does the result, which the caller must not
        change. A value that uses "layer" has the layers along a further, first axis. One that is
        not finite raises a CaseError that names the key and the point.
        """


@dataclass(frozen=True)
class ArrayFile:
    """Node values in [y, x] or [layer, y, x] order: in a file, or `held` in memory."""

    key: str
    path: Path
    dataset: str | None = None
    resample: bool = False
    held: HeldArray | None = None
    coordinates: bool | None = None
    header: bool | None = None
    index: bool | None = None
    """Whether coordinates count, and whether a table's first row and first column of numbers are
    labels. None leaves each to the reader."""
    is_as_released: bool = False
    """Whether the file is read by the conventions of release 1.1."""
    layers: int = 0
    """Those of the case's stack, and 0 if it has none."""
    is_shared: bool = False
    """Whether a stack's layers share this key's value, so that the array must have no layers."""

    @property
    def is_table(self) -> bool:
        return self.path.suffix.lower() in TEXT_SUFFIXES


Field = Expression | ArrayFile
Material = Field | float
"""A coefficient of the equation. It is a float if it is the same everywhere and always."""


def uses(value: Material | None) -> frozenset[str]:
    """Return the names among "x", "y", "t" and "layer" on which the value may depend."""
    if isinstance(value, ArrayFile):
        return frozenset(("x", "y", "layer") if value.layers and not value.is_shared else "xy")
    return getattr(value, "uses", frozenset())


def constant(value: Material) -> float | None:
    """Return the value as a number, or None if it varies in space or time."""
    return value if isinstance(value, float) else getattr(value, "constant", None)


@dataclass(frozen=True)
class Axis:
    """Evenly spaced nodes. A periodic axis leaves out its repeated end node."""

    start: float
    stop: float
    cells: int
    periodic: bool
    jump: float = 0.0
    layer_jumps: tuple[float, ...] = ()
    """Each layer's jump, if those of a stack differ. `jump` is then the one of the largest size."""

    @property
    def jumps(self) -> Array:
        """The jump of each layer, or one that serves all."""
        return np.array(self.layer_jumps or [self.jump])

    def in_layer(self, layer: int) -> Axis:
        """Return the axis with this layer's jump alone."""
        return (
            replace(self, jump=self.layer_jumps[layer], layer_jumps=())
            if self.layer_jumps
            else self
        )

    @property
    def h(self) -> float:
        return (self.stop - self.start) / self.cells

    @property
    def nodes(self) -> int:
        return self.cells if self.periodic else self.cells + 1

    @property
    def ends(self) -> tuple[float, float]:
        return self.start, self.stop

    def without_jump(self) -> Axis:
        """Return the axis as fields other than u see it: only u jumps at a periodic seam."""
        return replace(self, jump=0.0, layer_jumps=())

    def coordinates(self, index: NDArray[np.integer] | None = None) -> Array:
        """Positions of the given nodes, or of all."""
        i = np.arange(self.nodes) if index is None else index
        # This form puts the middle node of a symmetric domain at exactly 0.
        inner = (self.start * (self.cells - i) + self.stop * i) / self.cells
        return np.where(i == 0, self.start, np.where(i == self.cells, self.stop, inner))

    def node_at(self, positions: NDArray[np.int64]) -> NDArray[np.int64]:
        """The node that each position copies: wrapped if periodic, else mirrored."""
        if self.periodic:
            return positions % self.cells
        index = positions % (2 * self.cells)
        return np.minimum(index, 2 * self.cells - index)

    def middles(self, positions: NDArray[np.int64]) -> Array:
        """Return the midpoint of the edge from each position to the next.

        An edge beyond an end of the axis has the midpoint of the inner edge that it copies.
        """
        first = self.node_at(positions)
        first = first if self.periodic else np.minimum(first, self.node_at(positions + 1))
        return (self.coordinates(first) + self.coordinates(first + 1)) / 2

    def within(self, points: Array) -> Array:
        """Wrap or mirror points that lie up to a cell beyond the ends back into the axis."""
        low, high = 2 * self.start - points, 2 * self.stop - points
        if self.periodic:
            low, high = points + (self.stop - self.start), points - (self.stop - self.start)
        return np.where(points < self.start, low, np.where(points > self.stop, high, points))


@dataclass(frozen=True)
class Load:
    """What a side is connected to, per unit of its length: a series RC circuit, and a spring."""

    resistance: float | None = None
    capacitance: float | None = None
    stiffness: float = 0.0
    is_absorbing: bool = False
    """The resistance is that of the medium, 1/√(α·inertia), at each node."""

    @property
    def is_resistive(self) -> bool:
        return bool(self.resistance) or self.is_absorbing


@dataclass(frozen=True)
class Edge:
    """A region's own edge: ∂u/∂n there, or the gradient whose normal part that is."""

    values: tuple[Expression, ...]
    is_gradient: bool


@dataclass(frozen=True)
class Side:
    """A non-periodic side. `sign * value` is u (Dirichlet) or its outward derivative (Neumann)."""

    kind: Literal["dirichlet", "neumann"]
    value: Expression
    sign: float = 1.0
    load: Load | None = None
    is_given: bool = True
    """False if the case leaves this side out. Its region must then not reach the side."""
    layer_loads: tuple[Load, ...] = ()
    """Each layer's load, if those of a stack differ. `load` then has the greatest of each value."""
