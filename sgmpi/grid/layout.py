"""Where a block's nodes lie in memory. Arrays are indexed [y, x]."""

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
    columns: int
    top: int
    """The row of the first owned node, and so the margin along y: 0 in 1D."""
    left: int
    """The column of the first owned node, at the start of a cache line."""
    pitch: int
    margin: int

    @classmethod
    def of(cls, rows: int, columns: int, margin: int, dimensions: int, spare: int = 0) -> Layout:
        """`spare` columns lie beyond the ghosts on either side."""
        left = round_up(margin + spare, _LINE // 8)
        pitch = 2 * left + round_up(columns, LANES)
        return cls(rows, columns, margin * (dimensions - 1), left, pitch, margin)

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
        return self.pitch * (self.top > 0) if axis else 1

    @property
    def owned(self) -> Block:
        return self.window(0)

    def window(self, ghosts: int) -> Block:
        """The owned nodes and so many layers around them."""
        above = min(ghosts, self.top)
        rows = slice(self.top - above, self.top + self.rows + above)
        return rows, slice(self.left - ghosts, self.left + self.columns + ghosts)

    def offsets(self, j: Indices, i: Indices) -> Indices:
        """Return where the nodes [j, i], counted from the first owned one, lie in a flat field."""
        return (j + self.top) * self.pitch + i + self.left

    def along(self, axis: int, values: NDArray[Any], ghosts: int = 0) -> NDArray[Any]:
        """Return a value for each column (0) or row (1): these in the window, and 0 outside it."""
        line = np.zeros(self.shape[1 - axis], np.result_type(values))
        line[self.window(ghosts)[1 - axis]] = values
        return line

    def field(self, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        return aligned_zeros(self.shape, dtype)

    def coefficient(self, values: Array | float, whole: bool = False, ghosts: int = 0) -> Array:
        """Return a field with these values in the window, or one row if they do not vary in y."""
        if whole or (np.ndim(values) == 2 and len(values) > 1):  # type: ignore[arg-type]
            result = self.field()
            result[self.window(ghosts)] = values
        else:
            result = aligned_zeros((1, self.pitch))
            result[:, self.window(ghosts)[1]] = values
        return result

    def nodes_of(self, coefficient: Array, ghosts: int = 0) -> Array:
        """A view that broadcasts to the owned nodes and so many layers around them."""
        rows, columns = self.window(ghosts)
        return coefficient[rows if len(coefficient) > 1 else slice(None), columns]


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return zeros that start on a cache line. A page takes no memory until it is written."""
    size = math.prod(shape)
    memory = np.zeros(size + LANES, dtype)
    start = -memory.ctypes.data % _LINE // memory.itemsize
    return memory[start : start + size].reshape(shape)


def round_up(count: Any, unit: int) -> Any:
    return -(-count // unit) * unit
