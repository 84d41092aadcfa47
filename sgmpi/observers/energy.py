"""Numbers that describe the whole field.

E = ½ ‖v‖² + (α/2) ‖∇_h u‖² + Σ w φ (1 - cos u)
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.blocks import AxisPart, Grid
from sgmpi.jit.compiling import load
from sgmpi.machine.parallel import together
from sgmpi.schemes.implicit import kernels
from sgmpi.schemes.implicit.step import Stepper


class Diagnostics:
    """All methods are collective."""

    def __init__(self, case: Case, grid: Grid, stepper: Stepper, phi: Array) -> None:
        self._case, self._grid, self._stepper = case, grid, stepper
        self._probes = _Probes(case, grid)
        self._sums = np.zeros(8 + 2 * len(case.output.probes))
        weights, edges = (grid.x.weights, grid.y.weights), (grid.x.edges, grid.y.edges)
        self._arguments = (stepper.u, stepper.v, phi, *weights, edges, grid.gy, self._sums)
        load(grid.comm, kernels.integrals, *self._arguments)
        exact = {"u": case.exact.u, "v": case.exact.v} if case.exact else {}
        with together(grid.comm):
            self._exact = {name: f.bind(*grid.points) for name, f in exact.items() if f is not None}

    def measure(self) -> dict[str, Any]:
        """The energy, its budget, the means and the probes. `energy_scale` is E taken with |φ|."""
        case, stepper, sums = self._case, self._stepper, self._sums
        kernels.integrals(*self._arguments)
        sums[6:8] = stepper.work, stepper.dissipated
        count = len(case.output.probes)
        if count:
            sums[8 : 8 + count] = self._probes.sample(stepper.u) + self._probes.jumps
            sums[8 + count :] = self._probes.sample(stepper.v)
        vv, gg, potential, unsigned, u, v, work, dissipated, *probes = self._grid.add_up(sums)
        kinetic, gradient = vv / 2, case.equation.alpha * gg / 2
        row = {
            "time": stepper.step * case.dt,
            "energy": kinetic + gradient + potential,
            "energy_scale": kinetic + gradient + unsigned,
            "kinetic": kinetic,
            "gradient": gradient,
            "potential": potential,
            "work": work,
            "dissipated": dissipated,
            "mean_u": u / self._grid.area,
            "mean_v": v / self._grid.area,
        }
        if not math.isfinite(sum(row.values())):
            kind = SolverError if stepper.step else CaseError
            raise kind(
                f"the energy at t = {row['time']:.10g} is not finite: the field is too large"
            )
        return row | {"probe_u": probes[:count], "probe_v": probes[count:]} if count else row

    def errors(self) -> dict[str, float]:
        """The l² errors and the largest error of u; empty without an exact solution."""
        grid, time = self._grid, self._stepper.step * self._case.dt
        norms = {}
        for name, exact in self._exact.items():
            with together(grid.comm):
                error = getattr(self._stepper, name)[grid.owned] - exact(time)
            norms[f"error_{name}"] = l2_norm(grid, error)
            if name == "u":
                norms["error_u_max"] = grid.extremes(np.abs(error))[1]
        return norms


def l2_norm(grid: Grid, values: Array) -> float:
    """√(Σ w f²) of values on the owned nodes. Collective."""
    share = np.einsum("j,ji,ji,i->", grid.y.weights, values, values, grid.x.weights)
    return math.sqrt(grid.add_up(np.array([share]))[0])


class _Probes:
    """Bilinear interpolation. Each of a probe's four nodes is counted by its owner alone."""

    def __init__(self, case: Case, grid: Grid) -> None:
        x, y = np.array(case.output.probes, float).reshape(-1, 2).T
        columns, wx, jump_x = _neighbours(grid.x, x)
        rows, wy, jump_y = _neighbours(grid.y, y)
        self._nodes = (rows[:, :, None] + grid.gy, columns[:, None, :] + 1)
        self._weights = wy[:, :, None] * wx[:, None, :]
        self.jumps = (jump_x + jump_y) * (grid.comm.rank == 0)

    def sample(self, field: Array) -> Array:
        return (field[self._nodes] * self._weights).sum(axis=(1, 2))


def _neighbours(span: AxisPart, points: Array) -> tuple[Array, Array, Array]:
    """The two local nodes around each point, their weights (0 if not owned), and the jump."""
    axis = span.axis
    position = np.clip((points - axis.start) / axis.h, 0, axis.cells)
    cell = np.minimum(position.astype(int), axis.cells - 1)
    weights = np.stack([cell + 1 - position, position - cell], axis=1)
    laps, index = np.divmod(np.stack([cell, cell + 1], axis=1), axis.nodes)
    owned = (index >= span.start) & (index < span.start + span.size)
    jump = axis.jump * (laps * weights).sum(axis=1)
    return np.where(owned, index - span.start, 0), weights * owned, jump
