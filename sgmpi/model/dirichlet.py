"""Dirichlet sides: u = G(t) and v = ∂G/∂t. Their nodes are no unknowns."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.grid.layout import Indices
from sgmpi.model.operator import Operator
from sgmpi.model.timetable import Timetable


class Links(NamedTuple):
    """Entries of the operator that join a node of the walls to another, given by its offset.

    Both lie in one layer. In a stack, M⁻¹ then acts on the walls' values.
    """

    wall: Indices
    other: Indices
    value: Array


class Walls:
    """The Dirichlet nodes that this rank owns or has ghost copies of. It sets those too.

    In a stack, the nodes of each layer follow those of the layer before.
    """

    def __init__(self, case: Case, operator: Operator) -> None:
        grid, layout = operator.grid, operator.layout
        self._operator, self._case = operator, case
        sides = {name: side for name, side in case.sides.items() if side.kind == "dirichlet"}
        self.moving = any("t" in side.value.uses for side in sides.values())
        margin, top = layout.margin, layout.margin_y
        j, i = np.nonzero(grid.y.is_fixed(top)[:, None] | grid.x.is_fixed(margin))
        jumps = grid.x.jumps(margin)[:, i] + grid.y.jumps(top)[:, j]
        self._jumps = np.broadcast_to(jumps, (layout.layers, i.size)).ravel()
        column, row = grid.x.indices(margin)[i], grid.y.indices(top)[j]
        self._j, self._i = j - top, i - margin
        self.offsets = layout.in_layers(layout.offsets(self._j, self._i))
        self._is_owned = _within(self._j, grid.y.size) & _within(self._i, grid.x.size)
        self.owned = np.flatnonzero(np.tile(self._is_owned, layout.layers))

        on = {"left": column == 0, "right": column == case.x.cells}
        on |= {"bottom": row == 0, "top": row == case.y.cells}
        x, y = case.x.coordinates(column), case.y.coordinates(row)
        # Two Dirichlet sides share a corner by their mean.
        self._share = 1 / sum((on[name] for name in sides), np.zeros(i.size))
        self._sides = [
            (np.flatnonzero(on[name]), side.value.bind_times(x[on[name]], y[on[name]]))
            for name, side in sides.items()
            if on[name].any()
        ]

    def values(self, times: Array) -> Array:
        """u, indexed [time, node]."""
        return self._data(times) + self._jumps

    def rates(self, times: Array) -> Array:
        """∂G/∂t by a narrow difference, or by those beside it where G jumps within it."""
        if not self.moving:
            return np.zeros((times.size, self.offsets.size))
        delta = 1e-4 * self._case.dt
        if times[0] == self._case.time.start:
            now, near, far = (self._data(times + k * delta) for k in range(3))
            rise, beside = 2 * (near - now), 2 * (far - near)
        else:
            a, b, c, e = (self._data(times + k * delta) for k in (-2, -1, 1, 2))
            rise, beside = c - b, (b - a) + (e - c)
        return np.where(np.abs(rise) > 10 * np.abs(beside), beside, rise) / (2 * delta)

    def tables(self, timetable: Timetable, time: float) -> tuple[Array, Array]:
        """Of u and v at this time in each step, which counts in steps from the step's start."""
        return (
            timetable.table(
                self.offsets.shape, lambda n: self.values(self._case.time_at(n + time))
            ),
            timetable.table(self.offsets.shape, lambda n: self.rates(self._case.time_at(n + time))),
        )

    def impose(self, time: float, u: Array, v: Array, share: Array | None) -> float:
        """Set u and v to the data of this time. Returns the largest change to u where ρ > 0."""
        times = np.array([time])
        values, rates = self.values(times)[0], self.rates(times)[0]
        is_inside = share is None or share.flat[self.offsets % share.size] > 0
        change = (np.abs(u.flat[self.offsets] - values) * is_inside)[self.owned].max(initial=0.0)
        u.flat[self.offsets], v.flat[self.offsets] = values, rates
        return float(change)

    def columns(self, of_alpha: float, of_sigma: float = 0.0) -> Links:
        """How each node of the walls enters the operator at the free nodes that this rank owns."""
        return self._links(self._operator.bands(of_alpha, of_sigma), transposed=True)

    def rows(self, of_alpha: float, of_sigma: float = 0.0) -> Links:
        """The operator at the nodes `owned`, as a sum of differences from them."""
        return self._links(self._operator.bands(of_alpha, of_sigma), transposed=False)

    def _links(self, bands: list[Array], transposed: bool) -> Links:
        grid, layout = self._operator.grid, self._operator.layout
        p, found = grid.reach, []
        shape = (grid.y.size, grid.x.size, 2 * p + 1)
        for axis, band in enumerate(np.broadcast_to(b, shape) for b in bands):
            for k in (*range(-p, 0), *range(1, p + 1)):
                j, i = self._j + k * axis, self._i + k * (1 - axis)
                if transposed:
                    wall = np.flatnonzero(_within(j, grid.y.size) & _within(i, grid.x.size))
                    wall = wall[grid.y.is_free[j[wall]] & grid.x.is_free[i[wall]]]
                    value = band[j[wall], i[wall], p - k]
                else:
                    wall = np.flatnonzero(self._is_owned)
                    value = band[self._j[wall], self._i[wall], p + k]
                found.append((wall, layout.offsets(j[wall], i[wall]), value))
        wall, other, value = map(np.concatenate, zip(*found, strict=True))
        wall, other, value = wall[value != 0], other[value != 0], value[value != 0]
        wall = (wall + self._j.size * np.arange(layout.layers)[:, None]).ravel()
        return Links(wall, layout.in_layers(other), np.tile(value, layout.layers))

    def _data(self, times: Array) -> Array:
        total = np.zeros((times.size, *self._case.shape[:-2], self._j.size))
        for nodes, value in self._sides:
            total[..., nodes] += value(times)
        return (total * self._share).reshape(times.size, self.offsets.size)


def _within(index: Indices, size: int) -> Any:
    return (index >= 0) & (index < size)
