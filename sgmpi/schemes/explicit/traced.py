"""The step of step.py for a batch, as changes to the state of a Line.

The force at the end of one step opens the next, so it is part of the state. The budget's sums cost
nothing unless a column, a measure or a condition reads them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np

from sgmpi.batch.assembling import Changes
from sgmpi.batch.line import Line
from sgmpi.batch.sides import loads_of, moves, on_walls, spread, with_inflow
from sgmpi.batch.tracing import Value, where
from sgmpi.model.operator import fold
from sgmpi.model.stencil import edge_weights
from sgmpi.model.terms import force
from sgmpi.schemes.explicit.changing_strength import slope_weights
from sgmpi.schemes.explicit.splitting import DRIFTS, KICKS, STABLE_BELOW

_SURE = 1 - 1e-9
"""A run that is this near to a limit leaves the verdict to its own check."""


class TracedExplicit:
    """A TracedScheme."""

    has_stability_limit = True
    smallest_field = 0.0

    def __init__(self, line: Line, bounds: Any, fields: Mapping[str, Value]) -> None:
        self._line, self._dt, order = line, line.case.dt, line.case.scheme.time_order
        room = (STABLE_BELOW[order] / self._dt) ** 2 * _SURE - bounds.waves
        line.require(bounds.force < room)
        curvature = where(bounds.strength, bounds.force / bounds.strength, 1.0)
        self._strongest = room * line.mass / curvature
        loads = loads_of(line)
        self._springs = spread(line, {load.node: load.length * load.stiffness for load in loads})
        self._loads = spread(line, {x.node: x.length / x.resistance for x in loads if x.conducts})
        self._moving = [name for name in line.walls if moves(line, name)]
        self._tally: Any = 1.0
        if self._loads:
            travel, decay = _flow((line.beta(0.0) + self._loads) / line.mass, self._dt)
            self._tally = 2.0 * travel / (self._dt * (1.0 + decay))
        self.start: Changes = {**fields, **self._forces(fields["u"], 0.0)}
        names = ("u", "v", "acceleration", "source")
        state = {name: line.trace.state(name, line.nodes) for name in names}
        state |= {name: line.trace.state(name) for name in ("work", "dissipated", "load_heat")}
        self.before, self.step = state, dict(state)
        times = [0.0, *accumulate(DRIFTS[order][:-1]), 1.0]
        for k, (time, kick) in enumerate(zip(times, KICKS[order], strict=True)):
            if k:
                self._drift(times[k - 1], time)
                self.step |= self._forces(self.step["u"], line.clock + time)
            self._kick(kick * self._dt)
            self._outer_work(kick * self._dt, times, k)

    def _forces(self, u: Value, steps: Any) -> Changes:
        line, strengths = self._line, self._line.strengths(steps)
        for key in filter(line.changes, strengths):
            line.require(abs(strengths[key]) < self._strongest)
        source = with_inflow(line, line.term("forcing", steps), (steps, 1.0, 0.0))
        held = line.potentials.force(u, strengths) + self._springs * u
        tension = line.tension(line.alpha_edges, line.differences(u))
        pushed = force(tension, held, source) if tension else source - held
        return {"acceleration": (line.is_free / line.mass) * pushed, "source": source}

    def _kick(self, length: float) -> None:
        line, state = self._line, self.step
        after = state["v"] + length * state["acceleration"]
        power = line.integral(state["source"] * (state["v"] + after), self._tally * line.is_free)
        state["v"], state["work"] = after, state["work"] + (0.5 * length) * power

    def _drift(self, start: float, end: float) -> None:
        line, state, length = self._line, self.step, round(end - start, 15) * self._dt
        gauss = (end - start) / math.sqrt(12) * (line.case.scheme.time_order > 2)
        early, late = (
            line.beta(line.clock + ((start + end) / 2 + side * gauss)) + self._loads
            for side in (-1, 1)
        )
        travel, decay = _flow((early if early is late else (early + late) / 2) / line.mass, length)
        if early is not late:
            travel += (late - early) / line.mass * (length**2 / math.sqrt(48)) * np.sqrt(decay)
        u, v, weight = state["u"], state["v"], self._tally * line.mass * line.is_free
        u, after = u + travel * v, decay * v
        lost = 0.5 * ((v - after) * (v + after))
        state["dissipated"] += line.integral(lost, weight)
        state["load_heat"] += line.integral(
            lost, weight * where(self._loads, self._loads / early, 0)
        )
        if line.case.is_noisy:
            move, change = self._noise(travel, decay)
            state["work"] += line.integral(change * (after + 0.5 * change), weight)
            u, after = u + move, after + change
        state["u"], state["v"] = on_walls(line, u, after, line.clock + end)
        if self._moving:
            gained = 0.5 * (state["v"] * state["v"] - v * v)
            state["work"] += line.integral(gained, line.mass * (1 - line.is_free))

    def _noise(self, travel: Value, decay: Value) -> tuple[Value, Value]:
        """Return what the noise of a drift adds to u and to v."""
        line, trace, n = self._line, self._line.trace, self._line.nodes
        heat = line.temperature(line.clock + 0.5) / (line.mass * line.weights)
        operands = heat, travel, decay, self._dt, line.draws, trace.input("seed")
        both = trace.add("thermal_moves", operands, 2 * n)
        is_warmed = line.is_free * (1.0 - decay) > 0.0
        if getattr(line.case.equation.beta, "constant", None) and not line.walls:
            is_warmed = trace.value(1.0)
        return where(is_warmed, both.at(0, n), 0.0), where(is_warmed, both.at(n, n), 0.0)

    def _outer_work(self, length: float, times: list[float], kick: int) -> None:
        """Add what the moving walls and the changing strengths do during a kick."""
        line, state, steps = self._line, self.step, self._line.clock + times[kick]
        u, v, strengths = state["u"], state["v"], line.strengths(steps)
        points, weights = slope_weights(times)
        for key in filter(line.changes, strengths):
            first, *later = (line.term(key, line.clock + point) for point in points)
            rate = sum(w * (c - first) for w, c in zip(weights[1:, kick], later, strict=True))
            state["work"] += (length / self._dt) * line.integral(
                line.potentials.energy(u, {key: rate})
            )
        for node in (line.ends[name] for name in self._moving):
            speed, weight = v.at(node), length * line.case.x.h / 2
            heat = line.beta(steps).at(node) * speed * speed
            pull = line.potentials.force(u, strengths).at(node) - self._holding(u, node)
            state["work"] += weight * (speed * pull + heat)
            state["dissipated"] += weight * heat

    def _holding(self, u: Value, node: int) -> Value:
        """Return the tension on a wall, as `Operator.bands` has it."""
        line, reach = self._line, self._line.reach
        if reach == 1:
            return line.tension(line.alpha_edges, line.differences(u)).at(node)
        weights = edge_weights(2 * reach)
        fold(row := np.array([*weights[::-1], 0.0, *weights]), 0)
        inner = (u.at(abs(node - k)) - u.at(node) for k in range(1, reach + 1))
        total = sum(c * change for c, change in zip(row[reach + 1 :], inner, strict=True))
        return line.alpha.at(0) / line.case.x.h**2 * total


def _flow(rate: Value, time: float) -> tuple[Value, Value]:
    """Return the travel and the decay of drifts.py."""
    if not rate:
        return rate.trace.value(time), rate.trace.value(1.0)
    exponent = rate * -time
    travel = where(abs(exponent) > 1e-100, -rate.trace.apply("expm1", exponent) / rate, time)
    return travel, rate.trace.apply("exp", exponent)
