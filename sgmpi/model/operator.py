"""div(c ∇) on one block, for c = α and σ: as the weights of a stencil, and as rows of a matrix.

    w div(c ∇u) = -∂/∂u (½ Σ_edges w_e c (difference/h)²)

holds for the weights w and the ghost rules of grid/halo.py. So the left side is symmetric, which
gives both conjugate gradients and the exact energy. For a constant c in a plain box it is c Δ_h.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.case.sections import Stack
from sgmpi.grid.blocks import AxisPart, Grid
from sgmpi.grid.layout import Indices, Layout, aligned_zeros
from sgmpi.model.coupling import Factors, factors_of
from sgmpi.model.medium import Conductances, Medium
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


class Edges(NamedTuple):
    """`scale` times the five-point operator whose edges each have a weight of their own."""

    east: Any
    """Of the edge from each node to the next."""
    north: Any
    scale: float
    shift: int
    """From a node's offset in the field to its offset in those two."""
    below: tuple[int]
    above: tuple[int]


class Coupled(NamedTuple):
    """M⁻¹ times a stencil, for a stack. backends/cpu/layers.py applies it a slab at a time."""

    within: Stencil | Edges
    factors: Factors
    slab: Array
    spare: Array
    first: Indices
    """An array of one: the offset in a field at which the slab's present values begin."""
    below: tuple[int, ...]
    above: tuple[int, ...]


AnyStencil = Stencil | Edges | Coupled


class Weights(NamedTuple):
    """A node's weight is x[column] y[row], which is 0 unless this rank owns it."""

    x: Array
    y: Array
    free_x: Array
    """1 in the owned columns that are not Dirichlet, and else 0."""
    free_y: Array


