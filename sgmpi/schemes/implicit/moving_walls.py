"""Dirichlet data that change in time, within the implicit step.

d stays 0 on the walls while the step iterates, and their true move G⁺ - G reaches the nodes near
them as a source: the lift.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sgmpi.backends.cpu.coefficients import at_node, terms_at_node
from sgmpi.backends.cpu.implicit import Step
from sgmpi.case import Array
from sgmpi.grid.layout import Indices
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task
from sgmpi.jit.vectors import filled, lane
from sgmpi.model.coupling import Factors, mix_in_place
from sgmpi.model.dirichlet import Links, Walls
from sgmpi.model.equation import Model
from sgmpi.model.potential import Term, mean_restoring_force
from sgmpi.model.state import WORK
from sgmpi.model.timetable import Timetable, now


class WallTasks(NamedTuple):
    lift: Task | None = None
    """Runs before the iteration."""
    work: Task | None = None
    """Runs after the iteration."""
    impose: Task | None = None
    """Runs after u and v have moved."""


class _Walls(NamedTuple):
    u: Array
    v: Array
    d: Array
    source: Array
    offsets: Indices
    values: Array
    rates: Array
    factors: Factors | None
    moves: Array
    """G⁺ - G, in a stack times M⁻¹."""
    columns: Links
    column_weights: Array
    tensions: tuple[Links, Links]
    """The operator's rows on the walls, of α and of α/2 + σ/dt."""
    owned: Indices
    weights: Array
    """By node of the walls: 0 at a ghost."""
    mass: Array
    beta: Array
    potential: Term
    dt: float
    budget: Array
    clock: Indices
    status: Any


def wall_tasks(
    model: Model,
    walls: Walls,
    step: Step,
    timetable: Timetable,
    coupling: tuple[float, float],
    end: float,
) -> WallTasks:
    """Return the Tasks of a stage that ends at the time `end`, in steps from its step's start."""
    (values, rates), columns = walls.tables(timetable, end), walls.columns(*coupling)
    arguments = _Walls(
        u=step.u.ravel(),
        v=step.v.ravel(),
        d=step.d.ravel(),
        source=step.drive.values.ravel(),
        offsets=walls.offsets,
        values=values,
        rates=rates,
        factors=model.operator.factors,
        moves=np.zeros(walls.offsets.size),
        columns=columns,
        column_weights=model.operator.weights_at(columns.other),
        tensions=(walls.rows(1.0), walls.rows(*coupling)),
        owned=walls.owned,
        weights=model.operator.weights_at(walls.offsets),
        mass=np.ones((1, 1)) if model.mass is None else model.mass,
        beta=model.beta,
        potential=model.coefficients().potential,
        dt=step.dt,
        budget=step.budget,
        clock=step.clock,
        status=step.status,
    )
    return WallTasks(*(Task(function, arguments) for function in (_lift, _work, _impose)))


@kernel
def _lift(a: _Walls) -> None:
    values, links = a.values[now(a.values, a.clock)], a.columns
    for k in range(a.offsets.size):
        a.moves[k] = values[k] - a.u[a.offsets[k]]
    mix_in_place(a.factors, a.moves)
    for k in range(links.wall.size):
        a.source[links.other[k]] += links.value[k] * a.moves[links.wall[k]]


@kernel
def _work(a: _Walls) -> None:
    """Add the walls' work to the budget, and put their move into d, which is yet to be stretched.

    The work is Σ w [m (v⁺² - v²)/2 + φ (V⁺ - V) + β d²/dt - d div(α ∇ū + σ ∇d/dt)] on the walls,
    less what the lift will add to Σ w d · source.
    """
    row, scale = now(a.values, a.clock), 1 + a.status[0].stretch
    values, rates = a.values[row], a.rates[row]
    u, d, work = a.u, a.d, 0.0
    for k in range(a.offsets.size):
        d[a.offsets[k]] = (values[k] - u[a.offsets[k]]) / scale
    for k in range(a.owned.size):
        wall, at = a.owned[k], a.offsets[a.owned[k]]
        move = scale * d[at]
        terms = terms_at_node(a.potential, at)
        force = lane(mean_restoring_force(terms, filled(u[at]), filled(move), False)[0], 0)
        kinetic = at_node(a.mass, at) * (rates[wall] ** 2 - a.v[at] ** 2) / 2
        work += a.weights[wall] * (kinetic + move * (force + at_node(a.beta, at) * move / a.dt))
    for which in range(2):
        rows, field, factor = a.tensions[which], d if which else u, scale if which else 1.0
        for k in range(rows.wall.size):
            at = a.offsets[rows.wall[k]]
            force = rows.value[k] * factor * (field[rows.other[k]] - field[at])
            work -= a.weights[rows.wall[k]] * a.moves[rows.wall[k]] * force
    for k in range(a.columns.wall.size):
        lift = a.columns.value[k] * a.moves[a.columns.wall[k]]
        work -= a.column_weights[k] * scale * d[a.columns.other[k]] * lift
    a.budget[WORK] += work


@kernel
def _impose(a: _Walls) -> None:
    values, rates = a.values[now(a.values, a.clock)], a.rates[now(a.rates, a.clock)]
    for k in range(a.offsets.size):
        at = a.offsets[k]
        a.u[at], a.v[at], a.d[at] = values[k], rates[k], 0.0
