"""The step of step.py for a batch, as changes to the state of a Line.

The instruction `solve` iterates with the factors of a tridiagonal matrix. That is A itself at space
order 2, and otherwise near to it. The scheme keeps the energy, so the work needs no sum of its own.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np

from sgmpi.batch.assembling import Changes
from sgmpi.batch.code import FACTORS, Band, Draw, System
from sgmpi.batch.line import Edges, Line
from sgmpi.batch.series import Row
from sgmpi.batch.sides import CHARGE, loads_of, on_walls, spread, with_inflow
from sgmpi.batch.tracing import Value, greater, lesser
from sgmpi.model.noise import force_variance
from sgmpi.model.stencil import top_eigenvalue
from sgmpi.model.terms import step_diagonal, step_known
from sgmpi.schemes.implicit.iteration import ROOM, ROUND_OFF, UNDERFLOW
from sgmpi.schemes.implicit.matrix import SUBSTEPS
from sgmpi.schemes.implicit.step import Implicit
from sgmpi.schemes.implicit.stiffness import MOST_CONTRAST, MOST_HIDDEN

_SURE = 1 - 1e-9
"""A run that is this near to a limit leaves the verdict to its own check."""


class TracedImplicit:
    """A TracedScheme."""

    has_stability_limit = False
    smallest_field = Implicit.smallest_field

    def __init__(self, line: Line, bounds: Any, fields: Mapping[str, Value]) -> None:
        self._line, self._bounds, self._loads = line, bounds, loads_of(line)
        lengths, dt = SUBSTEPS[line.case.scheme.time_order], line.case.dt
        guess = fields["v"] * (line.is_free * (lengths[0] * dt))
        self.start: Changes = {
            **fields,
            "d": guess,
            "first energy": Row(line, fields, 0.0)["energy"],
        }
        state = {name: line.trace.state(name, line.nodes) for name in (*fields, "d")}
        state |= {n: line.trace.state(n) for n in ("dissipated", "load_heat", "first energy")}
        self.before, self.step = state, dict(state)
        times = [0.0, *accumulate(lengths[:-1]), 1.0]
        for k, length in enumerate(lengths):
            self._substep(times[k], times[k + 1], length * dt, lengths[(k + 1) % len(lengths)] * dt)
        del self.step["first energy"]

    def _substep(self, start: float, end: float, dt: float, next_dt: float) -> None:
        line, state, clock = self._line, self.step, self._line.clock
        u, v, beta = state["u"], state["v"], line.beta(clock + (start + end) / 2)
        moments = (clock + start, 0.5, -1 / dt), (clock + end, 0.5, 1 / dt)
        source = with_inflow(line, line.term("forcing", clock + (start + end) / 2), *moments)
        if line.case.is_noisy:
            source += self._noise(beta)
        pairs = zip(line.alpha_edges, line.sigma_edges, strict=True)
        edges = [0.5 * alpha + sigma / dt for alpha, sigma in pairs]
        held, diagonal = {}, {}
        for load in self._loads:
            admittance = 1.0 / (load.resistance + dt / 2 * load.elastance) if load.conducts else 0.0
            held[load.node] = admittance, self._voltage(load)
            diagonal[load.node] = load.length * (admittance / dt + load.stiffness / 2)
            pull = admittance * held[load.node][1] - load.stiffness * u.at(load.node)
            source += (load.length * line.unit(load.node)) * pull
        move = on_walls(line, u, v, clock + end)[0]
        move = line.trace.value(0.0) if move is u else move - u
        if move:
            source += line.tension(edges, line.differences(move, False))
        tension = line.tension(line.alpha_edges, line.differences(u))
        known = step_known(line.mass, v, dt, tension, source)
        before, after = line.strengths(clock + start), line.strengths(clock + end)
        strengths = {k: c if c is after[k] else (c + after[k]) / 2 for k, c in before.items()}
        d = self._solve(known, beta, spread(line, diagonal), edges, strengths, dt)

        whole = d + move
        losses = beta * (whole * whole)
        losses += line.gradient_squared(line.sigma_edges, line.differences(whole, False))
        state["dissipated"] += line.integral(losses) / dt
        for load in self._loads:
            admittance, voltage = held[load.node]
            current = admittance * (d.at(load.node) / dt - voltage)
            heat = (load.length * load.resistance * (dt * line.case.x.h / 2)) * (current * current)
            state["dissipated"] += heat
            state["load_heat"] += heat
            if load.elastance:
                state[CHARGE] += (dt * line.unit(load.node)) * current
        v, of_d = (2 / dt) * d - v, (next_dt / dt) ** 2
        guess = (next_dt + of_d * dt) * v - of_d * d
        state["u"], state["v"] = on_walls(line, u + d, v, clock + end)
        state["d"] = line.is_free * guess if move else guess

    def _voltage(self, load: Any) -> Value:
        """Return the voltage of a load's capacitor, plus the thermal one of its resistor."""
        line = self._line
        voltage = load.elastance * self.step[CHARGE].at(load.node) if load.elastance else 0.0
        if line.case.is_noisy and load.resistance:
            per_theta = 2.0 * load.resistance / (load.length * (line.case.x.h / 2 * line.case.dt))
            variance = per_theta * line.temperature(line.clock + 0.5).at(load.node)
            voltage += self._normal(variance, 1, Draw(load.node, stream=1))
        return line.trace.value(voltage)

    def _noise(self, beta: Value) -> Value:
        """Return η, as model/noise.py draws it on the nodes and the edges."""
        line, n, axis, dt = self._line, self._line.nodes, self._line.case.x, self._line.case.dt
        theta = line.temperature(line.clock + 0.5)
        variance = force_variance.py_func(beta, theta, line.trace.value(line.weights), dt)
        eta = self._normal(variance, n, Draw())
        if not line.sigma:
            return eta
        lengths = axis.h * (axis.periodic | (np.arange(n) < n - 1))
        both = theta + theta.gather(axis.node_at(np.arange(1, n + 1)))
        flux = self._normal(both / dt * line.sigma_edges[0].at(1, n) * lengths, n, Draw(pair=1))
        return eta + (flux - flux.gather(np.arange(-1, n - 1) % n)) / line.weights

    def _normal(self, variance: Any, rows: int, draw: Draw) -> Value:
        trace = self._line.trace
        return trace.add("normal", (variance, self._line.draws, trace.input("seed")), rows, draw)

    def _solve(
        self, known: Value, beta: Value, loads: Value, edges: Edges, strengths: Any, dt: float
    ) -> Value:
        line, n, axis = self._line, self._line.nodes, self._line.case.x
        shift = step_diagonal(line.mass, beta, dt) + loads
        factors = line.trace.add(
            "factor", (shift, *self._band(edges), line.is_free), len(FACTORS) * n
        )
        couplings, next_nodes = [], []
        for k, c in enumerate(edges if edges[0] else [], 1):
            for side in (0, k):
                positions = np.arange(n) + (side or -k)
                is_odd = line.is_odd(positions)  # Such a ghost has minus the d of its inner node.
                couplings.append(c.at(side, n) * (1.0 - 2 * is_odd))
                shift += c.at(side, n) * (2.0 * is_odd)
                next_nodes.append(tuple(axis.node_at(positions).tolist()))
        weight, weight_of_r = line.trace.value(line.weights), line.weights / line.mass
        norm_b = np.sqrt(line.trace.sum(weight_of_r * line.is_free, known * known, n))
        tolerance, per_d, per_b, least, most = self._limits(loads, dt)
        system = System(
            *(self.step["u"], self.step["d"], known, shift, factors, line.is_free),
            *(weight, weight_of_r, weight * line.mass),
            *(tolerance, least + per_b * norm_b, per_d, most),
        )
        band = Band(tuple(next_nodes), axis.periodic and n > 1, line.case.solver.max_iterations)
        return line.trace.add(
            "solve", (*system, *couplings, *line.potentials.operands(strengths)), n, band
        )

    def _band(self, edges: Edges) -> tuple[Any, Any, Any]:
        """Return the lower and upper couplings and the seam of the matrix that is factored."""
        line, n, order = self._line, self._line.nodes, self._line.case.scheme.space_order
        c, is_periodic = edges[0], line.case.x.periodic
        if order > 2:  # Half way between the stencils that are exact for long and for short waves.
            c = sum(k * k * e for k, e in enumerate(edges, 1)) * (0.5 + top_eigenvalue(order) / 8)  # type: ignore[assignment]
        counts = np.ones(n)
        counts[-1], counts[0] = (
            1 if is_periodic else 2,
            0,
        )  # A ghost beyond a wall is the inner node.
        return c.at(0, n) * counts, c.at(1, n) * counts[::-1], c.at(0) * float(is_periodic)

    def _limits(self, loads: Value, dt: float) -> tuple[Any, ...]:
        """Return the numbers of iteration.py's rule, and require that it suits the run."""
        line, bounds, tolerance = self._line, self._bounds, self._line.case.solver.tolerance
        most_beta = 1 / line.case.dt if dt < 0 and line.changes("beta") else bounds.beta
        shifts = [
            line.trace.value(step_diagonal(1.0, b, dt)) for b in (-bounds.minus_beta, most_beta)
        ]
        softest, coupling = shifts[dt < 0], bounds.alpha / 2 + bounds.sigma / dt
        norm_of_a = shifts[dt > 0] + (loads / line.mass).peak() + coupling + bounds.force
        line.require(bounds.force < _SURE * softest)
        line.require(ROUND_OFF * norm_of_a < _SURE * max(MOST_HIDDEN, tolerance) * softest)
        line.require(bounds.mass * bounds.per_mass < _SURE * MOST_CONTRAST)
        limits = tolerance * softest, ROUND_OFF * norm_of_a
        if line.potentials.are_sines:
            return *limits, ROUND_OFF, UNDERFLOW, 0.0
        force = greater(bounds.force, lesser(bounds.strength, softest))
        unit = 4 * ROUND_OFF * np.sqrt(line.area * bounds.mass) * force
        least = UNDERFLOW + unit * lesser(ROOM * bounds.u, 1.0)
        return *limits, 8 * ROUND_OFF, least, unit * greater(bounds.u, 1.0)
