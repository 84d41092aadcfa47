"""The entries of a row that a condition uses, taken by compiled Tasks. The rest is left out."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
from mpi4py import MPI

from sgmpi.backends.cpu.energy import INTEGRALS
from sgmpi.backends.cpu.sampling import Integral, Pick, integral, pick
from sgmpi.case import Array
from sgmpi.case.formulas.program import Graph
from sgmpi.case.series import split_series
from sgmpi.grid.messages import summing
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task
from sgmpi.model.equation import Model
from sgmpi.model.state import DISSIPATED, LOAD_HEAT, WORK
from sgmpi.observers.conditions.verdict import STEP, source_name
from sgmpi.observers.probes import Probes
from sgmpi.observers.series import Series

_PARTS = ("kinetic", "gradient", "potential")
_BUDGET = {"work": WORK, "dissipated": DISSIPATED, "load_heat": LOAD_HEAT}
_SLOTS = (*INTEGRALS, *_BUDGET, "probe_u", "probe_v")
_OF_LAYERS = ("layer_mean_u", "layer_mean_v")
"""A condition that uses one of these has a slot for each layer, after the _SLOTS."""
_OWN, _SUMS, _PEAKS = range(3)
"""The sources: this module's sums, and the two results of the measures."""


def can_compile(names: Collection[str], model: Model) -> bool:
    """Return whether `Quantities` can take all of these. Some need Python's own `Series.row`."""
    case = model.case
    known = {"t", "time", "mean_u", "mean_v", "probe_u", "probe_v", "kinetic", "gradient", *_BUDGET}
    known.update(_OF_LAYERS if case.stack else ())
    if not model.changing_strengths:
        stores = any(load.stiffness or load.capacitance for load in case.loads.values())
        known |= {"potential"} if stores else {"potential", "energy"}
    for name, measure in case.measures.items():
        is_stale = model.changing_strengths and "energy_density" in measure.formula.uses
        known |= set() if is_stale or measure.formula.calls_python else {name}
    return known.issuperset(name.partition(":")[0] for name in names)


class Quantities:
    """The `tasks` fill the `sources`, alike on every rank. Making one is collective.

    `positions` says where the graph has each name, as a formula of the sources. A name may have
    indices, as `single_series` gives them, but not those of two probes.
    """

    def __init__(self, names: Collection[str], series: Series, graph: Graph) -> None:
        self._series, self._graph, model = series, graph, series.model
        case, grid = model.case, model.grid
        used = {split_series(name)[0] for name in names} - case.measures.keys()
        self._of_layers = [name for name in _OF_LAYERS if name in used]
        self._sums = np.zeros(len(_SLOTS) + len(self._of_layers) * case.layers)
        means = ("mean_u", "mean_v") if series.state.gauges else ()  # There one loop gives all.
        self._has_integrals = not {"energy", *_PARTS, *means}.isdisjoint(names)
        self.tasks = [series.integrating(self._sums)] if self._has_integrals else []
        rows = self._sums[len(_SLOTS) :].reshape(-1, case.layers)
        for name, result in zip(self._of_layers, rows, strict=True):
            self._integrate(name.removeprefix("layer_mean_"), result)
        elapsed = graph.apply("*", (graph.variable(STEP), graph.number(case.dt)))
        time = graph.apply("+", (graph.number(case.time.start), elapsed))
        others = sorted(set(names) - {"t", "time", *case.measures})
        self.positions = {"t": time, "time": time} | {name: self._take(name) for name in others}
        self.sources: tuple[Array, ...] = (self._sums, np.zeros(0), np.zeros(0))
        shared = [(self._sums, MPI.SUM)] if others else []
        if measured := [name for name in case.measures if name in names]:
            measures = series.measures_of(measured)
            self.tasks.append(measures.task())
            self.sources = (self._sums, measures.sums, measures.peaks)
            shared += [(measures.sums, MPI.SUM), *[(measures.peaks, MPI.MAX)] * measures.has_peaks]
            sums, peaks = (
                [graph.variable(source_name(source, k)) for k in range(measures.sums.size)]
                for source in (_SUMS, _PEAKS)
            )
            self.positions |= measures.positions(graph, sums, peaks, time)
        if shared:
            self.tasks.append(Task(_count, (grid.meter, len(shared))))
        if not grid.is_alone:
            self.tasks += [summing(grid.comm, values, grid.meter, op) for values, op in shared]

    def _take(self, name: str) -> int:
        """Add the Task that this name needs, and return its position."""
        graph, model, state = self._graph, self._series.model, self._series.state
        (name, index), layers = split_series(name), model.case.layers
        layer = index[-1] if index and model.case.stack else 0
        if name in self._of_layers:
            slot = len(_SLOTS) + self._of_layers.index(name) * layers + layer
            total = graph.variable(source_name(_OWN, slot))
            return graph.apply("*", (total, graph.number(layers / model.area)))
        if name == "energy":
            kinetic, gradient, potential = map(self._slot, _PARTS)
            return graph.apply("+", (graph.apply("+", (kinetic, gradient)), potential))
        if name.startswith("mean_"):
            field = name.removeprefix("mean_")
            if not self._has_integrals:
                self._integrate(field, self._result(field))
            return graph.apply("/", (self._slot(field), graph.number(model.area)))
        if name in _BUDGET:
            self._pick(name, state.budget, [(_BUDGET[name], 1.0)])
        elif name.startswith("probe_") and (probes := self._series.probes):
            if index:
                probes = Probes([model.case.output.probes[index[0]]], model.grid, model.outside)
            layout = model.layout
            nodes = [
                (layout.in_layers(np.array([layout.offsets(j, i)]), [layer]).item(), w)
                for j, i, w in probes.nodes()
            ]
            jump = probes.jumps.item(layer) * (name == "probe_u")
            self._pick(name, state.fields[name.removeprefix("probe_")], nodes, jump)
        return self._slot(name)

    def _integrate(self, field: str, result: Array) -> None:
        model, values = self._series.model, self._series.state.fields[field]
        arguments = Integral(values, model.layout, model.operator.weights, model.share, result)
        self.tasks.append(Task(integral, arguments))

    def _pick(
        self, name: str, values: Array, nodes: list[tuple[Any, float]], shift: float = 0.0
    ) -> None:
        offsets = np.array([offset for offset, _ in nodes], np.int64)
        weights = np.array([weight for _, weight in nodes], np.float64)
        arguments = Pick(values.ravel(), offsets, weights, shift, self._result(name))
        self.tasks.append(Task(pick, arguments))

    def _result(self, name: str) -> Array:
        return self._sums[_SLOTS.index(name), None]

    def _slot(self, name: str) -> int:
        return self._graph.variable(source_name(_OWN, _SLOTS.index(name)))


@kernel
def _count(arguments: tuple[Any, int]) -> None:
    meter, reductions = arguments
    meter[0].reductions += reductions
