"""The values of a case's measures, or of any others, for the present state."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from sgmpi.case.checked import Measure
from sgmpi.case.formulas.evaluation import on_arrays, on_floats
from sgmpi.case.formulas.program import Graph
from sgmpi.case.measures import FIELDS
from sgmpi.case.messages import show
from sgmpi.errors import CaseError, SgmpiError, SolverError
from sgmpi.jit.tasks import Task
from sgmpi.machine.parallel import together
from sgmpi.observers.measures.formulas import Assembler, Fields
from sgmpi.observers.measures.on_device import DeviceAssembler
from sgmpi.observers.probes import Probes

_SIGNS = {"max": 1.0, "min": -1.0}


class Measures:
    """Making one, and `values`, are collective."""

    def __init__(self, measures: Mapping[str, Measure], fields: Fields) -> None:
        self._measures, self._fields, model = measures, fields, fields.model
        gauges, formulas = fields.state.gauges, (measure.formula for measure in measures.values())
        is_on_device = gauges and all(map(gauges.can_read, formulas))
        self._assembler = assembler = DeviceAssembler(fields) if is_on_device else Assembler(fields)
        self._slots = len(measures)
        self._signs: dict[int, float] = {}
        self._points: dict[int, tuple[Measure, dict[str, tuple[int, float]]]] = {}
        for slot, measure in enumerate(measures.values()):
            if measure.point:
                self._points[slot] = measure, self._sampled(measure)
            elif measure.kind in _SIGNS:
                self._signs[slot] = _SIGNS[measure.kind]
                assembler.peak(measure.formula, slot, self._signs[slot], measure.layer)
            else:
                area = model.area / (1 if measure.layer is None else model.case.layers)
                factor = 1 / area if measure.kind == "mean" else 1.0
                assembler.sum(measure.formula, slot, factor, measure.layer)
        self.sums, self.peaks = np.zeros((2, self._slots))
        """This rank's share of the results, once the loop has run."""
        self.has_peaks = bool(self._signs)
        self._calls_python = any(measure.formula.calls_python for measure in measures.values())
        with together(model.grid.comm):
            assembler.finish(self.sums, self.peaks)

    def values(self) -> list[float]:
        """In the order of the measures, and the same on every rank."""
        grid = self._fields.model.grid
        if self._calls_python:
            with together(grid.comm):
                self._assembler.run()
        else:
            self._assembler.run()
        values = grid.add_up(self.sums)
        if self._signs:
            if not grid.is_alone:
                grid.comm.Allreduce(MPI.IN_PLACE, self.peaks, op=MPI.MAX)
            for slot, sign in self._signs.items():
                values[slot] += sign * self.peaks.item(slot)
        for slot, (measure, sampled) in self._points.items():
            known = {name: values[place] + jump for name, (place, jump) in sampled.items()}
            values[slot] = self._at_point(measure, known)
        del values[len(self._measures) :]
        if not all(map(math.isfinite, values)):
            raise self._not_finite(values)
        return values

    def task(self) -> Task:
        """Return a Task that fills `sums` and `peaks`. No measure may call a Python function."""
        return self._assembler.task()

    def positions(
        self, graph: Graph, sums: Sequence[int], peaks: Sequence[int], time: int
    ) -> dict[str, int]:
        """Put what `values` does with the results of all ranks into a graph, which has those."""
        positions = list(sums)
        for slot, sign in self._signs.items():
            peak = graph.apply("*", (graph.number(sign), peaks[slot]))
            positions[slot] = graph.apply("+", (sums[slot], peak))
        for slot, (measure, sampled) in self._points.items():
            known = dict(zip("xy", map(graph.number, measure.point or ()), strict=True))
            for name, (place, jump) in sampled.items():
                known[name] = graph.apply("+", (sums[place], graph.number(jump)))
            positions[slot] = graph.include(measure.formula.program, known | {"t": time})
        return dict(zip(self._measures, positions, strict=False))

    def _sampled(self, measure: Measure) -> dict[str, tuple[int, float]]:
        """For each field that it uses, the result that has it at the point, and its jump."""
        assert measure.point
        model, sampled = self._fields.model, {}
        key = measure.formula.key.removesuffix("value") + "at"
        probe = Probes([measure.point], model.grid, model.outside, key)
        (jump,) = model.grid.add_up(probe.jumps.reshape(1, -1)[:, measure.layer or 0].copy())
        for name in sorted(measure.formula.uses.intersection(FIELDS)):
            for j, i, weight in probe.nodes():
                self._assembler.pick(name, j, i, weight, self._slots, measure.layer)
            sampled[name] = self._slots, jump * (name == "u")
            self._slots += 1
        return sampled

    def _at_point(self, measure: Measure, known: dict[str, Any]) -> float:
        assert measure.point
        known["x"], known["y"] = measure.point
        known["t"] = self._fields.model.case.time_at(self._fields.state.step)
        if measure.formula.calls_python:
            return float(on_arrays(measure.formula.program, known))
        return on_floats(measure.formula.program, known)

    def _not_finite(self, values: list[float]) -> SgmpiError:
        """Collective: it looks for the first node that is to blame."""
        model, step = self._fields.model, self._fields.state.step
        pairs = zip(self._measures.values(), values, strict=True)
        measure = next(measure for measure, value in pairs if not math.isfinite(value))
        formula, case = measure.formula, model.case
        points = [(*measure.point, measure.layer or 0)] if measure.point else self._blamed(measure)
        shown = [*"xy"[: case.dimensions - case.is_point], *["layer"] * bool(case.stack)]
        named = zip(("x", "y", "layer"), points[0] if points else (), strict=False)
        place = "".join(f"{name} = {value:.6g}, " for name, value in named if name in shown)
        return (SolverError if step else CaseError)(
            f"{formula.key}: {show(formula.given)} is not finite at {place}"
            f"t = {model.case.time_at(step):.10g}. Give it a value there, "
            "as in where(u > 0, log(u), 0)"
        )

    def _blamed(self, measure: Measure) -> list[tuple[float, float, int]]:
        """Return x, y and the layer of each rank's first node without a value. Collective."""
        grid, outside = self._fields.model.grid, self._fields.model.outside
        values = np.broadcast_to(self._fields.evaluate(measure.formula.program), grid.shape)
        is_bad = ~np.isfinite(values).reshape(-1, *grid.shape[-2:])
        if measure.layer is not None:
            is_bad = is_bad[measure.layer, None]
        first = np.argwhere(is_bad if outside is None else is_bad & ~outside)[:1].tolist()
        own = [
            (grid.x.coordinates[i], grid.y.coordinates[j], measure.layer or k) for k, j, i in first
        ]
        return sorted(grid.comm.allreduce(own), key=lambda point: point[::-1])
