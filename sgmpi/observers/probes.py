"""The field at chosen points."""

from __future__ import annotations

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.grid.blocks import AxisPart, Grid


class Probes:
    """Bilinear interpolation. Each of a probe's four nodes is counted by its owner alone."""

    def __init__(self, case: Case, grid: Grid) -> None:
        x, y = np.array(case.output.probes, float).reshape(-1, 2).T
        columns, wx, jump_x = _neighbours(grid.x, x)
        rows, wy, jump_y = _neighbours(grid.y, y)
        self._nodes = (rows[:, :, None], columns[:, None, :])
        self._weights = wy[:, :, None] * wx[:, None, :]
        self.jumps = (jump_x + jump_y) * (grid.comm.rank == 0)

    def sample(self, field: Array) -> Array:
        """This rank's share, from its own nodes. For u, add `jumps`."""
        return (field[self._nodes] * self._weights).sum(axis=(1, 2))


def _neighbours(part: AxisPart, points: Array) -> tuple[Array, Array, Array]:
    """The two local nodes around each point, their weights (0 if not owned), and the jump."""
    axis = part.axis
    position = np.clip((points - axis.start) / axis.h, 0, axis.cells)
    cell = np.minimum(position.astype(int), axis.cells - 1)
    weights = np.stack([cell + 1 - position, position - cell], axis=1)
    laps, index = np.divmod(np.stack([cell, cell + 1], axis=1), axis.nodes)
    owned = (index >= part.start) & (index < part.start + part.size)
    jump = axis.jump * (laps * weights).sum(axis=1)
    return np.where(owned, index - part.start, 0), weights * owned, jump
