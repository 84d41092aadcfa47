"""The work of a strength c that changes in time: Σ w Δc V(u), for a share Δc of its change."""

from __future__ import annotations

from typing import Any, NamedTuple

from sgmpi.backends.cpu.coefficients import tree_at, value_at
from sgmpi.case import Array
from sgmpi.grid.layout import Indices, Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task
from sgmpi.jit.vectors import filled, load, total
from sgmpi.model.equation import Model
from sgmpi.model.operator import Weights
from sgmpi.model.potential import Term, potential_energy
from sgmpi.model.state import State
from sgmpi.model.timetable import now


class _Work(NamedTuple):
    u: Array
    table: Array
    potential: Any
    layout: Layout
    weights: Weights
    clock: Indices
    factor: float
    total: Array


def strength_work(
    model: Model, state: State, key: str, table: Array, factor: float, to: Array
) -> Task:
    """Return a Task that adds `factor` times the work to `to[0]`, for this term's table of Δc."""
    potential, weights = model.potentials[key], model.operator.weights
    arguments = _Work(state.u, table, potential, model.layout, weights, state.clock, factor, to)
    return Task(_add, arguments)


@kernel
def _add(a: _Work) -> None:
    layout, change, work = a.layout, a.table[now(a.table, a.clock)], filled(0.0)
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns, LANES):
            strength = a.weights.y[j] * load(a.weights.x, i) * value_at(change, j, i)
            u = load(a.u, j * layout.pitch + i)
            work += potential_energy(Term(strength, tree_at(a.potential, (j, i)), None), u)
    a.total[0] += a.factor * total(work)
