"""The work of a φ that changes in time: Σ w Δφ V(u), for a share Δφ of its change."""

from __future__ import annotations

from typing import Any, NamedTuple

from sgmpi.case import Array
from sgmpi.grid.layout import Indices, Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task
from sgmpi.jit.vectors import filled, load, total
from sgmpi.model.coefficients import times, weighed
from sgmpi.model.equation import Model
from sgmpi.model.operator import Weights
from sgmpi.model.potential import height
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


def phi_work(model: Model, state: State, table: Array, factor: float, to: Array) -> Task:
    """Adds `factor` times the sum to `to[0]`, for the Δφ in a table."""
    weights = model.operator.weights
    return Task(
        _add, _Work(state.u, table, model.potential, model.layout, weights, state.clock, factor, to)
    )


@kernel
def _add(a: _Work) -> None:
    layout, change, work = a.layout, a.table[now(a.table, a.clock)], filled(0.0)
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns, LANES):
            w = a.weights.y[j] * load(a.weights.x, i)
            work += weighed(
                times(w, change, j, i), height(a.potential, load(a.u, j * layout.pitch + i))
            )
    a.total[0] += a.factor * total(work)
