"""Where a block's nodes lie in memory. Arrays are indexed [y, x], or in a stack [layer, y, x].

A stack's field has the rows of all layers at one y next to each other. So the compiled loops see
only more rows, and `Layout.nodes_of` shows Python the layers.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sgmpi.case import Array
from sgmpi.jit import LANES

Block = tuple[slice, slice]
Indices = NDArray[np.int64]

_LINE = 64  # Bytes in a cache line.


class Layout(NamedTuple):
    """The owned nodes inside a margin of ghosts, in rows that are padded to whole Vectors.

    So no loop has a remainder: a kernel runs on into the padding, where all weights are 0.
    """

    rows: int
    """Like `top`, it counts those of every layer."""
    columns: int
    top: int
    """The row of the first owned node, and so the margin along y: 0 in 1D."""
    left: int
    """The column of the first owned node, at the start of a cache line."""
    pitch: int
    margin: int
    layers: int = 1
    is_stack: bool = False

    @classmethod
    def of(cls, shape: tuple[int, ...], margin: int, dimensions: int, spare: int = 0) -> Layout:
        """Return that of a block of this shape. `spare` columns lie beyond the ghosts."""
        layers, rows, columns = (1, *shape)[-3:]
        left = round_up(margin + spare, _LINE // 8)
        pitch = 2 * left + round_up(columns, LANES)
        top = layers * margin * (dimensions - 1)
        return cls(layers * rows, columns, top, left, pitch, margin, layers, len(shape) == 3)

    @classmethod
    def packed(cls, rows: int, columns: int) -> Layout:
        """Return the layout of a PETSc vector, which has no ghosts and no padding."""
        return cls(rows, columns, top=0, left=0, pitch=columns, margin=0)

    @property
    def height(self) -> int:
        return self.rows + 2 * self.top

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.pitch

    def stride(self, axis: int) -> int:
        """Return the offset from a node to the next along x (0) or y (1). In 1D, y has 0."""
        return self.layers * self.pitch * (self.top > 0) if axis else 1

    @property
    def layer_stride(self) -> int:
        """The offset from a node to the same node of the next layer."""
        return self.pitch

    @property
    def margin_y(self) -> int:
        """The ghosts along y of one layer."""
        return self.top // self.layers

    @property
    def owned(self) -> Block:
        return self.window(0)

    def window(self, ghosts: int) -> Block:
        """The rows and columns in memory of the owned nodes, and of so many ghosts around them."""
        above = min(ghosts * self.layers, self.top)
        rows = slice(self.top - above, self.top + self.rows + above)
        return rows, slice(self.left - ghosts, self.left + self.columns + ghosts)

    def offsets(self, j: Indices, i: Indices) -> Indices:
        """Return where the nodes [j, i], counted from the first owned one, lie in a flat field.

        In a stack, they are those of the first layer.
        """
        return (j * self.layers + self.top) * self.pitch + i + self.left

    def in_layers(self, offsets: Indices, layers: Any = None) -> Indices:
        """Repeat the first layer's offsets along their last axis, for these layers or for all."""
        chosen = np.arange(self.layers) if layers is None else np.asarray(layers)
        repeated = offsets[..., None, :] + self.pitch * chosen[:, None]
        return repeated.reshape(*offsets.shape[:-1], chosen.size * offsets.shape[-1])

    def along(self, axis: int, values: NDArray[Any], ghosts: int = 0) -> NDArray[Any]:
        """Return a value for each column (0) or row (1): these in the window, and 0 outside it.

        In a stack, the values of the rows may be indexed [layer, y].
        """
        line = np.zeros(self.shape[1 - axis], np.result_type(values))
        if axis and self.is_stack:
            values = np.broadcast_to(values, (self.layers, values.shape[-1])).T.ravel()
        line[self.window(ghosts)[1 - axis]] = values
        return line

    def field(self, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        return aligned_zeros(self.shape, dtype)

    def coefficient(self, values: Array | float, whole: bool = False, ghosts: int = 0) -> Array:
        """Return a field with these values in the window, or one row if they vary only along x."""
        is_whole = whole or math.prod(np.shape(values)[:-1]) > 1
        result = self.field() if is_whole else aligned_zeros((1, self.pitch))
        self.nodes_of(result, ghosts)[...] = values
        return result

    def nodes_of(self, coefficient: NDArray[Any], ghosts: int = 0) -> NDArray[Any]:
        """Return a view that broadcasts to the owned nodes and so many ghosts around them.

        A table of coefficients keeps its first axis.
        """
        (rows, columns), is_whole = self.window(ghosts), coefficient.shape[-2] > 1
        nodes = coefficient[..., rows if is_whole else slice(None), columns]
        if not self.is_stack:
            return nodes
        by_layer = (-1, self.layers if is_whole else 1, nodes.shape[-1])
        return nodes.reshape(*nodes.shape[:-2], *by_layer).swapaxes(-3, -2)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return zeros that start on a cache line. A page takes no memory until it is written."""
    size = math.prod(shape)
    memory = np.zeros(size + LANES, dtype)
    start = -memory.ctypes.data % _LINE // memory.itemsize
    return memory[start : start + size].reshape(shape)


def round_up(count: Any, unit: int) -> Any:
    return -(-count // unit) * unit
