"""What drives a step: the forcing F at the midpoint, noise, and Neumann data."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.grid.blocks import Grid
from sgmpi.model.dirichlet import Dirichlet
from sgmpi.model.neumann import neumann_data, neumann_sides
from sgmpi.model.noise import Noise

Forcing = Callable[[float], Array | float]


class Source:
    """The source is `values` plus the number `uniform`, so that F(t) costs nothing per node.

    Only what changes is redone in a step.
    """

    def __init__(
        self,
        case: Case,
        grid: Grid,
        forcing: Forcing,
        uses: frozenset[str],
        walls: Dirichlet,
        noise: Noise | None,
    ) -> None:
        self._dt = case.dt
        self._forcing = forcing
        self._noise = noise
        self._sides = neumann_sides(case, grid)
        self._is_uniform = not uses & {"x", "y"}
        self._forcing_moves = "t" in uses
        self._fill_again = noise is not None or (self._forcing_moves and not self._is_uniform)
        data = neumann_data(case).values()
        self._sides_move = walls.moving or any("t" in side.value.uses for side in data)

        first = forcing(case.dt / 2)
        self.uniform = float(first) if self._is_uniform else 0.0
        self.is_zero = not (uses or self.uniform or noise or data or walls.moving)
        whole = bool("y" in uses or noise or self._sides or walls.moving)
        self.values = np.zeros((grid.y.size if whole else 1, grid.x.size))
        self.flat = self.values.ravel()
        self._fill(first)
        touched = np.zeros(self.values.shape, bool)
        for side in self._sides:
            touched[side.nodes] = True
        if walls.moving:
            touched.flat[walls.neighbours] = True
        self._rim = np.flatnonzero(touched)
        self._rim_forcing = self.flat[self._rim]
        self._add_sides(0)

    def prepare(self, step: int) -> None:
        """For the step from `step` to the next."""
        if self._forcing_moves and self._is_uniform:
            self.uniform = float(self._forcing((step + 0.5) * self._dt))
        if self._fill_again:
            self._fill(self._forcing((step + 0.5) * self._dt))
            if self._noise:
                self._noise.add(step, self.values)
            self._add_sides(step)
        elif self._sides_move:
            self.flat[self._rim] = self._rim_forcing
            self._add_sides(step)

    def _fill(self, forcing: Array | float) -> None:
        self.values[...] = 0.0 if self._is_uniform else forcing

    def _add_sides(self, step: int) -> None:
        for side in self._sides:
            side.add(step, self.values)
