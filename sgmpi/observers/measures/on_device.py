"""Measures and errors of a state that lives on a GPU, where they are also reduced."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sgmpi.case import Array
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.program import Graph
from sgmpi.jit.tasks import Task
from sgmpi.model.equation import Model
from sgmpi.observers.measures.formulas import Fields


class DeviceAssembler:
    """Does what an Assembler does, for formulas that the state's gauges `can_read`."""

    def __init__(self, fields: Fields) -> None:
        self._fields, self._state = fields, fields.state
        self._readings: list[tuple[Any, ...]] = []
        self._targets: list[tuple[int, float]] = []
        """For each reading, the result that it goes to, and its factor."""
        self._picks: list[tuple[Array, int, float, int]] = []

    def sum(self, formula: Formula, to: int, factor: float, layer: int | None) -> None:
        self._readings.append((formula.program, "sum"))
        self._targets.append((to, factor))

    def peak(self, formula: Formula, to: int, sign: float, layer: int | None) -> None:
        graph = Graph()
        signed = graph.apply("*", (graph.number(sign), graph.include(formula.program)))
        self._readings.append((graph.program(signed), "peak"))
        self._targets.append((to, 0.0))

    def pick(self, name: str, j: int, i: int, weight: float, to: int, layer: int | None) -> None:
        offset, graph = self._state.layout.offsets(np.array(j), np.array(i)).item(), Graph()
        if name in self._state.fields:  # That needs no pass over the block.
            self._picks.append((self._state.fields[name], offset, weight, to))
        else:
            self._readings.append((graph.program(graph.variable(name)), "pick", offset))
            self._targets.append((to, weight))

    def finish(self, sums: Array, peaks: Array) -> None:
        state, slopes = self._state, self._fields.slopes
        self._sums, self._peaks = sums, peaks
        names = frozenset().union(*(reading[0][-1].uses for reading in self._readings))
        watched = [np.array([pick[1] for pick in self._picks], np.int64)]
        for slope, name in zip(slopes, ("u_x", "u_y"), strict=True):
            steps = np.array([-1, 0, 1]) * slope.difference.stride
            watched += [np.add.outer(slope.offsets, steps).ravel()] * (name in names)
        state.watch(np.concatenate(watched))
        self._read = state.gauges.reading(self._readings, slopes)

    def run(self) -> None:
        """Collective."""
        self._sums[:], self._peaks[:] = 0.0, -math.inf
        for reading, (to, factor), value in zip(
            self._readings, self._targets, self._read().tolist(), strict=True
        ):
            if reading[1] != "peak":
                self._sums[to] += factor * value
            elif math.isnan(value):
                self._sums[to] = value
            else:
                self._peaks[to] = value
        for field, offset, weight, to in self._picks:
            self._sums[to] += weight * field.item(offset)

    def task(self) -> Task:
        return Task.python(self.run)


class DeviceErrors:
    """The distances of u and v from exact solutions that the gauges `can_read`."""

    def __init__(self, model: Model, gauges: Any, exact: Mapping[str, Any]) -> None:
        self._grid, self._names, graph, readings = model.grid, list(exact), Graph(), []
        for name, formula in exact.items():
            error = graph.apply("-", (graph.variable(name), graph.include(formula.program)))
            readings.append((graph.program(graph.apply("*", (error, error))), "sum"))
            readings.append((graph.program(graph.apply("abs", (error,))), "peak"))
        self._read = gauges.reading(readings, ())

    def norms(self) -> dict[str, tuple[float, float]] | None:
        """Return each l² error and largest error, or None if one is not finite. Collective."""
        squares, peaks = self._read().reshape(-1, 2).T
        totals = self._grid.add_up(squares.copy())
        if not math.isfinite(sum(totals)):
            return None
        largest = [self._grid.extremes(peak)[1] for peak in peaks]
        return dict(
            zip(self._names, zip(map(math.sqrt, totals), largest, strict=True), strict=True)
        )
