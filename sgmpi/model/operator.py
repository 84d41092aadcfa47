"""Δ_h on one block: as a compiled stencil, and as rows of a matrix.

    w Δ_h u = -∂/∂u (½ ‖∇_h u‖²)

holds for the weights w and the ghost rules of grid/halo.py. So w Δ_h is symmetric, which gives both
conjugate gradients and the exact energy.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.blocks import AxisPart, Grid
from sgmpi.grid.layout import Indices, Layout
from sgmpi.jit.compiling import inline
from sgmpi.jit.vectors import load, load_beside
from sgmpi.model.stencil import edge_weights


class Stencil(NamedTuple):
    """A constant times Δ_h. Entry k - 1 of each tuple is for the edges of k cells."""

    x: tuple[float, ...]
    y: tuple[float, ...]
    below: tuple[int, ...]
    """From a node's offset to that of the node k rows down."""
    above: tuple[int, ...]
    diagonal: float
    """Minus the weight of the node itself."""


class Weights(NamedTuple):
    """A node's weight is x[column] y[row], which is 0 unless this rank owns it."""

    x: Array
    y: Array
    free_x: Array
    """1 in the owned columns that are not Dirichlet, and else 0."""
    free_y: Array


@inline
def laplacian(stencil: Stencil, f: Any, at: int, centre: Any) -> Any:
    """The stencil applied to the Vector `centre` of f, at the offset `at`."""
    if len(stencil.x) > 1:  # The fewest operations. A uniform f then gives 0 only to round-off.
        return off_diagonal(stencil, f, at) - stencil.diagonal * centre
    return _weighted(stencil, f, at, 0.0, centre + centre)


@inline
def exact_laplacian(stencil: Stencil, f: Any, at: int, centre: Any) -> Any:
    """The same from the edges' differences, as the energy has them, which suits a large f."""
    return _weighted(stencil, f, at, centre, 0.0)


@inline
def off_diagonal(stencil: Stencil, f: Any, at: int) -> Any:
    return _weighted(stencil, f, at, 0.0, 0.0)


@inline
def _weighted(stencil: Stencil, f: Any, at: int, from_each: Any, from_pair: Any) -> Any:
    """Subtracting 0.0 compiles to nothing. Opposite neighbours are added first, so that a mirrored
    or wrapped ghost gets exactly the value that its owner computes.
    """
    west, east, south, north = _differences(stencil, 0, f, at, from_each)
    along_x = stencil.x[0] * ((west + east) - from_pair)
    result = along_x + stencil.y[0] * ((south + north) - from_pair)
    for k in range(1, len(stencil.x)):
        west, east, south, north = _differences(stencil, k, f, at, from_each)
        result += stencil.x[k] * ((west + east) - from_pair)
        result += stencil.y[k] * ((south + north) - from_pair)
    return result


@inline
def gradient_squared(stencil: Stencil, f: Any, at: int, centre: Any) -> Any:
    """The constant times |∇_h f|², for which each edge gives half of its share to either end."""
    result = 0.0 * centre
    for k in range(len(stencil.x)):
        west, east, south, north = _differences(stencil, k, f, at, centre)
        result += stencil.x[k] * (west * west + east * east)
        result += stencil.y[k] * (south * south + north * north)
    return 0.5 * result


@inline
def _differences(stencil: Stencil, k: int, f: Any, at: int, centre: Any) -> Any:
    west, east = load_beside(f, at, stencil.x)
    return (
        west[k] - centre,
        east[k] - centre,
        load(f, at + stencil.below[k]) - centre,
        load(f, at + stencil.above[k]) - centre,
    )


@inline
def row_start(coefficient: Any, j: int) -> int:
    """The offset of row j in a coefficient, which has a single row if it does not vary in y."""
    return j * coefficient.shape[1] if coefficient.shape[0] > 1 else 0


class Operator:
    """Δ_h of a given order, for the fields of one layout."""

    def __init__(self, grid: Grid, layout: Layout, order: int) -> None:
        self.grid, self.layout, self.order = grid, layout, order
        self._weights = edge_weights(order)
        rows, columns = layout.owned
        x, free_x, y, free_y = (np.zeros(n) for n in [layout.pitch] * 2 + [layout.height] * 2)
        x[columns], free_x[columns] = grid.x.weights, grid.x.is_free
        y[rows], free_y[rows] = grid.y.weights, grid.y.is_free
        self.weights = Weights(x, y, free_x, free_y)

    def weights_at(self, offsets: Indices) -> Array:
        j, i = np.divmod(offsets, self.layout.pitch)
        return self.weights.y[j] * self.weights.x[i]

    def stencil(self, constant: float) -> Stencil:
        grid, is_2d = self.grid, self.grid.dimensions == 2
        rows = [k * self.layout.pitch * is_2d for k in range(1, len(self._weights) + 1)]
        x = tuple(constant * c / grid.x.axis.h**2 for c in self._weights)
        y = tuple(constant * c / grid.y.axis.h**2 * is_2d for c in self._weights)
        return Stencil(x, y, tuple(-offset for offset in rows), tuple(rows), 2 * math.fsum(x + y))

    def band(self, part: AxisPart) -> Array:
        """The part along one axis as a matrix: Δ_h f[i] = Σ band[i, p + k] f[i + k], k = -p..p.

        It reads no ghost beyond a Dirichlet wall. On such a wall, it gives the force that holds it.
        """
        p, cells = len(self._weights), part.axis.cells
        band = np.zeros((part.size, 2 * p + 1))
        for k, c in enumerate(self._weights, 1):
            band[:, [p - k, p + k]] += c
        for end, (wall, inward) in enumerate(((0, 1), (cells, -1))):
            for depth in range(p) if part.fixed_ends[end] else ():
                if 0 <= (i := wall + inward * depth - part.start) < part.size:
                    _fold(band[i, ::inward], depth)
        band[:, p] = 0.0
        band[:, p] = -band.sum(axis=1)
        return band / part.axis.h**2

    def inflow(self, h: float) -> list[float]:
        """What an outward derivative of 1 adds to Δ_h, at each depth from a Neumann wall.

        The true ghosts are f[-k] = f[k] + 2 k h g, and those of the halo have g = 0.
        """
        weights = list(enumerate(self._weights, 1))
        depths = range(len(weights))
        return [sum(2 * (k - i) * c for k, c in weights if k > i) / h for i in depths]


def _fold(row: Array, depth: int) -> None:
    """Put f[-k] = 2 f[0] - f[k] into the row of a node `depth` nodes inside a Dirichlet wall."""
    p = row.size // 2
    wall = p - depth
    beyond, row[:wall] = row[:wall][::-1].copy(), 0.0
    if depth:
        row[wall] += 2 * beyond.sum()
        row[wall + 1 : 2 * wall + 1] -= beyond
    else:  # The transpose of that, over the wall's half weight.
        row[p + 1 :] = 2 * (2 * np.cumsum(beyond[::-1])[::-1] - beyond)
