"""The nodes that frames hold along one axis, and the points at which a picture shows them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sgmpi.case import Array, Axis
from sgmpi.case.output_window import nodes_within
from sgmpi.output.results import Results
from sgmpi.plots.cells import cell_edges


@dataclass(frozen=True)
class SavedAxis:
    axis: Axis
    nodes: Array
    is_whole: bool
    """Whether `output.window` has left all of the axis, though a stride may have thinned it."""
    block: int
    """So many nodes are averaged into one point."""

    @classmethod
    def of(cls, run: Results, name: str, most_points: int) -> SavedAxis:
        axis, nodes = getattr(run.case, name), getattr(run, name)
        window = (run.case.output.window or {}).get(name)
        is_whole = len(nodes_within(axis, window)) == axis.nodes
        return cls(axis, nodes, is_whole, -(-nodes.size // most_points))

    @property
    def is_closed(self) -> bool:
        """Whether a last point repeats the first, so that the picture spans the domain."""
        return self.nodes.size == 1 or (self.axis.periodic and self.is_whole)

    def points(self) -> Array:
        centres = block_means(self.nodes, self.block, 0)
        if self.is_closed:
            return np.append(centres, centres[0] + self.axis.stop - self.axis.start)
        return centres

    def ends(self) -> Array:
        """Return those of a map. With a stride, the saved nodes may end short of the domain."""
        if not self.is_whole:
            return self.nodes[[0, -1]]
        return np.array([self.axis.start, min(self.axis.stop, cell_edges(self.points())[-1])])

    def neighbours(self, part: slice) -> tuple[NDArray[np.int_], Array, Array]:
        """Return the index, position and turns round the axis of these nodes and the two beside."""
        index, size = np.arange(part.start - 1, part.stop + 1), self.nodes.size
        if self.is_closed:
            turns, index = np.divmod(index, size)
            return index, self.nodes[index] + turns * (self.axis.stop - self.axis.start), turns
        # A mirrored node repeats the slope of the one edge that an end node has.
        index = size - 1 - np.abs(size - 1 - np.abs(index))
        return index, self.nodes[index], np.zeros(index.size)

    def jumps(self, layers: slice) -> Array:
        """Return what one turn adds to u, in a shape that fits [layer, y, x]."""
        jumps = self.axis.jumps
        return (jumps[layers] if jumps.size > 1 else jumps)[:, None, None]


def block_means(values: Array, size: int, axis: int) -> Array:
    if size == 1:
        return values
    starts = np.arange(0, values.shape[axis], size)
    is_inside = ~np.isnan(values)
    counts = np.add.reduceat(is_inside * 1.0, starts, axis)
    sums = np.add.reduceat(np.where(is_inside, values, 0.0), starts, axis)
    return sums / np.where(counts > 0, counts, np.nan)
