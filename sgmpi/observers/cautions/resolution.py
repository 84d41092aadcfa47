"""A few looks at the field, from which findings.py judges whether it is resolved."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from sgmpi.backends.cpu.coefficients import row_start
from sgmpi.case import Array
from sgmpi.grid.layout import Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import inline, kernel
from sgmpi.jit.tasks import Task
from sgmpi.jit.vectors import filled, lane, load, magnitude, total, where_above
from sgmpi.model.equation import Model
from sgmpi.model.medium import Conductances
from sgmpi.model.operator import Weights
from sgmpi.observers.cautions.findings import (
    COLUMNS,
    DDU2,
    DU,
    DU2,
    DV2,
    SUMS,
    V1,
    V2,
    Findings,
    U,
    V,
    traits_of,
)
from sgmpi.observers.observer import Stepper


class _Look(NamedTuple):
    u: Array
    v: Array
    inner: tuple[Array, Array]
    """1 at the nodes whose neighbours along x, and along y, are all true nodes."""
    inner_rows: Array
    weights: Weights
    layout: Layout
    found: Array


@inline
def _larger(a: Any, b: Any) -> Any:
    return where_above(a, b, a, b)


@inline
def _largest(values: Any, so_far: float) -> float:
    for k in range(LANES):
        so_far = max(so_far, lane(values, k))
    return so_far


@kernel
def _look(a: _Look) -> None:
    layout, found = a.layout, a.found
    for k in range(COLUMNS):
        found[k] = 0.0
    top_u = top_v = v1 = v2 = filled(0.0)
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at, free = j * layout.pitch + i, a.weights.free_y[j] * load(a.weights.free_x, i)
            v = free * load(a.v, at)
            top_u = _larger(free * magnitude(load(a.u, at)), top_u)
            top_v = _larger(magnitude(v), top_v)
            v1, v2 = v1 + magnitude(v), v2 + v * v
    found[V1], found[V2] = total(v1), total(v2)
    found[U], found[V] = _largest(top_u, 0.0), _largest(top_v, 0.0)
    for axis in range(1 + (layout.top > 0)):
        inner, stride = a.inner[axis], layout.layers * layout.pitch if axis else 1
        top_du = du2 = ddu2 = dv2 = filled(0.0)
        for j in range(layout.top, layout.top + layout.rows):
            row = a.inner_rows[j] if axis else 1.0
            for i in range(layout.left, layout.left + layout.columns, LANES):
                at, w = j * layout.pitch + i, row * load(inner, row_start(inner, j) + i)
                u = load(a.u, at)
                up, down = w * (load(a.u, at + stride) - u), w * (u - load(a.u, at - stride))
                dv = w * (load(a.v, at + stride) - load(a.v, at))
                top_du = _larger(_larger(magnitude(up), magnitude(down)), top_du)
                du2 += 0.5 * (up * up + down * down)
                ddu2, dv2 = ddu2 + (up - down) * (up - down), dv2 + dv * dv
        found[DU2 + axis], found[DDU2 + axis] = total(du2), total(ddu2)
        found[DV2 + axis], found[DU + axis] = total(dv2), _largest(top_du, 0.0)


class Resolution:
    """`look` needs no messages. Making one, and `gather`, are collective; the findings then are
    the same on every rank.
    """

    def __init__(self, model: Model, scheme: Stepper) -> None:
        self._model, self._scheme = model, scheme
        self._found = np.zeros(COLUMNS)
        along_x, along_y, rows = _inner_nodes(model)
        terms = ((along_x, along_y), rows, model.operator.weights, model.layout, self._found)
        if gauges := scheme.state.gauges:
            self._look = gauges.looking((along_x, along_y), rows, self._found)
        else:
            self._look = Task(_look, _Look(scheme.state.u, scheme.state.v, *terms))
        self._speeds = _speeds(model)
        self.forget()

    def forget(self) -> None:
        self._looks: list[Array] = []
        self._peaks, self._fastest = [0.0] * COLUMNS, 0.0

    def look(self) -> None:
        self._look()
        self._looks.append(self._found.copy())

    def gather(self) -> bool:
        """Take in the looks since the last call, and return whether there were any."""
        if not self._looks:
            return False
        looks, grid, self._looks = np.array(self._looks), self._model.grid, []
        if not grid.is_alone:
            for columns, op in ((np.s_[:, :SUMS], MPI.SUM), (np.s_[:, SUMS:], MPI.MAX)):
                grid.comm.Allreduce(MPI.IN_PLACE, part := looks[columns].copy(), op=op)
                looks[columns] = part
        for look in looks.tolist():
            if math.isfinite(sum(look)):  # A field that overflows has its own error.
                self._peaks = list(map(max, self._peaks, look))
                # The mean |v| of what moves, in which a brief spike at a focus counts little.
                self._fastest = max(self._fastest, look[V2] / (look[V1] or 1.0))
        return True

    @property
    def findings(self) -> Findings:
        model, scheme = self._model, self._scheme
        traits = traits_of(model.case, model.bounds, scheme, self._speeds)
        return Findings(model.case, self._peaks, self._fastest, traits)


def _inner_nodes(model: Model) -> tuple[Any, Any, Any]:
    """`_Look.inner` and `inner_rows`. A mirror, or the edge of a region, would look like a bend."""
    grid, layout, weights = model.grid, model.layout, model.operator.weights
    along_x, along_y = (weights.x == grid.x.axis.h)[None] * 1.0, (weights.x > 0)[None] * 1.0
    if model.outside is not None and model.share is not None:
        inside = np.broadcast_to(model.share, layout.shape) > 0
        along_x, along_y = (
            mask * (inside & np.roll(inside, step, axis) & np.roll(inside, -step, axis))
            for mask, step, axis in ((along_x, 1, 1), (along_y, layout.layers, 0))
        )
    return along_x, along_y, (weights.y == grid.y.axis.h) * 1.0


def _speeds(model: Model) -> list[float]:
    """α/(m h²) along each axis, from the means of both. Collective."""
    grid, medium = model.grid, model.medium
    alpha, mass = medium.alpha, medium.cut(medium.mass)
    if isinstance(alpha, Conductances):
        edges = [medium.cut(alpha.along_x)[:, 1:], medium.cut(alpha.along_y)[-grid.y.size :]]
    else:
        edges = [alpha / part.axis.h**2 for part in grid.parts]
    values = [mass, *edges[: grid.dimensions]]
    if not (grid.is_alone and all(isinstance(value, float) for value in values)):
        sums = np.array([np.broadcast_to(value, grid.shape).sum() for value in values])
        grid.comm.Allreduce(MPI.IN_PLACE, sums)
        values = sums.tolist()
    return [value / values[0] for value in values[1:]]
