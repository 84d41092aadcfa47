"""One row of the series of a Line, as Values: what observers/series.py gives for a single run."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.batch.line import Line
from sgmpi.batch.sides import CHARGE, data, loads_of, spread
from sgmpi.batch.tracing import Value, greater, least
from sgmpi.case import Array, SideName
from sgmpi.case.checked import Measure
from sgmpi.case.formulas.formula import Formula
from sgmpi.model.stencil import edge_weights
from sgmpi.model.terms import RIPPLE, energy_densities

_PARTS = ("kinetic", "gradient", "potential")


class Row:
    """`state` has the fields and the budget's sums after so many `steps`.

    A scheme that keeps the energy exactly may give "first energy" in place of "work".
    """

    def __init__(self, line: Line, state: Mapping[str, Value], steps: Any) -> None:
        self._line, self._state, self._steps = line, state, steps
        self._time = line.time(steps)

    def value(self, formula: Formula) -> Value:
        """Return the value of a formula of the row."""
        return self._line.givens.formula(formula.program, self.__getitem__)

    def __getitem__(self, name: str) -> Value:
        line, state = self._line, self._state
        if measure := line.opened.case.measures.get(name):
            return self.value(measure.formula) if measure.is_derived else self._measure(measure)
        match name.split(":"):
            case ["t" | "time"]:
                return self._time
            case ["mean_u" | "mean_v"]:
                return line.integral(state[name[-1]], line.share) / line.area
            case ["probe_u" | "probe_v" as kind, *number]:
                place = line.case.output.probes[int(number[0]) if number else 0][0]
                return self._at(kind[-1], place)
            case ["kinetic" | "gradient" | "potential"]:
                return line.integral(self._densities[_PARTS.index(name)])
            case ["energy"]:
                return self["kinetic"] + self["gradient"] + self["potential"] + self["load_energy"]
            case ["energy_scale"]:
                ripple = RIPPLE * greater(abs(self["mean_u"]), 1.0)
                motion, unsigned = self["kinetic"] + self["gradient"], abs(self._densities[2])
                return (
                    motion + line.integral(unsigned) + self["load_energy"] + line.area * ripple**2
                )
            case ["load_energy"]:
                return self._stored()
            case ["work"] if name not in state:
                return self["energy"] - state["first energy"] + state["dissipated"]
            case ["error_u" | "error_v" | "error_u_max"]:
                exact = getattr(line.opened.case.exact, name[6])
                error = state[name[6]] - line.givens.field(exact, line.x, self._time)
                if name == "error_u_max":
                    return abs(error).peak()
                return line.trace.apply("sqrt", line.integral(error * error, line.share))
        return state[name]

    @cached_property
    def _densities(self) -> tuple[Value, ...]:
        line, u = self._line, self._state["u"]
        stretching = line.gradient_squared(line.alpha_edges, line.differences(u))
        potential = line.potentials.energy(u, line.strengths(self._steps))
        return energy_densities(line.mass, self._state["v"], stretching, potential)

    def _stored(self) -> Value:
        line, density = self._line, {}
        for load in loads_of(line):
            stored = load.stiffness * self._state["u"].at(load.node) ** 2
            if load.elastance:
                stored += load.elastance * self._state[CHARGE].at(load.node) ** 2
            density[load.node] = 0.5 * load.length * stored
        return line.integral(spread(line, density))

    def _measure(self, measure: Measure) -> Value:
        line, program = self._line, measure.formula.program
        if measure.point:
            place = measure.point[0]
            return line.givens.formula(program, lambda n: self._at(n, place), np.array([place]))
        values = line.givens.formula(program, self._field, line.x)
        if measure.kind in ("max", "min"):
            extreme = values.peak() if measure.kind == "max" else least(values)
            return extreme + line.integral(line.trace.apply("-", values, values))
        return line.integral(values, line.share) / (line.area if measure.kind == "mean" else 1.0)

    def _field(self, name: str) -> Value:
        line = self._line
        if name == "energy_density":
            return sum(self._densities[1:], self._densities[0]) / line.share
        if name in ("u_x", "u_y"):
            return self._slope if name == "u_x" else line.trace.value(0.0)
        return self._time if name == "t" else self._state[name]

    def _at(self, name: str, x: float) -> Value:
        """Interpolate a field as observers/probes.py does."""
        line, field, axis = self._line, self._field(name), self._line.case.x
        if name == "t":
            return field
        position = float(np.clip((x - axis.start) / axis.h, 0, axis.cells))
        cell = min(int(position), axis.cells - 1)
        laps, after = divmod(cell + 1, axis.nodes)
        beyond = field.at(after) + line.jump * float(laps * (name == "u"))
        return (cell + 1 - position) * field.at(cell) + (position - cell) * beyond

    @cached_property
    def _slope(self) -> Value:
        """u_x, by the rules of observers/measures/slopes.py."""
        line, u, h, n = self._line, self._state["u"], self._line.case.x.h, self._line.nodes
        weights = np.array(edge_weights(line.case.scheme.space_order))
        weights = weights * np.arange(1, weights.size + 1) / (2 * h)
        differences, slope = line.differences(u), line.trace.value(0.0)
        for k, (weight, change) in enumerate(zip(weights, differences, strict=True), 1):
            slope += weight * (change.at(0, n) + change.at(k, n))
        for name, node in line.ends.items():
            outward = 1.0 if node else -1.0
            if (prescribed := self._prescribed(name)) is not None:
                slope += (
                    outward * _reach_of_data(weights, h, abs(np.arange(n) - node))
                ) * prescribed
            elif line.reach == 1:
                slope += (line.unit(node) / h) * differences[0].at(max(node, 1))
        return slope

    def _prescribed(self, name: SideName) -> Value | None:
        """Return the outward derivative at a side, if its data and the present state give it."""
        line, side = self._line, self._line.case.sides[name]
        load = next((load for load in loads_of(line) if load.name == name), None)
        is_open = load and (line.sigma or (load.elastance and not load.resistance))
        if side.kind == "dirichlet" or is_open:
            return None
        derivative = side.sign * data(line, name, self._time)
        if load is None:
            return derivative
        pull, voltage = (
            load.stiffness * self._state["u"].at(load.node),
            self._state["v"].at(load.node),
        )
        if load.elastance:
            voltage -= load.elastance * self._state[CHARGE].at(load.node)
        pull += voltage / load.resistance if load.conducts else 0.0
        alpha = line.alpha.at(load.node)
        return derivative - line.trace.apply("where", alpha > 0.0, pull / alpha, 0.0)


def _reach_of_data(weights: Array, h: float, depths: Any) -> Array:
    """Return what a unit of a side's derivative adds to the centred difference at these depths."""
    return sum(2 * h * w * np.maximum(k - depths, 0) for k, w in enumerate(weights, 1))
