"""The field at chosen points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.blocks import AxisPart, Grid
from sgmpi.model.medium import check_points


class Probes:
    """Bilinear interpolation, from those of a probe's four nodes that are inside the region.

    Each node is counted by its owner alone. In a stack, values are indexed [probe, layer]. Making
    one is collective.
    """

    def __init__(
        self,
        points: Sequence[tuple[float, float]],
        grid: Grid,
        outside: Any,
        key: str = "output.probes",
    ) -> None:
        x, y = np.array(points, float).reshape(-1, 2).T
        columns, wx, jump_x = _neighbours(grid.x, x)
        rows, wy, jump_y = _neighbours(grid.y, y)
        self._nodes = (rows[:, :, None], columns[:, None, :])
        self._weights = wy[:, :, None] * wx[:, None, :]
        if outside is not None:
            self._weights *= ~outside[self._nodes]
            inside = np.array(grid.add_up(self._weights.sum(axis=(1, 2))))
            check_points(key, points, (inside > 0).tolist())
            self._weights /= inside[:, None, None]
        jumps = (self._weights * (jump_y[..., None] + jump_x[..., None, :])).sum(axis=(-2, -1)).T
        layers = grid.shape[:-2]
        self.jumps = np.broadcast_to(jumps, (len(x), *layers)) if layers else jumps[:, 0]

    def sample(self, field: Array) -> Array:
        """This rank's share, from its own nodes. For u, add `jumps`."""
        return (field[(..., *self._nodes)] * self._weights).sum(axis=(-2, -1)).T

    def nodes(self) -> list[tuple[Any, Any, float]]:
        """The row, the column and the weight of each own node that counts."""
        columns = np.broadcast_arrays(*self._nodes, self._weights)
        return list(zip(*(column[self._weights != 0].tolist() for column in columns), strict=True))


def _neighbours(part: AxisPart, points: Array) -> tuple[Array, Array, Array]:
    """Return the two local nodes around each point, and their weights, which are 0 if not owned.

    The third value has their jumps, indexed [layer, point, node].
    """
    axis = part.axis
    position = np.clip((points - axis.start) / axis.h, 0, axis.cells)
    cell = np.minimum(position.astype(int), axis.cells - 1)
    weights = np.stack([cell + 1 - position, position - cell], axis=1)
    laps, index = np.divmod(np.stack([cell, cell + 1], axis=1), axis.nodes)
    owned = (index >= part.start) & (index < part.start + part.size)
    return (
        np.where(owned, index - part.start, 0),
        weights * owned,
        np.multiply.outer(axis.jumps, laps),
    )
