"""What drives the field, whatever u is: the forcing F, Neumann data, and noise."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.case import Array, uses
from sgmpi.grid.layout import Indices
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task
from sgmpi.model.equation import Model
from sgmpi.model.neumann import Inflow
from sgmpi.model.timetable import Fill, Timetable, now, refilling


class Moment(NamedTuple):
    """When one stage of a step takes its data. Times are in steps, from the step's start."""

    forcing: float
    inflow: tuple[tuple[float, float, float], ...]
    """The times of g, each with its factors of α and of σ. Those add up to 1 and to 0."""


def timetable_of(model: Model, stages: int) -> Timetable:
    """Return the timetable for a step of so many stages. It is the same on all ranks."""
    case, grid, terms = model.case, model.grid, model.case.changing_terms
    width, height = grid.x.sizes[0], grid.y.sizes[0]
    inside = [term for term in terms if term not in case.boundary_data]
    values = 1
    if len(inside) < len(terms):
        values = (4 * (width + height) if grid.dimensions == 2 else 2) * case.layers
    for term in inside:
        is_flat = not term.uses & {"y", "layer"} and case.domain.region is None
        is_uniform = term is case.equation.forcing and term.uses == {"t"}
        values += (
            0 if is_uniform else (width + 2 * LANES) * (1 if is_flat else height * case.layers)
        )
    return Timetable(grid.comm, terms, stages * values)


def steady_source(model: Model) -> Array:
    """Return the forcing and the Neumann data that do not change, as one coefficient."""
    medium = model.medium
    steady = model.layout.coefficient(medium.cut(medium.forcing.first), whole=bool(model.inflows))
    for inflow in model.inflows:
        if not inflow.moving:
            data = inflow.alpha * inflow.data(np.zeros(1))
            steady.flat[inflow.offsets] += inflow.factors[:, None] * data
    return steady


def inflow_fill(model: Model, inflow: Inflow, moment: Moment) -> Fill:
    """Return the function that gives a changing inflow's flux at this moment of some steps."""
    terms = [(time, a * inflow.alpha + s * inflow.sigma) for time, a, s in moment.inflow]
    time_at = model.case.time_at
    return lambda steps: np.sum([c * inflow.data(time_at(steps + t)) for t, c in terms], axis=0)


class Drive(NamedTuple):
    """The source as the loops read it: `values`, plus a uniform part times `share`."""

    values: Array
    share: Array | None


class Source:
    """The source is `values` plus one number for all nodes, so that F(t) costs nothing per node.

    `disturbed` are the offsets at which the scheme adds terms of its own in each stage.
    """

    def __init__(
        self,
        model: Model,
        timetable: Timetable,
        clock: Indices,
        disturbed: Sequence[Indices] = (),
        is_noisy: bool = False,
    ) -> None:
        self._model, self._timetable, self._clock = model, timetable, clock
        layout, medium = model.layout, model.medium
        self._forcing = forcing = medium.forcing
        self._forcing_varies = bool(forcing.at) and uses(model.case.equation.forcing) != {"t"}
        self._is_refilled = is_noisy or self._forcing_varies

        self._steady = steady_source(model)
        rim = [np.zeros(0, np.int64), *disturbed]
        rim += [inflow.offsets.ravel() for inflow in model.inflows if inflow.moving]
        share = model.share
        if share is not None and (self._forcing_varies or not forcing.at):
            share = layout.coefficient(0.0)  # There is no uniform part, so spare the loops a field.
        self._rim = np.concatenate(rim)
        self.values = self._steady
        if is_noisy or self._rim.size or self._forcing_varies:
            is_whole = is_noisy or self._rim.size or len(self._steady) > 1 or not forcing.is_flat
            self.values = layout.coefficient(0.0, whole=bool(is_whole))
            self.values[...] = self._steady
        if not self._is_refilled:
            self._steady = self.values.flat[self._rim]
        self.drive = Drive(self.values, share)

    def uniform(self, moment: Moment) -> Array:
        """The table of the part of F that is the same at all nodes."""
        if self._forcing.at is None or self._forcing_varies:
            return np.zeros(1)
        forcing = self._model.at(self._forcing, moment.forcing)
        return self._timetable.table((), lambda steps: forcing(steps).ravel())

    def renewal(self, moment: Moment) -> Task | None:
        """Return a Task that brings `values` up to date for this stage, if anything changes."""
        model, tasks = self._model, []
        if self._is_refilled:
            table = model.layout.coefficient(0.0)[None]
            if self._forcing_varies:
                fill = model.at(self._forcing, moment.forcing)
                table = self._timetable.coefficient(model.layout, self._forcing.is_flat, fill)
            tasks.append(refilling(self.values, table, self._clock, self._steady))
        elif self._rim.size:
            tasks.append(Task(_reset, (self.values.ravel(), self._rim, self._steady)))
        tasks += [self._adding(inflow, moment) for inflow in model.inflows if inflow.moving]
        return Task.of_all(tasks) if tasks else None

    def _adding(self, inflow: Inflow, moment: Moment) -> Task:
        fill = inflow_fill(self._model, inflow, moment)
        table = self._timetable.table(inflow.offsets.shape[1:], fill)
        arguments = self.values.ravel(), inflow.offsets, inflow.factors, table, self._clock
        return Task(_add_side, arguments)


@kernel
def _reset(arguments: tuple[Array, Indices, Array]) -> None:
    values, offsets, steady = arguments
    for k in range(offsets.size):
        values[offsets[k]] = steady[k]


@kernel
def _add_side(arguments: tuple[Array, Indices, Array, Array, Indices]) -> None:
    values, offsets, factors, table, clock = arguments
    data = table[now(table, clock)]
    for depth in range(factors.size):
        for k in range(data.size):
            values[offsets[depth, k]] += factors[depth] * data[k]
