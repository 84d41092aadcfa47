"""Neumann sides: the mirror node is u_inner + 2 h g, for an outward derivative g.

The grid's ghosts are plain mirrors, so the part with g enters the step as a source on the side.
"""

from __future__ import annotations

import numpy as np

from sgmpi.case import Array, Case, Side
from sgmpi.grid.blocks import Grid


class NeumannSide:
    """This rank's nodes on one side."""

    def __init__(self, case: Case, grid: Grid, side: Side, along_x: bool, end: int) -> None:
        x, y = grid.x.coordinates, grid.y.coordinates
        self.nodes: tuple[int | slice, ...]
        if along_x:
            self.nodes, h, y = np.s_[end, :], case.y.h, np.full_like(x, y[end])
        else:
            self.nodes, h, x = np.s_[:, end], case.x.h, np.full_like(y, x[end])
        self._g = side.value.bind(x, y)
        self._dt = case.dt
        self._mean = side.sign * case.equation.alpha / h
        self._rate = side.sign * 2 * case.equation.sigma / (h * case.dt)

    def add(self, step: int, source: Array) -> None:
        """(2/h) [α (g + g⁺)/2 + σ (g⁺ - g)/dt]"""
        g, g_next = self._g(step * self._dt), self._g((step + 1) * self._dt)
        source[self.nodes] += self._mean * (g + g_next) + self._rate * (g_next - g)


def neumann_data(case: Case) -> dict[str, Side]:
    """The Neumann sides whose g is not simply 0."""
    sides = case.sides.items()
    return {name: s for name, s in sides if s.kind == "neumann" and s.value.constant != 0}


def neumann_sides(case: Case, grid: Grid) -> list[NeumannSide]:
    """Those of `neumann_data` that this rank touches."""
    touched = dict(zip(_PLACES, (*grid.x.at_wall, *grid.y.at_wall), strict=True))
    sides = neumann_data(case).items()
    return [NeumannSide(case, grid, side, *_PLACES[name]) for name, side in sides if touched[name]]


_PLACES = {"left": (False, 0), "right": (False, -1), "bottom": (True, 0), "top": (True, -1)}
