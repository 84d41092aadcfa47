"""One row of the series: the numbers that describe a whole state."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.errors import CaseError, SgmpiError, SolverError
from sgmpi.machine.parallel import together
from sgmpi.model.equation import Model
from sgmpi.model.loads import stored_energy
from sgmpi.model.state import State
from sgmpi.observers.energy import INTEGRALS, integrating
from sgmpi.observers.measures.formulas import Fields
from sgmpi.observers.measures.values import Measures
from sgmpi.observers.probes import Probes

# The energy of a ripple this small, relative to the phase, is lost in the rounding of u.
_RIPPLE = 3e-9
_TOTALS = INTEGRALS + 4
"""With the state's budget, and the loads' energy."""


class Series:
    """Making one, and every method, is collective."""

    def __init__(self, model: Model, state: State) -> None:
        case, grid = model.case, model.grid
        self._model, self._case, self._grid, self._state = model, case, grid, state
        self._phi = model.coefficient(model.medium.phi) if model.medium.phi.at else model.phi
        self._phi_at = model.at(model.medium.phi, 0.0) if model.medium.phi.at else None
        points = case.output.probes
        self._probes = Probes(points, grid, model.outside) if points else None
        self._sums = np.zeros(_TOTALS + 2 * len(case.output.probes))
        self._integrate = integrating(model, state, self._phi, self._sums)
        self._measures = Measures(case.measures, self.fields) if case.measures else None
        self._exact = {}
        if case.exact:
            exact = {"u": case.exact.u, "v": case.exact.v}
            with together(grid.comm):
                self._exact = {name: f.bind(*grid.points) for name, f in exact.items() if f}

    @cached_property
    def fields(self) -> Fields:
        with together(self._grid.comm):
            fields = Fields(self._model, self._state, self._phi)
        return fields

    def measure(self, measures: Measures | None = None) -> list[float]:
        """These, which are made from `fields`, or else the case's own."""
        if self._phi_at:
            self._renew_phi(SolverError if self._state.step else CaseError)
        measures = measures or self._measures
        assert measures
        return measures.values()

    def row(self) -> dict[str, Any]:
        """The energy, its budget, the means, the probes, the measures and the errors. The first
        four take one reduction. `energy_scale` is E taken with |φ|.
        """
        state, sums, area = self._state, self._sums, self._model.area
        kind = SolverError if state.step else CaseError
        if self._phi_at:
            self._renew_phi(kind)
        self._integrate()
        first = _TOTALS
        sums[INTEGRALS : first - 1] = state.budget
        sums[first - 1] = stored_energy(self._model.loads, state)
        if probes := self._probes:
            at_probes = probes.sample(state.nodes["u"]) + probes.jumps
            sums[first:] = np.append(at_probes, probes.sample(state.nodes["v"]))
        totals = self._grid.add_up(sums)
        kinetic, gradient, potential, unsigned, u, v, work, dissipated, heat, stored = totals[
            :first
        ]
        ripple = _RIPPLE * max(1.0, abs(u / area))
        row: dict[str, Any] = {
            "time": self._case.time_at(state.step),
            "energy": kinetic + gradient + potential + stored,
            "energy_scale": kinetic + gradient + unsigned + stored + area * ripple * ripple,
            "kinetic": kinetic,
            "gradient": gradient,
            "potential": potential,
            "work": work,
            "dissipated": dissipated,
            "mean_u": u / area,
            "mean_v": v / area,
        }
        if self._case.loads:
            row |= {"load_heat": heat, "load_energy": stored}
        if not math.isfinite(sum(row.values())):
            message = f"the energy at t = {row['time']:.10g} is not finite: the field is too large"
            if state.step and self._case.equation.potential:
                message += ". A potential with no lower bound lets it run away"
            if state.step and self._case.scheme.kind == "explicit":
                message += f". If it should not be, time.dt = {self._case.dt:.6g} is too long"
            raise kind(message)
        if probes:
            row["probe_u"], row["probe_v"] = sums[first:].reshape(2, -1).copy()
        if self._measures:
            row.update(zip(self._case.measures, self._measures.values(), strict=True))
        try:
            return row | self._errors(row["time"]) if self._exact else row
        except CaseError as error:
            raise kind(str(error)) from None

    def _renew_phi(self, kind: type[SgmpiError]) -> None:
        assert self._phi_at
        with together(self._grid.comm):
            try:
                values = self._phi_at(np.array([float(self._state.step)]))[0]
            except CaseError as error:
                raise kind(str(error)) from None
        self._model.layout.nodes_of(self._phi, 1)[...] = values

    def _errors(self, time: float) -> dict[str, float]:
        """The l² errors, and the largest error of u."""
        grid, norms = self._grid, {}
        for name, exact in self._exact.items():
            with together(grid.comm):
                error = self._state.shown(name) - exact(time)
            norms[f"error_{name}"], largest = self._model.norms(error)
            norms |= {"error_u_max": largest} if name == "u" else {}
        return norms
