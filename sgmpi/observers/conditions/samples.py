"""The values of a few formulas of a row, taken between compiled steps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.case.formulas.program import Graph, Program
from sgmpi.case.series import value_in
from sgmpi.errors import SolverError
from sgmpi.grid.layout import Indices
from sgmpi.jit.tasks import Task
from sgmpi.observers.conditions.quantities import Quantities, can_compile
from sgmpi.observers.conditions.verdict import evaluation, source_name
from sgmpi.observers.series import Series

NEVER = 1 << 62
"""The step that a Lookout wants while it has nothing to do."""


class Taken(NamedTuple):
    """After the `task`, the samples are values[places]. They count only if `is_sound[0]`."""

    task: Task
    values: Array
    places: Indices
    is_sound: Indices


class Samples:
    """Takes the series or measures with these names, alike on every rank. All is collective.

    A name may have indices, as `single_series` gives them.
    """

    def __init__(self, names: Sequence[str], series: Series) -> None:
        self._series, self._names = series, names
        programs = [self._program(name) for name in names]
        used = frozenset().union(*(program[-1].uses for program in programs))
        graph = Graph()
        if can_compile(used, series.model):
            quantities = Quantities(used, series, graph)
            results = [graph.include(program, quantities.positions) for program in programs]
            tasks, sources = quantities.tasks, quantities.sources
        else:
            results = [graph.variable(source_name(0, k)) for k in range(len(names))]
            tasks, sources = self._in_python()
        needed = Graph()
        places = np.array([needed.include(graph.program(k)) for k in results], np.int64)
        evaluate, values, is_sound = evaluation(tuple(needed.steps), sources, series.state.clock)
        self.taken = Taken(Task.of_all([*tasks, evaluate]), values, places, is_sound)

    def take(self) -> Array:
        """Return their present values, or raise the error of one that is not finite."""
        task, values, places, is_sound = self.taken
        task()
        if not (is_sound.item() and np.isfinite(values[places]).all()):
            time = self._series.row()["time"]  # It raises an error that names the cause.
            raise SolverError(f"{' or '.join(self._names)} is not finite at t = {time:.10g}")
        return values[places]

    def _program(self, name: str) -> Program:
        measure, graph = self._series.model.case.measures.get(name), Graph()
        if measure and measure.is_derived:
            return measure.formula.program
        return graph.program(graph.variable(name))

    def _in_python(self) -> tuple[list[Task], tuple[Array, ...]]:
        """Return the Tasks and the sources for names of which some need Python."""
        series, names, found = self._series, self._names, np.zeros(len(self._names))
        of_field = [name for name, m in series.model.case.measures.items() if not m.is_derived]
        is_enough = [name for name in of_field if name in names] == list(names)
        measures = series.measures_of(names) if is_enough else None

        def fill() -> None:
            if measures:
                found[:] = series.measure(measures)
            else:
                row = series.row()
                found[:] = [value_in(row, name) for name in names]

        return [Task.python(fill)], (found, found, found)
