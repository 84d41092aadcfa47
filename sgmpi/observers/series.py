"""One row of the series: the numbers that describe a whole state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.backends.cpu.energy import INTEGRALS, Field, integrate
from sgmpi.case import Array
from sgmpi.case.series import derived_value
from sgmpi.errors import CaseError, SolverError
from sgmpi.jit.tasks import Task
from sgmpi.machine.parallel import together
from sgmpi.model.equation import Model
from sgmpi.model.loads import stored_energy
from sgmpi.model.terms import RIPPLE
from sgmpi.observers.measures.formulas import Fields
from sgmpi.observers.measures.on_device import DeviceErrors
from sgmpi.observers.measures.values import Measures
from sgmpi.observers.observer import Stepper
from sgmpi.observers.probes import Probes

_TOTALS = (*INTEGRALS, "work", "dissipated", "load_heat", "load_energy")


class Series:
    """Making one, and every method, is collective."""

    def __init__(self, model: Model, scheme: Stepper) -> None:
        case, grid, state = model.case, model.grid, scheme.state
        self.model, self._case, self._grid, self.state = model, case, grid, state
        self._may_blow_up = scheme.has_stability_limit
        # The scheme's own strengths are those of some time within a step.
        self._strengths = {key: model.coefficient(c) for key, c in model.changing_strengths.items()}
        self.field = Field(state.u, state.v, model.coefficients(self._strengths), model.share)
        points = case.output.probes
        self.probes = Probes(points, grid, model.outside) if points else None
        per_field = (len(points) + bool(case.stack)) * case.layers
        self._sums = np.zeros(len(_TOTALS) + 2 * per_field)
        by_field = self._sums[len(_TOTALS) :].reshape(2, per_field // case.layers, *case.shape[:-2])
        self._at_probes, self._in_layers = np.split(by_field, [len(points)], axis=1)
        self._integrate = self.integrating(self._sums)
        nodes = self.probes.nodes() if self.probes else []
        at_probes = np.array([model.layout.offsets(j, i) for j, i, _ in nodes], np.int64)
        state.watch(np.concatenate([at_probes, *(side.offsets for side in model.loads)]))
        self._derived = {name: m.formula for name, m in case.measures.items() if m.is_derived}
        self._of_field = {name: m for name, m in case.measures.items() if not m.is_derived}
        self._measures = Measures(self._of_field, self.fields) if self._of_field else None
        exact = {name: f for name in "uv" if (f := getattr(case.exact, name, None))}
        self._exact, self._errors_on_device = {}, None
        if exact:
            with together(grid.comm):
                self._exact = {name: f.bind(*grid.points) for name, f in exact.items()}
            if state.gauges and all(map(state.gauges.can_read, exact.values())):
                self._errors_on_device = DeviceErrors(model, state.gauges, exact)

    def integrating(self, sums: Array) -> Task:
        """Return a Task that puts this rank's share of the INTEGRALS at the start of `sums`."""
        if gauges := self.state.gauges:
            return Task.python(gauges.integrating(sums))
        return Task(integrate, (self.field, sums))

    @cached_property
    def fields(self) -> Fields:
        with together(self._grid.comm):
            fields = Fields(self.model, self.state, self.field, self._evaluate_strengths)
        return fields

    def measures_of(self, names: Sequence[str]) -> Measures:
        """Return Measures of these alone among the case's measures of the field, in its order."""
        if self._measures and len(names) == len(self._of_field):
            return self._measures
        return Measures({name: self._case.measures[name] for name in names}, self.fields)

    def measure(self, measures: Measures) -> list[float]:
        """Return the values of these measures, which are made from `fields`."""
        self._renew_strengths()
        return measures.values()

    def row(self) -> dict[str, Any]:
        """Return the energy, its budget, the means, the probes, the measures and the errors.

        The first four take one reduction. `energy_scale` is E with |φ V| in place of φ V.
        """
        state, sums, area = self.state, self._sums, self.model.area
        kind = SolverError if state.step else CaseError
        self._renew_strengths()
        self._integrate()
        sums[len(INTEGRALS) : len(_TOTALS)] = *state.budget, stored_energy(self.model.loads, state)
        u, v = state.nodes["u"], state.nodes["v"]
        if probes := self.probes:
            self._at_probes[:] = probes.sample(u) + probes.jumps, probes.sample(v)
        if self._case.stack:
            self._in_layers[:, 0] = self.model.layer_sums(u), self.model.layer_sums(v)
        total = dict(zip(_TOTALS, self._grid.add_up(sums), strict=False))
        motion, stored = total["kinetic"] + total["gradient"], total["load_energy"]
        ripple = RIPPLE * max(1.0, abs(total["u"] / area))
        row: dict[str, Any] = {
            "time": self._case.time_at(state.step),
            "energy": motion + total["potential"] + stored,
            "energy_scale": motion + total["unsigned_potential"] + stored + area * ripple * ripple,
            **{n: total[n] for n in ("kinetic", "gradient", "potential", "work", "dissipated")},
            "mean_u": total["u"] / area,
            "mean_v": total["v"] / area,
        }
        if self._case.loads:
            row |= {"load_heat": total["load_heat"], "load_energy": stored}
        if not math.isfinite(sum(row.values())):
            message = f"the energy at t = {row['time']:.10g} is not finite: the field is too large"
            if state.step and self._case.equation.potential:
                message += ". A potential with no lower bound lets it run away"
            if state.step and self._may_blow_up:
                message += f". If it should not be, time.dt = {self._case.dt:.6g} is too long"
            raise kind(message)
        if probes:
            row["probe_u"], row["probe_v"] = self._at_probes.copy()
        if self._case.stack:
            means = self._in_layers[:, 0] * (self._case.layers / area)
            row["layer_mean_u"], row["layer_mean_v"] = means
        if self._measures:
            row.update(zip(self._of_field, self._measures.values(), strict=True))
        try:
            row |= self._errors(row["time"])
        except CaseError as error:
            raise kind(str(error)) from None
        return row | {name: derived_value(f, row, state.step) for name, f in self._derived.items()}

    def _renew_strengths(self) -> None:
        if self._strengths and not self.state.gauges:  # A GPU has strengths of its own.
            with together(self._grid.comm):
                self._evaluate_strengths()

    def _evaluate_strengths(self) -> None:
        model, step = self.model, self.state.step
        for key, strength in model.changing_strengths.items():
            try:
                values = model.at(strength, 0.0)(np.array([float(step)]))[0]
            except CaseError as error:
                raise (SolverError if step else CaseError)(str(error)) from None
            model.layout.nodes_of(self._strengths[key], 1)[...] = values

    def _errors(self, time: float) -> dict[str, float]:
        """The l² errors, and the largest error of u."""
        found, norms = self._errors_on_device and self._errors_on_device.norms(), {}
        for name, exact in self._exact.items():
            if not found:
                with together(self._grid.comm):
                    error = self.state.shown(name) - exact(time)
            norms[f"error_{name}"], largest = found[name] if found else self.model.norms(error)
            norms |= {"error_u_max": largest} if name == "u" else {}
        return norms
