"""The loops across the layers of a stack. They work on a slab: one row of nodes in every layer.

A loop over the block calls `couple_tension` or `couple_stretching` before each row. That does
nothing for a single junction. In a stack it fills the stencil's slab, from which `laplacian` or
`gradient_squared` then reads. M⁻¹ acts on differences, never on u, which keeps a large u's digits.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from sgmpi.backends.cpu.stencil import edge_of, exact_laplacian
from sgmpi.case import Array
from sgmpi.grid.layout import Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import by_type, inline, kernel, outline
from sgmpi.jit.vectors import filled, load, store
from sgmpi.model.coupling import Factors
from sgmpi.model.operator import Coupled

MODES_AT_ONCE = 4
"""So many sums of the transform stay in the registers."""


@by_type
def couple_tension(stencil: Any, f: Any, layout: Any, j: Any, start: Any, stop: Any) -> Any:
    """If row j begins a slab, form M⁻¹ div(c ∇f) there, in the columns from `start` to `stop`."""

    def coupled(stencil: Any, f: Any, layout: Any, j: Any, start: Any, stop: Any) -> None:
        if j % layout.layers:
            return
        slab, pitch, first = stencil.slab, layout.pitch, j * layout.pitch
        stencil.first[0] = first
        for k in range(layout.layers):
            below = stencil.factors.next_layer[k - 1]
            for at in range(k * pitch + start, k * pitch + stop, LANES):
                tension = exact_laplacian(stencil.within, f, first + at, load(f, first + at))
                store(slab, at, tension - below * load(slab, at - pitch) if k else tension)
        _substitute(stencil.factors, slab, pitch, start, stop)

    if stencil.instance_class is Coupled:
        return coupled
    return lambda stencil, f, layout, j, start, stop: None


@by_type
def couple_stretching(stencil: Any, f: Any, layout: Any, j: Any) -> Any:
    """If row j begins a slab, form each layer's term of c ∇f · M⁻¹ ∇f there."""

    def coupled(stencil: Any, f: Any, layout: Any, j: Any) -> None:
        if j % layout.layers:
            return
        slab, slopes, pitch, first = stencil.slab, stencil.spare, layout.pitch, j * layout.pitch
        start, stop, sides = layout.left, layout.left + layout.columns, 4 if layout.top else 2
        stencil.first[0] = first
        for edge in range(sides * len(stencil.below)):
            reach, side = divmod(edge, sides)
            for k in range(layout.layers):
                below = stencil.factors.next_layer[k - 1]
                for at in range(k * pitch + start, k * pitch + stop, LANES):
                    rise = edge_of(stencil.within, reach, side, f, first + at)[1]
                    store(slopes, at, rise - below * load(slopes, at - pitch) if k else rise)
            _substitute(stencil.factors, slopes, pitch, start, stop)
            for k in range(layout.layers):
                for at in range(k * pitch + start, k * pitch + stop, LANES):
                    weight, rise = edge_of(stencil.within, reach, side, f, first + at)
                    share = (0.5 * weight) * rise * load(slopes, at)
                    store(slab, at, load(slab, at) + share if edge else share)

    return coupled if stencil.instance_class is Coupled else lambda stencil, f, layout, j: None


@outline
def _substitute(factors: Factors, slab: Array, pitch: int, start: int, stop: int) -> None:
    """Finish solving with M, after each layer has been eliminated from the next."""
    inverse, below, last = factors
    top = (inverse.size - 1) * pitch
    for k in range(inverse.size - 1):
        for i in range(start, stop if last[k] else start, LANES):
            store(slab, top + i, load(slab, top + i) - last[k] * load(slab, k * pitch + i))
    for i in range(start, stop, LANES):
        store(slab, top + i, inverse[-1] * load(slab, top + i))
    for k in range(inverse.size - 2, -1, -1):
        own, of_next, of_last, row = inverse[k], below[k], last[k], k * pitch
        for i in range(start, stop, LANES):
            value = own * load(slab, row + i) - of_next * load(slab, row + pitch + i)
            store(slab, row + i, value - of_last * load(slab, top + i) if of_last else value)


class Planes(NamedTuple):
    """An array in which the node [k, j, i] has the offset k `next_plane` + j `next_row` + i."""

    values: Array
    next_plane: int
    next_row: int

    @classmethod
    def of_layers(cls, field: Array, layout: Layout) -> Planes:
        return cls(field.ravel(), layout.layer_stride, layout.layers * layout.layer_stride)

    @classmethod
    def of_modes(cls, fields: Array) -> Planes:
        return cls(fields.ravel(), fields[0].size, fields.shape[-1])


class Transform(NamedTuple):
    """From layers to modes, or back. Both arrays have rows of the same length."""

    matrix: Array
    """Its rows are padded with zeros to a multiple of MODES_AT_ONCE."""
    source: Planes
    target: Planes
    rows: int
    columns: int
    adds: bool
    """Whether the result is added to the target, or replaces it."""


@kernel
def transform(a: Transform) -> None:
    count, source, target = a.matrix.shape[1], a.source, a.target
    for j in range(a.rows):
        for i in range(0, a.columns, LANES):
            for q in range(0, count, MODES_AT_ONCE):
                first = second = third = fourth = filled(0.0)
                for k in range(count):
                    value = load(source.values, k * source.next_plane + j * source.next_row + i)
                    first += a.matrix[q, k] * value
                    second += a.matrix[q + 1, k] * value
                    third += a.matrix[q + 2, k] * value
                    fourth += a.matrix[q + 3, k] * value
                at = j * target.next_row + i
                _put(a, q, at, first)
                _put(a, q + 1, at, second)
                _put(a, q + 2, at, third)
                _put(a, q + 3, at, fourth)


@inline
def _put(a: Transform, plane: int, at: int, value: Any) -> None:
    if plane < a.matrix.shape[1]:
        values, at = a.target.values, plane * a.target.next_plane + at
        store(values, at, load(values, at) + value if a.adds else value)
