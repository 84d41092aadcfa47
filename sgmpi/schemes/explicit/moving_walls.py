"""Dirichlet data that change in time, within the explicit step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.backends.cpu.coefficients import at_node, terms_at_node
from sgmpi.case import Array
from sgmpi.grid.layout import Indices
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task
from sgmpi.jit.vectors import filled, lane
from sgmpi.model.coupling import Factors, mix_in_place
from sgmpi.model.dirichlet import Links, Walls
from sgmpi.model.equation import Model
from sgmpi.model.potential import Term, restoring_force
from sgmpi.model.state import WORK, State
from sgmpi.model.timetable import Timetable, now


class _Walls(NamedTuple):
    u: Array
    v: Array
    offsets: Indices
    weights: Array
    """By node of the walls: 0 at a ghost."""
    speeds: Array
    """Their v before the last drift."""
    rows: Links
    factors: Factors | None
    mixed: Array
    """Room for M⁻¹ v on the walls."""
    owned: Indices
    beta: Array
    mass: Array
    potential: Term
    budget: Array
    clock: Indices


class MovingWalls:
    """`times` are those at which the drifts end, in steps."""

    def __init__(
        self, model: Model, walls: Walls, state: State, timetable: Timetable, times: Sequence[float]
    ) -> None:
        self._tables = [walls.tables(timetable, time) for time in times]
        self._walls = _Walls(
            u=state.u.ravel(),
            v=state.v.ravel(),
            offsets=walls.offsets,
            weights=model.operator.weights_at(walls.offsets),
            speeds=np.zeros(walls.offsets.size),
            rows=walls.rows(1.0),
            factors=model.operator.factors,
            mixed=np.zeros(walls.offsets.size),
            owned=walls.owned,
            beta=model.beta,
            mass=np.ones((1, 1)) if model.mass is None else model.mass,
            potential=model.coefficients().potential,
            budget=state.budget,
            clock=state.clock,
        )

    def start(self) -> None:
        """Call once the state is loaded."""
        self._walls.speeds[:] = self._walls.v[self._walls.offsets]

    def work(self, stages: Any) -> Task:
        """Return the Task that adds the walls' power to a stage's sums, before its pass."""
        return Task(_work, (self._walls, stages))

    def move(self, drift: int) -> Task:
        """Return the Task that moves the walls after this drift."""
        return Task(_move, (self._walls, *self._tables[drift]))


@kernel
def _work(arguments: tuple[_Walls, Any]) -> None:
    """The power of the walls is Σ w v (φ V'(u) + β v - div(α ∇u)), besides that in m v²/2."""
    a, stage = arguments[0], arguments[1][0]
    power = heat = 0.0
    for k in range(a.owned.size):
        at, w = a.offsets[a.owned[k]], a.weights[a.owned[k]]
        force = restoring_force(terms_at_node(a.potential, at), filled(a.u[at]))
        power += w * a.v[at] * lane(force, 0)
        heat += w * at_node(a.beta, at) * a.v[at] ** 2
    for k in range(a.offsets.size):
        a.mixed[k] = a.v[a.offsets[k]]
    mix_in_place(a.factors, a.mixed)
    for k in range(a.rows.wall.size):
        at, w = a.offsets[a.rows.wall[k]], a.weights[a.rows.wall[k]]
        power -= w * a.mixed[a.rows.wall[k]] * a.rows.value[k] * (a.u[a.rows.other[k]] - a.u[at])
    stage.closing_work = stage.opening_work = 2 * (power + heat)
    stage.heat = heat


@kernel
def _move(arguments: tuple[_Walls, Array, Array]) -> None:
    a, values, rates = arguments
    row, work = now(values, a.clock), 0.0
    for k in range(a.offsets.size):
        mass = a.weights[k] * at_node(a.mass, a.offsets[k])
        work += mass * (rates[row, k] ** 2 - a.speeds[k] ** 2) / 2
        a.u[a.offsets[k]] = values[row, k]
        a.v[a.offsets[k]] = a.speeds[k] = rates[row, k]
    a.budget[WORK] += work