class Operator:
    """The operator for the fields of one layout. Its methods take the factors of α and of σ."""

    def __init__(
        self, grid: Grid, layout: Layout, order: int, medium: Medium, stack: Stack | None = None
    ) -> None:
        self.factors = factors_of(stack) if stack else None
        """Those of M, which only `coupled` applies. All other methods act within each layer."""
        self._slabs = aligned_zeros((2, layout.layers * bool(stack), layout.layer_stride))
        self._alpha: Any = medium.alpha
        self._sigma: Any = medium.sigma
        self._cut = medium.cut
        self.is_uniform = not isinstance(medium.alpha, Conductances)
        self._edges: dict[float, tuple[Array, Array]] = {}
        self.grid, self.layout, self.order = grid, layout, order
        self._weights = edge_weights(order)
        parts = list(enumerate((grid.x, grid.y)))
        self.weights = Weights(
            *(layout.along(axis, part.weights) for axis, part in parts),
            *(layout.along(axis, 1.0 * part.is_free) for axis, part in parts),
        )

    def weights_at(self, offsets: Indices) -> Array:
        j, i = np.unravel_index(offsets, self.layout.shape)
        return self.weights.y[j] * self.weights.x[i]

    def stencil(self, of_alpha: float, of_sigma: float = 0.0) -> Stencil | Edges:
        if self.is_uniform:
            return self._uniform(of_alpha * self._alpha + of_sigma * self._sigma)
        # Stencils that differ only by a factor share their arrays.
        of_sigma *= isinstance(self._sigma, Conductances)
        scale = of_alpha or of_sigma
        key = of_sigma / of_alpha if of_alpha else math.inf if of_sigma else 0.0
        if key not in self._edges:
            factors = (of_alpha / scale, of_sigma / scale) if scale else (1.0, 0.0)
            self._edges[key] = self.edges(self.layout, *factors)
        row = self.layout.stride(1)
        return Edges(*self._edges[key], float(scale), 0, (-row,), (row,))

    def coupled(self, of_alpha: float, of_sigma: float = 0.0, slab: int = 0) -> AnyStencil:
        """Return the stencil, in a stack with M⁻¹. Two in one loop must differ in `slab`."""
        within, slabs = self.stencil(of_alpha, of_sigma), self._slabs
        if self.factors is None:
            return within
        first, rows = np.zeros(1, np.int64), (within.below, within.above)
        return Coupled(within, self.factors, slabs[slab], slabs[1 - slab], first, *rows)

    def edges(self, layout: Layout, of_alpha: float, of_sigma: float) -> tuple[Array, Array]:
        """Return `Edges.east` and `north`, for any layout whose margin the medium has."""
        along_x, along_y = self.conductances(of_alpha, of_sigma, layout.margin)
        east, north = (
            layout.coefficient(c, True, layout.margin) for c in (along_x[:, 1:], along_y[1:])
        )
        return east, north

    def conductances(self, of_alpha: float, of_sigma: float, ghosts: int) -> Conductances:
        """Return the weights of the edges. The operator must not be uniform."""
        pairs = zip(self._alpha, self._sigma or (0.0, 0.0), strict=True)
        return Conductances(*(self._cut(of_alpha * a + of_sigma * s, ghosts) for a, s in pairs))

    def bands(self, of_alpha: float, of_sigma: float = 0.0) -> list[Array]:
        """Return for each axis the weights [y, x, p + k] of the nodes k = -p..p further along it.

        They broadcast to the block, and read no ghost beyond a Dirichlet wall that the halo does
        not simply mirror. On such a wall, they give the force that holds it.
        """
        grid = self.grid
        if self.is_uniform:
            constant = of_alpha * self._alpha + of_sigma * self._sigma
            bands = self._band(grid.x)[None], self._band(grid.y)[:, None]
            return [constant * band for band in bands[: grid.dimensions]]
        along_x, along_y = self.conductances(of_alpha, of_sigma, 0)
        pairs = ((along_x[:, :-1], along_x[:, 1:]), (along_y[:-1], along_y[1:]))
        return [np.stack([a, -(a + b), b], axis=-1) for a, b in pairs[: grid.dimensions]]

    def _uniform(self, constant: float) -> Stencil:
        grid, is_2d = self.grid, self.grid.dimensions == 2
        rows = [k * self.layout.stride(1) for k in range(1, len(self._weights) + 1)]
        x = tuple(constant * c / grid.x.axis.h**2 for c in self._weights)
        y = tuple(constant * c / grid.y.axis.h**2 * is_2d for c in self._weights)
        return Stencil(x, y, tuple(-offset for offset in rows), tuple(rows), 2 * math.fsum(x + y))

    def _band(self, part: AxisPart) -> Array:
        """Return the rows of Δ_h along one axis."""
        p, cells = len(self._weights), part.axis.cells
        band = np.zeros((part.size, 2 * p + 1))
        for k, c in enumerate(self._weights, 1):
            band[:, [p - k, p + k]] += c
        for end, (wall, inward) in enumerate(((0, 1), (cells, -1))):
            for depth in range(p) if part.fixed_ends[end] else ():
                if 0 <= (i := wall + inward * depth - part.start) < part.size:
                    fold(band[i, ::inward], depth)
        band[:, p] = 0.0
        band[:, p] = -band.sum(axis=1)
        return band / part.axis.h**2

    def inflow(self) -> list[float]:
        """How an outward derivative g enters Δ_h at each depth from a wall, in units of 2g/h.

        The true ghosts are f[-k] = f[k] + 2 k h g, and those of the halo have g = 0.
        """
        weights = list(enumerate(self._weights, 1))
        depths = range(len(weights))
        return [sum((k - i) * c for k, c in weights if k > i) for i in depths]


def fold(row: Array, depth: int) -> None:
    """Put f[-k] = 2 f[0] - f[k] into the row of a node `depth` nodes inside a Dirichlet wall."""
    p = row.size // 2
    wall = p - depth
    beyond, row[:wall] = row[:wall][::-1].copy(), 0.0
    if depth:
        row[wall] += 2 * beyond.sum()
        row[wall + 1 : 2 * wall + 1] -= beyond
    else:  # The transpose of that, over the wall's half weight.
        row[p + 1 :] = 2 * (2 * np.cumsum(beyond[::-1])[::-1] - beyond)
