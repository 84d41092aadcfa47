"""The loops on the finest level of multigrid: A times a field, and the way to the next level."""

from __future__ import annotations

from typing import NamedTuple

from sgmpi.backends.cpu.coefficients import value_at
from sgmpi.backends.cpu.physics import step_product
from sgmpi.backends.cpu.stencil import laplacian
from sgmpi.case import Array
from sgmpi.grid.layout import Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.vectors import load, load_one, store, store_one
from sgmpi.model.operator import Edges, Stencil, Weights

AGGREGATE = 3
"""So many nodes along each axis make one node of the next level."""


class Level(NamedTuple):
    e: Array
    layout: Layout
    r: Array
    r_layout: Layout
    weights: Weights


@kernel
def multiply(arguments: tuple[Level, Stencil | Edges, Array, bool]) -> None:
    """Set r to A e on the free nodes, or else subtract that from r."""
    a, coupling, shift, subtracts = arguments
    layout, weights = a.layout, a.weights
    for j in range(layout.top, layout.top + layout.rows):
        r = (j - layout.top + a.r_layout.top) * a.r_layout.pitch + a.r_layout.left - layout.left
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at = j * layout.pitch + i
            e, is_free = load(a.e, at), weights.free_y[j] * load(weights.free_x, i)
            product = step_product(value_at(shift, j, i), e, laplacian(coupling, a.e, at, e))
            store(a.r, r + i, is_free * (load(a.r, r + i) - product if subtracts else product))


@kernel
def restrict(arguments: tuple[Level, Array, Array]) -> None:
    """Put Σ w r over each aggregate into the coarse array. The scratch row is as wide as e."""
    a, coarse, scratch = arguments
    layout, left, width = a.layout, a.layout.left, coarse.shape[1]
    for j in range(layout.rows):
        r = (j + a.r_layout.top) * a.r_layout.pitch + a.r_layout.left
        wy = a.weights.y[layout.top + j]
        for i in range(0, layout.columns, LANES):
            weighted = wy * load(a.weights.x, left + i) * load(a.r, r + i)
            store(scratch, i, load(scratch, i) + weighted if j % AGGREGATE else weighted)
        if j % AGGREGATE == AGGREGATE - 1 or j == layout.rows - 1:
            for i in range(width):
                value = 0.0
                for k in range(AGGREGATE):
                    value += load_one(scratch, AGGREGATE * i + k)
                store_one(coarse, j // AGGREGATE * width + i, value)


@kernel
def prolong(arguments: tuple[Level, Array, Array]) -> None:
    """Add the coarse value of each aggregate to e on its free nodes."""
    a, coarse, scratch = arguments
    layout, left, width = a.layout, a.layout.left, coarse.shape[1]
    for j in range(layout.rows):
        for i in range(0 if j % AGGREGATE else width):
            for k in range(AGGREGATE):
                store_one(scratch, AGGREGATE * i + k, load_one(coarse, j // AGGREGATE * width + i))
        e, is_free = (layout.top + j) * layout.pitch + left, a.weights.free_y[layout.top + j]
        for i in range(0, layout.columns, LANES):
            change = is_free * load(a.weights.free_x, left + i) * load(scratch, i)
            store(a.e, e + i, load(a.e, e + i) + change)
