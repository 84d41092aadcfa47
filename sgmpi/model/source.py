"""What drives the field, whatever u is: the forcing F, Neumann data, and noise."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.layout import Indices
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task
from sgmpi.model.equation import Model
from sgmpi.model.neumann import Inflow
from sgmpi.model.timetable import Timetable, now


class Moment(NamedTuple):
    """When one stage of a step takes its data. Times are in steps, from the step's start."""

    forcing: float
    inflow: tuple[tuple[float, float], ...]
    """The times of g, each with its factor. The factors add up to α."""


def timetable_of(model: Model, stages: int) -> Timetable:
    """For a scheme with so many stages in a step. Not collective, but the same on all ranks."""
    grid, terms = model.grid, [side.value for side in model.case.sides.values()]
    width, height = grid.x.sizes[0], grid.y.sizes[0]
    rim = 4 * (width + height) if grid.dimensions == 2 else 2
    values = rim if any("t" in term.uses for term in terms) else 1
    if model.drive:
        terms.append(model.drive)
        values += width * height if model.drive.uses & {"x", "y"} else 0
    return Timetable(grid.comm, terms, stages * values)


class Source:
    """The source is `values` plus one number for all nodes, so that F(t) costs nothing per node.

    `disturbed` are the offsets at which the scheme adds terms of its own in each stage.
    """

    def __init__(
        self,
        model: Model,
        timetable: Timetable,
        clock: Indices,
        disturbed: Indices | None = None,
        is_noisy: bool = False,
    ) -> None:
        self._model, self._timetable, self._clock = model, timetable, clock
        layout, drive = model.layout, model.drive
        self._drive = drive.bind_times(*model.grid.points) if drive else None
        self._drive_varies = bool(drive and drive.uses & {"x", "y"})
        self._drive_rows = layout.height if drive and "y" in drive.uses else 1
        self._is_refilled = is_noisy or self._drive_varies

        self._steady = layout.coefficient(model.steady_forcing, whole=bool(model.inflows))
        rim = [np.zeros(0, np.int64)] if disturbed is None else [disturbed]
        for inflow in model.inflows:
            if inflow.moving:
                rim.append(inflow.offsets.ravel())
            else:
                data = model.case.equation.alpha * inflow.data(np.zeros(1))
                self._steady.flat[inflow.offsets] += inflow.factors[:, None] * data
        self._rim = np.concatenate(rim)
        self.values = self._steady
        if is_noisy or self._rim.size or self._drive_varies:
            is_whole = is_noisy or self._rim.size or max(self._drive_rows, len(self._steady)) > 1
            self.values = layout.coefficient(0.0, whole=bool(is_whole))
            self.values[...] = self._steady
        if not self._is_refilled:
            self._steady = self.values.flat[self._rim]

    def uniform(self, moment: Moment) -> Array:
        """The table of the part of F that is the same at all nodes."""
        if self._drive is None or self._drive_varies:
            return np.zeros(1)
        drive = self._at(self._drive, moment.forcing)
        return self._timetable.table((), lambda steps: drive(steps).ravel())

    def renewal(self, moment: Moment) -> Task | None:
        """Brings `values` up to date for this stage, redoing only what changes."""
        layout, tasks = self._model.layout, []
        if self._is_refilled:
            table = np.zeros((1, 1, layout.pitch))
            if self._drive and self._drive_varies:
                rows = layout.owned[0] if self._drive_rows > 1 else slice(None)
                fill, window = self._at(self._drive, moment.forcing), (rows, layout.owned[1])
                table = self._timetable.table((self._drive_rows, layout.pitch), fill, window)
            tasks.append(Task(_refill, _Refill(self.values, self._steady, table, self._clock)))
        elif self._rim.size:
            tasks.append(Task(_reset, _Reset(self.values.ravel(), self._rim, self._steady)))
        tasks += [self._adding(inflow, moment) for inflow in self._model.inflows if inflow.moving]
        return Task.of_all(tasks) if tasks else None

    def _adding(self, inflow: Inflow, moment: Moment) -> Task:
        terms = [(factor, self._at(inflow.data, time)) for time, factor in moment.inflow]

        def fill(steps: Array) -> Array:
            return np.sum([factor * data(steps) for factor, data in terms], axis=0)

        table = self._timetable.table(inflow.offsets.shape[1:], fill)
        arguments = _Side(self.values.ravel(), inflow.offsets, inflow.factors, table, self._clock)
        return Task(_add_side, arguments)

    def _at(self, function: Callable[[Array], Array], time: float) -> Callable[[Array], Array]:
        dt = self._model.case.dt
        return lambda steps: function((steps + time) * dt)


class _Refill(NamedTuple):
    values: Array
    steady: Array
    table: Array
    clock: Indices


@kernel
def _refill(a: _Refill) -> None:
    forcing = a.table[now(a.table, a.clock)]
    for j in range(a.values.shape[0]):
        row = a.values[j]
        steady, moving = a.steady[min(j, len(a.steady) - 1)], forcing[min(j, len(forcing) - 1)]
        for i in range(row.size):
            row[i] = steady[i] + moving[i]


class _Reset(NamedTuple):
    values: Array
    offsets: Indices
    steady: Array


@kernel
def _reset(a: _Reset) -> None:
    for k in range(a.offsets.size):
        a.values[a.offsets[k]] = a.steady[k]


class _Side(NamedTuple):
    values: Array
    offsets: Indices
    factors: Array
    table: Array
    clock: Indices


@kernel
def _add_side(a: _Side) -> None:
    data = a.table[now(a.table, a.clock)]
    for depth in range(a.factors.size):
        for k in range(data.size):
            a.values[a.offsets[depth, k]] += a.factors[depth] * data[k]
