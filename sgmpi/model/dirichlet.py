"""Dirichlet sides: u = G(t) and v = ∂G/∂t.

These nodes are no unknowns: d stays 0 on them while the step iterates, and their true move
G⁺ - G reaches their neighbours as a source. Each rank sets its ghost copies of them too.
"""

from __future__ import annotations

import math

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.grid.blocks import Grid, Indices
from sgmpi.jit.compiling import kernel, load
from sgmpi.schemes.implicit.matrix import StepMatrix


class Dirichlet:
    """Works on flattened fields. Making one makes no collective call; `load` does."""

    def __init__(self, case: Case, grid: Grid, system: StepMatrix, beta: Array, phi: Array) -> None:
        self._dt = case.dt
        self._grid = grid
        is_fixed = grid.y.is_fixed(grid.gy)[:, None] | grid.x.is_fixed(1)
        j, i = np.nonzero(is_fixed)
        self._at = j * is_fixed.shape[1] + i
        self._jumps = grid.x.jumps(1)[i] + grid.y.jumps(grid.gy)[j]

        column, row = grid.x.indices(1)[i], grid.y.indices(grid.gy)[j]
        on = {"left": column == 0, "right": column == case.x.cells}
        on |= {"bottom": row == 0, "top": row == case.y.cells}
        x, y = case.x.coordinates(column), case.y.coordinates(row)
        sides = {name: side for name, side in case.sides.items() if side.kind == "dirichlet"}
        self.moving = any("t" in side.value.uses for side in sides.values())
        # Two Dirichlet sides share a corner by their mean.
        self._share = 1 / sum((on[name] for name in sides), np.zeros(i.size))
        self._sides = [
            (np.flatnonzero(on[name]), side.value.bind(x[on[name]], y[on[name]]))
            for name, side in sides.items()
            if on[name].any()
        ]
        self._next = self._move = self._lift = self._velocity = np.zeros(i.size)

        j, i = j - grid.gy, i - 1
        self._link_source, self._link_d, self._link_from, self._link_c = _links(grid, system, j, i)
        rows, columns = np.divmod(self._link_source, grid.x.size)
        self._link_w = grid.y.weights[rows] * grid.x.weights[columns]
        self._owned = np.flatnonzero((j >= 0) & (j < grid.y.size) & (i >= 0) & (i < grid.x.size))
        j, i = j[self._owned], i[self._owned]
        self._work_arguments = (
            self._at,
            self._owned,
            grid.y.weights[j] * grid.x.weights[i],
            np.broadcast_to(beta, grid.shape)[j, i],
            np.broadcast_to(phi, grid.shape)[j, i],
            grid.gy * is_fixed.shape[1],
            (case.dt, case.equation.alpha, case.equation.sigma, *grid.inverse_h2),
        )

    def load(self) -> None:
        """Collective."""
        if self.moving:
            load(self._grid.comm, _work, *self._work_arguments, *[self._next] * 4, 1.0)

    def start(self, time: float, u: Array, v: Array, d: Array) -> float:
        """Impose the data of this time. Returns the largest change to u."""
        self._next, self._velocity = self._values(time) + self._jumps, self._rate(time)
        change = np.abs(u[self._at] - self._next)[self._owned].max(initial=0.0)
        self.finish(u, v, d)
        return float(change)

    def prepare(self, step: int, u: Array, source: Array) -> None:
        """Add (α/2 + σ/dt)(G⁺ - G)/h² to the source at each neighbour."""
        time = (step + 1) * self._dt
        self._next, self._velocity = self._values(time) + self._jumps, self._rate(time)
        self._move = self._next - u[self._at]
        self._lift = self._link_c * self._move[self._link_from]
        np.add.at(source, self._link_source, self._lift)

    def work(self, u: Array, v: Array, d: Array, scale: float) -> float:
        """The work of the sides in this step, less what the lift adds to Σ w d · source.

        Completes d, which is yet to be multiplied by `scale`, on the sides.
        """
        d[self._at] = self._move / scale
        lift = scale * float(self._lift @ (self._link_w * d[self._link_d]))
        return _work(*self._work_arguments, self._velocity, u, v, d, scale) - lift

    def finish(self, u: Array, v: Array, d: Array) -> None:
        u[self._at], v[self._at], d[self._at] = self._next, self._velocity, 0.0

    @property
    def neighbours(self) -> Indices:
        """Where `prepare` changes the flattened source."""
        return self._link_source

    def _values(self, time: float) -> Array:
        total = np.zeros(self._at.size)
        for nodes, value in self._sides:
            total[nodes] += value(time)
        return total * self._share

    def _rate(self, time: float) -> Array:
        """∂G/∂t by a narrow difference, or by those beside it where G jumps within it."""
        if not self.moving:
            return np.zeros(self._at.size)
        delta = 1e-4 * self._dt
        if time == 0:
            now, near, far = (self._values(k * delta) for k in range(3))
            rise, beside = 2 * (near - now), 2 * (far - near)
        else:
            a, b, c, e = (self._values(time + k * delta) for k in (-2, -1, 1, 2))
            rise, beside = c - b, (b - a) + (e - c)
        return np.where(np.abs(rise) > 10 * np.abs(beside), beside, rise) / (2 * delta)


def _links(
    grid: Grid, system: StepMatrix, j: Indices, i: Indices
) -> tuple[Indices, Indices, Indices, Array]:
    """Every pair of an owned free node and a Dirichlet neighbour (j, i).

    Gives the node's place in the source and in a field, the neighbour's in (j, i), and cx or cy.
    """
    j0, j1, i0, i1 = grid.free
    steps = np.array([(0, -1), (0, 1), (-1, 0), (1, 0)])
    rows, columns = j + steps[:, :1], i + steps[:, 1:]
    linked = (rows >= j0) & (rows < j1) & (columns >= i0) & (columns < i1)
    direction, neighbour = np.nonzero(linked)
    rows, columns = rows[linked], columns[linked]
    return (
        rows * grid.x.size + columns,
        (rows + grid.gy) * (grid.x.size + 2) + columns + 1,
        neighbour,
        np.where(direction < 2, system.cx, system.cy),
    )


@kernel
def _work(
    at: Indices,
    owned: Indices,
    w: Array,
    beta: Array,
    phi: Array,
    row: int,
    constants: tuple[float, float, float, float, float],
    v_next: Array,
    u: Array,
    v: Array,
    d: Array,
    scale: float,
) -> float:
    """Σ w [½ (v⁺² - v²) + φ (cos u - cos u⁺) + β d²/dt - d Δ_N(α (u + u⁺)/2 + σ d/dt)]"""
    dt, alpha, sigma, per_hx2, per_hy2 = constants
    c = scale * (alpha / 2 + sigma / dt)
    total = 0.0
    for k in range(owned.size):
        p = at[owned[k]]
        laplacian = 0.0
        for other, per_h2 in (
            (p - 1, per_hx2),
            (p + 1, per_hx2),
            (p - row, per_hy2),
            (p + row, per_hy2),
        ):
            laplacian += per_h2 * (alpha * (u[other] - u[p]) + c * (d[other] - d[p]))
        move = scale * d[p]
        kinetic = (v_next[owned[k]] ** 2 - v[p] ** 2) / 2
        potential = 2 * phi[k] * math.sin(u[p] + move / 2) * math.sin(move / 2)
        total += w[k] * (kinetic + potential + move * (beta[k] * move / dt - laplacian))
    return total
