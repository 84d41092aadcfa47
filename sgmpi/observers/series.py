"""One row of the series: the numbers that describe a whole state."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sgmpi.errors import CaseError, SolverError
from sgmpi.machine.parallel import together
from sgmpi.model.equation import Model
from sgmpi.model.state import State
from sgmpi.observers.energy import INTEGRALS, integrating
from sgmpi.observers.probes import Probes

# The energy of a ripple this small, relative to the phase, is lost in the rounding of u.
_RIPPLE = 3e-9


class Series:
    """Making one, and `row`, are collective."""

    def __init__(self, model: Model, state: State) -> None:
        self._case, self._grid, self._state = case, grid, _ = model.case, model.grid, state
        self._probes = Probes(case, grid) if case.output.probes else None
        self._sums = np.zeros(INTEGRALS + state.budget.size + 2 * len(case.output.probes))
        self._integrate = integrating(model, state, self._sums)
        self._exact = {}
        if case.exact:
            exact = {"u": case.exact.u, "v": case.exact.v}
            with together(grid.comm):
                self._exact = {name: f.bind(*grid.points) for name, f in exact.items() if f}

    def row(self) -> dict[str, Any]:
        """The energy, its budget, the means, the probes and the errors, in one reduction if there
        are no errors. `energy_scale` is E taken with |φ|.
        """
        state, sums, area = self._state, self._sums, self._grid.area
        self._integrate()
        first = INTEGRALS + state.budget.size
        sums[INTEGRALS:first] = state.budget
        if probes := self._probes:
            at_probes = probes.sample(state.nodes["u"]) + probes.jumps
            sums[first:] = np.append(at_probes, probes.sample(state.nodes["v"]))
        totals = self._grid.add_up(sums)
        kinetic, gradient, potential, unsigned, u, v, work, dissipated = totals[:first]
        ripple = _RIPPLE * max(1.0, abs(u / area))
        row: dict[str, Any] = {
            "time": state.step * self._case.dt,
            "energy": kinetic + gradient + potential,
            "energy_scale": kinetic + gradient + unsigned + area * ripple * ripple,
            "kinetic": kinetic,
            "gradient": gradient,
            "potential": potential,
            "work": work,
            "dissipated": dissipated,
            "mean_u": u / area,
            "mean_v": v / area,
        }
        kind = SolverError if state.step else CaseError
        if not math.isfinite(sum(row.values())):
            message = f"the energy at t = {row['time']:.10g} is not finite: the field is too large"
            if state.step and self._case.scheme.kind == "explicit":
                message += f". If it should not be, time.dt = {self._case.dt:.6g} is too long"
            raise kind(message)
        if probes:
            row["probe_u"], row["probe_v"] = sums[first:].reshape(2, -1).tolist()
        try:
            return row | self._errors(row["time"]) if self._exact else row
        except CaseError as error:
            raise kind(str(error)) from None

    def _errors(self, time: float) -> dict[str, float]:
        """The l² errors, and the largest error of u."""
        grid, norms = self._grid, {}
        for name, exact in self._exact.items():
            with together(grid.comm):
                error = self._state.nodes[name] - exact(time)
            norms[f"error_{name}"] = grid.norm(error)
            if name == "u":
                norms["error_u_max"] = grid.extremes(np.abs(error))[1]
        return norms
